"""Charts of what is bid, offered and metered."""

from __future__ import annotations

import numpy as np

from gridheat.components.look import BLUE, VERMILION
from gridheat.components.market import Market
from gridheat.report.chart import INK, SERIES, Chart, numbers, text
from gridheat.report.subject import Subject
from gridheat.report.wording import per_mwh


def bids(subject: Subject) -> Chart | None:
    """The first market's bid as a heat map, with a column for each step and a row for each price."""
    table = subject.result.bids
    if table.empty:
        return None
    name = table.market.iloc[0]
    curves = table[table.market == name].groupby("time")
    if curves.size().max() <= 2:  # no quantity depends on the price
        return None
    turns = np.concatenate([curve.price_per_mwh.to_numpy()[1:-1] for _, curve in curves])
    expected = subject.case.horizon.series(
        market.price_per_mwh for market in subject.case[Market] if market.name == name
    )
    turns = np.append(turns, expected)
    margin = max(0.15 * np.ptp(turns), 5)
    prices = np.linspace(turns.min() - margin, turns.max() + margin, 120)
    mw = np.array([np.interp(prices, curve.price_per_mwh, curve.mw) for _, curve in curves]).T
    trace = {
        "type": "heatmap",
        "x": [time.tz_localize(None).isoformat() for time, _ in curves],
        "xperiod": subject.time.minutes * 60_000,
        "y": numbers(prices, 4),
        "z": [numbers(row, 4) for row in mw],
        "zmid": 0,
        "colorscale": [[0, VERMILION], [0.5, "#f7f7f7"], [1, BLUE]],
        "colorbar": {"title": {"text": "MW"}, "thickness": 12, "outlinewidth": 0},
        "hovertemplate": "%{x}<br>at %{y}: %{z} MW<extra></extra>",
    }
    about = f"What is bought (blue) or sold (red) on {name}, at each price."
    layout = {"showlegend": False, "hovermode": "closest"}
    return Chart("Bid", about, f"Price ({per_mwh(subject.currency)})", [trace], subject.time.axis(), {}, layout)


def reserve_offers(subject: Subject) -> Chart | None:
    table = subject.tables.get("reserve_product_mw", {})
    traces = [
        subject.time.line(text(name), table[name].to_numpy(), colour)
        for name, colour in zip(table, SERIES, strict=False)
    ]
    shortfall = subject.tables.get("reserve_product_shortfall_mw", {})
    for name in shortfall:
        if shortfall[name].any():
            short_mw = shortfall[name].to_numpy()
            traces.append(subject.time.line(f"{text(name)}, not backed", short_mw, VERMILION, dash="dot"))
    return subject.chart("Reserve offered or sold", "By product.", "Reserve (MW)", traces, rangemode="tozero")


def meters(subject: Subject) -> Chart | None:
    net = subject.tables.get("meter_p_mw", {})
    traces = []
    for name, colour in zip(net, SERIES, strict=False):
        traces.append(subject.time.line(text(name), net[name].to_numpy(), colour))
        peak_mw = subject.tables["meter_peak_mw"][name].to_numpy()
        traces.append(subject.time.peaks(f"{text(name)}, peak", peak_mw, INK, width=1, dash="dot"))
    return subject.chart("Meters", "What crosses each: import above the axis, and export below.", "Power (MW)", traces)
