"""One solve of a checked study: its options, its models, the coordinator and the search."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, get_args, get_type_hints

import numpy as np

from gridheat.algebra.system import System
from gridheat.errors import InfeasibleError, InputError, StoppedError, suggest
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.study import Study
from gridheat.model.heat.formulation import EndConditions
from gridheat.model.power import power_system
from gridheat.progress import progress_line
from gridheat.results.assembly import assemble
from gridheat.results.checks import REGULATED_K, replay_set_points
from gridheat.results.result import Result
from gridheat.results.state import PipeState, water_in
from gridheat.runs.carry_over import with_fields
from gridheat.schema.case import MOST_CELLS, Case
from gridheat.schema.heat import Consumer, Flow, Station
from gridheat.schema.study import Coupling
from gridheat.solvers.benders.master import Master
from gridheat.solvers.benders.rounds import Stabilisation
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.central import Central
from gridheat.solvers.clock import Clock
from gridheat.solvers.heat_model import HeatModel, apply_extension
from gridheat.solvers.program import Program
from gridheat.solvers.pyomo_solvers import find_solver, name_of
from gridheat.solvers.set_point_search import SetPointSearch
from gridheat.solvers.slp import Slp
from gridheat.solvers.stages import Coordinator, HeatModelName, Schedule, solve_convex
from gridheat.topology.district import districts
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.remote.operators import HeatOperators

Method = Literal["central", "benders"]
INTERRUPTED = "Ctrl-C ended the search. This is the best schedule that it had found."
NO_TIME_S = 1e-9  # a time limit must lie above 0


@dataclass(frozen=True)
class Options:
    """The arguments of :func:`solve` that say how to solve, checked."""

    flow: Flow = "constant"
    method: Method = "central"
    heat_model: HeatModelName = "transport"
    gap: float = 1e-6
    time_limit: float | None = None
    max_rounds: int | None = None
    stabilise: bool = True
    extend: Callable[[Any], object] | None = None
    solver: Any = "highs"
    bids: bool = True
    free_split: bool = False  # the consumers' flows are given, but the stations' are optimised

    def __post_init__(self) -> None:
        for name in ("flow", "method", "heat_model"):
            value, known = getattr(self, name), get_args(get_type_hints(Options)[name])
            if value not in known:
                choices = ", ".join(f'"{choice}"' for choice in known)
                raise InputError(f'{name} is "{value}", but must be one of {choices}.{suggest(value, known)}')
        if (self.flow, self.heat_model) == ("self-regulating", "node"):
            raise InputError('Self-regulating flow needs the heat model "transport" or "steady", not "node".')
        if not isinstance(self.gap, Real) or not 1e-9 <= self.gap < 1:
            raise InputError(f"gap is {self.gap}, but must be a share from 1e-9 to below 1.")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and 0 < self.time_limit <= inf):
            raise InputError(f"time_limit is {self.time_limit}, but must be a number of seconds above 0.")
        if self.max_rounds is not None and not (isinstance(self.max_rounds, Integral) and self.max_rounds > 0):
            raise InputError(f"max_rounds is {self.max_rounds}, but must be a whole number above 0.")
        if self.extend is not None and not callable(self.extend):
            raise InputError(f"extend must be a function that takes the model, not a {type(self.extend).__name__}.")
        if self.solver != "highs":
            find_solver(self.solver)

    def within(self, clock: Clock, share: float = 1.0) -> Options:
        """Those of a solve that may take this share of the time that ``clock`` has left."""
        return self if self.time_limit is None else replace(self, time_limit=max(share * clock.left(), NO_TIME_S))


def find_schedule(
    case: Case,
    models: Sequence[HeatModel],
    options: Options,
    tell: Callable[[str], None],
    remote: HeatOperators | None = None,
) -> Schedule:
    """After Ctrl-C it gives the best schedule so far, with the note ``INTERRUPTED``. A run over HTTP just stops."""
    refuse_too_large(case)
    clock = Clock(options.time_limit, replays=2 if remote else 1)  # a service's writing takes as long as a replay
    coordinator = _coordinator(case, models, options, tell, remote, clock)
    with nullcontext() if remote else clock.ending_at_ctrl_c():
        schedule = search(coordinator, case.horizon.steps if models or remote else 0, options, tell, clock)
    return replace(schedule, notes=(*schedule.notes, INTERRUPTED)) if clock.interrupted else schedule


def refuse_too_large(*cases: Case) -> None:
    if (cells := sum(case.horizon.steps * sum(map(len, case.elements.values())) for case in cases)) > MOST_CELLS:
        cause = f"The study has {cells:,} elements × steps, and one solve takes at most {MOST_CELLS:,}."
        raise InputError(
            f"{cause} Take longer steps, or {'fewer scenarios' if cases[1:] else 'solve it in windows with roll'}."
        )


@collection_paused()
def _coordinator(
    case: Case,
    models: Sequence[HeatModel],
    options: Options,
    tell: Callable[[str], None],
    remote: HeatOperators | None,
    clock: Clock,
) -> Coordinator:
    sides: Sequence[Any] = remote.subproblems if remote else models
    case = replace(case, supply_limits=remote.supply_limits) if remote else case
    power, solver = power_system(case, [port for side in sides for port in side.ports]), options.solver
    shared = System(case) if options.method == "central" else None
    if options.extend is not None:
        apply_extension(options.extend, power, models, shared)
    if shared:
        return Central(power, models, Program(clock, options.gap, solver), shared)
    return Master(
        power,
        remote.subproblems if remote else [LocalSubproblem(model, solver, clock) for model in models],
        Program(clock, options.gap / 2, solver),
        options.max_rounds,
        Stabilisation(options.stabilise, options.bids),
        tell,
        joint=None if remote else lambda: Central(power, models, Program(Clock(), options.gap, solver)),
        executor=remote.executor if remote else None,
    )


def search(
    coordinator: Coordinator, heat_steps: int, options: Options, tell: Callable[[str], None], clock: Clock
) -> Schedule:
    """``heat_steps`` is 0 if there is no heat network."""
    if options.free_split:
        return Slp(coordinator, options.heat_model, options.gap, heat_steps, tell).solve(options.flow)
    if options.flow == "constant" or options.flow == "follow-load":
        return solve_convex(coordinator, options.flow, options.heat_model, options.gap)
    if not heat_steps:
        return solve_convex(coordinator, "constant", options.heat_model, options.gap)
    if options.flow == "self-regulating":
        return SetPointSearch(coordinator, options.heat_model, clock, options.gap, heat_steps, tell).solve()
    if options.heat_model == "node":
        return solve_convex(coordinator, "cones", "node", options.gap)
    return Slp(coordinator, options.heat_model, options.gap, heat_steps, tell).solve()


def heat_models(
    study: Study, case: Case, heat_model: str, start: PipeState | None, pinned: str | None = None
) -> tuple[list[HeatModel], list[Water] | None]:
    """The model of each heat network, and the water that it starts from."""
    refuse_half_a_study(study, case)
    ports, networks = case.ports(), districts(case)
    if start is not None and heat_model != "transport":
        raise InputError(f'A starting state needs the heat model "transport", not "{heat_model}".')
    waters = None if start is None else [water_in(start, district) for district in networks]
    models = [
        HeatModel(d, ports, EndConditions(waters[i], None if case.as_today else 0.0) if waters else None, pinned)
        for i, d in enumerate(networks)
    ]
    return models, waters


def raise_if_interrupted(notes: Sequence[str]) -> None:
    """A job of many solves stops at Ctrl-C, and does not go on from the best schedule of one."""
    if INTERRUPTED in notes:
        raise KeyboardInterrupt


def refuse_half_a_study(study: Study, case: Case) -> None:
    if study.heat is None and (units := case.every(Coupling)):
        cause = (
            "it belongs to a station, but the study has no [heat]. Add that, or name the heat operator's --heat-url."
        )
        raise InputError(case.fault(units[0], cause))
    if waiting := [s for s in case[Station] if s.coupled or (study.power is None and s.pump_bus is not None)]:
        cause = "it is coupled to a power operator. Run this study with gridheat serve."
        raise InputError(case.fault(waiting[0], cause))


def solve_here(
    study: Study, case: Case, options: Options, start: PipeState | None, progress: bool | None, began: float
) -> Result:
    """A run in this process alone."""
    clock = Clock(options.time_limit)
    models, waters = heat_models(study, case, options.heat_model, start, options.flow if options.free_split else None)
    how = {"flow": options.flow if models else None, "method": options.method, "heat_model": options.heat_model}
    with progress_line(progress) as tell:
        schedule = find_schedule(case, models, options.within(clock), tell)
        tell("replaying")
        result = assemble(study.copy(), case, schedule, waters, **how)
        if not clock.is_up() and (tighter := _tightened(case, result, schedule, waters)):
            with suppress(InfeasibleError, StoppedError):
                again = find_schedule(
                    tighter, heat_models(study, tighter, options.heat_model, start)[0], options.within(clock), tell
                )
                heat = [replace(own, circuit=model.circuit) for own, model in zip(again.plan.heat, models, strict=True)]
                again = replace(again, lower_bound=schedule.lower_bound, plan=replace(again.plan, heat=heat))
                second = assemble(study.copy(), case, again, waters, **how)
                result = second if second.replay_passed else result
    result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(options.solver)}
    return result


def _tightened(case: Case, result: Result, schedule: Schedule, waters: Sequence[Water] | None) -> Case | None:
    """Where the replay of set points finds the supply too cold for moments, the search goes on with a margin."""
    if (result.flow, result.heat_model, result.replay_passed) != ("self-regulating", "transport", False):
        return None
    if schedule.status == "feasible" or schedule.notes:
        return None
    limits, guesses = {}, {}
    for number, heat in enumerate(schedule.plan.heat):
        district, set_points = heat.circuit.district, heat.operation.set_points
        assert set_points is not None
        lowest = district.supply_limits()[0][:, 0]
        coldest = np.fmin.reduce(
            replay_set_points(heat.circuit, set_points, waters[number] if waters else None).coldest_c, axis=1
        )
        for i in np.flatnonzero(lowest - coldest > REGULATED_K / 2).tolist():
            limits[district.consumers[i].name] = {"min_supply_c": 2 * lowest[i] - coldest[i] + REGULATED_K}
        guesses[str(district.stations[0].node)] = set_points
    return with_fields(replace(case, first_guess=guesses), {Consumer.table: limits}) if limits else None
