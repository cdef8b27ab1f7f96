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
from gridheat.schema.reserve import WAYS, Service


class Held(NamedTuple):
    """The reserve of one direction. ``sign`` is 1 if its call feeds in more.

    Attributes:
        mwh: The energy of the longest call.
        within: By minutes, what must come at least that soon. The last is ``mw``.
        ready: If it is that of stopped units: 1 where each stands ready for it.
    """

    way: str
    sign: int
    holders: list[int]
    mw: Variables
    mwh: Affine
    within: Mapping[float, Variables]
    ready: Variables | None = None

    @property
    def name(self) -> str:
        return str(self.mw.var.local_name)


def _served(builder: Builder, way: str) -> dict[Service, list[int]]:
    """The services of a direction that ask for anything, each with the units that may serve it."""
    series = builder.system.horizon.series
    services = [own for own in builder.system.case.services() if own.way == way and series([own.most_mw]).any()]
    served = {service: [i for i, unit in enumerate(builder.units) if service.admits(unit)] for service in services}
    return {service: units for service, units in served.items() if units}


def reserves(builder: Builder, range_mw: Floats, ramp: str = "") -> Iterator[Held]:
    """For each direction, the sum of what a unit holds for each service. Its ``ramp`` must bring each in time."""
    system = builder.system
    for way, sign in WAYS.items():
        if not (served := _served(builder, way)):
            continue
        holders = sorted({i for units in served.values() for i in units})
        per_h = builder.series(ramp)[holders] if ramp else np.inf
        parts, within = dict[Service, Variables](), dict[float, Variables]()
        for number, (service, units) in enumerate(served.items()):
            most = np.minimum(per_h * service.minutes / 60, system.horizon.series([service.most_mw]))
            most = np.where(np.isin(holders, units)[:, None], np.minimum(most, range_mw[holders]), 0)
            name = f"reserve_{way}_mw" if len(served) == 1 else f"reserve_{way}_{number}"
            parts[service] = within[service.minutes] = builder.variables(name, 0, most, count=len(holders))
            system.reserves.append(
                Reserved(service.product, way, [builder.units[i].bus for i in holders], parts[service])
            )
            if number:
                total = builder.variables(f"{name}_and_quicker", 0, per_h * service.minutes / 60, count=len(holders))
                builder.rows(f"{name}_sum", total - _sum(parts.values()), 0, 0)
                within[service.minutes] = total
        mw, mwh = within[max(within)], _sum(part * service.duration_h for service, part in parts.items())
        builder.define(f"reserve_{way}_mw", mw, [builder.units[i] for i in holders])
        yield Held(way, sign, holders, mw, mwh, within)


def _sum(parts: Iterable[Affine]) -> Affine:
    return reduce(add, parts)


def hold_reserve(
    builder: Builder, production: Production, p: Variables, least: Floats, most: Floats, *, draws: bool = False
) -> list[Held]:
    """Each unit holds at most the way from ``p`` to its limit while on. One that ``draws`` power goes the other way."""
    lowest, found = np.minimum(least, most), []
    for held in reserves(builder, most - lowest, "ramp_mw_per_h"):
        sign = -held.sign if draws else held.sign
        _within_limit(builder, production, p, held, sign, most if sign > 0 else lowest)
        for minutes in () if builder.system.case.power.reserve_shares_ramp else held.within:
            _within_ramp(builder, production, p, held, minutes, sign, (least, most))
        found += [held, *(_standing(builder, production, held, least, most) if sign > 0 else ())]
    return found


def _within_limit(builder: Builder, production: Production, p: Variables, held: Held, sign: int, edge: Floats) -> None:
    """Where a unit has no limit, its row is left without a bound."""
    holders, is_limited = held.holders, np.isfinite(edge)
    called = (held.mw + p[cells_of(holders, builder.steps)] * sign) * is_limited[holders]
    edge = np.where(is_limited, edge, 0)
    reach = Reach.unlimited(builder)
    if sign > 0:
        start, stop = (np.nan_to_num(limit, nan=np.inf) for limit in production.switching_limits())
        # Reserve that must fit into what the schedule leaves of a step's ramp rises no faster than that.
        follows = not builder.system.case.power.reserve_shares_ramp and max(held.within) == 60 * builder.step_h
        has_profile = column(bool(unit.profile) for unit in builder.units)
        rise = np.where(follows * (1 - has_profile), builder.series("ramp_mw_per_h") * builder.step_h, np.inf)
        reach = reach._replace(at_start=start, at_stop=stop, rise=rise)
    production.cap(f"headroom_{held.way}", holders, called, sign * edge[holders], edge[holders], reach)


