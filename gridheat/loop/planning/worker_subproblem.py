"""A Benders subproblem whose questions are answered on an executor, by whichever worker is free."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import uuid4

from gridheat.arrays import Floats
from gridheat.loop.executors import starmap
from gridheat.model.heat.formulation import Operation
from gridheat.schema.case import Case
from gridheat.schema.ports import Port
from gridheat.solvers.benders.messages import Bids, Cut, LinkedBids, Reply
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.coordinator import HeatPlan, Score
from gridheat.solvers.heat_model import HeatModel, HeatTerms
from gridheat.solvers.stages import Stage
from gridheat.topology.district import District

MOST_KEPT = 256
_KEPT: dict[str, tuple[LocalSubproblem, Any]] = {}  # in a worker: what it has built, and the stage that is open


@dataclass(frozen=True)
class _Recipe:
    """All that a worker needs to build the subproblem in its present stage."""

    key: str
    case: Case
    ports: Sequence[Port]
    terms: HeatTerms
    solver: Any
    stage: Stage | None = None
    stabilised: bool = True
    weight: float = 0.0
    outcomes: dict[int, Operation] = field(default_factory=dict)


class WorkerSubproblem:
    takes_bids = True
    takes_linked_bids = False  # workers serve scenarios, which have a network each

    def __init__(self, model: HeatModel, solver: Any, executor: Executor) -> None:
        self.ports = model.ports
        self._circuit = model.circuit
        self._executor = executor
        ports = [port for port in model.ports if not port.is_switch]
        self._recipe = _Recipe(uuid4().hex, model.district.case, ports, model.terms, solver)

    def open(self, stage: Stage, stabilised: bool) -> Sequence[Cut] | None:
        self._recipe = replace(self._recipe, stage=stage, stabilised=stabilised, weight=0.0)
        return self._ask("open")

    def evaluate(self, coupling: Floats, bids: Bids | LinkedBids | None = None) -> Reply:
        return self._ask("evaluate", coupling, bids)

    def settle(self, coupling: Floats) -> Score:
        score, outcomes = self._ask("settle", coupling)
        self._settled = coupling
        self._recipe = replace(self._recipe, outcomes=self._recipe.outcomes | outcomes)
        return score

    def smooth(self, weight: float) -> None:
        self._recipe = replace(self._recipe, weight=weight)

    def finish(self, slopes: Floats) -> HeatPlan:
        return HeatPlan(self._circuit, *self._ask("finish", self._settled, slopes))

    def _ask(self, question: str, *arguments: Any) -> Any:
        return starmap(self._executor, _answer, [(self._recipe, question, *arguments)])[0]


def _answer(recipe: _Recipe, question: str, *arguments: Any) -> Any:
    """Runs in a worker, which builds the subproblem and opens its stage unless it has kept them."""
    assert recipe.stage is not None
    subproblem, opened = _KEPT.pop(recipe.key, None) or (_built(recipe), None)
    subproblem.model.outcomes.update(recipe.outcomes)
    if question == "open" or opened != (recipe.stage, recipe.weight):
        cuts = subproblem.open(recipe.stage, recipe.stabilised)
        if recipe.weight:
            subproblem.smooth(recipe.weight)
    if question == "finish":
        subproblem.settle(arguments[0])
        plan = subproblem.finish(arguments[1])
        return plan.operation, plan.readout
    _KEPT[recipe.key] = subproblem, (recipe.stage, recipe.weight)
    for key in list(_KEPT)[:-MOST_KEPT]:
        _KEPT.pop(key, None)
    if question == "settle":
        score = subproblem.settle(*arguments)
        outcomes = subproblem.model.outcomes
        return score, {number: outcomes[number] for number in outcomes.keys() & {recipe.stage.number}}
    return cuts if question == "open" else subproblem.evaluate(*arguments)


def _built(recipe: _Recipe) -> LocalSubproblem:
    return LocalSubproblem(HeatModel(District(recipe.case), recipe.ports, recipe.terms), recipe.solver)
