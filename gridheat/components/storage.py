"""What all stores share: their content from step to step, and its terminal condition."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, Ints, column
from gridheat.components.base import CONTENT, Component, Quantity
from gridheat.errors import Fault
from gridheat.schema.fields import Fraction, NonNegative, later


@dataclass(frozen=True, kw_only=True)
class Store(Component):
    """The fields of a store. A rolling run carries its content, and gives each window a level to end with."""

    quantities: ClassVar[tuple[Quantity, ...]] = (CONTENT,)
    capacity_mwh: Annotated[NonNegative, "The most energy it holds."]
    max_charge_mw: Annotated[NonNegative, "The fastest it charges."]
    max_discharge_mw: Annotated[NonNegative | None, "The fastest it discharges; as it charges if unset."] = None
    min_mwh: Annotated[NonNegative, "The least energy it holds."] = 0.0
    loss_per_h: Annotated[Fraction, "Share of the content that is lost in an hour."] = 0.0
    initial_mwh: Annotated[NonNegative | None, "Content at the start. If unset, it ends as it began."] = None
    final_mwh: Annotated[NonNegative | None, "Least content at the end; initial_mwh if unset."] = None
    max_final_mwh: Annotated[NonNegative | None, "Most content at the end."] = later(None)

    def faults(self) -> Iterator[str]:
        for name in ("min_mwh", "initial_mwh", "final_mwh"):
            yield from self._ordered(name, "capacity_mwh")
        yield from self._ordered("min_mwh", "initial_mwh")
        for name in ("min_mwh", "initial_mwh" if self.final_mwh is None else "final_mwh"):
            yield from self._ordered(name, "max_final_mwh")

    def state_after(self, schedule: Mapping[Quantity, Floats], step_h: float) -> dict[str, Any]:
        """Its content, without the solver's rounding beyond its limits."""
        content = np.clip(schedule[CONTENT][-1], self.min_mwh, self.capacity_mwh)
        return super().state_after(schedule, step_h) | {"initial_mwh": float(content)}

    @property
    def discharge_limit_mw(self) -> float:
        """``max_discharge_mw``, or else ``max_charge_mw``."""
        return self.max_charge_mw if self.max_discharge_mw is None else self.max_discharge_mw


def limit_by_content(builder: Builder, name: str, stores: list[int], change_mwh: Affine) -> None:
    """The content of ``stores`` can take this change, at the start and at the end of each step."""
    steps = np.arange(builder.steps)
    energy = builder.defined[CONTENT.name].values
    initial = (builder.units[i].initial_mwh for i in stores)
    initial_mwh = column(np.nan if mwh is None else mwh for mwh in initial)
    from_initial = (steps == 0) & ~np.isnan(initial_mwh)
    cells = np.array(stores)[:, None] * builder.steps
    before = energy[(cells + np.roll(steps, 1)).ravel()] * ~from_initial + np.where(from_initial, initial_mwh, 0)
    bounds = builder.series("min_mwh")[stores], builder.series("capacity_mwh")[stores]
    builder.rows(f"{name}_at_start", before + change_mwh, *bounds)
    builder.rows(f"{name}_at_end", energy[(cells + steps).ravel()] + change_mwh, *bounds)


def add_storage(builder: Builder, inflow: Callable[[int, int], Any]) -> None:
    """The content of each :class:`Store`: energy[t] = what a step leaves of energy[t − 1] + ``inflow(i, t)`` × step.

    The inflow loses heat or charge too, from when it enters. A store with no initial content ends as it began.
    """
    system = builder.system
    stores = builder.units
    step_h = builder.step_h
    last = builder.steps - 1
    energy = builder.variables(CONTENT.name, builder.series("min_mwh"), builder.series("capacity_mwh"))

    def balance(i: int, t: int) -> Any:
        store = stores[i]
        if t:
            before = energy[i, t - 1]
        elif store.initial_mwh is None:
            before = energy[i, last]
        else:
            before = store.initial_mwh
        rate = -np.log(max(1 - store.loss_per_h, 1e-12))
        kept_h = -np.expm1(-rate * step_h) / rate if rate else step_h  # the step, less what the inflow loses in it
        return energy[i, t] - float(np.exp(-rate * step_h)) * before - float(kept_h) * inflow(i, t) == 0

    words = (
        "it lacks up to {} MWh a step to stay above min_mwh {}. Raise max_charge_mw, or lower min_mwh or loss_per_h."
    )
    limit = builder.limit(lambda when, worst: words.format(up(abs(worst)), when), 50)
    builder.constraint("balance", balance, limit=limit)
    final = {i: store.initial_mwh if store.final_mwh is None else store.final_mwh for i, store in enumerate(stores)}
    goal = {i: least for i, least in final.items() if least is not None}

    def explain_end(i: int, steps: Ints, violation: Floats) -> Fault:
        reached = down(max(goal[i] + violation[0], 0))
        cause = (
            f"it must end with {goal[i]:.4g} MWh, but holds only {reached} MWh after the step "
            f"{system.horizon.describe(steps)}. Lower final_mwh to {reached}, or raise max_charge_mw "
            "or the capacity of the units that fill it."
        )
        return system.case.fault(stores[i], cause)

    builder.constraint("end", lambda i, t: energy[i, t] >= goal[i], [(i, last) for i in goal], Limit(explain_end, 0.5))
    capped = [(i, last) for i, store in enumerate(stores) if store.max_final_mwh is not None]
    limit = builder.limit(lambda _, worst: f"it ends {up(worst)} MWh above max_final_mwh. Raise that by as much.", 0.5)
    builder.constraint("most_at_end", lambda i, t: energy[i, t] <= stores[i].max_final_mwh, capped, limit)
    builder.define(CONTENT.name, energy)
