"""How a unit moves from step to step: commitment, ramps and stored energy."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, inf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var, quicksum

from gridheat.arrays import Floats, column
from gridheat.graphs.fields import Element, Plant, Store
from gridheat.model.algebra import Affine, priced, variables
from gridheat.model.system import System


class Commitment:
    """Whether each unit is on, starts or stops: variables for committable units, constants for the rest."""

    def __init__(self, system: System, block: Block, units: Sequence[Plant], table: str) -> None:
        self.units, self._block, self._system = units, block, system
        self._row = {i: row for row, i in enumerate(i for i, unit in enumerate(units) if unit.committable)}
        self.switched = list(self._row)
        if not self._row:
            return
        chosen, step_h = [units[i] for i in self._row], system.horizon.step_h
        hours = np.arange(system.steps) * step_h + 1e-9
        held = np.array([hours + u.initial_state_h < (u.min_up_h if u.initial_on else u.min_down_h) for u in chosen])
        was_on = column(unit.initial_on for unit in chosen)
        block.on = variables(len(chosen), system.steps, held * was_on, np.where(held, was_on, 1), binary=True)
        block.start = variables(len(chosen), system.steps, 0, 1)
        block.stop = variables(len(chosen), system.steps, 0, 1)

        def recent(events: Var, row: int, t: int, hours: float) -> Any:
            return quicksum(events[row, s] for s in range(max(t + 1 - max(ceil(hours / step_h - 1e-9), 1), 0), t + 1))

        cells = block.on.index_set()
        block.switching = Constraint(
            cells,
            rule=lambda b, r, t: b.on[r, t] - self.on(self.switched[r], t - 1) == b.start[r, t] - b.stop[r, t],
        )
        block.min_up = Constraint(cells, rule=lambda b, r, t: recent(b.start, r, t, chosen[r].min_up_h) <= b.on[r, t])
        block.min_down = Constraint(
            cells, rule=lambda b, r, t: recent(b.stop, r, t, chosen[r].min_down_h) <= 1 - b.on[r, t]
        )
        system.report(table, chosen, lambda solution: np.rint(solution.of(block.on)))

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
        return way * change <= most[i] + max(least[i] - most[i], 0) * commitment.switch(i, t)[way < 0]

    cells = [
        (i, t, way)
        for i in range(len(units))
        if most[i] < inf
        for t in range(initial[i] is None, system.steps)
        for way in ((1, -1) if i in switched else (0,))
    ]
    rows = Constraint(cells, rule=rule)
    unit = "K" if "_k_" in fields[0] else "MW"
    rows.limit = system.limit(
        units,
        lambda when, worst: (
            f"it would have to change by up to {abs(worst):.3g} {unit} a step more than "
            f"{fields[0]} allows, {when}. Raise that limit."
        ),
        weight=0.6,
    )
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
        stores, lambda when, _: f"it cannot stay above min_mwh {when}. Let it charge faster.", weight=50
    )
    final = [store.initial_mwh if store.final_mwh is None else store.final_mwh for store in stores]
    ends = [(i, last) for i, least in enumerate(final) if least is not None]
    block.end = Constraint(ends, rule=lambda b, i, t: b.energy[i, t] >= final[i])
    block.end.limit = system.limit(
        stores, lambda when, worst: f"it lacks {-worst:.3g} MWh of its final content {when}. Lower final_mwh.", 0.5
    )
    system.report(f"{stores[0].noun}_energy_mwh", stores, Affine.of(block.energy))


def largest_discharge(stores: Sequence[Store]) -> Floats:
    return column(s.max_charge_mw if s.max_discharge_mw is None else s.max_discharge_mw for s in stores)
