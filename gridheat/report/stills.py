"""The map at one step, as a chart for a notebook or a paper."""

from __future__ import annotations

from collections.abc import Iterator
from math import isnan
from numbers import Integral

import numpy as np

from gridheat.arrays import Floats
from gridheat.errors import InputError
from gridheat.report.chart import INK, Chart, Trace, numbers, scatter, text
from gridheat.report.scenes import Scene
from gridheat.report.subject import Subject
from gridheat.report.views import View, heat_views, power_views, telling_step

SHADES = 24
NO_VALUE = "#c3c9d2"
MOST_NAMES = 30
_POWER_TITLES = {"Loading": "Line loading", "Flow": "Line flow", "Price": "Power price"}
ON_WHITE = 0.85  # the lightest part of a scale would vanish on paper


def heat_map(subject: Subject, step: int | None) -> Chart | None:
    views = heat_views([subject])
    return _still(subject, views[0], step, "Supply temperature") if views else None


def power_map(subject: Subject, step: int | None) -> Chart | None:
    views = power_views([subject])
    return _still(subject, views[0], step, _POWER_TITLES[views[0].title]) if views else None


def _still(subject: Subject, view: View, step: int | None, title: str) -> Chart:
    if step is None:
        step = telling_step(subject)
    time = subject.time
    if not isinstance(step, Integral) or not 0 <= step < time.steps:
        raise InputError(f"step is {step}, but must be a whole number from 0 to {time.steps - 1}.")
    when = time.at(step).strftime("%d %b %Y, %H:%M" if time.dated else "%H:%M")
    return drawn(view, view.field.read(subject, [step])[0], f"{title}, {when}", ("", "consumer"))


def drawn(view: View, values: Floats, title: str, hidden: tuple[str, ...]) -> Chart:
    """Units whose marker is ``hidden`` are left out."""
    scene = view.scene
    on_edges = values[scene.ends].mean(axis=1) if view.on_nodes else np.abs(values)
    middles = scene.points[scene.ends].mean(axis=1)
    points, names = (scene.points, scene.nodes) if view.on_nodes else (middles, scene.edges)
    marker = {
        "color": [NO_VALUE if value is None else value for value in numbers(values if view.on_nodes else on_edges)],
        "size": float(np.clip(60 / np.sqrt(len(points) or 1), 2, 10)) if view.on_nodes else 0.1,
        "colorscale": [[share, _colour(view, share)] for share in np.linspace(0, 1, 9).tolist()],
        "cmin": view.low,
        "cmax": view.high,
        "colorbar": {"title": {"text": text(view.field.unit)}, "thickness": 12, "outlinewidth": 0},
    }
    hover = {
        "text": [text(name, 80) for name in names],
        "hovertemplate": "%{text}<br>%{marker.color:.4~r}<extra></extra>",
    }
    traces = [*_edges(view, on_edges), scatter(points, mode="markers", marker=marker, showlegend=False, **hover)]
    traces += _units(scene, hidden)
    if len(scene.keys) <= MOST_NAMES:
        names = [f"{text(key)}<br> " for key in scene.keys]  # the empty line lifts a name off its marker
        quiet = {"hoverinfo": "skip", "showlegend": False, "cliponaxis": False}
        traces.append(scatter(scene.points, mode="text", text=names, textposition="top center", **quiet))
    axes = {"visible": False}, {"visible": False, "scaleanchor": "x"}
    return Chart(title, "", "", traces, *axes, {"hovermode": "closest", "hoverdistance": 20})


def _units(scene: Scene, hidden: tuple[str, ...]) -> Iterator[Trace]:
    """Kinds of unit that share a bus hang below each other."""
    below = np.zeros((len(scene.points), 2))
    pitch = 0.035 * np.ptp(scene.points, axis=0).max()
    for units in scene.units:
        if units.marker in hidden:
            continue
        shape = {"station": "square", "consumer": "circle"}.get(units.marker, units.marker)
        marker = {
            "symbol": shape,
            "size": 6 if units.marker == "consumer" else 11,
            "color": units.colour,
            "line": {"color": INK, "width": 1.5},
        }
        hover = {"text": [text(name) for name in units.names], "hoverinfo": "text"}
        yield scatter((scene.points - below)[units.at], mode="markers", marker=marker, name=units.noun, **hover)
        below[units.at, 1] += pitch


def _edges(view: View, values: Floats) -> list[Trace]:
    """Plotly gives a line one colour and one width, so edges that are alike in both share a trace."""
    scene = view.scene
    alike: dict[tuple[str, float], list[Floats]] = {}
    shares = np.rint(np.clip((values - view.low) / (view.high - view.low), 0, 1) * SHADES) / SHADES
    for i, share in enumerate(shares.tolist()):
        colour = NO_VALUE if isnan(share) else _colour(view, share)
        width = 1.5 + round(4 * scene.widths[i])
        route = scene.routes.get(i, scene.points[scene.ends[i]])
        alike.setdefault((colour, width), []).extend([route, np.full((1, 2), np.nan)])
    quiet = {"mode": "lines", "hoverinfo": "skip", "showlegend": False}
    return [
        scatter(np.vstack(routes), line={"color": colour, "width": width}, **quiet)
        for (colour, width), routes in alike.items()
    ]


def _colour(view: View, share: float) -> str:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in view.colours])
    places = np.linspace(0, 1, len(stops))
    return "#" + bytes(round(np.interp(share * ON_WHITE, places, channel)) for channel in stops.T).hex()
