"""What the cost is made of, and how Benders decomposition closed in on it."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.look import BLUE, VERMILION
from gridheat.report.chart import GREY, Chart, Trace, axis_title, numbers, text
from gridheat.report.subject import Subject
from gridheat.report.wording import PENALTIES, capitalised, cost_name

MOST_ROUNDS = 5000
SMALLEST_GAP = 1e-9
OUTLYING = 8  # times as far from the median as three quarters of the bounds are


def costs(subject: Subject) -> Chart | None:
    parts = subject.summary["costs"]
    if len(parts) < 2:
        return None
    bars = cost_bars("Cost", parts, sorted(parts, key=parts.get, reverse=True), GREY)
    label = "%{x:,.0f}" if max(map(abs, parts.values())) >= 1000 else "%{x:,.2f}"
    return cost_chart(subject, [bars | {"texttemplate": label, "textangle": 0, "cliponaxis": False}])


def cost_bars(name: str, parts: Mapping[str, float], kinds: list[str], colour: str) -> Trace:
    words = [text(capitalised(cost_name(kind))) + (" (penalty)" if kind in PENALTIES else "") for kind in kinds]
    values = numbers([parts.get(kind, 0) for kind in kinds], 10)
    return {"type": "bar", "orientation": "h", "name": name, "y": words, "x": values, "marker": {"color": colour}}


def cost_chart(subject: Subject, traces: list[Trace]) -> Chart:
    xaxis = {"title": axis_title(cost_unit(subject)), "showgrid": True, "hoverformat": ",.2f", "tickformat": ",~r"}
    yaxis = {"type": "category", "autorange": "reversed", "showgrid": False}
    layout = {"hovermode": "y unified", "showlegend": len(traces) > 1, "bargap": 0.35}
    about = "What each kind of unit costs over the horizon."
    return Chart("Costs", about, "", traces, xaxis | {"nticks": 4, "tickangle": 0}, yaxis, layout)


def cost_unit(subject: Subject) -> str:
    return f"Cost ({subject.currency})" if subject.currency else "Cost"


def bounds(subject: Subject) -> Chart | None:
    rounds = subject.result.convergence
    if not len(rounds):
        return None
    lower, upper = rounds["lower_bound"].to_numpy(float), rounds["upper_bound"].to_numpy(float)
    traces = [_by_round(subject, "Best schedule", upper, VERMILION), _by_round(subject, "Lower bound", lower, BLUE)]
    about = "The operators trade cuts until the bounds meet."
    yaxis: dict[str, Any] = {"hoverformat": ",.2f"}
    if (stages := len(_stages(subject))) > 1:
        about += f" Each of the {stages:,} stages is a problem of its own, with bounds of its own."
    if (reach := _without_outliers(np.append(lower, upper))) is not None:
        yaxis["range"] = reach
        about += " Early bounds that lie far off are not on the chart."
    return Chart("Benders bounds", about, cost_unit(subject), traces, _round_axis(subject), yaxis)


def _without_outliers(values: Floats) -> list[float] | None:
    """An axis range for the values that lie near the median. None if all do, or if those are all equal."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    distances = np.abs(values - np.median(values))
    near = values[distances <= OUTLYING * np.percentile(distances, 75)]
    if len(near) == len(values) or not np.ptp(near):
        return None
    return [float(near.min() - 0.1 * np.ptp(near)), float(near.max() + 0.1 * np.ptp(near))]


def gap(subject: Subject) -> Chart | None:
    rounds = subject.result.convergence
    known = rounds[["lower_bound", "upper_bound"]].to_numpy(float)
    if not np.isfinite(known).all(axis=1).any():
        return None
    lower, upper = np.where(np.isfinite(known), known, np.nan).T
    percent = 100 * np.maximum((upper - lower) / np.maximum(np.abs(upper), 1), SMALLEST_GAP)
    yaxis = {"type": "log", "dtick": 1, "hoverformat": ".2~r"}
    traces = [_by_round(subject, "Gap", percent, BLUE)]
    about = "The distance between the bounds, on a log scale."
    return Chart("Benders gap", about, "Gap (% of cost)", traces, _round_axis(subject), yaxis, {"showlegend": False})


def _stages(subject: Subject) -> list[Any]:
    """For each stage, the rows of its rounds."""
    stage = subject.result.convergence["stage"].to_numpy()
    return np.split(np.arange(len(stage)), np.flatnonzero(np.diff(stage)) + 1)


def _stride(subject: Subject) -> int:
    return ceil(len(subject.result.convergence) / MOST_ROUNDS)


def _round_axis(subject: Subject) -> dict[str, Any]:
    stride = _stride(subject)
    words = "Round" if stride == 1 else f"Round (one in {stride}, and the last of each stage)"
    axis: dict[str, Any] = {"title": axis_title(words), "tickformat": ",d"}
    if subject.summary["rounds"] < 8:
        axis["dtick"] = 1
    return axis


def _by_round(subject: Subject, name: str, values: Floats, colour: str) -> Trace:
    """Rounds are thinned from each stage's last one backward. A row of -1 breaks the line between stages."""
    kept = [np.append(rows[:: -_stride(subject)][::-1], -1) for rows in _stages(subject)]
    rows = np.concatenate(kept)[:-1]
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(values) <= 80 else "lines",
        "name": name,
        "x": numbers(np.where(rows < 0, np.nan, rows + 1)),
        "y": numbers(np.where(rows < 0, np.nan, values[rows]), 10),
        "line": {"color": colour, "width": 2 if len(values) <= 200 else 1.2},
        "marker": {"size": 5},
    }