def _within_ramp(
    builder: Builder,
    production: Production,
    p: Variables,
    held: Held,
    minutes: float,
    sign: int,
    limits: tuple[Floats, Floats],
) -> None:
    """What the schedule moves within the ``minutes`` is no reserve. A jump that its ramp allows leaves none."""
    (least, most), mw, share = limits, held.within[minutes], min(minutes / 60 / builder.step_h, 1)
    start_limit = production.switching_limits()[0]
    jump = share * np.where(np.isnan(start_limit), np.abs(np.clip(0, least, most)), start_limit)

    def ramp_left(row: int, t: int) -> Any:
        unit = builder.units[i := held.holders[row]]
        initial = unit.initial_p_mw if unit.initial_on else 0.0
        before, reach = p[i, t - 1] if t else initial, unit.ramp_mw_per_h * minutes / 60
        if before is None or isinf(reach):
            return None
        if unit.profile and min(most[i, t], most[i, t - 1] if t else abs(before)) < least[i].max():
            return mw[row, t] <= 0
        (start, stop), called = production.switch(i, t), mw[row, t] + sign * share * (p[i, t] - before)
        if sign < 0 or least[i].min() < 0 or not t:
            return called <= reach + max(jump[i, t] - reach, 0) * (start + stop)
        has_limit = share == 1 and not np.isnan(start_limit[i, t])
        if has_limit and not unit.profile and reach >= most[i, t] - least[i, t]:
            return None
        at_start, falls = (
            jump[i, t] if has_limit else max(jump[i, t], reach),
            share * min(least[i, t - 1], most[i, t - 1]),
        )
        return called <= reach * (production.on(i, t) - start) + at_start * start - falls * stop

    builder.constraint(f"ramp_left_{mw.var.local_name}", ramp_left, mw.var)


def _standing(builder: Builder, production: Production, held: Held, least: Floats, most: Floats) -> list[Held]:
    """A stopped unit that starts in time stands ready for one service, with at least its least power."""
    units, found, steps = builder.units, list[Held](), builder.steps
    for number, (service, admitted) in enumerate(_served(builder, held.way).items()):
        needs = {i: getattr(units[i], "start_minutes", None) for i in admitted if units[i].committable}
        spare_h = {
            i: (service.minutes - own) / 60 for i, own in needs.items() if own is not None and own <= service.minutes
        }
        if not (quick := list(spare_h)):
            continue
        highest = np.maximum(most[quick], 0)
        lowest = np.clip(least[quick], 0, highest)
        rises = column(np.inf if isinf(units[i].ramp_mw_per_h) else units[i].ramp_mw_per_h * spare_h[i] for i in quick)
        reach = np.minimum(lowest + rises, highest)
        mw = builder.variables(name := f"standing_{held.way}_{number}", 0, reach, count=len(quick))
        ready = builder.variables(f"{name}_ready", 0, 1, count=len(quick), binary=True)
        builder.rows(f"{name}_least", mw - ready * lowest, 0, np.inf)
        builder.rows(f"{name}_most", ready * reach - mw, 0, np.inf)
        builder.system.reserves.append(Reserved(service.product, held.way, [units[i].bus for i in quick], mw))
        found.append(Held(held.way, held.sign, quick, mw, mw * service.duration_h, {service.minutes: mw}, ready))

    def one_service(i: int, t: int) -> Any:
        readiness = (own.ready[own.holders.index(i), t] for own in found if own.ready is not None and i in own.holders)
        return sum(readiness) <= production.may_start(i, t)

    if stopped := sorted({i for own in found for i in own.holders}):
        builder.constraint(f"standing_{held.way}", one_service, [(i, t) for i in stopped for t in range(steps)])
        rows = [own.mw.summed([held.holders.index(i) for i in own.holders], len(held.holders), steps) for own in found]
        builder.define(f"reserve_{held.way}_mw", _sum([held.mw, *rows]), [units[i] for i in held.holders])
    return found
