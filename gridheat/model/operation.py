"""How a unit moves from step to step: commitment, ramps and stored energy."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, inf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var, quicksum

from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault
from gridheat.graphs.fields import Element, Plant, Store
from gridheat.model.advice import down, up
from gridheat.model.algebra import Affine, Limit, priced, variables
from gridheat.model.system import System


class Commitment:
    """Whether each unit is on, starts or stops: variables for committable units, constants for the rest."""

    def __init__(self, system: System, block: Block, units: Sequence[Plant], table: str) -> None:
        self.units, self._block, self._system = units, block, system
        self._row = {i: row for row, i in enumerate(i for i, unit in enumerate(units) if unit.committable)}
        self.switched = list(self._row)
        if not self._row:
            return
        chosen = [units[i] for i in self._row]
        block.on = variables(len(chosen), system.steps, 0, 1, binary=True)
        block.start = variables(len(chosen), system.steps, 0, 1)
        block.stop = variables(len(chosen), system.steps, 0, 1)
        block.switching = Constraint(
            block.on.index_set(),
            rule=lambda b, r, t: b.on[r, t] - self.on(self.switched[r], t - 1) == b.start[r, t] - b.stop[r, t],
        )
        block.min_up = self._stays(chosen, on=True)
        block.min_down = self._stays(chosen, on=False)
        system.report(table, chosen, lambda solution: np.rint(solution.of(block.on)))

    def _stays(self, units: Sequence[Plant], *, on: bool) -> Constraint:
        """A unit is on if it started within ``min_up_h``, or off if it stopped within ``min_down_h``."""
        system, block, step_h = self._system, self._block, self._system.horizon.step_h
        field, events = ("min_up_h", block.start) if on else ("min_down_h", block.stop)
        spans = [max(ceil(getattr(unit, field) / step_h - 1e-9), 1) for unit in units]

        def held_from_before(unit: Plant, t: int) -> bool:
            return unit.initial_on == on and unit.initial_state_h + t * step_h + 1e-9 < getattr(unit, field)

        def rule(b: Block, r: int, t: int) -> Any:
            recent = quicksum(events[r, s] for s in range(max(t + 1 - spans[r], 0), t + 1))
            return recent + int(held_from_before(units[r], t)) <= (b.on[r, t] if on else 1 - b.on[r, t])

        def explain(r: int, steps: Ints, _: Floats) -> Fault:
            unit, (state, needed) = units[r], ("on", "off") if on else ("off", "on")
            cause = f"it must be {needed} {system.horizon.describe(steps)}, but {field} keeps it {state}. Lower {field}"
            if all(held_from_before(unit, t) for t in steps):
                return system.case.fault(unit, f"{cause} to {down(unit.initial_state_h + steps.min() * step_h)}.")
            return system.case.fault(unit, f"{cause}, or add a unit or a store that can stand in for it.")

        rows = Constraint(block.on.index_set(), rule=rule)
        rows.limit = Limit(explain, np.repeat([3.0 if getattr(u, field) else 1e6 for u in units], system.steps))
        return rows

    def on(self, unit: int, t: int) -> Any:
        if unit not in self._row:
            return 1
        return self._block.on[self._row[unit], t] if t >= 0 else int(self.units[unit].initial_on)

    def switch(self, unit: int, t: int) -> tuple[Any, Any]:
        """Whether it starts, and whether it stops."""
        row = self._row[unit]
        return self._block.start[row, t], self._block.stop[row, t]

    def cost_per_h(self, while_on: Floats) -> Any:
        """The cost of being on, and of starting."""
        always = float(np.delete(while_on, self.switched).sum()) * self._system.steps
        if not self._row:
            return always
        starts = column(self.units[i].start_cost for i in self.switched) / self._system.horizon.step_h
        return always + priced(self._block.on, while_on[self.switched]) + priced(self._block.start, starts)


def ramps(
    system: System,
    units: Sequence[Element],
    output: Var,
    fields: tuple[str, str],
    commitment: Commitment | None = None,
    least: Sequence[float] = (),
) -> Constraint:
    """|output[t] − output[t − 1]| ≤ ramp × step. The horizon does not wrap round.

    ``fields`` names the ramp and the output before the first step. When a unit starts or stops, it may
    always cover the way to ``least``, its lowest output.
    """
    most = [getattr(unit, fields[0]) * system.horizon.step_h for unit in units]
    switched = commitment.switched if commitment else []
    initial = [getattr(unit, fields[1]) for unit in units]
    for i in switched:
        initial[i] = initial[i] if getattr(units[i], "initial_on", True) else 0.0

    def rule(_: Block, i: int, t: int, way: int) -> Any:
        change = output[i, t] - (output[i, t - 1] if t else initial[i])
        if commitment is None or not way:
            return (-most[i], change, most[i])
        further = max(least[i] - most[i], 0) * commitment.switch(i, t)[way < 0]
        return change - further <= most[i] if way > 0 else (-most[i], change + further, None)

    cells = [
        (i, t, way)
        for i in range(len(units))
        if most[i] < inf
        for t in range(initial[i] is None, system.steps)
        for way in ((1, -1) if i in switched else (0,))
    ]

    def explain(i: int, steps: Ints, violation: Floats) -> Fault:
        allowed = max(most[i], least[i]) if i in switched else most[i]
        needed = up((allowed + np.abs(violation).max()) / system.horizon.step_h)
        what, unit = ("its supply temperature", "K") if "_k_" in fields[0] else ("it", "MW")
        way = "rise" if violation[0] > 0 else "fall"
        cause = (
            f"{what} must {way} by up to {needed} {unit} an hour {system.horizon.describe(steps)}, but {fields[0]} is "
            f"{getattr(units[i], fields[0]):g}. Raise {fields[0]} to at least {needed}."
        )
        return system.case.fault(units[i], cause)

    rows = Constraint(cells, rule=rule)
    rows.limit = Limit(explain, 0.6)
    return rows


def add_storage(system: System, block: Block, stores: Sequence[Store], inflow: Any) -> None:
    """energy[t] = energy[t − 1] × what is left after a step + ``inflow(i, t)`` × step.

    A store with no initial content ends as it began.
    """
    step_h, last = system.horizon.step_h, system.steps - 1
    lowest, highest = column(s.min_mwh for s in stores), column(s.capacity_mwh for s in stores)
    block.energy = variables(len(stores), system.steps, lowest, highest)

    def balance(b: Block, i: int, t: int) -> Any:
        store, rate = stores[i], -np.log(max(1 - stores[i].loss_per_h, 1e-12))
        before = b.energy[i, t - 1] if t else b.energy[i, last] if store.initial_mwh is None else store.initial_mwh
        kept_h = -np.expm1(-rate * step_h) / rate if rate else step_h
        return b.energy[i, t] - float(np.exp(-rate * step_h)) * before - float(kept_h) * inflow(i, t) == 0

    block.balance = Constraint(block.energy.index_set(), rule=balance)
    block.balance.limit = system.limit(
        stores,
        lambda when, worst: (
            f"it lacks up to {up(abs(worst))} MWh a step to stay above min_mwh {when}. "
            "Raise max_charge_mw, or lower min_mwh or loss_per_h."
        ),
        weight=50,
    )
    final = {i: store.initial_mwh if store.final_mwh is None else store.final_mwh for i, store in enumerate(stores)}
    goal = {i: least for i, least in final.items() if least is not None}

    def explain_end(i: int, steps: Ints, violation: Floats) -> Fault:
        reached = down(max(goal[i] + violation[0], 0))
        cause = (
            f"it must end with {goal[i]:.4g} MWh, but holds only {reached} MWh after the step "
            f"{system.horizon.describe(steps)}. Lower final_mwh to {reached}, or raise max_charge_mw."
        )
        return system.case.fault(stores[i], cause)

    block.end = Constraint([(i, last) for i in goal], rule=lambda b, i, t: b.energy[i, t] >= goal[i])
    block.end.limit = Limit(explain_end, 0.5)
    system.report(f"{stores[0].noun}_energy_mwh", stores, Affine.of(block.energy))


def largest_discharge(stores: Sequence[Store]) -> Floats:
    return column(s.max_charge_mw if s.max_discharge_mw is None else s.max_discharge_mw for s in stores)
