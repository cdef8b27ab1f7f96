"""The page of a calibration: what changed, the errors on the map, and measured against simulated."""

from __future__ import annotations

from html import escape

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.look import BLUE, VERMILION
from gridheat.graphs.validation import make_case
from gridheat.report import answer
from gridheat.report import calibration_summary as summary
from gridheat.report.calibration_summary import QUANTITIES, Calibration, Compared
from gridheat.report.chart import GREY, INK, Chart, Trace, axis_title, faded, numbers, scatter, text
from gridheat.report.page import page
from gridheat.report.scenes import Scene, pipe_scene
from gridheat.report.timeline import Timeline
from gridheat.schema.heat import Node, Station

MOST_CHARTS = 12
MOST_ROWS = 50
ERROR_COLOURS = [[0, BLUE], [0.5, "#f4f4f4"], [1, VERMILION]]
LEAST_SCALE_K = 0.5


def calibration_page(fit: Calibration) -> bytes:
    badge = f'<span class="gh-badge {"gh-good" if fit.changed else "gh-warn"}">{summary.verdict(fit)}</span>'
    top = f'<h1 class="gh-title">{escape(fit.study.name)} {badge}</h1>'
    top += f'<p class="gh-how">{escape(summary.record_words(fit))}</p>'
    sections = {
        "Errors on the map": _maps(fit),
        "Measured and simulated": _scatters(fit) if fit._horizon.steps == 1 else _series(fit),
    }
    tables = {"Findings": _findings(fit), "Sensors": _sensors(fit)}
    return page(fit.study.name, top + answer.between_notes(_tiles(fit), fit.notes), {}, sections, tables)


def _tiles(fit: Calibration) -> str:
    tiles = [answer.Tile(label, value, "", error) for label, value, error in summary.network_figures(fit)]
    for label, before, after, count in summary.error_figures(fit):
        detail = f"from {before:.2f} K, on unseen readings ({summary.sensor_count(count)})"
        tiles.append(answer.Tile(f"{label} error", f"{after:.2f}", "K", detail, "gh-good" if after < before else ""))
    return answer.tile_row(tiles)


def _findings(fit: Calibration) -> str:
    findings = [(f"Wrong sensor {name}", why) for name, why in fit.suspects.items()]
    findings += [(f"Poor cooling at {name}", summary.cooling_words(row)) for name, row in fit.poor_cooling.iterrows()]
    lines = [f'<p class="gh-note"><b>{escape(title)}.</b> {escape(words)}</p>' for title, words in findings[:MOST_ROWS]]
    if len(findings) > MOST_ROWS:
        lines.append(f'<p class="about">The tables beside this page have {len(findings) - MOST_ROWS:,} more.</p>')
    return "".join(lines) or '<p class="about">No sensor stands out, and no measured substation cools badly.</p>'


def _sensors(fit: Calibration) -> str:
    errors = fit.errors.dropna().sort_values("after", ascending=False)
    rows = [
        (str(name), [f"{before:.2f}", f"{after:.2f}", f"{mean_before:+.2f}", f"{mean_after:+.2f}", f"{readings:,}"])
        for name, before, after, mean_before, mean_after, readings in errors.head(MOST_ROWS).itertuples()
    ]
    about = "Simulated less measured, in kelvin, on readings that the fit has not seen. The worst come first."
    if len(errors) > MOST_ROWS:
        about += f" These are {MOST_ROWS} of {len(errors):,}."
    titles = "RMSE before", "RMSE after", "Mean before", "Mean after", "Readings"
    return f'<p class="about">{about}</p>{answer.table_html(titles, rows)}' if rows else ""


def _maps(fit: Calibration) -> list[Chart | None]:
    case = make_case(fit.study, nominal=True)
    pipes = [edge for edge in fit.study.heat.elements("pipes").values() if edge.get("side") != "return"]  # type: ignore[union-attr]
    ends = {str(pipe[end]) for pipe in pipes for end in ("from_node", "to_node")}
    ends |= {sensor.node for sensor in fit._compared} | {str(station.node) for station in case[Station]}
    scene = pipe_scene(case, "supply", [str(node.name) for node in case[Node] if str(node.name) in ends])
    stations = scene.points[[scene.keys.index(str(station.node)) for station in case[Station]]]
    charts: list[Chart | None] = []
    for quantity in ("supply_c", "return_c"):
        sensors = [
            sensor for sensor in fit._compared if sensor.quantity == quantity and np.isfinite(sensor.measured).any()
        ]
        if not sensors:
            continue
        means = {
            when: np.array([np.nanmean(getattr(sensor, when) - sensor.measured) for sensor in sensors])
            for when in ("before", "after")
        }
        scale_k = max(float(np.quantile(np.abs(means["before"]), 0.95)), LEAST_SCALE_K)
        for when, mean_k in means.items():
            traces = [*_network(scene, stations), _errors(scene, sensors, mean_k, scale_k, fit)]
            about = "The mean of simulated less measured, over the whole record. A cross is a wrong sensor."
            axes = {"visible": False}, {"visible": False, "scaleanchor": "x"}
            layout = {
                "hovermode": "closest",
                "hoverdistance": 20,
                "showlegend": False,
                "margin": dict.fromkeys("lrtb", 12),
            }
            charts.append(Chart(f"{QUANTITIES[quantity]}, {when} the fit", about, "", traces, *axes, layout))
    return charts


