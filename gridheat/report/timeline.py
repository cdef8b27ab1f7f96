"""The time axis of charts. A long horizon is drawn in blocks of steps, and the axis says so."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.report.chart import Trace, axis_title, faded, numbers
from gridheat.report.wording import duration
from gridheat.tables.times import DEFAULT_START, zone_name

MOST_POINTS = 800
BLOCK_MINUTES = (5, 15, 60, 180, 360, 1440, 10080)


class Timeline:
    """Times are those of the wall clock."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> None:
        first = next((table.index[0] for table in tables.values()), pd.Timestamp(DEFAULT_START))
        self.steps = int(summary["steps"])
        self.minutes = float(summary["step_minutes"])
        self._first = first
        self.start = first.tz_localize(None)
        self.zone = _zone(first)
        edges = first + pd.to_timedelta(np.arange(self.steps + 1) * self.minutes, unit="min").round("s")
        self._wall = edges.tz_localize(None)
        # At each edge of a step, how far the wall clock has been set forward since the start.
        self.shifts_ms = np.asarray((self._wall - self.start - (edges - first)) / pd.Timedelta(milliseconds=1))
        self.changes_clock = bool(self.shifts_ms.any())
        self.dated = self.start != pd.Timestamp(DEFAULT_START) or self.steps * self.minutes > 1440
        sizes = [1, *(round(minutes / self.minutes) for minutes in BLOCK_MINUTES if minutes > self.minutes)]
        self.block = next((size for size in sizes if self.steps <= size * MOST_POINTS), ceil(self.steps / MOST_POINTS))
        self._firsts = np.arange(0, self.steps, self.block)

    def at(self, step: int) -> pd.Timestamp:
        return self._wall[step]

    def clock_name(self, step: int) -> str:
        """Such as CEST."""
        return f"{self._first + pd.Timedelta(minutes=step * self.minutes):%Z}"

    def label(self, step: int) -> str:
        """The shortest text that tells the step from the others."""
        return f"{self._day(step)} {self._time_of_day(step)}".strip()

    def words(self, step: int) -> str:
        """The label, as it stands within a sentence."""
        day, time = self._day(step), self._time_of_day(step)
        return f"on {day} at {time}" if day else f"at {time}"

    def _day(self, step: int) -> str:
        if not self.dated or self.at(0).date() == self.at(self.steps - 1).date():
            return ""
        return self.at(step).strftime("%a" if self.steps * self.minutes <= 6 * 1440 else "%d %b")

    def _time_of_day(self, step: int) -> str:
        """An hour that comes twice gets the name of its clock."""
        time = self.at(step).strftime("%H:%M:%S" if self.minutes % 1 else "%H:%M")
        hour = self.at(step).floor("h")
        twice = self.changes_clock and (self._wall.floor("h") == hour).sum() > ceil(60 / self.minutes)
        return f"{time} {self.clock_name(step)}" if twice else time

    def axis(self, blocks: str = "means") -> dict[str, Any]:
        hours = self.steps * self.minutes / 60
        words = ("Time of day" if hours <= 24 else "Time") + (f" ({self.zone})" if self.zone else "")
        if self.shifts_ms.min() < 0 and self.block == 1:
            words += ", with the repeated hour drawn at half width"
        if self.block > 1:
            words += f", {blocks} of {duration(self.block * self.minutes)}"
        axis = {
            "type": "date",
            "range": [self.at(0).isoformat(), self.at(self.steps).isoformat()],
            "title": axis_title(words),
            "hoverformat": "%a %-d %b %Y, %H:%M" if self.dated else "%H:%M",
            "tickangle": 0,
        }
        if hours <= 24:
            axis["tickformat"] = "%H:%M"
        return axis

    def means(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        count = np.add.reduceat(known.astype(float), self._firsts)
        return ratio(np.add.reduceat(np.where(known, values, 0), self._firsts), count, np.nan)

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
        low = np.fmin.reduceat(np.fmin.reduce(table, axis=1), self._firsts)
        high = np.fmax.reduceat(np.fmax.reduce(table, axis=1), self._firsts)
        edge = {"color": faded(colour, 0.45), "width": 1}
        both = {"legendgroup": name, "connectgaps": True}
        filled = {"fill": "tonexty", "fillcolor": faded(colour, 0.16)}
        return [
            self._stairs("lowest", low, edge) | both | {"showlegend": False},
            self._stairs(name, high, edge) | both | filled | {"hovertemplate": "%{y}<extra>highest</extra>"},
        ]

    @cached_property
    def _positions(self) -> dict[str, Any]:
        """Where the blocks begin. An hour that comes twice shares its place on the axis."""
        if not self.changes_clock:
            return {"x0": self.at(0).isoformat(), "dx": self.block * self.minutes * 60_000}
        wall = pd.Series(self._wall)
        for step in np.flatnonzero(np.diff(self.shifts_ms) < 0) + 1:
            back = pd.Timedelta(milliseconds=self.shifts_ms[step - 1] - self.shifts_ms[step])
            since = wall[step - 1] + pd.Timedelta(minutes=self.minutes) - back
            twice = (wall >= since) & (wall < since + back)
            wall[twice] = since + (wall[twice] - since + back * (wall.index[twice] >= step).astype(int)) / 2
        return {"x": [time.isoformat() for time in wall.iloc[[*self._firsts, self.steps]]]}

    def _stairs(self, name: str, values: Floats, line: dict[str, Any]) -> Trace:
        return {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            **self._positions,
            "y": numbers(np.append(values, values[-1])),  # the last value again, to draw the last step to its end
            "line": {"shape": "hv"} | line,
        }


def _zone(time: pd.Timestamp) -> str:
    """The name of its time zone, or else its offset from UTC. Empty if it has neither."""
    if name := zone_name(time.tz):
        return name
    offset = f"{time:%z}"
    if not offset:
        return ""
    return "UTC" if offset == "+0000" else f"UTC{offset[:3]}:{offset[3:5]}"
