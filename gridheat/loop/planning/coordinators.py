"""The models of a problem's heat networks, and the coordinator that joins them with the power side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridheat.algebra.system import System
from gridheat.errors import InputError
from gridheat.graphs.cooling import refuse_cooling
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.scenarios import uncertainty_of
from gridheat.loop.decisions import shared_in
from gridheat.loop.planning.worker_subproblem import WorkerSubproblem
from gridheat.loop.problem import Problem
from gridheat.model.heat.formulation import EndConditions
from gridheat.model.power import PowerSide, power_system
from gridheat.results.checks import replay_misses
from gridheat.results.plant_state import State
from gridheat.results.state import water_in
from gridheat.schema.case import MOST_CELLS, SUPPLY_TABLE, Case
from gridheat.schema.heat import Station
from gridheat.schema.ports import SUPPLY
from gridheat.schema.study import Coupling
from gridheat.solvers.benders.master import Master
from gridheat.solvers.benders.rounds import Stabilisation
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.central import Central
from gridheat.solvers.clock import Clock
from gridheat.solvers.coordinator import Coordinator
from gridheat.solvers.heat_model import HeatModel, HeatTerms, apply_extension
from gridheat.solvers.program import Program
from gridheat.solvers.starts import Guesses
from gridheat.solvers.two_stage import TwoStage, weights
from gridheat.topology.flows import Flows
from gridheat.topology.networks import districts

if TYPE_CHECKING:
    from gridheat.remote.operators import HeatOperators

MOST_THREADS = 64  # each waits for one subproblem's answer


@dataclass(frozen=True)
class Means:
    """Who takes part in a plan: a line of progress, workers for scenarios, and heat operators in other processes."""

    tell: Callable[[str], None] = lambda _: None
    executor: Executor | None = None
    operators: HeatOperators | None = None


class Forecast(NamedTuple):
    """One scenario with its heat networks. A certain forecast has no ``weight``."""

    case: Case
    weight: float | None
    networks: list[HeatModel]


def forecasts(problem: Problem, state: State, is_whole: bool = True) -> list[Forecast]:
    """The models of each scenario's heat networks. ``is_whole`` is false for a power operator's own study."""
    if is_whole:
        refuse_half_a_study(problem)
    refuse_cooling(problem.case)
    if state.pipes and problem.options.heat_model == "node":
        raise InputError('A starting state needs the heat model "transport" or "steady", not "node".')
    cases = [scenario.case for scenario in problem.scenarios] or [problem.case]
    if (cells := sum(case.horizon.steps * sum(map(len, case.elements.values())) for case in cases)) > MOST_CELLS:
        cause = f"The study has {cells:,} elements × steps, and one solve takes at most {MOST_CELLS:,}."
        remedy = "fewer scenarios" if len(cases) > 1 else "solve it in windows with roll"
        raise InputError(f"{cause} Take longer steps, or {remedy}.")
    scenario_weights: Sequence[float | None] = [None]
    if problem.scenarios:
        settings = uncertainty_of(problem.study)
        scenario_weights = weights(
            np.array([scenario.probability for scenario in problem.scenarios]), settings
        ).tolist()
        if SUPPLY_TABLE in shared_in(problem.case, settings):  # it takes a port to tie it between the scenarios
            ports = {str(station.node): {"ports": SUPPLY} for station in problem.case[Station]}
            cases = [case.changed({Station.table: ports}) for case in cases]
    pairs = zip(cases, scenario_weights, strict=True)
    return [Forecast(case, weight, _heat_models(problem, case, state, weight)) for case, weight in pairs]


def _heat_models(problem: Problem, case: Case, state: State, weight: float | None) -> list[HeatModel]:
    options = problem.options
    ports = case.ports()
    models = []
    for district in districts(case):
        conditions = None
        if state.pipes and options.heat_model == "transport":
            conditions = EndConditions(water_in(state.pipes, district), problem.pipe_gains_mwh.get(district.name, 0.0))
        pinned = options.flow if options.free_split else None
        first_guess = problem.first_guess.get(district.name)
        if isinstance(first_guess, Flows):
            guesses = Guesses(flows=first_guess)
        else:
            guesses = Guesses(first_guess, problem.plan_before.get(district.name))
        models.append(HeatModel(district, ports, HeatTerms(conditions, pinned, guesses, weight, replay_misses)))
    return models


def refuse_half_a_study(problem: Problem) -> None:
    """Refuse the study of one operator, which cannot be solved without the other's."""
    study, case = problem.study, problem.case
    if study.heat is None and (units := case.every(Coupling)):
        cause = "it belongs to a station, but the study has no [heat]."
        raise InputError(case.fault(units[0], f"{cause} Add that, or name the heat operator's --heat-url."))
    for station in case[Station]:
        if station.coupled or (study.power is None and station.pump_bus is not None):
            cause = "it is coupled to a power operator. Run this study with gridheat serve."
            raise InputError(case.fault(station, cause))


