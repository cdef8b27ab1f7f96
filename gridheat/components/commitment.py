"""Which units are on: three variables a step, minimum times as by Rajan and Takriti, and the cost of a start.

The rows follow Knueven, Ostrowski and Watson (2020), "On mixed-integer programming formulations for the unit
commitment problem". They cut off fractional points, and no schedule.
"""

from collections.abc import Sequence
from itertools import product
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.advice import down
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, Ints, cells_of, column
from gridheat.components.base import ON
from gridheat.components.fixed import availability
from gridheat.errors import Fault
from gridheat.schema.fields import describe


class Reach(NamedTuple):
    """How much each unit can give near a start or a stop.

    Attributes:
        at_start: The most in the step of a start.
        at_stop: The most in the step before a stop.
        rise: How much more it can give with each further step after a start.
        fall: Likewise with each further step before a stop.
    """

    at_start: Floats
    at_stop: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def unlimited(cls, builder: Builder) -> "Reach":
        return cls(*[np.full((len(builder.units), builder.steps), np.inf)] * 4)

    def sides(self, switching: "Switching") -> list[tuple[Floats, Floats, Affine, int]]:
        """For starts and then for stops: the limit, the ramp, the events, and −1 if those lie in the past, else 1."""
        return [(self.at_start, self.rise, switching.starting, -1), (self.at_stop, self.fall, switching.stopping, 1)]


