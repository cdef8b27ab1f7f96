"""Finding the decisions that all scenarios share: centrally, or with a subproblem for each scenario and network."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridheat.algebra.system import Readout, System
from gridheat.arrays import Floats
from gridheat.errors import Fault, InfeasibleError, StoppedError
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.scenarios import Scenario
from gridheat.model.power import power_system
from gridheat.results.state import PipeState
from gridheat.runs.decisions import SUPPLY_TABLE, shared_in
from gridheat.runs.solving import (
    INTERRUPTED,
    Options,
    find_schedule,
    heat_models,
    raise_if_interrupted,
    refuse_too_large,
    search,
)
from gridheat.runs.worker_subproblem import WorkerSubproblem
from gridheat.schema.case import Case
from gridheat.schema.uncertainty import Uncertainty
from gridheat.solvers.benders.master import Master
from gridheat.solvers.benders.rounds import Stabilisation
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.central import Central
from gridheat.solvers.clock import Clock
from gridheat.solvers.heat_model import HeatModel, apply_extension
from gridheat.solvers.program import Program
from gridheat.solvers.stages import Coordinator, HeatPlan, Plan, Schedule
from gridheat.solvers.two_stage import TwoStage, in_scenario, weights
from gridheat.topology.district import districts

MOST_THREADS = 64  # each waits for one subproblem's answer
NO_PLAN = "No shared decisions suit every scenario. Let a market or shedding take up what differs, or share less."


def first_stage(
    scenarios: Sequence[Scenario],
    settings: Uncertainty,
    options: Options,
    start: PipeState | None,
    executor: Executor | None,
    tell: Callable[[str], None],
) -> tuple[Schedule, list[Case]]:
    """The joint schedule, and each scenario's case with its shared decisions fixed."""
    refuse_too_large(*(own.case for own in scenarios))
    clock = Clock(options.time_limit)
    probabilities = np.array([own.probability for own in scenarios])
    shared = shared_in(scenarios[0].case, settings)
    cases = [
        replace(own.case, weight=float(weight), shares_supply=SUPPLY_TABLE in shared)
        for own, weight in zip(scenarios, weights(probabilities, settings), strict=True)
    ]
    cases = _with_one_start(cases) if SUPPLY_TABLE in shared and options.flow == "self-regulating" else cases
    models = [
        heat_models(own.study, case, options.heat_model, start)[0] for own, case in zip(scenarios, cases, strict=True)
    ]
    with ExitStack() as stack:
        with collection_paused():
            coordinator = _coordinator(cases, models, probabilities, settings, options, clock, executor, stack, tell)
        try:
            with clock.ending_at_ctrl_c():
                schedule = search(coordinator, cases[0].horizon.steps if models[0] else 0, options, tell, clock)
        except InfeasibleError as error:
            with suppress(StoppedError):
                for own in scenarios:
                    _refuse_if_infeasible(own, options.within(clock), start)
            raise InfeasibleError([Fault(NO_PLAN), *error.faults]) from None
    if clock.interrupted:
        schedule = replace(schedule, notes=(*schedule.notes, INTERRUPTED))
    return schedule, _decided([own.case for own in scenarios], schedule.plan, shared)


def _refuse_if_infeasible(scenario: Scenario, options: Options, start: PipeState | None) -> None:
    """Sharing is not at fault if a scenario has no schedule even by itself."""
    models = heat_models(scenario.study, scenario.case, options.heat_model, start)[0]
    try:
        schedule = find_schedule(scenario.case, models, replace(options, method="central", gap=0.1), lambda _: None)
    except InfeasibleError as error:
        headline = Fault(f'Scenario "{scenario.name}" has no schedule, even by itself:')
        raise InfeasibleError([headline, *error.faults]) from None
    raise_if_interrupted(schedule.notes)


