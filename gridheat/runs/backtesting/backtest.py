"""What each policy would have cost, on days that have really been."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridheat.errors import Fault, GridheatError, InputError, suggest
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.loop.executors import DIED, check_executor, open_executor, starmap, submit
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.planning.coordinators import refuse_half_a_study
from gridheat.loop.problem import Problem
from gridheat.progress import progress_bar
from gridheat.results.backtest import Backtest
from gridheat.results.plant_state import State
from gridheat.runs.backtesting.calendar import Calendar, Day, edges_of
from gridheat.runs.backtesting.day import POLICIES, Run, live
from gridheat.runs.backtesting.outcome import Lived, outcome
from gridheat.runs.backtesting.settings import knowledge_of, period_of, refuse_another_layout, refuse_gaps, settings_of
from gridheat.runs.backtesting.trading import with_imbalance
from gridheat.runs.baseline import at_todays_set_points
from gridheat.runs.rolling.checkpoint import Checkpoint, digest_of
from gridheat.runs.rolling.windows import Window
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow


def backtest(
    study: Study,
    *,
    begin: str | date | None = None,
    days: int | None = None,
    expected: Mapping[str, str] | None = None,
    policies: Sequence[str] = POLICIES,
    truth: Study | None = None,
    plan_at: float | None = None,
    prices_at: float | None = None,
    replan_every_h: float | None = None,
    look_ahead_h: float | None = None,
    imbalance_price: str | None = None,
    flow: Flow | None = None,
    start: Start | None = None,
    by_month: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    gap: float = 1e-4,
    time_limit: float | None = None,
    solver: Any = "highs",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Live through past days under several policies. Each plans on what was known, and is run on what happened.

    The study's profiles are what happened. ``expected`` and the arguments from ``plan_at`` to ``imbalance_price``
    replace those of its ``[backtest]`` table. Other arguments are those of :func:`roll` and :func:`solve`.

    Args:
        begin: A day. By default, the first that leaves enough history.
        days: By default, to the end of the profiles.
        expected: By profile, what the planner believed: another profile, ``"yesterday"`` or ``"forecast"``.
        policies: Of ``"today"``, ``"curve"``, ``"plan"`` and ``"foresight"``. Savings are against the first.
        truth: The networks and units as they really are, if the study errs. It runs on the study's profiles.
        by_month: Whether each month starts anew, so that months too can run side by side.
        checkpoint: A folder in which each day is saved. The same call resumes from it.

    Raises:
        InputError: before the first day, if the study, an argument or the checkpoint is wrong.
    """
    check_executor(executor, workers)
    refuse_scenarios(study, "A backtest")
    make_case(study, nominal=True)
    if study.forecasts:
        raise InputError(
            "A backtest takes no forecasts, since its profiles are what happened. Make the true load a profile, and "
            'expect "forecast" of it.'
        )
    arguments = {
        "plan_at": plan_at,
        "prices_at": prices_at,
        "replan_every_h": replan_every_h,
        "look_ahead_h": look_ahead_h,
    }
    settings = settings_of(study, arguments | {"expected": expected, "imbalance_price": imbalance_price})
    refuse_gaps(study)
    policies = _checked(policies)
    case = make_case(study)
    knowledge = knowledge_of(study, case, settings)
    calendar = Calendar.of(case.horizon, settings)
    first, stop = period_of(calendar, knowledge, begin, days)
    true_study = _on_profiles_of(study, truth, case)

    def problem_of(study: Study) -> Problem:
        study = with_imbalance(study, case, settings.imbalance_price)
        return Problem.of(study, flow, gap=gap, time_limit=time_limit, solver=solver)

    planner_problem = problem_of(study)
    true_problem = problem_of(true_study)
    refuse_half_a_study(planner_problem)
    if {"today", "curve"} & set(policies):
        _refuse_without_set_points(planner_problem)
    base = Run("plan", planner_problem, true_problem.case, knowledge, calendar, first, stop)
    at_first = replace(planner_problem, case=planner_problem.case.window(first, stop))
    state = state_from(at_first, start)
    runs = []
    edges = _month_edges(calendar, first, stop) if by_month else [first, stop]
    for run_first, run_stop in pairwise(edges):
        run = replace(base, first=run_first, stop=run_stop)
        with_foresight = replace(run, problem=true_problem, knowledge=replace(knowledge, expected={}))
        runs += [replace(with_foresight if policy == "foresight" else run, policy=policy) for policy in policies]
    scratch = TemporaryDirectory(prefix="gridheat-") if checkpoint is None else None
    folder = Path(checkpoint if scratch is None else scratch.name)  # type: ignore[arg-type]
    options = {
        "[backtest]": repr(settings),
        "truth": digest_of(true_problem.case, []),
        "flow": planner_problem.options.flow,
        "gap": gap,
    }
    chains = [
        _Chain.of(run, base, folder, state if run.first == first else State(), options, overwrite) for run in runs
    ]
    resumed = sum(chain.done for chain in chains)
    with open_executor(executor, workers) as pool:
        _open(chains, pool)
        _live(chains, pool, progress)
    lived = [Lived(chain.run, chain.days, chain.saved) for chain in chains]
    return outcome(true_problem.study, lived, knowledge, state.notes, resumed, scratch)


