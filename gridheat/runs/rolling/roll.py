"""A long horizon, window by window."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from gridheat.converters.bid_file import no_bids
from gridheat.errors import Fault, InfeasibleError, InputError, StoppedError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.planning.coordinators import refuse_half_a_study
from gridheat.loop.problem import Method, Problem
from gridheat.notes import info
from gridheat.progress import progress_bar
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes
from gridheat.runs.baseline import add_baseline, at_todays_set_points, plan_today
from gridheat.runs.rolling.checkpoint import BASELINE_FOLDER, Checkpoint
from gridheat.runs.rolling.joining import joined_result
from gridheat.runs.rolling.layout import Layout
from gridheat.runs.rolling.windows import Window, Windows
from gridheat.schema.case import SUPPLY_TABLE
from gridheat.schema.heat import Flow

LONGEST_STEPS = 400
LOOK_FURTHER = "If the horizon as a whole has a schedule, a longer look_ahead_h lets the run prepare for these hours."
GIVE_A_START = "If the horizon as a whole has a schedule, give the stores an initial_mwh, and the pipes a start."
EXTENDED = (
    "The extension held in each solve by itself. A sum over steps need not hold for the run, and a cost whose "
    "variable is not indexed by model.steps was spread evenly over the steps of each solve."
)


def roll(
    study: Study,
    *,
    window_h: float = 24,
    look_ahead_h: float = 24,
    flow: Flow | None = None,
    method: Method = "central",
    heat_model: Literal["transport", "steady"] = "transport",
    start: Start | None = None,
    baseline: bool = False,
    decisions: Result | str | Path | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    gap: float = 1e-6,
    time_limit: float | None = None,
    max_rounds: int | None = None,
    stabilise: bool = True,
    bids: bool = True,
    extend: Callable[[Any], object] | None = None,
    solver: Any = "highs",
    progress: bool | None = None,
) -> Result:
    """Schedule a long horizon in windows, each of which starts where the one before ended.

    Pipe water, store levels, ramps and commitment carry over. Other arguments are those of :func:`solve`; its
    limits on time and rounds hold for each window, and ``extend`` is called with the model of each.

    Args:
        window_h: The hours that are kept of each solve.
        look_ahead_h: The further hours that each solve sees.
        start: As for :func:`solve`. By default, the end of a cyclic schedule of the first window.
        baseline: Whether to roll today's operation too, from the same state.
        checkpoint: A folder in which each window is saved. The same call resumes from it.
        overwrite: Begin again if ``checkpoint`` holds a run of another study, or with other options.

    Raises:
        InputError: if the study, an argument or the checkpoint is wrong.
        InfeasibleError: if a window has no schedule, whatever it ends with and however earlier ones prepare.
        StoppedError: if a limit on time or rounds came before a window had a schedule.
    """
    began = time.perf_counter()
    refuse_scenarios(study, "A rolling run")
    method_options = {"method": method, "heat_model": heat_model, "gap": gap, "stabilise": stabilise}
    limits = {"time_limit": time_limit, "max_rounds": max_rounds}
    problem = Problem.of(study, flow, decisions, extend=extend, solver=solver, bids=bids, **method_options, **limits)
    if extend is not None and checkpoint is not None:
        raise InputError("A checkpoint cannot tell whether an extension has changed. Give extend or checkpoint.")
    if problem.options.heat_model == "node":
        raise InputError('heat_model is "node", but a rolling run needs "transport" or "steady".')
    refuse_half_a_study(problem)
    layout = Layout.of(problem.case.horizon, window_h, look_ahead_h)
    state = state_from(problem, start)
    problem = problem.starting_from(state)
    today = at_todays_set_points(problem) if baseline else None
    windows = Windows(problem)
    hours = {"window_h": float(window_h), "look_ahead_h": float(look_ahead_h)}
    options = hours | {"flow": problem.options.flow, **method_options, "gap": float(gap), "stabilise": bool(stabilise)}
    with TemporaryDirectory(prefix="gridheat-") as scratch:
        saved = Checkpoint(Path(checkpoint or scratch), problem.case, state, options, overwrite)
        resumed = saved.saved - 1
        # Fixed supply temperatures fit the water of their own cycle, which is the whole horizon.
        cycle = min(layout.horizon.steps, _most_steps(layout)) if SUPPLY_TABLE in problem.case.decided else 0
        _solve_the_rest(
            windows, layout, saved, lambda stop: _opening(windows, layout, state, max(stop, cycle)), progress
        )
        result = joined_result(problem, saved, layout)
        result._bids = no_bids()
        if resumed > 0:
            add_notes(result, info("resumed", f"Resumed after window {resumed} of {layout.count}."))
        if today is not None:
            add_baseline(result, today.case, partial(_roll_today, today, layout, saved, options, progress))
    if extend is not None:
        add_notes(result, info("extension", EXTENDED))
    result.summary |= {**hours, "windows": layout.count, "seconds": time.perf_counter() - began}
    return result


def _roll_today(
    today: Problem, layout: Layout, of_plan: Checkpoint, options: Mapping[str, Any], progress: bool | None
) -> Result:
    opening = of_plan.load(0).after
    saved = Checkpoint(of_plan.folder / BASELINE_FOLDER, today.case.changed(opening.elements), opening, options, True)
    _solve_the_rest(Windows(today, plan_today), layout, saved, lambda _: opening, progress, "baseline window")
    return joined_result(today, saved, layout)


def _most_steps(layout: Layout) -> int:
    """The most steps that are solved at once to get round a window with no schedule."""
    return max(LONGEST_STEPS, 4 * (layout.kept + layout.ahead))


def _windows_to_retry(layout: Layout, number: int, stop: int) -> list[int]:
    """The windows from which to plan again up to ``stop``, ever further back. 0 stands for the state at the start."""
    windows = []
    back = 1
    while number - back > 1:
        windows.append(number - back)
        back *= 2
    if number > 1:
        windows.append(1)
    windows.append(0)
    return [window for window in windows if stop - max(window - 1, 0) * layout.kept <= _most_steps(layout)]


def _solve_the_rest(
    windows: Windows,
    layout: Layout,
    saved: Checkpoint,
    find_opening: Callable[[int], State],
    progress: bool | None,
    noun: str = "window",
) -> None:
    """Solve and save the windows that the checkpoint lacks.

    Where a window has no schedule, earlier ones are solved again, and look far enough ahead to prepare for it.
    If none can, the window is solved once more without being strict.
    """
    if not saved.saved:
        saved.save(0, Window(find_opening(layout.steps(1)[2])))
    reach = 0  # the step up to which windows must look, since one that saw it had no schedule

    def solve(number: int, stop: int, strict: bool = True, new_opening: Window | None = None) -> None:
        first, kept, usual_stop = layout.steps(number)
        opening = new_opening or saved.load(0)
        before = new_opening or saved.load(number - 1)
        with _headed(f"In the {(stop - first) * layout.horizon.step_h:g} hours from {layout.when(first)}"):
            window = windows.solve(opening.after, before, first, kept, stop, strict)
        if new_opening:
            saved.save(0, new_opening)
        saved.save(number, replace(window, summary={**window.summary, "looked_further": stop > usual_stop}))
        tell(number, layout.when(kept - 1))

    def prepared(number: int) -> bool:
        for earlier in _windows_to_retry(layout, number, reach):
            with suppress(InfeasibleError):
                if earlier:
                    solve(earlier, reach)
                else:
                    solve(1, reach, new_opening=Window(find_opening(reach)))
                return True
        return False

    with progress_bar(progress, noun, layout.count, saved.saved - 1) as tell:
        while (number := saved.saved) <= layout.count:
            stop = max(layout.steps(number)[2], reach)
            try:
                solve(number, stop)
                continue
            except InfeasibleError:
                sees_further = stop > reach
                reach = stop
            if sees_further and prepared(number):
                continue
            try:
                solve(number, stop, strict=False)
            except InfeasibleError as error:
                may_need_more_look_ahead = number > 1 and 0 not in _windows_to_retry(layout, number, reach)
                advice = [Fault(LOOK_FURTHER)] if may_need_more_look_ahead else []
                raise InfeasibleError([*error.faults, *advice]) from None


def _opening(windows: Windows, layout: Layout, start: State, stop: int) -> State:
    """The state at the start, from the shortest cycle of ``stop`` steps or more that has a schedule."""
    steps = layout.horizon.steps
    while True:
        try:
            hours = stop * layout.horizon.step_h
            with _headed(f"The first {hours:g} hours, solved as a cycle to find the state at the start"):
                return windows.opening(start, stop)
        except InfeasibleError as error:
            if stop == steps:
                raise
            if stop >= _most_steps(layout):
                raise InfeasibleError([*error.faults, Fault(GIVE_A_START)]) from None
            stop = min(2 * stop, steps)


@contextmanager
def _headed(headline: str) -> Iterator[None]:
    """Put a headline before the faults of a solve that fails."""
    try:
        yield
    except (InfeasibleError, StoppedError) as error:
        raise type(error)([Fault(f"{headline}:"), *error.faults]) from None