class Switching:
    """``running``, ``starting`` and ``stopping`` have a row for each unit, also for one that is always on."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        units = builder.units
        switched = [i for i, unit in enumerate(units) if getattr(unit, "committable", False)]
        self._row = {i: row for row, i in enumerate(switched)}  # of each committable unit in the variables
        self.is_switched = column(i in self._row for i in range(len(units))) > 0
        self.running: Affine = Affine(~self.is_switched * np.ones(builder.steps))
        self.starting = self.stopping = self.running * 0.0
        if not switched:
            return
        self._out = availability(builder)[switched] == 0
        self._on = on = builder.variables("on", 0, ~self._out * 1.0, count=len(switched), binary=True)
        self._start = builder.variables("start", 0, 1, count=len(switched))
        self._stop = builder.variables("stop", 0, 1, count=len(switched))
        self.running += on.summed(switched, len(units), builder.steps)
        self.starting = self._start.summed(switched, len(units), builder.steps)
        self.stopping = self._stop.summed(switched, len(units), builder.steps)
        builder.constraint(
            "switching",
            lambda r, t: on[r, t] - self.on(switched[r], t - 1) == self._start[r, t] - self._stop[r, t],
            on.var,
        )
        chosen = [units[i] for i in switched]
        builder.system.has_equal_units |= len({_all_but_name(unit) for unit in chosen}) < len(chosen)
        self._stay(chosen, on=True)
        self._stay(chosen, on=False)
        self._pay_starts(chosen)
        builder.define(ON.name, on, chosen, lambda solution: np.rint(on.at(solution)))

    def on(self, i: int, t: int) -> Any:
        """Whether unit ``i`` is on in step ``t``: a binary variable, or a number."""
        if i not in self._row:
            return 1
        return self._on[self._row[i], t] if t >= 0 else int(self._builder.units[i].initial_on)

    def switch(self, i: int, t: int) -> tuple[Any, Any]:
        """Whether unit ``i`` starts in step ``t``, and whether it stops."""
        return (self._start[self._row[i], t], self._stop[self._row[i], t]) if i in self._row else (0, 0)

    def may_start(self, i: int, t: int) -> Any:
        """1 if the committable unit ``i`` is off in step ``t``, and has been so for its ``min_down_h``."""
        unit = self._builder.units[i]
        row = self._row[i]
        hours_off = unit.initial_state_h + t * self._builder.step_h
        if self._out[row, t] or (not unit.initial_on and hours_off + 1e-9 < unit.min_down_h):
            return 0
        recent = range(max(t + 1 - self._steps_of(unit.min_down_h), 0), t + 1)
        return 1 - self._on[row, t] - sum(self._stop[row, s] for s in recent)

    def cap(self, name: str, owners: Sequence[int], values: Affine, most: Floats, top: Floats, reach: Reach) -> None:
        """Each row of ``values`` is at most ``most`` while its owner is on, and else 0.

        Just after a start or before a stop, that limit is cut by as much as ``top`` lies beyond the owner's ``reach``.
        A row takes the cuts of only as many steps as the minimum up time has.
        """
        builder = self._builder
        steps = np.arange(builder.steps)
        owner = np.array(owners, int)
        room = self.running[cells_of(owner, len(steps))] * most - values
        up_steps = column(max(self._steps_of(getattr(builder.units[i], "min_up_h", 0)), 1) for i in owners)
        lags = range(min(int(up_steps.max()), len(steps)))
        cuts: list[tuple[Floats, Affine]] = []
        for lag, (limit, ramp, events, side) in product(lags, reach.sides(self)):
            event_step = steps - lag if side < 0 else steps + 1 + lag
            in_horizon = (event_step >= 0) & (event_step < len(steps))
            ramped_mw = lag * ramp[owner] if lag else 0
            limit_mw = limit[owner][:, np.clip(steps + side * lag, 0, steps[-1])] + ramped_mw
            cut = np.clip(top - limit_mw, 0, np.maximum(most, 0)) * in_horizon
            if lag == 0 or cut.any():
                event_cells = owner[:, None] * len(steps) + np.clip(event_step, 0, steps[-1])
                cuts.append((cut, events[event_cells.ravel()]))
        (at_start, starts), (at_stop, stops) = cuts[:2]
        # A unit that may run for a single step can start and stop around it. The two cuts then overlap.
        overlap = np.minimum(at_start, at_stop) * (up_steps < 2)
        if len(cells := np.flatnonzero(overlap)):
            builder.rows(f"{name}_at_stop", (room - starts * (at_start - overlap) - stops * at_stop)[cells], 0, np.inf)
        room -= starts * at_start + stops * (at_stop - overlap)
        cuts_left = up_steps - 2
        for cut, events in cuts[2:]:
            fits = cut.any(axis=1, keepdims=True) & (cuts_left > 0)
            room = room - events * (cut * fits)
            cuts_left = cuts_left - fits
        builder.rows(name, room, 0, np.inf)

    def _steps_of(self, hours: float) -> int:
        return ceil(hours / self._builder.step_h - 1e-9)

    def _pay_starts(self, units: Sequence[Any]) -> None:
        """Each start costs as a cold one, less a rebate if it is matched with a stop not long before."""
        builder = self._builder
        steps = builder.steps
        coldest = column(_start_cost(unit, np.array([np.inf]))[0] for unit in units)
        builder.pay(self._start, coldest / builder.step_h)
        owners: list[int] = []
        lags: list[int] = []  # the steps since the stop; 0 stands for the stop before the first step
        rebates: list[Floats] = []
        times = np.arange(steps)
        for row, unit in enumerate(units):
            if not getattr(unit, "start_costs", None):
                continue
            shortest = max(self._steps_of(unit.min_down_h), 1)
            by_lag = {lag: np.where(times >= lag, lag * builder.step_h, np.inf) for lag in range(shortest, steps)}
            if not unit.initial_on:
                by_lag[0] = unit.initial_state_h + times * builder.step_h
            for lag, hours_off in by_lag.items():
                rebate = coldest[row] - _start_cost(unit, hours_off)
                if rebate.any():
                    owners.append(row)
                    lags.append(lag)
                    rebates.append(rebate)
        if not owners:
            return
        matched = builder.variables("matched", 0, (np.array(rebates) > 0) * 1.0, count=len(owners))
        builder.pay(matched, -np.array(rebates) / builder.step_h)
        warm = np.unique(owners)
        unmatched = self._start - matched.summed(owners, len(units), steps)
        builder.rows("one_match_a_start", unmatched[cells_of(warm, steps)], 0, np.inf)
        # Each unit has steps + 1 rows here. The last is for the stop before the first step.
        stop_at = np.where(column(lags) > 0, np.maximum(np.arange(steps) - column(lags), 0), steps).astype(int)
        rows = (np.searchsorted(warm, owners)[:, None] * (steps + 1) + stop_at).ravel()
        by_stop = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(warm) * (steps + 1), len(rows)))
        used = matched.mapped(by_stop)
        is_initial = np.tile(np.arange(steps + 1) == steps, len(warm))
        stop_cells = (warm[:, None] * steps + np.arange(steps + 1) % steps).ravel()
        stops = self._stop[stop_cells] * ~is_initial + is_initial
        builder.rows("one_match_a_stop", stops - used, 0, np.inf)

    def _stay(self, units: Sequence[Any], *, on: bool) -> None:
        """A unit is on if it started within ``min_up_h``, or off if it stopped within ``min_down_h``."""
        system = self._builder.system
        step_h = self._builder.step_h
        field, events = ("min_up_h", self._start) if on else ("min_down_h", self._stop)
        spans = [max(self._steps_of(getattr(unit, field)), 1) for unit in units]

        def is_due(unit: Any, t: int) -> bool:
            """Whether the state from before the first step must still last in step ``t``."""
            return unit.initial_on == on and unit.initial_state_h + t * step_h + 1e-9 < getattr(unit, field)

        # An outage ends a run that began before the horizon, however short that was.
        ended = np.logical_or.accumulate(self._out, axis=1) & (on and system.horizon.follows != "window")
        for unit, has_ended in zip(units, ended, strict=True):
            if has_ended.any() and is_due(unit, int(has_ended.argmax())):
                name = describe(type(unit), vars(unit)["name"])
                system.notes.inform("min_up_cut_short", f"An outage cuts min_up_h of {name} short.")

        def held_from_before(r: int, t: int) -> bool:
            return is_due(units[r], t) and not ended[r, t]

        def rule(r: int, t: int) -> Any:
            recent = sum(events[r, s] for s in range(max(t + 1 - spans[r], 0), t + 1))
            return recent + int(held_from_before(r, t)) <= (self._on[r, t] if on else 1 - self._on[r, t])

        def explain(r: int, steps: Ints, _: Floats) -> Fault:
            unit = units[r]
            state, needed = ("on", "off") if on else ("off", "on")
            cause = f"it must be {needed} {system.horizon.describe(steps)}, but {field} keeps it {state}. Lower {field}"
            if all(held_from_before(r, t) for t in steps):
                return system.case.fault(unit, f"{cause} to {down(unit.initial_state_h + steps.min() * step_h)}.")
            return system.case.fault(unit, f"{cause}, or add a unit or a store that can stand in for it.")

        weights = [3.0 if getattr(unit, field) else 1e6 for unit in units]  # a field that is not set is never blamed
        limit = Limit(explain, np.repeat(weights, system.steps))
        self._builder.constraint(field.removesuffix("_h"), rule, self._on.var, limit)


def _all_but_name(unit: Any) -> str:
    return repr([value for field, value in vars(unit).items() if field not in ("name", "label")])


def _start_cost(unit: Any, hours_off: Floats) -> Floats:
    if not (entries := getattr(unit, "start_costs", None)):
        return np.full(len(hours_off), unit.start_cost)
    hours, costs = np.array(entries, float).T
    return np.append(unit.start_cost or costs[0], costs)[np.searchsorted(hours, hours_off + 1e-9, "right")]
