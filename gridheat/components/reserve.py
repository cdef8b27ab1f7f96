"""The reserve that a unit holds (eq. 26–28)."""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from math import isinf
from operator import add
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine, Reserved, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, cells_of, column
from gridheat.components.commitment import Reach
from gridheat.components.production import Production
from gridheat.schema.reserve import DIRECTIONS, Service


class Held(NamedTuple):
    """The reserve of one direction. ``sign`` is 1 if its call feeds in more.

    Attributes:
        mwh: The energy of the longest call.
        within: By minutes, the reserve that must come at least that soon. The last entry is ``mw``.
        ready: Only for the reserve of stopped units: 1 where each stands ready to start.
    """

    direction: str
    sign: int
    holders: list[int]
    mw: Variables
    mwh: Affine
    within: Mapping[float, Variables]
    ready: Variables | None = None

    @property
    def name(self) -> str:
        return str(self.mw.var.local_name)


def _served(builder: Builder, direction: str) -> dict[Service, list[int]]:
    """The services of a direction that ask for anything, each with the units that may serve it."""
    series = builder.system.horizon.series
    served = {}
    for service in builder.system.case.services():
        if service.direction == direction and series([service.most_mw]).any():
            admitted = [i for i, unit in enumerate(builder.units) if service.admits(unit)]
            if admitted:
                served[service] = admitted
    return served


def reserves(builder: Builder, range_mw: Floats, ramp: str = "") -> Iterator[Held]:
    """For each direction, the sum of what a unit holds for each service. Its ``ramp`` must bring each in time."""
    system = builder.system
    for direction, sign in DIRECTIONS.items():
        if not (served := _served(builder, direction)):
            continue
        holders = sorted({i for units in served.values() for i in units})
        per_h = builder.series(ramp)[holders] if ramp else np.inf
        buses = [builder.units[i].bus for i in holders]
        parts: dict[Service, Variables] = {}
        within: dict[float, Variables] = {}
        for number, (service, units) in enumerate(served.items()):
            most = np.minimum(per_h * service.minutes / 60, system.horizon.series([service.most_mw]))
            most = np.where(np.isin(holders, units)[:, None], np.minimum(most, range_mw[holders]), 0)
            name = f"reserve_{direction}_mw" if len(served) == 1 else f"reserve_{direction}_{number}"
            parts[service] = within[service.minutes] = builder.variables(name, 0, most, count=len(holders))
            system.reserves.append(Reserved(service.product, direction, buses, parts[service]))
            if number:
                total = builder.variables(f"{name}_and_quicker", 0, per_h * service.minutes / 60, count=len(holders))
                builder.rows(f"{name}_sum", total - _sum(parts.values()), 0, 0)
                within[service.minutes] = total
        mw = within[max(within)]
        mwh = _sum(part * service.duration_h for service, part in parts.items())
        builder.define(f"reserve_{direction}_mw", mw, [builder.units[i] for i in holders])
        yield Held(direction, sign, holders, mw, mwh, within)


def _sum(parts: Iterable[Affine]) -> Affine:
    return reduce(add, parts)


def hold_reserve(
    builder: Builder, production: Production, p: Variables, least: Floats, most: Floats, *, draws: bool = False
) -> list[Held]:
    """A unit that is on holds at most its headroom from ``p`` to its limit.

    One that ``draws`` power gives upward reserve by drawing less.
    """
    lowest = np.minimum(least, most)
    all_held = []
    for held in reserves(builder, most - lowest, "ramp_mw_per_h"):
        sign = -held.sign if draws else held.sign  # 1 if a call raises p
        _within_limit(builder, production, p, held, sign, most if sign > 0 else lowest)
        if not builder.system.case.power.reserve_shares_ramp:
            for minutes in held.within:
                _within_ramp(builder, production, p, held, minutes, sign, (least, most))
        all_held.append(held)
        if sign > 0:
            all_held += _standing(builder, production, held, least, most)
    return all_held


def _within_limit(builder: Builder, production: Production, p: Variables, held: Held, sign: int, edge: Floats) -> None:
    """``p`` stays within its limit ``edge`` when the reserve is called. An infinite limit gives an empty row."""
    holders = held.holders
    is_limited = np.isfinite(edge)
    called = (held.mw + p[cells_of(holders, builder.steps)] * sign) * is_limited[holders]
    edge = np.where(is_limited, edge, 0)
    reach = Reach.unlimited(builder)
    if sign > 0:
        start, stop = (np.nan_to_num(limit, nan=np.inf) for limit in production.switching_limits())
        # Reserve that must fit into what the schedule leaves of a step's ramp rises no faster than that.
        uses_ramp_left = not builder.system.case.power.reserve_shares_ramp and max(held.within) == 60 * builder.step_h
        has_profile = column(bool(unit.profile) for unit in builder.units) > 0
        rise = np.where(uses_ramp_left & ~has_profile, builder.series("ramp_mw_per_h") * builder.step_h, np.inf)
        reach = reach._replace(at_start=start, at_stop=stop, rise=rise)
    production.cap(f"headroom_{held.direction}", holders, called, sign * edge[holders], edge[holders], reach)


