"""From the saved windows to one result: its tables, figures and notes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridheat.loop.planning.search import was_stopped
from gridheat.loop.problem import Problem
from gridheat.notes import Notes
from gridheat.results.checks import worst_replay
from gridheat.results.operation_notes import CODES as OPERATION_CODES
from gridheat.results.operation_notes import operation_notes
from gridheat.results.result import Result, summarise
from gridheat.runs.rolling.checkpoint import Checkpoint
from gridheat.runs.rolling.layout import Layout
from gridheat.schema.fields import first_few
from gridheat.schema.horizon import Horizon
from gridheat.solvers.pyomo_solvers import name_of
from gridheat.solvers.search.trust_region import NOT_IMPROVED


def joined_result(problem: Problem, saved: Checkpoint, layout: Layout) -> Result:
    summaries = []

    def parts() -> Iterator[tuple[int, Mapping[str, pd.DataFrame]]]:
        for number in range(1, layout.count + 1):
            window = saved.load(number)
            summaries.append(window.summary)
            yield layout.steps(number)[0], window.tables

    tables = joined_tables(parts(), layout.horizon)
    end = saved.load(layout.count).after
    figures = _figures(summaries, layout)
    figures["notes"] = [note for note in figures["notes"] if note.code not in OPERATION_CODES]
    figures["notes"] += operation_notes(problem.case, tables, figures["flow"])
    summary = summarise(problem.study, problem.case.horizon, tables, **figures)
    return Result(problem.study, tables, summary | {"solver": name_of(problem.options.solver)}, end=end.pipes)


def joined_tables(parts: Iterable[tuple[int, Mapping[str, pd.DataFrame]]], horizon: Horizon) -> dict[str, pd.DataFrame]:
    """The tables of the whole horizon, from each window's first step and tables.

    What a window does not report is zero in it. The stored heat counts on from the window before.
    """
    columns: dict[str, dict[str, Any]] = {}
    for first, tables in parts:
        for name, table in tables.items():
            joined = columns.setdefault(name, {})
            for element, values in zip(table.columns, table.to_numpy().T, strict=True):
                if element not in joined:
                    joined[element] = np.zeros(horizon.steps)
                before = joined[element][first - 1] if name == "network_stored_mwh" and first else 0.0
                joined[element][first : first + len(values)] = before + values
    return {name: pd.DataFrame(columns.pop(name), horizon.times) for name in sorted(columns)}


def _figures(summaries: Sequence[Mapping[str, Any]], layout: Layout) -> dict[str, Any]:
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


def _notes(summaries: Sequence[Mapping[str, Any]], layout: Layout) -> Notes:
    def which(numbers: Iterable[int]) -> str:
        return first_few([f"window from {layout.when(number * layout.kept)}" for number in numbers])

    notes = Notes()
    lacking = [window["short_mwh"] for window in summaries]
    if not_improved := [number for number, window in enumerate(summaries) if _has_note(window, NOT_IMPROVED)]:
        notes.warn(NOT_IMPROVED, f"In the {which(not_improved)}, the search found nothing better than its start.")
    if failed := [number for number, window in enumerate(summaries) if _has_note(window, "replay_failed")]:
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


def _has_note(summary: Mapping[str, Any], code: str) -> bool:
    return any(note.code == code for note in summary["notes"])
