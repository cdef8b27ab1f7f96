"""What all producing units share: availability, limits, ramps, commitment and fuel."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import ceil, inf
from typing import Any

import numpy as np

from gridheat.algebra.advice import down
from gridheat.algebra.affine import Affine, Limit, Variables
from gridheat.algebra.builder import Builder
from gridheat.algebra.ramps import add_ramps
from gridheat.arrays import Floats, Ints, column
from gridheat.components.base import CO2, ON
from gridheat.components.fixed import availability, refuse_outside
from gridheat.errors import Fault, InputError
from gridheat.schema.fields import describe


def _warn_of_percentages(builder: Builder) -> None:
    """A unit of size 1 takes its profile in MW."""
    for unit in (unit for unit in builder.units if getattr(unit, "profile", None) and hasattr(unit, "committable")):
        sized = all(getattr(unit, name, 0) != 1 for name in ("max_p_mw", "max_heat_mw", "heat_mw"))
        if sized and builder.system.horizon.profiles[unit.profile].max() == 100:
            text = f"The profile of {describe(type(unit), unit.name)} multiplies its size by up to 100."
            builder.system.notes.warn("profile_in_percent", f"{text} Is it in per cent?")


class Production:
    """The outputs of producing units, and their commitment. Only a committable unit is ever off.

    A step in which a unit's ``profile`` is 0 is an outage. A committable unit is off in it.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder, units = builder, builder.units
        _warn_of_percentages(builder)
        switched = [i for i, unit in enumerate(units) if getattr(unit, "committable", False)]
        self._row = {i: row for row, i in enumerate(switched)}
        if not switched:
            return
        self._out = availability(builder)[switched] == 0
        self._on = on = builder.variables("on", 0, ~self._out * 1.0, count=len(switched), binary=True)
        self._start, self._stop = (builder.variables(name, 0, 1, count=len(switched)) for name in ("start", "stop"))
        builder.constraint(
            "switching",
            lambda r, t: on[r, t] - self.on(switched[r], t - 1) == self._start[r, t] - self._stop[r, t],
            on.var,
        )
        chosen = [units[i] for i in switched]
        self._stay(chosen, on=True)
        self._stay(chosen, on=False)
        builder.pay(self._start, column(unit.start_cost for unit in chosen) / builder.step_h)
        builder.define(ON.name, on, chosen, lambda solution: np.rint(on.at(solution)))

    def on(self, i: int, t: int) -> Any:
        """Whether unit ``i`` is on in step ``t``: a binary variable, or a number."""
        if i not in self._row:
            return 1
        return self._on[self._row[i], t] if t >= 0 else int(self._builder.units[i].initial_on)

    def switch(self, i: int, t: int) -> tuple[Any, Any]:
        """Whether unit ``i`` starts in step ``t``, and whether it stops."""
        return (self._start[self._row[i], t], self._stop[self._row[i], t]) if i in self._row else (0, 0)

    def output(self, quantity: str, most: Any, least: Any = 0.0, ramp: str = "") -> Variables:
        """Variables for ``quantity``: from ``least`` to ``most`` while on. ``least`` gives way to a lower ``most``.

        Args:
            ramp: The field that limits its change in an hour. It starts from the field ``initial_<quantity>``.
        """
        builder = self._builder
        most, least = (np.broadcast_to(edge, (len(builder.units), builder.steps)) for edge in (most, least))
        lowest, may_stop = np.minimum(least, most), column(i in self._row for i in range(len(builder.units))) > 0
        bounds = np.where(may_stop, np.minimum(lowest, 0), lowest), np.where(may_stop, np.maximum(most, 0), most)
        refuse_outside(builder, quantity, lowest, most, may_stop)
        output = builder.variables(quantity, *bounds)
        cells = [(i, t) for i in self._row for t in range(builder.steps)]
        builder.constraint(f"{quantity}_most", lambda i, t: output[i, t] <= most[i, t] * self.on(i, t), cells)
        cells = [cell for cell in cells if lowest[cell]]
        builder.constraint(f"{quantity}_least", lambda i, t: output[i, t] >= lowest[i, t] * self.on(i, t), cells)
        builder.define(quantity, output)
        if ramp:
            self.limit_ramp(output, ramp, np.where(least > 0, least, np.minimum(most, 0)), (lowest, most))
        return output

    def limit_ramp(
        self,
        output: Variables,
        ramp: str,
        first: Floats,
        within: tuple[Floats, Floats] | None = None,
        further: Mapping[tuple[int, int, int], Any] | None = None,
    ) -> None:
        """The ramp of an ``output``. Whatever that is, a unit may start to ``first``, and stop from it.

        Args:
            within: Its limits. Where a profile moves them faster than the ramp, the ramp gives way as far as it must.
            further: What a unit may move beyond that: by unit, step, and 1 for upward or −1 for downward.
        """
        builder, initial = self._builder, f"initial_{output.var.local_name}"
        if not hasattr(unit := builder.units[0], initial):
            cause = f"its ramp needs a field {initial}, from which it starts in each window of a rolling run."
            raise InputError(Fault(cause, f"component {type(unit).__qualname__}"))
        step = builder.series(ramp)[:, 0] * builder.step_h
        from_state = builder.system.horizon.follows == "state"
        more = defaultdict[tuple[int, int, int], Any](int, further or {})
        for i in np.flatnonzero(np.isfinite(step)).tolist():
            for t in range(builder.steps) if i in self._row else ():
                for event, level, way in zip(self.switch(i, t), first[i, [t, max(t - 1, 0)]], (1, -1), strict=True):
                    more[i, t, way if level >= 0 else -way] += max(abs(level) - step[i], 0) * event
            if within is not None and (getattr(builder.units[i], "profile", None) or from_state):
                for (t, way), amount in self._forced(i, initial, step[i], first[i], within).items():
                    stays_on = self.on(i, t) - self.switch(i, t)[0]
                    more[i, t, way] += amount * (1 if i in self._row and self._out[self._row[i], t] else stays_on)
        add_ramps(builder, output, (ramp, initial), lambda *cell: more[cell], {cell[0] for cell in more})

    def _forced(
        self, i: int, initial: str, step: float, first: Floats, within: tuple[Floats, Floats]
    ) -> dict[tuple[int, int], float]:
        """By step and way: how much further than its ramp a unit must go, by its availability or its first state.

        It ramps down ahead of an outage if there is time. It stops from its least output, and starts to it.
        """
        system, unit, lowest, most = self._builder.system, self._builder.units[i], within[0][i], within[1][i]
        given = getattr(unit, initial) if getattr(unit, "initial_on", True) else 0.0
        low, high = (-inf, inf) if given is None else (given, given)
        if system.horizon.follows == "window":
            low = min(low, first[0])
        forced, name = {}, describe(type(unit), unit.name)
        for t in range(len(most)):
            off = i in self._row and self._out[self._row[i], t]
            if (fall := low - most[t] - (max(step, first[t]) if off else step)) > 1e-9:
                forced[t, -1] = fall
                if low > max(first[t], 0) + 1e-9 and getattr(unit, "profile", None):
                    system.notes.warn("ramp_exceeded", f"The profile of {name} falls faster than its ramp can follow.")
            if (rise := lowest[t] - high - step) > 1e-9:
                forced[t, 1] = rise
            low, high = np.clip([low - step, high + step], lowest[t], most[t]).tolist()
        starts_outside = forced.keys() & {(0, 1), (0, -1)} and given is not None and most[0] > 0
        if starts_outside and system.horizon.follows == "state" and getattr(unit, "initial_on", True):
            text = f"The {name} starts at {given:.3g} MW, too far from its limits for its ramp. If it runs on, it"
            system.notes.warn("ramp_exceeded", f"{text} may jump to {np.clip(given, lowest[0], most[0]):.3g} MW.")
        return forced

    def pay_while_on(self, per_h: Floats) -> None:
        """Each hour in which a unit is on costs ``per_h``."""
        self._builder.costs_per_h.append(float(np.delete(per_h, list(self._row), axis=0).sum()))
        if self._row:
            self._builder.pay(self._on, per_h[list(self._row)])

    def fuel_cost_per_mwh(self, output: Affine) -> Floats:
        """What the fuel and CO2 of :class:`Fuelled` units cost per MWh of ``output`` (eq. 3, 10). Defines the CO2."""
        builder = self._builder
        fuel_per_mwh = 1 / builder.series("efficiency")
        co2_per_mwh = builder.series("co2_t_per_mwh") * fuel_per_mwh
        if co2_per_mwh.any():
            builder.define(CO2.name, output * co2_per_mwh)
        co2_cost = builder.system.horizon.series([builder.system.case.settings.co2_cost_per_t])
        return builder.series("fuel_cost_per_mwh") * fuel_per_mwh + co2_per_mwh * co2_cost

    def _stay(self, units: Sequence[Any], *, on: bool) -> None:
        """A unit is on if it started within ``min_up_h``, or off if it stopped within ``min_down_h``."""
        system, step_h = self._builder.system, self._builder.step_h
        field, events = ("min_up_h", self._start) if on else ("min_down_h", self._stop)
        spans = [max(ceil(getattr(unit, field) / step_h - 1e-9), 1) for unit in units]

        def is_due(unit: Any, t: int) -> bool:
            return unit.initial_on == on and unit.initial_state_h + t * step_h + 1e-9 < getattr(unit, field)

        # An outage ends a run that began before the horizon, however short that was.
        ended = np.logical_or.accumulate(self._out, axis=1) & (on and system.horizon.follows != "window")
        for unit, own in zip(units, ended, strict=True):
            if own.any() and is_due(unit, int(own.argmax())):
                name = describe(type(unit), vars(unit)["name"])
                system.notes.inform("min_up_cut_short", f"An outage cuts min_up_h of {name} short.")

        def held_from_before(r: int, t: int) -> bool:
            return is_due(units[r], t) and not ended[r, t]

        def rule(r: int, t: int) -> Any:
            recent = sum(events[r, s] for s in range(max(t + 1 - spans[r], 0), t + 1))
            return recent + int(held_from_before(r, t)) <= (self._on[r, t] if on else 1 - self._on[r, t])

        def explain(r: int, steps: Ints, _: Floats) -> Fault:
            unit, (state, needed) = units[r], ("on", "off") if on else ("off", "on")
            cause = f"it must be {needed} {system.horizon.describe(steps)}, but {field} keeps it {state}. Lower {field}"
            if all(held_from_before(r, t) for t in steps):
                return system.case.fault(unit, f"{cause} to {down(unit.initial_state_h + steps.min() * step_h)}.")
            return system.case.fault(unit, f"{cause}, or add a unit or a store that can stand in for it.")

        limit = Limit(explain, np.repeat([3.0 if getattr(u, field) else 1e6 for u in units], system.steps))
        self._builder.constraint(field.removesuffix("_h"), rule, self._on.var, limit)
