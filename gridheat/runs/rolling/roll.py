"""A long horizon, window by window."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isfinite
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import pandas as pd

from gridheat.converters.bid_file import no_bids
from gridheat.errors import Fault, InfeasibleError, InputError, StoppedError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.planning.coordinators import refuse_half_a_study
from gridheat.loop.planning.search import was_stopped
from gridheat.loop.problem import Method, Problem
from gridheat.notes import Notes, info
from gridheat.progress import progress_bar
from gridheat.results.checks import worst_replay
from gridheat.results.operation_notes import CODES as OPERATION_CODES
from gridheat.results.operation_notes import operation_notes
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes, summarise
from gridheat.runs.baseline import add_baseline, plan_today, todays
from gridheat.runs.rolling.checkpoint import BASELINE_FOLDER, Checkpoint
from gridheat.runs.rolling.windows import Window, Windows, joined_tables
from gridheat.schema.case import SUPPLY_TABLE
from gridheat.schema.fields import first_few
from gridheat.schema.heat import Flow
from gridheat.schema.horizon import Horizon
from gridheat.solvers.pyomo_solvers import name_of
from gridheat.solvers.search.trust_region import NOT_IMPROVED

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
    how = {"method": method, "heat_model": heat_model, "gap": gap, "stabilise": stabilise}
    limits = {"time_limit": time_limit, "max_rounds": max_rounds}
    problem = Problem.of(study, flow, decisions, extend=extend, solver=solver, bids=bids, **how, **limits)
    if extend is not None and checkpoint is not None:
        raise InputError("A checkpoint cannot tell whether an extension has changed. Give extend or checkpoint.")
    if problem.options.heat_model == "node":
        raise InputError('heat_model is "node", but a rolling run needs "transport" or "steady".')
    refuse_half_a_study(problem)
    layout = _Layout.of(problem.case.horizon, window_h, look_ahead_h)
    state = state_from(problem, start)
    problem = problem.starting_from(state)
    today = todays(problem) if baseline else None
    windows = Windows(problem)
    hours = {"window_h": float(window_h), "look_ahead_h": float(look_ahead_h)}
    options = hours | {"flow": problem.options.flow, **how, "gap": float(gap), "stabilise": bool(stabilise)}
    with TemporaryDirectory(prefix="gridheat-") as scratch:
        saved = Checkpoint(Path(checkpoint or scratch), problem.case, state, options, overwrite)
        resumed = saved.saved - 1
        # Fixed supply temperatures fit the water of their own cycle, which is the whole horizon.
        cycle = min(layout.horizon.steps, layout.longest) if SUPPLY_TABLE in problem.case.decided else 0
        _solve_the_rest(
            windows, layout, saved, lambda stop: _opening(windows, layout, state, max(stop, cycle)), progress
        )
        result = _joined(problem, saved, layout)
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
    today: Problem, layout: _Layout, of_plan: Checkpoint, options: Mapping[str, Any], progress: bool | None
) -> Result:
    opening = of_plan.load(0).after
    saved = Checkpoint(of_plan.folder / BASELINE_FOLDER, today.case.changed(opening.elements), opening, options, True)
    _solve_the_rest(Windows(today, plan_today), layout, saved, lambda _: opening, progress, "baseline window")
    return _joined(today, saved, layout)


@dataclass(frozen=True)
class _Layout:
    """Windows, counted from 1, that keep ``kept`` steps each and see ``ahead`` more."""

    horizon: Horizon
    kept: int
    ahead: int

    @classmethod
    def of(cls, horizon: Horizon, window_h: Any, look_ahead_h: Any) -> _Layout:
        for name, hours in (("window_h", window_h), ("look_ahead_h", look_ahead_h)):
            if not isinstance(hours, Real) or not isfinite(hours) or hours < 0:
                raise InputError(f"{name} is {hours}, but must be a number of hours, and not negative.")
        kept = round(window_h / horizon.step_h)
        if kept < 1 or abs(kept - window_h / horizon.step_h) > 1e-6:
            minutes = horizon.step_h * 60
            raise InputError(f"window_h is {window_h:g}, but must be one or more whole steps of {minutes:g} minutes.")
        return cls(horizon, kept, ceil(look_ahead_h / horizon.step_h - 1e-6))

    @property
    def count(self) -> int:
        return ceil(self.horizon.steps / self.kept)

    def steps(self, number: int) -> tuple[int, int, int]:
        """The first step of a window, the end of what it keeps, and the end of what it sees."""
        end = number * self.kept
        return end - self.kept, min(end, self.horizon.steps), min(end + self.ahead, self.horizon.steps)

    @property
    def longest(self) -> int:
        """The most steps that are solved at once to get round a window with no schedule."""
        return max(LONGEST_STEPS, 4 * (self.kept + self.ahead))

    def earlier(self, number: int, stop: int) -> list[int]:
        """The windows from which to try again, ever further back. 0 stands for the state at the start."""
        found = [number - 2**k for k in range(number.bit_length()) if number - 2**k > 1] + [1] * (number > 1) + [0]
        return [window for window in found if stop - max(window - 1, 0) * self.kept <= self.longest]

    def when(self, step: int) -> str:
        return f"{self.horizon.times[step]:%Y-%m-%d %H:%M}"


def _solve_the_rest(
    windows: Windows,
    layout: _Layout,
    saved: Checkpoint,
    find_opening: Callable[[int], State],
    progress: bool | None,
    noun: str = "window",
) -> None:
    """Where a window has no schedule, earlier ones are solved again, and look far enough ahead to prepare for it.

    If none can, the window is solved once more without being strict.
    """
    if not saved.saved:
        saved.save(0, Window(find_opening(layout.steps(1)[2])))
    reach = 0

    def solve(number: int, stop: int, strict: bool = True, anew: Window | None = None) -> None:
        first, kept, usual = layout.steps(number)
        opening = anew or saved.load(0)
        before = anew or saved.load(number - 1)
        with _headed(f"In the {(stop - first) * layout.horizon.step_h:g} hours from {layout.when(first)}"):
            window = windows.solve(opening.after, before, first, kept, stop, strict)
        if anew:
            saved.save(0, anew)
        saved.save(number, replace(window, summary={**window.summary, "looked_further": stop > usual}))
        tell(number, layout.when(kept - 1))

    def prepared(number: int) -> bool:
        for earlier in layout.earlier(number, reach):
            with suppress(InfeasibleError):
                solve(max(earlier, 1), reach, anew=None if earlier else Window(find_opening(reach)))
                return True
        return False

    with progress_bar(progress, noun, layout.count, saved.saved - 1) as tell:
        while (number := saved.saved) <= layout.count:
            stop = max(layout.steps(number)[2], reach)
            try:
                solve(number, stop)
                continue
            except InfeasibleError:
                new, reach = stop > reach, stop
            if new and prepared(number):
                continue
            try:
                solve(number, stop, strict=False)
            except InfeasibleError as error:
                unseen = number > 1 and 0 not in layout.earlier(number, reach)
                raise InfeasibleError([*error.faults, Fault(LOOK_FURTHER)] if unseen else error.faults) from None


def _opening(windows: Windows, layout: _Layout, start: State, stop: int) -> State:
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
            if stop >= layout.longest:
                raise InfeasibleError([*error.faults, Fault(GIVE_A_START)]) from None
            stop = min(2 * stop, steps)


@contextmanager
def _headed(headline: str) -> Iterator[None]:
    try:
        yield
    except (InfeasibleError, StoppedError) as error:
        raise type(error)([Fault(f"{headline}:"), *error.faults]) from None


def _joined(problem: Problem, saved: Checkpoint, layout: _Layout) -> Result:
    summaries = []

    def parts() -> Iterator[tuple[int, Mapping[str, pd.DataFrame]]]:
        for number in range(1, layout.count + 1):
            summaries.append((window := saved.load(number)).summary)
            yield layout.steps(number)[0], window.tables

    tables, window = joined_tables(parts(), layout.horizon), saved.load(layout.count)
    figures = _figures(summaries, layout)
    figures["notes"] = [note for note in figures["notes"] if note.code not in OPERATION_CODES]
    figures["notes"] += operation_notes(problem.case, tables, figures["flow"])
    summary = summarise(problem.study, problem.case.horizon, tables, **figures)
    return Result(problem.study, tables, summary | {"solver": name_of(problem.options.solver)}, end=window.after.pipes)


def _figures(summaries: Sequence[Mapping[str, Any]], layout: _Layout) -> dict[str, Any]:
    kinds = dict.fromkeys(kind for window in summaries for kind in window["costs"])
    return {
        "status": "feasible" if any(map(was_stopped, summaries)) else "rolled",
        "costs": {kind: sum(window["costs"].get(kind, 0.0) for window in summaries) for kind in kinds},
        "notes": [
            *(note for window in summaries for note in window["notes"] if note.code != NOT_IMPROVED),
            *_notes(summaries, layout),
        ],
        **{key: summaries[0][key] for key in ("flow", "method", "heat_model")},
        **{key: sum(window[key] for window in summaries) for key in ("cost", "rounds", "flow_steps")},
        **worst_replay(summaries),
    }


def _notes(summaries: Sequence[Mapping[str, Any]], layout: _Layout) -> Notes:
    def which(numbers: Iterable[int]) -> str:
        return first_few([f"window from {layout.when(number * layout.kept)}" for number in numbers])

    notes = Notes()
    lacking = [window["short_mwh"] for window in summaries]
    if plain := [n for n, window in enumerate(summaries) if _has(window, NOT_IMPROVED)]:
        notes.warn(NOT_IMPROVED, f"In the {which(plain)}, the search found nothing better than its start.")
    if failed := [number for number, window in enumerate(summaries) if _has(window, "replay_failed")]:
        notes.warn("replay_failed", f"The replay differs from the schedule in the {which(failed)}.")
    if further := [number for number, window in enumerate(summaries) if window["looked_further"]]:
        text = f"The {which(further)} had to look further ahead than asked, or the next would have had no schedule."
        notes.inform("looked_further", text)
    for store in dict.fromkeys(store for stores in lacking[:-1] for store in stores):
        short = {number: stores[store] for number, stores in enumerate(lacking) if store in stores}
        text = f"In the {which(short)}, the end level of {store} gave way by up to {max(short.values()):.3g} MWh."
        notes.warn("end_level_missed", text)
    for store, mwh in lacking[-1].items():
        text = f"The run ends {mwh:.3g} MWh short of the end level of {store}, which the last window could not reach."
        notes.warn("end_level_missed", text)
    return notes


def _has(summary: Mapping[str, Any], code: str) -> bool:
    return any(note.code == code for note in summary["notes"])
