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
    """The mean of the scenarios' results. The pipes end as in the likeliest scenario."""
    scenarios = list(results.values())
    weights = np.array(probabilities)
    names = sorted({name for result in scenarios for name in result.tables})
    tables = {name: _mean([result.tables.get(name) for result in scenarios], weights) for name in names}
    first = scenarios[0].summary
    kinds = dict.fromkeys(kind for result in scenarios for kind in result.costs)

    def mean(values: Sequence[Any]) -> float | None:
        return None if None in values else float(weights @ values)

    figures = {key: mean([result.summary[key] for result in scenarios]) for key in ("cost", *totals({}, 1))}
    figures |= {key: first[key] for key in ("flow", "method", "heat_model", "rounds", "flow_steps")}
    summary = summarise(
        study,
        case.horizon,
        tables,
        status=next((result.status for result in scenarios if result.status != "optimal"), "optimal"),
        costs={kind: mean([result.costs.get(kind, 0.0) for result in scenarios]) for kind in kinds},
        notes=_notes(results),
        probabilities=dict(zip(results, map(float, weights), strict=True)),
        **figures,
        **worst_replay([result.summary for result in scenarios]),
    )
    likeliest = scenarios[int(np.argmax(weights))]
    end = likeliest.pipe_state() if "station_supply_c" in tables else None
    return Result(study, tables, summary, end=end, case=case, scenarios=dict(results))


def _mean(tables: Sequence[pd.DataFrame | None], weights: Any) -> pd.DataFrame:
    """What a scenario lacks is zero in it, and empty cells do not count. Equal values stay just as they are."""
    present = [table for table in tables if table is not None]
    columns = list(dict.fromkeys(name for table in present for name in table))
    zeros = np.zeros((len(present[0]), len(columns)))
    values = np.array([zeros if table is None else table.reindex(columns=columns, fill_value=0.0) for table in tables])
    cell_weights = (weights[:, None, None] + 1e-300) * ~np.isnan(values)
    total_weight = np.where(cell_weights.any(axis=0), cell_weights.sum(axis=0), np.nan)
    mean = np.nansum(values * cell_weights, axis=0) / total_weight
    return pd.DataFrame(np.clip(mean, np.fmin.reduce(values), np.fmax.reduce(values)), present[0].index, columns)


def _notes(results: Mapping[str, Result]) -> list[Note]:
    """The notes that all scenarios share, and then the first few of the others, each with its scenario's name."""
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
            more = f" and {len(rest)} more" if rest else ""
            others.append(prefixed(f'In scenario "{first}"{more}: ', note))
    if unnamed := others[MOST_NAMED:]:
        text = f"The scenarios' own results have {len(unnamed)} more notes."
        others[MOST_NAMED:] = [Note(text, "more_notes", unnamed[0].level)]
    return [*common, *others]
