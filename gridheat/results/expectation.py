"""The result of a plan for several scenarios: expected values, and the worst of the checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridheat.graphs.study import Study
from gridheat.notes import Note, ordered, prefixed
from gridheat.results.checks import worst_replay
from gridheat.results.result import Result, summarise
from gridheat.results.tables import totals
from gridheat.schema.case import Case

MOST_NAMED = 3


def expected(study: Study, case: Case, results: Mapping[str, Result], probabilities: Sequence[float]) -> Result:
    """Its pipes end as in the likeliest scenario."""
    every, weights = list(results.values()), np.array(probabilities)
    names = sorted({name for result in every for name in result.tables})
    tables = {name: _mean([result.tables.get(name) for result in every], weights) for name in names}
    first, kinds = every[0].summary, dict.fromkeys(kind for result in every for kind in result.costs)

    def mean(values: Sequence[Any]) -> float | None:
        return None if None in values else float(weights @ values)

    figures = {key: mean([result.summary[key] for result in every]) for key in ("cost", *totals({}, 1))}
    figures |= {key: first[key] for key in ("flow", "method", "heat_model", "rounds", "flow_steps")}
    summary = summarise(
        study,
        case.horizon,
        tables,
        status=next((own.status for own in every if own.status != "optimal"), "optimal"),
        costs={kind: mean([result.costs.get(kind, 0.0) for result in every]) for kind in kinds},
        notes=_notes(results),
        probabilities=dict(zip(results, map(float, weights), strict=True)),
        **figures,
        **worst_replay([result.summary for result in every]),
    )
    likeliest = every[int(np.argmax(weights))]
    end = likeliest.pipe_state() if "station_supply_c" in tables else None
    return Result(study, tables, summary, end=end, case=case, scenarios=dict(results))


def _mean(tables: Sequence[pd.DataFrame | None], weights: Any) -> pd.DataFrame:
    """What a scenario lacks is zero in it, and empty cells do not count. Equal values stay just as they are."""
    present = [table for table in tables if table is not None]
    columns = list(dict.fromkeys(name for table in present for name in table))
    values = np.array(
        [
            np.zeros((len(present[0]), len(columns))) if own is None else own.reindex(columns=columns, fill_value=0.0)
            for own in tables
        ]
    )
    known = (weights[:, None, None] + 1e-300) * ~np.isnan(values)
    mean = np.nansum(values * known, axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    return pd.DataFrame(np.clip(mean, np.fmin.reduce(values), np.fmax.reduce(values)), present[0].index, columns)


def _notes(results: Mapping[str, Result]) -> list[Note]:
    """Those of all scenarios as they are, and of the others the first few with their scenario."""
    scenarios_with: dict[Note, list[str]] = {}
    for name, result in results.items():
        for note in result.notes:
            scenarios_with.setdefault(note, []).append(name)
    common, others = [], []
    for note in ordered(scenarios_with):
        first, *rest = scenarios_with[note]
        if len(rest) + 1 == len(results):
            common.append(note)
        else:
            others.append(prefixed(f'In scenario "{first}"{f" and {len(rest)} more" if rest else ""}: ', note))
    if unnamed := others[MOST_NAMED:]:
        text = f"The scenarios' own results have {len(unnamed)} more notes."
        others[MOST_NAMED:] = [Note(text, "more_notes", unnamed[0].level)]
    return [*common, *others]