@collection_paused()
def coordinator_of(
    problem: Problem, forecasts: Sequence[Forecast], means: Means, clock: Clock, stack: ExitStack
) -> Coordinator:
    """The central solve or the Benders master. ``stack`` closes any threads that the master needs."""
    options = problem.options
    remote = means.operators
    power, parts, extensions = _power_side(problem, forecasts, remote)
    models = [model for forecast in forecasts for model in forecast.networks]

    def new_program(clock: Clock, gap: float) -> Program:
        program = Program(clock, gap, options.solver)
        for part in parts:
            program.add_system(part)
        return program

    def joint() -> Central:
        return Central(power, models, new_program(Clock(), options.gap))

    if options.method == "central":
        whole = new_program(clock, options.gap)
        if parts:
            whole.expect_many_blocks()
        return Central(power, models, whole, *extensions)
    subproblems: list[Any]
    threads: Executor | None
    if remote:
        subproblems, threads = remote.subproblems, remote.executor
    elif means.executor and models and options.extend is None:  # an extension ties its networks to this process
        subproblems = [WorkerSubproblem(model, options.solver, means.executor) for model in models]
        threads = stack.enter_context(ThreadPoolExecutor(min(len(models), MOST_THREADS)))
    else:
        subproblems = [LocalSubproblem(model, options.solver, clock) for model in models]
        threads = None
    for subproblem, model in zip(subproblems, models, strict=remote is None):
        subproblem.ports = [power.port_for(port, model.units) for port in model.ports]
    stabilisation = Stabilisation(options.stabilise, options.bids)
    master = new_program(clock, options.gap / 2)
    make_central = None if threads else joint
    return Master(power, subproblems, master, options.max_rounds, stabilisation, means.tell, make_central, threads)


def _power_side(
    problem: Problem, forecasts: Sequence[Forecast], remote: HeatOperators | None
) -> tuple[PowerSide, list[PowerSide], list[System]]:
    """The power side, the scenarios' own if it ties several together, and what an extension shares between sides."""
    options = problem.options
    sides = []
    extensions = []
    for case, weight, networks in forecasts:
        offered = [port for network in (remote.subproblems if remote else networks) for port in network.ports]
        if remote:
            case = replace(case, elements={**case.elements, Station: remote.stations})
        sides.append(power_system(case, offered, weight))
        extension = System(case, weight) if options.extend and options.method == "central" else None
        extensions.append([] if extension is None else [extension])
        if options.extend is not None:
            apply_extension(options.extend, sides[-1], networks, extension)
    if not problem.scenarios:
        return sides[0], [], extensions[0]
    settings = uncertainty_of(problem.study)
    scenario_of_network = [number for number, forecast in enumerate(forecasts) for _ in forecast.networks]
    switches = [port for model in forecasts[0].networks for port in model.units.commitment]
    probabilities = np.array([scenario.probability for scenario in problem.scenarios])
    shared = shared_in(problem.case, settings)
    tied = switches if "commitment" in settings.shared else []
    joint = TwoStage(sides, extensions, scenario_of_network, probabilities, settings, shared, tied)
    return joint, sides, [system for systems in extensions for system in systems]