def _coordinator(
    cases: Sequence[Case],
    models: Sequence[Sequence[HeatModel]],
    probabilities: Floats,
    settings: Uncertainty,
    options: Options,
    clock: Clock,
    executor: Executor | None,
    stack: ExitStack,
    tell: Callable[[str], None],
) -> Coordinator:
    sides = [
        power_system(case, [port for model in own for port in model.ports])
        for case, own in zip(cases, models, strict=True)
    ]
    further = [[System(case)] if options.extend and options.method == "central" else [] for case in cases]
    for side, own, extra in zip(sides, models, further, strict=True):
        if options.extend is not None:
            apply_extension(options.extend, side, own, next(iter(extra), None))
    flat, numbers = [model for own in models for model in own], [n for n, own in enumerate(models) for _ in own]
    switches = [port for model in models[0] for port in model.units.commitment if "commitment" in settings.shared]
    joint = TwoStage(sides, further, numbers, probabilities, settings, shared_in(cases[0], settings), switches)

    def program(own: Clock, gap: float) -> Program:
        made = Program(own, gap, options.solver)
        for side in sides:
            made.add_system(side)
        return made

    if options.method == "central":
        (whole := program(clock, options.gap)).expect_many_blocks()
        return Central(joint, flat, whole, *(system for own in further for system in own))
    executor = executor if flat and options.extend is None else None  # an extension ties its networks to this process
    subproblems: list[Any] = [
        WorkerSubproblem(model, options.solver, executor) if executor else LocalSubproblem(model, options.solver, clock)
        for model in flat
    ]
    for subproblem, model in zip(subproblems, flat, strict=True):
        subproblem.ports = [in_scenario(port, model.units) for port in model.ports]
    return Master(
        joint,
        subproblems,
        program(clock, options.gap / 2),
        options.max_rounds,
        Stabilisation(options.stabilise, options.bids),
        tell,
        joint=None if executor else lambda: Central(joint, flat, program(Clock(), options.gap)),
        executor=stack.enter_context(ThreadPoolExecutor(min(len(flat), MOST_THREADS))) if executor else None,
    )


def _with_one_start(cases: Sequence[Case]) -> list[Case]:
    """The search of set points begins with the hottest supply that any scenario would begin with."""
    from gridheat.solvers.regulated_model import first_set_points

    own = [{d.name: first_set_points(d) for d in districts(case)} for case in cases]
    hottest = {name: np.max([guess[name].supply_c for guess in own], axis=0) for name in own[0]}
    guesses = [{name: replace(first, supply_c=hottest[name]) for name, first in guess.items()} for guess in own]
    return [replace(case, first_guess=guess) for case, guess in zip(cases, guesses, strict=True)]


def _decided(cases: Sequence[Case], plan: Plan, shared: Mapping[str, list[str]]) -> list[Case]:
    """All get the first scenario's shared values. Each one's search goes on from its own set points."""
    networks = len(plan.heat) // len(cases)
    by_scenario = [plan.heat[number * networks : (number + 1) * networks] for number in range(len(cases))]
    decided, found = _shared_values(plan.power, by_scenario[0], shared), []
    for case, plans in zip(cases, by_scenario, strict=True):
        guess = {}
        for first, heat in zip(by_scenario[0], plans, strict=True):
            if own := heat.operation.set_points:
                supply_c = first.operation.supply_c if SUPPLY_TABLE in shared else own.supply_c
                guess[heat.circuit.district.name] = replace(own, supply_c=supply_c)
        found.append(replace(case, decided=decided, first_guess=guess))
    return found


def _shared_values(
    power: Readout, plans: Sequence[HeatPlan], shared: Mapping[str, list[str]]
) -> dict[str, dict[str, Floats]]:
    readout = Readout()
    readout.add(power)
    for heat in plans:
        readout.add(heat.readout)
        supply = heat.circuit.district.station_names, heat.operation.supply_c
        readout.tables.setdefault(SUPPLY_TABLE, []).append(supply)
    values = {}
    for table, wanted in shared.items():
        rows = {str(name): row for names, own in readout.tables[table] for name, row in zip(names, own, strict=True)}
        values[table] = {name: rows[name] for name in wanted if name in rows}
    return values
