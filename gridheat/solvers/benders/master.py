"""The master problem: it proposes a point of the coupling variables, and learns the heat side's cost from cuts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from math import inf

import numpy as np

from gridheat.algebra.system import Readout, System
from gridheat.arrays import Floats
from gridheat.errors import Fault
from gridheat.model.power import PowerSide
from gridheat.solvers.benders.cuts import Cuts
from gridheat.solvers.benders.linked_rounds import LinkedRounds
from gridheat.solvers.benders.messages import NO_OFFER, Finished, Subproblem
from gridheat.solvers.benders.networks import Networks
from gridheat.solvers.benders.rounds import Agreed, Rounds, Stabilisation
from gridheat.solvers.coordinator import Coordinator, Dispatch, HeatPlan, Outcome, Score, smoothing_weight
from gridheat.solvers.curve_slp import CurveSlp
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved, WithPrices
from gridheat.solvers.stages import Again, Bound, Integers, Stage

MOST_SMOOTHING_ROUNDS = 12
CURVE_PRECISION = 3e-5  # to which the units' curves are followed; each further tangent costs rounds


class Master:
    """Finds each stage's optimum by rounds of points out and cuts back.

    Args:
        joint: Where both sides' data are at hand, makes a central model that explains an infeasible stage.
        executor: Asks the subproblems side by side.
    """

    def __init__(
        self,
        power: PowerSide,
        subproblems: Sequence[Subproblem],
        program: Program,
        max_rounds: int | None,
        stabilisation: Stabilisation,
        tell: Callable[[str], None],
        joint: Callable[[], Coordinator] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._power = power
        self._program = program
        self._clock = program.clock
        self._joint = joint
        self._max_rounds = max_rounds or inf
        self._stabilised = stabilisation.stabilised
        program.add_system(power)
        if len(subproblems) > 1:  # without bids, cuts pile up
            program.expect_dense_rows()
        self._networks = Networks(subproblems, power.ports, executor)
        self._curves = CurveSlp(power, program, CURVE_PRECISION)
        rounds = LinkedRounds if self._needs_linked_bids(stabilisation) else Rounds
        self._rounds = rounds(power, self._networks, program, self._curves, stabilisation, tell)
        self._links: list[System] = []  # between scenarios
        self._cuts: Cuts | None = None
        self._stage: Stage | None = None
        self._agreed: dict[Integers, Agreed] = {}  # by stage
        self._score = Score()

    def _needs_linked_bids(self, stabilisation: Stabilisation) -> bool:
        """Linked bids show more of the power side. So they go out only where simple ones take hundreds of rounds."""
        is_possible = self._networks.take_linked_bids and self._program.has_snapshots and self._power.gives_prices
        is_needed = self._program.has_integers or any(port.is_further for port in self._power.ports)
        return stabilisation.stabilised and stabilisation.bids and is_possible and is_needed

    @property
    def has_integers(self) -> bool:
        return self._program.has_integers

    @property
    def has_curves(self) -> bool:
        return bool(self._curves)

    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        with self._clock.building(stage.request):
            for system in self._links:
                self._program.remove_system(system)
            if self._cuts:
                self._program.remove_system(self._cuts)
            self._stage = stage
            self._cuts = None
            self._links = []
            openings = self._networks.ask(lambda sub, _: sub.open(stage, self._stabilised))
        if any(cuts is None for cuts in openings):
            return None
        self._cuts = Cuts(self._power, self._networks.rows)
        self._program.add_system(self._cuts)
        self._program.add(self._cuts.add([cuts or () for cuts in openings]))
        self._links = self._power.links(self._cuts.estimates, stage.chooses_supply)
        for system in self._links:
            self._program.add_system(system)
        known = self._agreed.get(stage.request.base) if isinstance(stage.request, Again) else None
        self._rounds.open(stage, self._cuts, self._max_rounds, known)
        held = self._agreed.get(stage.integers) if self._program.has_integers else None
        solved = self._curves.solve(
            stage, precision, lambda gap, like: self._rounds.agree(gap, like or (held.solved if held else None))
        )
        if solved is None:
            return None
        if solved.stopped and isinstance(stage.request, Bound):
            # Nothing builds on this stage, and settling it could not be cut short.
            return Outcome(solved.objective, solved.bound, Score(), True)
        self._score = self._settle(stage)
        fractional = stage.integers == "relaxed" and self._program.is_fractional(solved)
        return Outcome(solved.objective, solved.bound, self._score, solved.stopped, fractional)

    def finish(self, smooth: bool) -> Dispatch:
        assert self._stage is not None
        if smooth and not self._curves and self._score.movement > 1e-6:
            self._smooth(self._stage)
        best = self._agreed[self._stage.number]
        power = self._power
        program = self._program
        with self._clock.lifted():
            # The values are those of the agreed point. Prices need the coupling free to answer a change of load.
            free = program.solve_like(best.solved) or best.solved
            slopes = self._worth_of_heat(free, best)
            readout = power.read(WithPrices(best.solved, program.with_prices(free, power.balances, power.steps)))
            plans = self._networks.ask(lambda sub, rows: sub.finish(slopes[rows]))
        remote_replies = [reply for reply in plans if isinstance(reply, Finished)]
        for reply in remote_replies:
            readout.add(Readout(costs={"heat_operators": reply.cost}))
        heat = [plan for plan in plans if isinstance(plan, HeatPlan)]
        return Dispatch(readout, heat, self._rounds.log, any(reply.needs_repair for reply in remote_replies))

    def _worth_of_heat(self, free: Solved, best: Agreed) -> Floats:
        """The blend of the cuts' slopes. Where no heat is fed in they say nothing, so the first heat's cost counts."""
        assert self._cuts is not None
        if (fed := self._power.block.component("heat_fed")) is None:
            return self._cuts.binding_slopes(free)
        priced = self._program.with_prices(free, [fed], sign=-1.0)
        slopes = self._cuts.binding_slopes(priced)
        first_heat_cost = np.where(priced.is_exhausted(fed), NO_OFFER, priced.duals(fed))
        idle = np.flatnonzero(best.coupling.ravel()[: len(first_heat_cost)] < 1e-7)
        slopes.flat[idle] = first_heat_cost[idle]
        return slopes

    def explain(self) -> list[Fault]:
        assert self._stage is not None
        if self._joint is not None:
            joint = self._joint()
            joint.solve(self._stage, 1e-4)
            return joint.explain()
        if self._cuts is None:
            return [Fault("A heat operator has no schedule, whatever heat it is given. Its own output says why.")]
        if self._stage.number in self._agreed:  # the stage was solved, at a penalty
            return [Fault("At the heat that this side can give, a heat operator's limits are broken.")]
        return self._program.explain(self._power.steps)

    def _settle(self, stage: Stage) -> Score:
        assert self._rounds.best is not None
        self._agreed[stage.number] = best = self._rounds.best
        with self._clock.lifted():
            return self._networks.settle(best.coupling)

    def _smooth(self, stage: Stage) -> None:
        """Go on for a few rounds with a tiny price on moving the supply temperature. The old cuts still hold."""
        cost = self._agreed[stage.number].cost
        movement = self._score.movement
        weight = smoothing_weight(cost, movement)
        self._networks.ask(lambda sub, _: sub.smooth(weight))
        last_round = min(self._max_rounds, len(self._rounds.log) + MOST_SMOOTHING_ROUNDS)
        self._rounds.go_on(cost + weight * movement, 1e-7, last_round)
        self._settle(stage)
