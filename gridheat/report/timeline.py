"""The time axis of charts. A long horizon is drawn in blocks of steps, and the axis says so."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.report.chart import Trace, axis_title, faded, numbers
from gridheat.tables.times import DEFAULT_START

MOST_POINTS = 800
BLOCK_MINUTES = (5, 15, 60, 180, 360, 1440, 10080)


class Timeline:
    """Times are those of the clock at the first step, so that a change to summer time leaves no gap."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> None:
        first = next((table.index[0] for table in tables.values()), pd.Timestamp(DEFAULT_START))
        self.steps, self.minutes = int(summary["steps"]), float(summary["step_minutes"])
        self.start = first.tz_localize(None)
        self.zone = _zone(first)
        self.dated = self.start != pd.Timestamp(DEFAULT_START) or self.steps * self.minutes > 1440
        sizes = [1, *(round(m / self.minutes) for m in BLOCK_MINUTES if m > self.minutes)]
        self.block = next((s for s in sizes if self.steps <= s * MOST_POINTS), ceil(self.steps / MOST_POINTS))
        self._firsts = np.arange(0, self.steps, self.block)

    def at(self, step: float) -> pd.Timestamp:
        return (self.start + pd.Timedelta(minutes=step * self.minutes)).round("s")

    def axis(self, blocks: str = "means") -> dict[str, Any]:
        hours = self.steps * self.minutes / 60
        words = ("Time of day" if hours <= 24 else "Time") + (f" ({self.zone})" if self.zone else "")
        if self.block > 1:
            words += f", {blocks} of {duration(self.block * self.minutes)}"
        axis = {
            "type": "date",
            "range": [self.at(0).isoformat(), self.at(self.steps).isoformat()],
            "title": axis_title(words),
            "hoverformat": "%a %-d %b %Y, %H:%M" if self.dated else "%H:%M",
            "tickangle": 0,
        }
        return axis | ({"tickformat": "%H:%M"} if hours <= 24 else {})

    def means(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        count = np.add.reduceat(known.astype(float), self._firsts)
        return np.where(count > 0, ratio(np.add.reduceat(np.where(known, values, 0), self._firsts), count), np.nan)

    def line(self, name: str, values: Floats, colour: str, **style: Any) -> Trace:
        """A value that holds for each whole step."""
        return self._stairs(name, self.means(values), {"color": colour, "width": 2} | style)

    def peaks(self, name: str, values: Floats, colour: str, **style: Any) -> Trace:
        """Likewise, but a block shows its highest value."""
        return self._stairs(name, np.fmax.reduceat(values, self._firsts), {"color": colour, "width": 2} | style)

    def level(self, name: str, at_ends: Floats, first: float, colour: str, **style: Any) -> Trace:
        """A store's content, which is known at the start and at the end of each step."""
        if self.block > 1:
            return self.line(name, at_ends, colour, **style)
        trace = self._stairs(name, at_ends, {"color": colour, "width": 2, "shape": "linear"} | style)
        return trace | {"y": numbers(np.append(first, at_ends))}

    def band(self, name: str, table: Floats, colour: str) -> list[Trace]:
        """From the lowest to the highest of all columns. Blocks keep their extremes."""
        low, high = (way.reduceat(way.reduce(table, axis=1), self._firsts) for way in (np.fmin, np.fmax))
        edge, both = {"color": faded(colour, 0.45), "width": 1}, {"legendgroup": name, "connectgaps": True}
        filled = {"fill": "tonexty", "fillcolor": faded(colour, 0.16)}
        return [
            self._stairs("lowest", low, edge) | both | {"showlegend": False},
            self._stairs(name, high, edge) | both | filled | {"hovertemplate": "%{y}<extra>highest</extra>"},
        ]

    def _stairs(self, name: str, values: Floats, line: dict[str, Any]) -> Trace:
        return {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x0": self.at(0).isoformat(),
            "dx": self.block * self.minutes * 60_000,
            "y": numbers(np.append(values, values[-1])),  # the last value again, to draw the last step to its end
            "line": {"shape": "hv"} | line,
        }


def duration(minutes: float) -> str:
    if minutes % 1440 == 0:
        return f"{minutes / 1440:g} day{'s' * (minutes > 1440)}"
    return f"{minutes / 60:g} h" if minutes % 60 == 0 else f"{minutes:g} min"


def _zone(time: pd.Timestamp) -> str:
    offset = f"{time:%z}"
    return offset and ("UTC" if offset == "+0000" else f"UTC{offset[:3]}:{offset[3:5]}")
