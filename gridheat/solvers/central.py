"""The joint optimum from one program that holds both operators' blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyomo.core import ConcreteModel

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.model.power import power_system
from gridheat.schema.case import Case
from gridheat.solvers.heat_model import HeatModel
from gridheat.solvers.program import Clock, OutOfTime, Program
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import Outcome, Plan, Score, Stage, smoothing_weight


class Central:
    """The power side and the heat units stay in the program; only the networks change from stage to stage."""

    def __init__(self, case: Case, models: Sequence[HeatModel], clock: Clock, gap: float) -> None:
        self._models, self._steps = models, case.horizon.steps
        self._program, self._power = Program(clock, gap), power_system(case)
        self._networks: list[Formulation] = []
        self._last: tuple[Solved, Score] | None = None
        self.model = ConcreteModel()  # its objective is the sum of all its Expressions
        self.model.power = self._power.block
        self._program.add_system(self._power)
        ports = {port: row for row, port in enumerate(case.ports())}
        for number, model in enumerate(models):
            rows = np.array([ports[port] for port in model.ports], int)[:, None] * self._steps + np.arange(self._steps)
            offered = Affine.of(self._power.block.coupling)[rows.ravel()]
            model.units.attach("agreed", Rows(offered - Affine.of(model.units.block.coupling), 0, 0))
            self.model.add_component(f"heat_{number}", model.units.block)
            self._program.add_system(model.units)

    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        for network in self._networks:
            self._program.remove_system(network)
            self.model.del_component(network.block)
        self._networks, self._last = [], None
        for number, model in enumerate(self._models):
            self._networks.append(network := model.build(stage))
            self.model.add_component(f"network_{number}", network.block)
            self._program.add_system(network, stage.penalty)
        solved = self._program.solve(precision / 20)
        if solved is None:
            return None
        pairs = zip(self._models, self._networks, strict=True)
        score = sum((model.record(stage, network, solved) for model, network in pairs), Score())
        self._last = solved, score
        return Outcome(solved.objective, solved.bound, score, solved.stopped)

    def finish(self, smooth: bool) -> Plan:
        assert self._last is not None
        solved, score = self._last
        if smooth and score.movement > 1e-6:
            solved = self._smoothed(solved, smoothing_weight(solved.objective, score.movement))
        pairs = zip(self._models, self._networks, strict=True)
        return Plan(self._power.read(solved), [model.plan(network, solved) for model, network in pairs])

    def _smoothed(self, solved: Solved, weight: float) -> Solved:
        for network in self._networks:
            self._program.add_system(network.add_movement(weight))
        try:
            return self._program.solve_like(solved) or solved
        except OutOfTime:
            return solved

    def explain(self) -> list[Fault]:
        return self._program.explain(self._steps)
