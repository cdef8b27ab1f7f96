"""Solving a study."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridheat.errors import InputError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.progress import progress_line
from gridheat.results.assembly import assemble
from gridheat.results.result import Result
from gridheat.runs.baseline import add_baseline, todays_case
from gridheat.runs.decisions import with_decisions
from gridheat.runs.scenarios import solve_scenarios
from gridheat.runs.solving import INTERRUPTED, Method, Options, find_schedule, solve_here
from gridheat.runs.starting import Start, started
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow
from gridheat.solvers.clock import Clock
from gridheat.solvers.pyomo_solvers import name_of
from gridheat.solvers.stages import HeatModelName

if TYPE_CHECKING:
    from gridheat.remote.operators import Contacts

BEFORE_BASELINE = 0.7  # the plan's share of a time limit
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
        start: The water in the pipes at the start: a :class:`PipeState`, or a result that ends in it. Or measurements,
            as a file or a DataFrame, which give the units' state too. Without it the pipes end as they began.
        baseline: Whether to solve today's operation too, with the stations at their ``supply_c`` and any
            ``flow_share``. The summary gains ``baseline_cost``, ``saving``, and by cause ``savings``.
        decisions: A plan, or its folder. Its shared decisions are fixed, and the rest is solved again for this study.
        value_of_information: With scenarios, whether to find ``value_of_stochastic_solution`` and
            ``value_of_perfect_information`` too.
        executor, workers: Where scenarios run, as for :func:`solve_many`. By default, in this process.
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
    options = Options(
        flow or "constant", method, heat_model, gap, time_limit, max_rounds, stabilise, extend, solver, bids
    )
    clock = Clock(options.time_limit)
    study, case, state, _ = started(study, start, flow)
    options = replace(options.within(clock), flow=case.flow_mode(flow))
    if decisions is not None:
        case = with_decisions(case, decisions)
    if study.scenarios:
        if baseline or heat_url:
            refuse_scenarios(study, "A baseline" if baseline else "A run between two operators")
        result = solve_scenarios(study, case, options, state, value_of_information, (executor, workers), progress)
        result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(solver)}
        return result
    if value_of_information:
        raise InputError("The value of information needs a study with scenarios.")
    today = todays_case(replace(case, decided={})) if baseline else None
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
    result = solve_here(study, case, options.within(clock, BEFORE_BASELINE if baseline else 1), state, progress, began)
    if today is not None and INTERRUPTED not in result.notes:
        add_baseline(result, today, lambda own: solve_here(study, own, options.within(clock), state, progress, began))
        result.summary["seconds"] = time.perf_counter() - began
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
