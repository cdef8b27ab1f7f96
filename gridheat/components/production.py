"""What all producing units share: availability, limits, ramps, commitment and fuel."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine, Solution, Variables
from gridheat.algebra.builder import Builder
from gridheat.algebra.ramps import add_ramps
from gridheat.arrays import Floats, cells_of, column
from gridheat.components.base import CO2, ROUNDING
from gridheat.components.commitment import Reach, Switching
from gridheat.components.fixed import availability, refuse_outside
from gridheat.components.piecewise import Points, along, is_convex, piecewise
from gridheat.errors import Fault, InputError
from gridheat.schema.fields import describe

SWITCHING_LIMITS = "start_limit_mw", "stop_limit_mw"


def _warn_of_percentages(builder: Builder) -> None:
    """Warn of a profile that peaks at exactly 100. A unit of size 1 is exempt, as its profile is in MW."""
    for unit in builder.units:
        if not getattr(unit, "profile", None) or not hasattr(unit, "committable"):
            continue
        sized = all(getattr(unit, name, 0) != 1 for name in ("max_p_mw", "max_heat_mw", "heat_mw"))
        if sized and builder.system.horizon.profiles[unit.profile].max() == 100:
            text = f"The profile of {describe(type(unit), unit.name)} multiplies its size by up to 100."
            builder.system.notes.warn("profile_in_percent", f"{text} Is it in per cent?")


class Production(Switching):
    """The outputs of producing units, and their commitment. Only a committable unit is ever off.

    A step in which a unit's ``profile`` is 0 is an outage. A committable unit is off in it.
    """

    def __init__(self, builder: Builder) -> None:
        _warn_of_percentages(builder)
        super().__init__(builder)
        self._within: dict[int, tuple[Floats, Floats, Reach]] = {}  # by an output's id: least, most and reach

    def output(self, quantity: str, most: Any, least: Any = 0.0, ramp: str = "") -> Variables:
        """Variables for ``quantity``: from ``least`` to ``most`` while on. ``least`` gives way to a lower ``most``.

        Args:
            ramp: The field that limits its change in an hour. It starts from the field ``initial_<quantity>``.
        """
        builder = self._builder
        most, least = (np.broadcast_to(edge, (len(builder.units), builder.steps)) for edge in (most, least))
        lowest = np.minimum(least, most)
        may_stop = self.is_switched
        lower = np.where(may_stop, np.minimum(lowest, 0), lowest)
        upper = np.where(may_stop, np.maximum(most, 0), most)
        refuse_outside(builder, quantity, lowest, most, may_stop)
        output = builder.variables(quantity, lower, upper)
        if ramp:
            self._initial_field(output)  # refuses a kind that lacks it
        reach = self._reach(ramp, lowest)
        self._within[id(output)] = lowest, most, reach
        if switched := list(self._row):
            of_switched = output[cells_of(switched, builder.steps)]
            self.cap(f"{quantity}_most", switched, of_switched, most[switched], most[switched], reach)
            cells = np.flatnonzero(may_stop & (lowest != 0))
            builder.rows(f"{quantity}_least", output[cells] - self.running[cells] * lowest.flat[cells], 0, np.inf)
        builder.define(quantity, output)
        if ramp:
            first = np.where(least > 0, least, np.minimum(most, 0))
            self.limit_ramp(output, ramp, first, (lowest, most))
        return output

    def _initial_field(self, output: Variables) -> str:
        initial = f"initial_{output.var.local_name}"
        if not hasattr(unit := self._builder.units[0], initial):
            cause = f"its ramp needs a field {initial}, from which it starts in each window of a rolling run."
            raise InputError(Fault(cause, f"component {type(unit).__qualname__}"))
        return initial

    def _reach(self, ramp: str, lowest: Floats) -> Reach:
        """The output's limits near starts and stops. The ramp counts only where no profile can make it give way."""
        builder = self._builder
        step = builder.series(ramp) * builder.step_h if ramp else np.full(lowest.shape, np.inf)
        has_no_profile = column(not getattr(unit, "profile", None) for unit in builder.units) > 0
        only_produces = lowest.min(axis=1, keepdims=True) >= 0
        step = np.where(has_no_profile & only_produces, step, np.inf)
        start, stop = (np.where(np.isnan(limit), np.maximum(lowest, step), limit) for limit in self.switching_limits())
        return Reach(start, stop, step, step)

    def switching_limits(self) -> tuple[Floats, Floats]:
        """Each unit's ``start_limit_mw`` and ``stop_limit_mw`` in each step, or NaN. An outage lifts the second."""
        units = self._builder.units
        series = self._builder.system.horizon.series
        start, stop = (series(getattr(unit, name, None) or np.nan for unit in units) for name in SWITCHING_LIMITS)
        is_out_next = np.roll(availability(self._builder) == 0, -1, axis=1)
        return start, np.where(is_out_next, np.nan, stop)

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
        builder = self._builder
        initial = self._initial_field(output)
        step = builder.series(ramp)[:, 0] * builder.step_h
        start_limit, stop_limit = self.switching_limits()
        from_state = builder.system.horizon.follows == "state"
        allowance = defaultdict[tuple[int, int, int], Any](int, further or {})
        first_only = []  # units whose ramp spans their whole range
        for i in np.flatnonzero(np.isfinite(step)).tolist():
            limits = [start_limit[i], stop_limit[i]]
            may_be_forced = within is not None and bool(getattr(builder.units[i], "profile", None) or from_state)
            lowest = None if within is None or within[0][i].min() < 0 else within[0][i]
            if within and not may_be_forced and np.isfinite(limits).all():
                range_mw = within[1][i].max() - within[0][i].min()
                if step[i] >= range_mw:
                    first_only.append(i)
            if i in self._row:
                for t in range(1 if i in first_only else builder.steps):
                    for sign, amount in self._at_switches(i, t, step[i], first[i], lowest, limits):
                        allowance[i, t, sign] += amount
            if within is not None and may_be_forced:
                for (t, sign), amount in self._forced(i, initial, step[i], first[i], within).items():
                    stays_on = self.on(i, t) - self.switch(i, t)[0]
                    allowance[i, t, sign] += amount * (1 if self._is_forced_off(i, t) else stays_on)
        uneven = {i for i, _, _ in allowance}
        add_ramps(builder, output, (ramp, initial), lambda *cell: allowance[cell], uneven, first_only=first_only)
        self._keep_on_above_stop_limit(initial)

    def _is_forced_off(self, i: int, t: int) -> bool:
        """Whether unit ``i`` is committable, and has an outage in step ``t``."""
        return i in self._row and bool(self._out[self._row[i], t])

    def _at_switches(
        self, i: int, t: int, step: float, first: Floats, lowest: Floats | None, limits: Sequence[Floats]
    ) -> Iterator[tuple[int, Any]]:
        """Terms of what a unit may move beyond its ramp, each with its sign: 1 for upward and −1 for downward.

        If its ``lowest`` output is given, negative terms tighten the ramp while it is off.
        """
        start, stop = self.switch(i, t)
        before = max(t - 1, 0)
        for event, at, limit, sign in ((start, t, limits[0], 1), (stop, before, limits[1], -1)):
            reach = max(abs(first[at]), step) if np.isnan(limit[at]) else limit[at]
            yield sign if first[at] >= 0 else -sign, (reach - step) * event
        if lowest is not None:
            yield 1, -step * (1 - self.on(i, t)) - lowest[before] * stop * min(t, 1)
            yield -1, -step * (1 - self.on(i, t - 1)) - lowest[t] * start

    def _keep_on_above_stop_limit(self, initial: str) -> None:
        """A unit cannot stop in the first step if it begins too high, unless it is out."""
        units = self._builder.units
        too_high = []
        for i, row in self._row.items():
            initial_mw = getattr(units[i], initial) or 0
            stop_limit_mw = getattr(units[i], "stop_limit_mw", None) or inf
            if initial_mw > stop_limit_mw + ROUNDING and not self._out[row, 0]:
                too_high.append((row, 0))
        if too_high:
            self._builder.constraint("too_high_to_stop", lambda row, t: self._stop[row, t] <= 0, too_high)

    def _forced(
        self, i: int, initial: str, step: float, first: Floats, within: tuple[Floats, Floats]
    ) -> dict[tuple[int, int], float]:
        """By step and sign: how much further than its ramp a unit must go, by its availability or its first state.

        It ramps down ahead of an outage if there is time. It stops from its least output, and starts to it.
        """
        system = self._builder.system
        unit = self._builder.units[i]
        lowest, most = within[0][i], within[1][i]
        initial_mw = getattr(unit, initial) if getattr(unit, "initial_on", True) else 0.0
        low, high = (-inf, inf) if initial_mw is None else (initial_mw, initial_mw)
        if system.horizon.follows == "window":
            low = min(low, first[0])
        name = describe(type(unit), unit.name)
        forced = {}
        for t in range(len(most)):  # the output of the step before lies from low to high
            off = self._is_forced_off(i, t)
            if (fall := low - most[t] - (max(step, first[t]) if off else step)) > 1e-9:
                forced[t, -1] = fall
                if low > max(first[t], 0) + 1e-9 and getattr(unit, "profile", None):
                    system.notes.warn("ramp_exceeded", f"The profile of {name} falls faster than its ramp can follow.")
            if (rise := lowest[t] - high - step) > 1e-9:
                forced[t, 1] = rise
            low, high = np.clip([low - step, high + step], lowest[t], most[t]).tolist()
        starts_outside = forced.keys() & {(0, 1), (0, -1)} and initial_mw is not None and most[0] > 0
        if starts_outside and system.horizon.follows == "state" and getattr(unit, "initial_on", True):
            text = f"The {name} starts at {initial_mw:.3g} MW, too far from its limits for its ramp. If it runs on, it"
            system.notes.warn("ramp_exceeded", f"{text} may jump to {np.clip(initial_mw, lowest[0], most[0]):.3g} MW.")
        return forced

    def pay_while_on(self, per_h: Floats) -> None:
        """Each hour in which a unit is on costs ``per_h``."""
        self._builder.costs_per_h.append(float(np.delete(per_h, list(self._row), axis=0).sum()))
        if self._row:
            self._builder.pay(self._on, per_h[list(self._row)])

    def along_curves(
        self, name: str, output: Affine, curves: Mapping[int, Points], ordered: Sequence[int] = ()
    ) -> Affine:
        """The value of each unit's curve of straight pieces at its ``output``, while it is on."""
        if (within := self._within.get(id(output))) is None:
            lowest, most = (edge.reshape(-1, self._builder.steps) for edge in output.bounds())
            within = lowest, most, Reach.unlimited(self._builder)
        for i in ordered:
            if np.isinf([within[0][i], within[1][i]]).any():
                cause = "with such fuel_points, or a fuel that is paid for, its output needs finite limits."
                raise InputError(self._builder.system.case.fault(self._builder.units[i], cause))
        return piecewise(self._builder, self, name, output, curves, within, ordered)

    def fuel_cost_per_mwh(self, output: Affine) -> Floats:
        """What the fuel and CO2 of :class:`Fuelled` units cost per MWh of ``output`` (eq. 3, 10). Defines the CO2.

        It is 0 for a unit with ``fuel_points``, whose fuel is paid here.
        """
        builder = self._builder
        co2 = builder.series("co2_t_per_mwh")
        co2_price = builder.system.horizon.series([builder.system.case.settings.co2_cost_per_t])
        price = builder.series("fuel_cost_per_mwh") + co2 * co2_price
        curves = {i: points for i, unit in enumerate(builder.units) if (points := getattr(unit, "fuel_points", None))}
        per_mwh = column(i not in curves for i in range(len(builder.units))) / builder.series("efficiency")
        fuel = output * per_mwh
        is_available = availability(builder) > 0
        if curves:
            ordered = [i for i, points in curves.items() if not is_convex(points) or price[i].min() < 0]
            idling = column(along(curves[i], np.zeros(1))[0] if i in curves else 0 for i in range(len(builder.units)))
            # A unit that is always on burns no idling fuel during an outage.
            unburnt = idling * (~is_available & ~self.is_switched)
            on_curves = self.along_curves("fuel", output, curves, ordered) - unburnt
            builder.pay(on_curves, price)
            fuel += on_curves

        def emitted(solution: Solution) -> Floats:
            """Fuel that costs nothing need not follow its curve in the solver."""
            made = output.at(solution).reshape(co2.shape)
            running = self.running.at(solution).reshape(co2.shape)
            burnt = made * per_mwh
            for i, points in curves.items():
                burnt[i] = along(points, made[i]) * np.rint(running[i]) * is_available[i]
            return burnt * co2

        if co2.any():
            builder.define(CO2.name, fuel * co2, read=emitted if curves else None)
        return price * per_mwh
