"""The joint optimum from one program that holds both operators' blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import cells_of
from gridheat.errors import Fault
from gridheat.graphs.garbage import collection_paused
from gridheat.model.heat.formulation import Formulation
from gridheat.model.power import PowerSide
from gridheat.schema.ports import Port
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.coordinator import Dispatch, Outcome, Score, smoothing_weight
from gridheat.solvers.curve_slp import CurveSlp
from gridheat.solvers.heat_model import HeatModel
from gridheat.solvers.integer_choice import IntegerValues
from gridheat.solvers.program import PRECISION, Program
from gridheat.solvers.solution import Solved, WithPrices
from gridheat.solvers.stages import Again, Bound, Integers, SelfRegulating, Stage, VariableFlow


class Central:
    """The power side and the heat units stay in the program; only the networks change from stage to stage."""

    def __init__(self, power: PowerSide, models: Sequence[HeatModel], program: Program, *further: System) -> None:
        self._power = power
        self._models = models
        self._program = program
        self._further = further
        self._networks: list[Formulation] = []
        self._links: list[System] = []  # between scenarios
        self._last: tuple[Solved, Score] | None = None
        self._integers_by_stage: dict[Integers, IntegerValues] = {}
        program.add_system(power)
        for model in models:
            program.add_system(model.units)
            program.add_system(agreement(power, model.units, model.ports))
        for system in further:
            program.add_system(system)
        self._curves = CurveSlp(power, program)

    @property
    def has_integers(self) -> bool:
        return self._program.has_integers

    @property
    def has_curves(self) -> bool:
        return bool(self._curves)

    @collection_paused()
    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        with self._program.clock.building(stage.request):
            for system in (*self._links, *self._networks):
                self._program.remove_system(system)
            self._links = []
            self._networks = []
            self._last = None
            for model in self._models:
                network = model.build(stage)
                self._networks.append(network)
                self._program.add_system(network, stage.penalty)
        pairs = list(zip(self._models, self._networks, strict=True))
        costs = [sum(model.units.minimised_costs() + network.minimised_costs()) for model, network in pairs]
        self._links = self._power.links(costs, stage.chooses_supply)
        for system in self._links:
            self._program.add_system(system)
        self._program.expect_tiny_entries(stage.is_step_on_flows)
        solved = self._curves.solve(stage, precision, partial(self._solved, stage))
        if solved is None:
            return None
        score = sum((model.record(stage, network, solved) for model, network in pairs), Score())
        self._last = solved, score
        if self._program.has_integers:
            self._integers_by_stage[stage.number] = self._program.integers_of(solved)
        fractional = stage.integers == "relaxed" and self._program.is_fractional(solved)
        return Outcome(solved.objective, solved.bound, score, solved.stopped, fractional)

    def _solved(self, stage: Stage, precision: float, like: Solved | None) -> Solved | None:
        """The last stage is solved whatever the time, but then with the integers of its base."""
        try:
            return self._optimum(stage, precision, like)
        except OutOfTime:
            if not isinstance(stage.request, Again):
                raise
        with self._program.clock.lifted():
            solved = self._optimum(stage, precision, like or self._integers_by_stage.get(stage.request.base))
        return solved and replace(solved, stopped=True)

    def _optimum(self, stage: Stage, precision: float, like: Solved | IntegerValues | None) -> Solved | None:
        program = self._program
        request = stage.request
        accuracy = precision / 20
        if not self._power.gives_prices and not program.has_integers:
            accuracy = precision / 2
        if isinstance(request, Bound) and isinstance(stage.mode, VariableFlow):  # the bound holds at any accuracy
            accuracy = precision
        if stage.integers == "relaxed":
            return program.solve(accuracy, integers=False)
        if like := like or self._integers_by_stage.get(stage.integers):
            return program.solve_like(like, accuracy)
        is_iterated = self._curves or isinstance(stage.mode, SelfRegulating)
        return program.solve(accuracy, gap=precision if is_iterated else 0.0)

    def finish(self, smooth: bool) -> Dispatch:
        assert self._last is not None
        solved, score = self._last
        if smooth and not self._curves and score.movement > 1e-6:
            solved = self._smoothed(solved, smoothing_weight(solved.objective, score.movement))
        pairs = zip(self._models, self._networks, strict=True)
        steps = self._power.steps
        # Power and heat are priced apart. Together, a CHP's cost could be split between them in any way.
        of_power = WithPrices(solved, self._program.with_prices(solved, self._power.balances, steps))
        heat_balances = [rows for network in self._networks for rows in network.balances]
        of_heat = self._program.with_prices(solved, heat_balances, steps)
        power = self._power.read(of_power)
        for system in self._further:
            power.add(system.read(of_power))
        return Dispatch(power, [model.plan(network, WithPrices(solved, of_heat)) for model, network in pairs])

    def _smoothed(self, solved: Solved, weight: float) -> Solved:
        for network in self._networks:
            self._program.add_system(network.add_movement(weight))
        try:
            return self._program.solve_like(solved, PRECISION * (10 if self._links else 1)) or solved
        except OutOfTime:
            return solved

    def explain(self) -> list[Fault]:
        return self._program.explain(self._power.steps)


def agreement(power: PowerSide, units: System, ports: Sequence[Port]) -> System:
    """The rows by which the coupling variables of the two sides are equal."""
    system = System(power.case)
    rows = cells_of([power.ports.index(power.port_for(port, units)) for port in ports], power.steps)
    offered = Affine.of(power.block.coupling)[rows]
    system.block.agreed = Rows(offered - Affine.of(units.block.coupling), 0, 0)
    return system
