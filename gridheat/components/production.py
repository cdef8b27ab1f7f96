"""What all producing units share: availability, limits, ramps, commitment and fuel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, inf
from typing import Annotated, Any, ClassVar

import numpy as np

from gridheat.algebra.advice import down
from gridheat.algebra.affine import Affine, Limit, Variables
from gridheat.algebra.builder import Builder
from gridheat.algebra.ramps import Switching, add_ramps
from gridheat.arrays import Floats, Ints, column
from gridheat.components.base import CO2, ON, Component, Quantity
from gridheat.errors import Fault, InputError
from gridheat.schema.fields import Ceiling, Efficiency, NonNegative, Number, Varying


@dataclass(frozen=True, kw_only=True)
class Fuelled(Component):
    """The fields of a unit that burns fuel."""

    quantities: ClassVar[tuple[Quantity, ...]] = (CO2,)
    efficiency: Annotated[Efficiency, "Useful output, power and heat together, per unit of fuel."] = 1.0
    fuel_cost_per_mwh: Annotated[Varying, "Price of the fuel."] = 0.0
    co2_t_per_mwh: Annotated[NonNegative, "CO2 emitted per MWh of fuel."] = 0.0


@dataclass(frozen=True, kw_only=True)
class Plant(Fuelled):
    """The fields of a power plant: its fuel, costs, ramp and commitment."""

    quantities: ClassVar[tuple[Quantity, ...]] = (ON,)
    cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power."] = 0.0
    cost_per_mw2h: Annotated[NonNegative, "Cost per square of power."] = 0.0
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of power, up or down."] = inf
    initial_p_mw: Annotated[Number | None, "Power in the step before the first; the ramp starts there."] = None
    committable: Annotated[bool, "Whether the unit may be switched off and on."] = False
    start_cost: Annotated[NonNegative, "Cost of each start."] = 0.0
    min_up_h: Annotated[NonNegative, "Shortest time on after a start."] = 0.0
    min_down_h: Annotated[NonNegative, "Shortest time off after a stop."] = 0.0
    initial_on: Annotated[bool, "Whether the unit is on before the first step."] = True
    initial_state_h: Annotated[Ceiling, "How long it has been on, or off, before the first step."] = inf

    def faults(self) -> Iterator[str]:
        asked = [name for name in ("start_cost", "min_up_h", "min_down_h") if getattr(self, name)]
        if not self.initial_on:
            asked.append("initial_on")
        if asked and not self.committable:
            yield f"{asked[0]} is set, but the unit is always on. Add committable = true."
        if not self.initial_on and self.initial_p_mw:
            yield f"initial_p_mw is {self.initial_p_mw:g}, but initial_on is false."

    def state_after(self, schedule: Mapping[Quantity, Floats], step_h: float) -> dict[str, Any]:
        state = super().state_after(schedule, step_h)
        if not self.committable:
            return state
        on, last = schedule[ON], bool(schedule[ON][-1])
        other = np.flatnonzero(on != last)
        hours = (len(on) - 1 - other[-1] if len(other) else len(on)) * step_h
        if not len(other) and self.initial_on == last:
            hours += self.initial_state_h
        return state | {"initial_on": last, "initial_state_h": float(hours)}


class Production:
    """The outputs of producing units, and their commitment. Only a committable :class:`Plant` is ever off."""

    def __init__(self, builder: Builder) -> None:
        self._builder, units = builder, builder.units
        switched = [i for i, unit in enumerate(units) if getattr(unit, "committable", False)]
        self._row = {i: row for row, i in enumerate(switched)}
        if not switched:
            return
        self._on = on = builder.variables("on", 0, 1, count=len(switched), binary=True)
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

    def output(
        self, quantity: str, most: Any, least: Any = 0.0, ramp: str = "", first: Sequence[float] = ()
    ) -> Variables:
        """Variables for ``quantity``: from ``least`` to ``most`` while on. ``least`` gives way to a lower ``most``.

        Args:
            ramp: The field that limits its change in an hour. It starts from the field ``initial_<quantity>``.
            first: For each unit, the output to which a start or stop may always go. By default ``least``.
        """
        builder = self._builder
        most = np.broadcast_to(most, (len(builder.units), builder.steps))
        lowest = np.minimum(least, most)
        may_stop = column(i in self._row for i in range(len(builder.units))) > 0
        output = builder.variables(quantity, np.where(may_stop, 0, lowest), most)
        cells = [(i, t) for i in self._row for t in range(builder.steps)]
        builder.constraint(f"{quantity}_most", lambda i, t: output[i, t] <= most[i, t] * self.on(i, t), cells)
        cells = [cell for cell in cells if lowest[cell]]
        builder.constraint(f"{quantity}_least", lambda i, t: output[i, t] >= lowest[i, t] * self.on(i, t), cells)
        if ramp:
            if not hasattr(unit := builder.units[0], f"initial_{quantity}"):
                cause = (
                    f"its ramp needs a field initial_{quantity}, from which it starts in each window of a rolling run."
                )
                raise InputError(Fault(cause, f"component {type(unit).__qualname__}"))
            first = first or np.broadcast_to(least, most.shape).max(axis=1).tolist()
            events = {i: (list(self._start.var[r, :]), list(self._stop.var[r, :])) for i, r in self._row.items()}
            switched = {i: Switching(first[i], *own) for i, own in events.items()}
            add_ramps(builder, output, (ramp, f"initial_{quantity}"), switched)
        builder.define(quantity, output)
        return output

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

    def _stay(self, units: Sequence[Plant], *, on: bool) -> None:
        """A unit is on if it started within ``min_up_h``, or off if it stopped within ``min_down_h``."""
        system, step_h = self._builder.system, self._builder.step_h
        field, events = ("min_up_h", self._start) if on else ("min_down_h", self._stop)
        spans = [max(ceil(getattr(unit, field) / step_h - 1e-9), 1) for unit in units]

        def held_from_before(unit: Plant, t: int) -> bool:
            return unit.initial_on == on and unit.initial_state_h + t * step_h + 1e-9 < getattr(unit, field)

        def rule(r: int, t: int) -> Any:
            recent = sum(events[r, s] for s in range(max(t + 1 - spans[r], 0), t + 1))
            return recent + int(held_from_before(units[r], t)) <= (self._on[r, t] if on else 1 - self._on[r, t])

        def explain(r: int, steps: Ints, _: Floats) -> Fault:
            unit, (state, needed) = units[r], ("on", "off") if on else ("off", "on")
            cause = f"it must be {needed} {system.horizon.describe(steps)}, but {field} keeps it {state}. Lower {field}"
            if all(held_from_before(unit, t) for t in steps):
                return system.case.fault(unit, f"{cause} to {down(unit.initial_state_h + steps.min() * step_h)}.")
            return system.case.fault(unit, f"{cause}, or add a unit or a store that can stand in for it.")

        limit = Limit(explain, np.repeat([3.0 if getattr(u, field) else 1e6 for u in units], system.steps))
        self._builder.constraint(field.removesuffix("_h"), rule, self._on.var, limit)
