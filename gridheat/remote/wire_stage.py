"""A stage as the protocol has it, in flat fields, and the adapter to the typed one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

from gridheat.schema.fields import Fraction, later
from gridheat.solvers import stages
from gridheat.solvers.stages import Given, HeatModelName, Linear, Request, SelfRegulating, Stage, VariableFlow

Kind = Literal["constant", "follow-load", "start", "linear", "restore", "trial", "again", "bound", "cones"]
_REQUESTS: dict[str, type[Request]] = {
    "start": stages.Start,
    "linear": stages.Linear,
    "restore": stages.Restore,
    "trial": stages.Trial,
    "again": stages.Again,
    "bound": stages.Bound,
    "cones": stages.Cones,
}


@dataclass(frozen=True)
class WireStage:
    """docs/protocol.md explains the fields. ``widened`` and ``move_cost`` each stand for two of the typed ones."""

    number: int
    kind: Kind
    heat_model: HeatModelName = "transport"
    base: int = -1
    radius: float = 0.0
    penalty: float = 0.0
    variable: bool = False
    widened: bool = False
    self_regulating: bool = later(False)
    move_cost: float = later(0.0)
    rough_cost: float = later(0.0)
    by_step: bool = later(False)
    provisional: bool = later(False)
    failed_replays: Sequence[int] = later(())
    level: Fraction | None = later(None)
    free_shares: bool = later(False)
    idle_tanks: bool = later(False)

    @classmethod
    def of(cls, stage: Stage) -> WireStage:
        flat: dict[str, Any] = asdict(stage.request)
        flat["kind"] = flat.pop("flows", None) or type(stage.request).__name__.lower()
        if isinstance(stage.request, Linear):
            flat["move_cost"] = flat.pop("unrest_cost")
        if isinstance(mode := stage.mode, VariableFlow):
            flat |= {"variable": True, "widened": mode.wide_ranges}
        elif mode is not None:
            flat |= {"self_regulating": True, "widened": mode.means_only, "failed_replays": mode.failed_replays}
            flat["idle_tanks"] = mode.idle_tanks
        return cls(stage.number, heat_model=stage.heat_model, penalty=stage.penalty, **flat)

    def typed(self) -> Stage:
        kind = _REQUESTS.get(self.kind, Given)
        flat: dict[str, Any] = vars(self) | {"flows": self.kind, "unrest_cost": self.move_cost}
        request = kind(**{field.name: flat[field.name] for field in fields(kind)})
        mode: VariableFlow | SelfRegulating | None = None
        if self.self_regulating:
            mode = SelfRegulating(self.widened, tuple(self.failed_replays), self.idle_tanks)
        elif self.variable or kind not in (Given, stages.Again):
            mode = VariableFlow(self.widened)
        return Stage(self.number, request, self.heat_model, mode, self.penalty)
