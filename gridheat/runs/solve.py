"""Solving a study."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_type_hints

from gridheat.algebra.system import System
from gridheat.errors import InputError, suggest
from gridheat.graphs.study import Study
from gridheat.model.heat.formulation import EndConditions
from gridheat.model.power import power_system
from gridheat.progress import progress_line
from gridheat.results.assembly import assemble
from gridheat.results.result import Result
from gridheat.results.state import PipeState, water_in
from gridheat.runs.baseline import add_baseline, todays_case
from gridheat.runs.starting import Start, started
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow, Station
from gridheat.schema.study import Coupling
from gridheat.solvers.benders.master import Master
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
    from gridheat.remote.operators import Contacts, HeatOperators

Method = Literal["central", "benders"]
INTERRUPTED = "Ctrl-C ended the search. This is the best schedule that it had found."
MOST_CELLS = 200_000_000
_NOT_OURS = {
    "heat": "the study must have no [heat]. Run gridheat split, and solve its power/study.toml.",
    "start": "the starting state is that operator's: give it to gridheat serve.",
}


def solve(
    study: Study,
    *,
    flow: Flow | None = None,
    method: Method = "central",
    heat_model: HeatModelName = "transport",
    start: Start | None = None,
    baseline: bool = False,
    gap: float = 1e-6,
    time_limit: float | None = None,
    max_rounds: int | None = None,
    stabilise: bool = True,
    extend: Callable[[Any], object] | None = None,
    solver: Any = "highs",
    progress: bool | None = None,
    heat_url: str | Sequence[str] | None = None,
    heat_token: str | Sequence[str] | None = None,
    heat_ca: str | Path | None = None,
    heat_timeout: float = 60,
    journal: str | Path | None = None,
    message_log: str | Path | None = None,
) -> Result:
    """Find the cheapest schedule. The study is not changed.

    Ctrl-C gives the best schedule so far, or ``KeyboardInterrupt`` if there is none.

    Args:
        flow: ``"self-regulating"`` lets each substation take the flow that it needs. Or the consumers' flows are
            controlled: ``"constant"``, ``"follow-load"``, or ``"variable"`` to optimise them too. By default it is
            the study's ``flow``, and constant if that is not set.
        method: ``"central"``, or ``"benders"`` to let the operators agree by cuts.
        heat_model: ``"transport"`` is exact plug flow, ``"node"`` the paper's node method, and ``"steady"``
            has no delay and no storage.
        start: The water in the pipes at the start: a :class:`PipeState`, or a result that ends in it. Or measurements,
            as a file or a DataFrame, which give the units' state too. Without it the pipes end as they began.
        baseline: Whether to solve today's operation too, with the stations at their ``supply_c`` and any
            ``flow_share``. The summary gains ``baseline_cost``, ``saving``, and by cause ``savings``.
        gap: How near to the optimum a convex or integer solve must come, as a share of the cost.
        time_limit: Seconds, after which the best schedule so far is returned with the status ``"feasible"``.
        max_rounds: Likewise, the most rounds of Benders decomposition.
        stabilise: False gives the paper's plain Benders method.
        extend: A function that is given the Pyomo model before it is solved, and may add variables, constraints and
            costs to it. The model's variables are named like the result's tables: ``model.generator_p_mw["g1", t]``.
        solver: The name of a solver that Pyomo knows, or one from its ``SolverFactory``. HiGHS is the fastest here.
        progress: Whether to show a line of progress. By default it is shown in a terminal.
        heat_url: Where one or more heat operators :func:`serve` their networks. The study is then the power
            operator's own, and the method is Benders decomposition.
        heat_token: Their secret, or one for each. By default that in ``GRIDHEAT_TOKEN``.
        heat_ca: A file with the certificates to trust, instead of the system's.
        heat_timeout: Seconds for which to keep trying a heat operator that does not answer.
        journal: A file that keeps their cuts until the run is over. The same call resumes from it.
        message_log: A file to which every message to them is added.

    Raises:
        InputError: if the study or an argument is wrong.
        InfeasibleError: if no schedule keeps every limit. It says which are in the way.
        StoppedError: if a limit on time or rounds came before any schedule.
    """
    began = time.perf_counter()
    options = Options(flow or "constant", method, heat_model, gap, time_limit, max_rounds, stabilise, extend, solver)
    study, case, state, _ = started(study, start, flow)
    options = replace(options, flow=case.flow_mode(flow))
    today = todays_case(case) if baseline else None
    if heat_url is not None:
        from gridheat.remote.operators import Contacts

        if study.heat is not None or state is not None:
            raise InputError(f"With a heat operator's URL, {_NOT_OURS['start' if study.heat is None else 'heat']}")
        contacts = Contacts(heat_url, heat_token, heat_ca, heat_timeout, journal, message_log)
        result = _solve_apart(study, case, replace(options, method="benders"), flow, contacts, progress)
        result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(solver)}
        return result
    if any(value is not None for value in (heat_token, heat_ca, journal, message_log)):
        raise InputError("A token, a certificate, a journal and a message log need a --heat-url (heat_url).")
    result = solve_here(study, case, options, state, progress, began)
    if today is not None and INTERRUPTED not in result.notes:
        add_baseline(result, today, lambda own: solve_here(study, own, options, state, progress, began))
        result.summary["seconds"] = time.perf_counter() - began
    return result


def solve_here(
    study: Study, case: Case, options: Options, start: PipeState | None, progress: bool | None, began: float
) -> Result:
    """A run in this process alone."""
    models, waters = heat_models(study, case, options.heat_model, start, options.flow if options.free_split else None)
    with progress_line(progress) as tell:
        schedule = find_schedule(case, models, options, tell)
        tell("replaying")
        how = {"flow": options.flow if models else None, "method": options.method, "heat_model": options.heat_model}
        result = assemble(study.copy(), case, schedule, waters, **how)
    result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(options.solver)}
    return result


def _solve_apart(
    study: Study, case: Case, options: Options, flow: Flow | None, contacts: Contacts, progress: bool | None
) -> Result:
    """The power operator's side of a run whose heat operators are other processes."""
    from gridheat.remote.operators import heat_operators
    from gridheat.remote.protocol import Agree

    with progress_line(progress) as tell, heat_operators(case, options.heat_model, contacts, tell) as operators:
        options = replace(options, flow=flow or operators.usual_flow())
        schedule = find_schedule(case, [], options, tell, operators)
        how = {"flow": options.flow, "method": options.method, "heat_model": options.heat_model}
        result = assemble(study.copy(), case, schedule, None, **how)
        operators.agree(Agree(result.status, options.flow, result.rounds, result.flow_steps))
        result.summary |= {"run": operators.run, "notes": [*result.notes, *operators.notes]}
    return result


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