def _checked(policies: Sequence[str]) -> list[str]:
    names = [policies] if isinstance(policies, str) else list(dict.fromkeys(policies))
    for name in names or [""]:
        if name not in POLICIES:
            raise InputError(f'There is no policy "{name}".{suggest(name, POLICIES)} There are: {", ".join(POLICIES)}.')
    return names


def _refuse_without_set_points(problem: Problem) -> None:
    try:
        at_todays_set_points(problem)
    except InputError as error:
        advice = Fault("The policies today and curve are such baselines. plan and foresight run without.")
        raise InputError([*error.faults, advice]) from None


def _on_profiles_of(study: Study, truth: Study | None, case: Case) -> Study:
    if truth is None:
        return study
    if not isinstance(truth, Study):
        raise InputError(f"truth must be a Study, not a {type(truth).__name__}. For a file, call read_study first.")
    truth = copy(truth)
    truth.profiles = study.profiles
    truth.curves = study.curves
    truth.forecasts = []
    truth.scenarios = []
    truth.name = study.name
    truth.currency = study.currency
    refuse_another_layout(case, make_case(truth))
    return truth


def _month_edges(calendar: Calendar, first: int, stop: int) -> list[int]:
    within = calendar.midnights[(calendar.midnights > first) & (calendar.midnights < stop)]
    return [first, *within[edges_of(calendar.horizon)[within].day == 1].tolist(), stop]


@dataclass
class _Chain:
    """The days of one run, each of which starts from the one before.

    ``opener`` is the run that finds the state before the first day. It is the same for all policies.
    """

    run: Run
    opener: Run
    start: State
    days: list[Day]
    saved: Checkpoint

    @classmethod
    def of(cls, run: Run, base: Run, folder: Path, start: State, options: Mapping[str, Any], overwrite: bool) -> _Chain:
        first_day = f"{run.truth.horizon.times[run.first]:%Y-%m-%d}"
        case = base.problem.case.changed(start.elements)
        options = {**options, "steps": run.stop - run.first}
        saved = Checkpoint(folder / f"{run.policy} from {first_day}", case, start, options, overwrite)
        opener = replace(base, first=run.first, stop=run.stop)
        return cls(run, opener, start, run.calendar.days(run.first, run.stop), saved)

    @property
    def done(self) -> int:
        return max(self.saved.saved - 1, 0)

    def next_day(self) -> tuple[Run, Day, State, Window]:
        return self.run, self.days[self.done], self.saved.load(0).after, self.saved.load(self.done)


def _open(chains: Sequence[_Chain], pool: Executor | None) -> None:
    """Save the opening state of each chain that has none. Chains with the same first step share one."""
    unopened = [chain for chain in chains if not chain.saved.saved]
    calls = {chain.run.first: (chain.opener, chain.start) for chain in unopened}
    openings = dict(zip(calls, starmap(pool, Run.opening, calls.values()), strict=True))
    for chain in unopened:
        chain.saved.save(0, openings[chain.run.first])


def _live(chains: Sequence[_Chain], pool: Executor | None, progress: bool | None) -> None:
    """Workers get one day at a time, and this process saves it. So they need not share a disk with it."""
    total = sum(len(chain.days) for chain in chains)
    with progress_bar(progress, "day", total, sum(chain.done for chain in chains)) as tell:
        for chain, window in _in_turns(chains) if pool is None else _side_by_side(chains, pool):
            time = chain.run.truth.horizon.times[chain.days[chain.done].stop - 1]
            chain.saved.save(chain.done + 1, window)
            tell(sum(chain.done for chain in chains), f"{chain.run.policy}, {time:%Y-%m-%d}")


def _in_turns(chains: Sequence[_Chain]) -> Iterator[tuple[_Chain, Window]]:
    while waiting := [chain for chain in chains if chain.done < len(chain.days)]:
        chain = min(waiting, key=lambda chain: chain.days[chain.done].first)
        yield chain, live(*chain.next_day())


def _side_by_side(chains: Sequence[_Chain], pool: Executor) -> Iterator[tuple[_Chain, Window]]:
    running: dict[Future[Window], _Chain] = {}

    def go_on(chain: _Chain) -> None:
        if chain.done < len(chain.days):
            running[submit(pool, live, *chain.next_day())] = chain

    try:
        for chain in chains:
            go_on(chain)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain = running.pop(future)
                yield chain, future.result()
                go_on(chain)
    except BrokenExecutor:
        raise GridheatError(DIED) from None
    finally:
        for future in running:
            future.cancel()