def _network(scene: Scene, stations: Floats) -> list[Trace]:
    gap = np.full((1, 2), np.nan)
    routes = []
    for edge, ends in enumerate(scene.ends):
        routes += [scene.routes.get(edge, scene.points[ends]), gap]
    square = {"symbol": "square", "size": 18, "color": "white", "line": {"color": INK, "width": 1.5}}
    return [
        scatter(np.vstack([gap, *routes]), mode="lines", line={"color": "#c3c9d2", "width": 1.5}, hoverinfo="skip"),
        scatter(stations, mode="markers", marker=square, hoverinfo="skip"),
    ]


def _errors(scene: Scene, sensors: list[Compared], mean_k: Floats, scale_k: float, fit: Calibration) -> Trace:
    index = {key: i for i, key in enumerate(scene.keys)}
    marker = {
        "color": numbers(mean_k, 3),
        "symbol": ["x" if sensor.name in fit.suspects else "circle" for sensor in sensors],
        "size": float(np.clip(90 / np.sqrt(len(sensors)), 5, 13)),
        "line": {"color": GREY, "width": 0.7},
        "colorscale": ERROR_COLOURS,
        "cmin": -scale_k,
        "cmax": scale_k,
        "colorbar": {"title": {"text": "K"}, "thickness": 12, "outlinewidth": 0},
    }
    names = [text(sensor.name) for sensor in sensors]
    hover = "%{text}<br>%{marker.color:+.2f} K<extra></extra>"
    points = scene.points[[index[sensor.node] for sensor in sensors]]
    return scatter(points, mode="markers", marker=marker, text=names, hovertemplate=hover)


def _unit(quantity: str) -> str:
    return "°C" if quantity.endswith("_c") else "MW"


def _series(fit: Calibration) -> list[Chart | None]:
    """A chart for each of the first sensors: suspects, then supplies, and within each the furthest from the study."""
    horizon = fit._horizon
    errors = fit.errors.before.fillna(0)
    no_values = pd.DataFrame(index=horizon.times)
    time = Timeline({"": no_values}, {"steps": horizon.steps, "step_minutes": 60 * horizon.step_h})

    def rank(sensor: Compared) -> tuple[bool, bool, float]:
        return sensor.name not in fit.suspects, sensor.quantity != "supply_c", -errors[sensor.name]

    ranked = [sensor for sensor in sorted(fit._compared, key=rank) if np.isfinite(sensor.measured).any()]
    charts: list[Chart | None] = []
    for sensor in ranked[:MOST_CHARTS]:
        traces = [time.line("Measured", sensor.measured, INK, width=1.2, shape="linear")]
        traces.append(time.line("Before", sensor.before, VERMILION, width=1.5, dash="dot", shape="linear"))
        if fit.changed:
            traces.append(time.line("After", sensor.after, BLUE, width=1.5, shape="linear"))
        shapes = []
        about = fit.suspects.get(sensor.name, "")
        if sensor.unseen.any():
            span = {"x0": time.at(int(sensor.unseen.argmax())).isoformat(), "x1": time.at(time.steps).isoformat()}
            shade = {"fillcolor": faded(GREY, 0.1), "line": {"width": 0}, "layer": "below"}
            shapes.append({"type": "rect", "yref": "paper", "y0": 0, "y1": 1} | span | shade)
            about += " The fit has not seen the shaded part."
        charts.append(
            Chart(sensor.name, about.strip(), _unit(sensor.quantity), traces, time.axis(), {}, {"shapes": shapes})
        )
    return charts


def _scatters(fit: Calibration) -> list[Chart | None]:
    """For a steady state: simulated against measured, with a chart for each quantity."""
    charts: list[Chart | None] = []
    for quantity, title in QUANTITIES.items():
        sensors = [
            sensor for sensor in fit._compared if sensor.quantity == quantity and np.isfinite(sensor.measured[0])
        ]
        if not sensors:
            continue
        measured = numbers([sensor.measured[0] for sensor in sensors])
        names = [text(sensor.name) for sensor in sensors]
        ends = [min(filter(None, measured), default=0), max(filter(None, measured), default=1)]
        traces: list[Trace] = [
            {"x": ends, "y": ends, "mode": "lines", "name": "Equal", "line": {"color": GREY, "width": 1}}
        ]
        for when, colour in (("before", VERMILION), ("after", BLUE)):
            simulated = numbers([getattr(sensor, when)[0] for sensor in sensors])
            look = {"mode": "markers", "marker": {"color": colour, "size": 5}, "text": names}
            traces.append({"x": measured, "y": simulated, "name": when.capitalize(), **look})
        unit = _unit(quantity)
        axis = {"title": axis_title(f"Measured ({unit})")}
        about = "Each point is a sensor, seen by the fit or not."
        charts.append(Chart(title, about, f"Simulated ({unit})", traces, axis, {}, {"hovermode": "closest"}))
    return charts