def find_schedule(
    case: Case,
    models: Sequence[HeatModel],
    options: Options,
    tell: Callable[[str], None],
    remote: HeatOperators | None = None,
) -> Schedule:
    """After Ctrl-C it gives the best schedule so far, with the note ``INTERRUPTED``. A run over HTTP just stops."""
    if (cells := case.horizon.steps * sum(map(len, case.elements.values()))) > MOST_CELLS:
        cause = f"The study has {cells:,} elements × steps, and one solve takes at most {MOST_CELLS:,}."
        raise InputError(f"{cause} Take longer steps, or solve it in windows with roll.")
    clock = Clock(options.time_limit)
    coordinator = _coordinator(case, models, options, tell, remote, clock)
    with nullcontext() if remote else clock.ending_at_ctrl_c():
        schedule = _search(coordinator, case.horizon.steps if models or remote else 0, options, tell, clock)
    return replace(schedule, notes=(*schedule.notes, INTERRUPTED)) if clock.interrupted else schedule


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
        remote.subproblems if remote else [LocalSubproblem(model, solver) for model in models],
        clock,
        Program(clock, options.gap / 2, solver),
        options.max_rounds,
        options.stabilise,
        tell,
        joint=None if remote else lambda: Central(power, models, Program(Clock(), options.gap, solver)),
        executor=remote.executor if remote else None,
    )


def _search(
    coordinator: Coordinator, heat_steps: int, options: Options, tell: Callable[[str], None], clock: Clock
) -> Schedule:
    """``heat_steps`` is 0 if there is no heat network."""
    if options.free_split:
        return Slp(coordinator, options.heat_model, clock, options.gap, tell).solve(options.flow)
    if options.flow == "constant" or options.flow == "follow-load":
        return solve_convex(coordinator, options.flow, options.heat_model, options.gap)
    if not heat_steps:
        return solve_convex(coordinator, "constant", options.heat_model, options.gap)
    if options.flow == "self-regulating":
        return SetPointSearch(coordinator, options.heat_model, clock, options.gap, heat_steps, tell).solve()
    if options.heat_model == "node":
        return solve_convex(coordinator, "cones", "node", options.gap)
    return Slp(coordinator, options.heat_model, clock, options.gap, tell).solve()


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
