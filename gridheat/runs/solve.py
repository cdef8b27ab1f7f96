"""Solving a study."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridheat.errors import InputError
from gridheat.graphs.scenarios import refuse_scenarios, scenarios_of
from gridheat.graphs.study import Study
from gridheat.loop.executors import open_executor
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.plan import plan
from gridheat.loop.planning.search import was_interrupted
from gridheat.loop.problem import Method, Options, Problem
from gridheat.progress import progress_line
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes
from gridheat.runs.baseline import add_baseline, at_todays_set_points, plan_today
from gridheat.runs.bidding import add_bid_notes, with_price_scenarios
from gridheat.runs.value_of_information import add_values
from gridheat.schema.heat import Flow
from gridheat.solvers.clock import Clock
from gridheat.solvers.stages import HeatModelName

if TYPE_CHECKING:
    from gridheat.remote.operators import Contacts

PLAN_SHARE = 0.7  # of a time limit, if a baseline follows


def solve(
    study: Study,
    *,
    flow: Flow | None = None,
    method: Method = "central",
    heat_model: HeatModelName = "transport",
    start: Start | None = None,
    baseline: bool = False,
    decisions: Result | str | Path | None = None,
    value_of_information: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    gap: float = 1e-6,
    time_limit: float | None = None,
    max_rounds: int | None = None,
    stabilise: bool = True,
    bids: bool = True,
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
        start: The whole :class:`State`, or measurements as a file or a DataFrame. A :class:`PipeState` or a result
            gives only the water in the pipes and the last supply. Without a start the pipes end as they began.
        baseline: Whether to solve today's operation too, with the stations at their ``supply_c`` and any
            ``flow_share``. The summary gains ``baseline_cost``, ``saving``, and by cause ``savings``.
        decisions: A plan, or its folder. Its shared decisions are fixed, and the rest is solved again for this study.
        value_of_information: With scenarios, whether to find ``value_of_stochastic_solution`` and
            ``value_of_perfect_information`` too.
        executor: Where scenarios run, as for :func:`solve_many`. By default, in this process.
        workers: Instead, a number of local processes.
        gap: How near to the optimum a convex or integer solve must come, as a share of the cost.
        time_limit: Seconds for the whole call. By then it returns the best schedule so far, with the status
            ``"feasible"``.
        max_rounds: Likewise, the most rounds of Benders decomposition.
        stabilise: False gives the paper's plain Benders method.
        bids: False keeps the power side's supply curves from the heat side, and takes several times the rounds.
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
    limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "max_rounds": max_rounds}
    options = {"method": method, "heat_model": heat_model, "stabilise": stabilise, "bids": bids, "solver": solver}
    clock = Clock(Options(**limits).time_limit)
    problem = Problem.of(study, flow, decisions, extend=extend, **options, **limits)
    if not (baseline or heat_url or decisions) and (drawn := with_price_scenarios(problem)):
        problem = replace(problem, study=drawn, scenarios=scenarios_of(drawn))
    if baseline or heat_url:
        refuse_scenarios(study, "A baseline" if baseline else "A run between two operators")
    if value_of_information and not problem.scenarios:
        raise InputError("The value of information needs a study with scenarios.")
    if heat_url is None and any(value is not None for value in (heat_token, heat_ca, journal, message_log)):
        raise InputError("A token, a certificate, a journal and a message log need a --heat-url (heat_url).")
    state = state_from(problem, start)
    today = at_todays_set_points(problem) if baseline else None
    pool_context = open_executor(executor, workers) if problem.scenarios else nullcontext()
    with pool_context as pool, progress_line(progress) as tell:
        means = Means(tell, pool)
        if heat_url is None:
            new_plan = plan(problem.within(clock, PLAN_SHARE if baseline else 1), state, means)
            result, state = new_plan.result, new_plan.start
        else:
            from gridheat.remote.operators import Contacts

            contacts = Contacts(heat_url, heat_token, heat_ca, heat_timeout, journal, message_log)
            result = _solve_apart(problem.within(clock), state, flow, contacts, tell)
        add_bid_notes(result, problem, may_draw=not (baseline or heat_url))
        if today is not None and not was_interrupted(result.notes):
            tell("the baseline")
            planned_case = problem.starting_from(state).case
            add_baseline(result, today.case, lambda: plan_today(today.within(clock), state, means).result, planned_case)
        if value_of_information and not was_interrupted(result.notes):
            tell("the value of information")
            add_values(result, problem, state, pool)
    result.summary["seconds"] = time.perf_counter() - began
    return result


def _solve_apart(
    problem: Problem, state: State, flow: Flow | None, contacts: Contacts, tell: Callable[[str], None]
) -> Result:
    """The power operator's side of a run whose heat operators are other processes."""
    from gridheat.remote.operators import heat_operators
    from gridheat.remote.protocol import Agree

    if problem.study.heat is not None:
        cause = "the study must have no [heat]. Run gridheat split, and solve its power/study.toml."
        raise InputError(f"With a heat operator's URL, {cause}")
    if state.pipes is not None:
        cause = "the starting state is that operator's: give it to gridheat serve."
        raise InputError(f"With a heat operator's URL, {cause}")
    with heat_operators(problem.case, problem.options.heat_model, contacts, tell) as operators:
        options = replace(problem.options, method="benders", flow=flow or operators.usual_flow())
        result = plan(replace(problem, options=options), state, Means(tell, operators=operators)).result
        operators.agree(Agree(result.status, options.flow, result.rounds, result.flow_steps))
        result.summary["run"] = operators.run
        add_notes(result, *operators.notes)
    return result