def _within_ramp(
    builder: Builder,
    production: Production,
    p: Variables,
    held: Held,
    minutes: float,
    sign: int,
    limits: tuple[Floats, Floats],
) -> None:
    """Reserve and the schedule's own move must together fit into what the ramp allows within the ``minutes``.

    Where the schedule may jump further, as at a start, that jump leaves no room for reserve.
    """
    least, most = limits
    mw = held.within[minutes]
    share = min(minutes / 60 / builder.step_h, 1)  # of a step's move
    start_limit = production.switching_limits()[0]
    jump = share * np.where(np.isnan(start_limit), np.abs(np.clip(0, least, most)), start_limit)

    def ramp_left(row: int, t: int) -> Any:
        i = held.holders[row]
        unit = builder.units[i]
        initial = unit.initial_p_mw if unit.initial_on else 0.0
        before = p[i, t - 1] if t else initial
        reach = unit.ramp_mw_per_h * minutes / 60
        if before is None or isinf(reach):
            return None
        if unit.profile and min(most[i, t], most[i, t - 1] if t else abs(before)) < least[i].max():
            return mw[row, t] <= 0
        start, stop = production.switch(i, t)
        called = mw[row, t] + sign * share * (p[i, t] - before)
        if sign < 0 or least[i].min() < 0 or not t:
            return called <= reach + max(jump[i, t] - reach, 0) * (start + stop)
        has_limit = share == 1 and not np.isnan(start_limit[i, t])
        if has_limit and not unit.profile and reach >= most[i, t] - least[i, t]:
            return None
        at_start = jump[i, t] if has_limit else max(jump[i, t], reach)
        falls = share * min(least[i, t - 1], most[i, t - 1])
        return called <= reach * (production.on(i, t) - start) + at_start * start - falls * stop

    builder.constraint(f"ramp_left_{mw.var.local_name}", ramp_left, mw.var)


def _standing(builder: Builder, production: Production, held: Held, least: Floats, most: Floats) -> list[Held]:
    """A stopped unit that starts in time stands ready for one service, with at least its least power."""
    units = builder.units
    steps = builder.steps
    standing: list[Held] = []
    for number, (service, admitted) in enumerate(_served(builder, held.direction).items()):
        spare_h = {}  # the time that a unit has left to ramp, once it has started
        for i in admitted:
            start_minutes = getattr(units[i], "start_minutes", None)
            if units[i].committable and start_minutes is not None and start_minutes <= service.minutes:
                spare_h[i] = (service.minutes - start_minutes) / 60
        if not (quick := list(spare_h)):
            continue
        highest = np.maximum(most[quick], 0)
        lowest = np.clip(least[quick], 0, highest)
        rises = column(np.inf if isinf(units[i].ramp_mw_per_h) else units[i].ramp_mw_per_h * spare_h[i] for i in quick)
        reach = np.minimum(lowest + rises, highest)
        name = f"standing_{held.direction}_{number}"
        mw = builder.variables(name, 0, reach, count=len(quick))
        ready = builder.variables(f"{name}_ready", 0, 1, count=len(quick), binary=True)
        builder.rows(f"{name}_least", mw - ready * lowest, 0, np.inf)
        builder.rows(f"{name}_most", ready * reach - mw, 0, np.inf)
        builder.system.reserves.append(Reserved(service.product, held.direction, [units[i].bus for i in quick], mw))
        standing.append(
            Held(held.direction, held.sign, quick, mw, mw * service.duration_h, {service.minutes: mw}, ready)
        )

    def one_service(i: int, t: int) -> Any:
        offers = (offer for offer in standing if i in offer.holders)
        readiness = (offer.ready[offer.holders.index(i), t] for offer in offers if offer.ready is not None)
        return sum(readiness) <= production.may_start(i, t)

    if stopped := sorted({i for offer in standing for i in offer.holders}):
        builder.constraint(f"standing_{held.direction}", one_service, [(i, t) for i in stopped for t in range(steps)])
        parts: list[Affine] = [held.mw]
        for offer in standing:
            rows = [held.holders.index(i) for i in offer.holders]
            parts.append(offer.mw.summed(rows, len(held.holders), steps))
        builder.define(f"reserve_{held.direction}_mw", _sum(parts), [units[i] for i in held.holders])
    return standing
