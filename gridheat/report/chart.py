"""A chart as plain data in Plotly's format. The report thus needs only plotly.js, and not the slow import."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.look import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

Trace = dict[str, Any]

INK = "#1c2430"
GREY = "#6b7685"
RULE = "#e6e9ee"
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
FONT = 'Inter, system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif'
LONGEST_NAME = 100
_MARKUP = {ord(c): f"&#{ord(c)};" for c in "<>&%$\"'"}


@dataclass
class Chart:
    """``title`` and ``about`` are plain text. Users' words in ``traces`` and ``layout`` went through :func:`text`."""

    title: str
    about: str
    unit: str
    traces: list[Trace]
    xaxis: dict[str, Any]
    yaxis: dict[str, Any] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)

    def _decimals(self) -> int:
        """The decimals that give the largest value four digits. All values are shown with as many."""
        sizes = (abs(y) for trace in self.traces for y in trace.get("y", ()) if isinstance(y, float) and y)
        return min(max(3 - floor(log10(max(sizes, default=1.0))), 0), 6)

    def spec(self) -> dict[str, Any]:
        axis = {"gridcolor": RULE, "zerolinecolor": "#aab2bd", "automargin": True, "tickfont": {"color": GREY}}
        digits = {"hoverformat": f",.{self._decimals()}~f", "tickformat": ",~r"}
        layout = {
            "font": {"family": FONT, "size": 12, "color": INK},
            "margin": {"l": 56, "r": 22, "t": 12, "b": 40},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "hovermode": "x unified",
            "hoverdistance": -1,
            "hoverlabel": {"namelength": -1, "bgcolor": "white", "bordercolor": RULE, "font": {"color": INK}},
            "showlegend": True,
            "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": axis | {"showgrid": False, "ticks": "outside", "tickcolor": RULE} | self.xaxis,
            "yaxis": axis | {"title": axis_title(self.unit), "ticklabelstandoff": 5} | digits | self.yaxis,
        }
        return {"data": self.traces, "layout": layout | self.layout}


def text(words: object, longest: int = LONGEST_NAME) -> str:
    """Users' words, such that Plotly reads no tag, template or formula in them."""
    plain = " ".join(str(words).split())
    if len(plain) > longest:  # names that begin alike mostly differ at their ends
        plain = f"{plain[: longest // 2]}…{plain[1 - longest // 2 :]}"
    return plain.translate(_MARKUP)


def axis_title(words: str) -> dict[str, Any]:
    return {"text": text(words, 80), "standoff": 8, "font": {"size": 12, "color": GREY}}


def numbers(values: Iterable[float], digits: int = 7) -> list[float | None]:
    """For JSON: rounded, free of a solver's noise around zero, and None where there is no value."""
    rounded: list[float | None] = []
    for value in np.asarray(values, float).tolist():
        if not isfinite(value):
            rounded.append(None)
        elif abs(value) < 1e-9:
            rounded.append(0.0)
        else:
            rounded.append(float(f"{value:.{digits}g}"))
    return rounded


def scatter(points: Floats, **style: object) -> Trace:
    """A trace of points on a map, given as rows of x and y."""
    return {"type": "scatter", "x": numbers(points[:, 0], 10), "y": numbers(points[:, 1], 10), **style}


def faded(colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(c) for c in bytes.fromhex(colour[1:]))},{opacity})"


def lighter(colour: str, share: float) -> str:
    return "#" + bytes(round(c + (255 - c) * share) for c in bytes.fromhex(colour[1:])).hex()
