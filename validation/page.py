"""The validation page: one HTML file that needs no network."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from gridheat import __version__
from gridheat.report.chart import FONT, INK, SERIES
from validation.findings import Figure, Findings, Plot

MANUAL = Path(__file__).parents[1] / "docs/validation.md"
OMISSIONS = "What the model leaves out"  # the heading of the manual's list, which the page repeats
STYLE = f"""
body {{ font: 15px/1.5 {FONT}; color: {INK}; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ margin-top: 3rem }} p, ul {{ max-width: 48rem }} table {{ border-collapse: collapse }}
td, th {{ padding: .15rem 1.2rem .15rem 0; text-align: left; border-bottom: 1px solid #e6e9ee }}
.missed {{ color: #b3261e; font-weight: bold }} .credit {{ color: #6b7685 }}
.plots {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); margin-top: 1rem }}
"""


def page(sections: Sequence[Findings]) -> str:
    targets = [figure for section in sections for figure in section.figures.values() if figure.target]
    omissions = MANUAL.read_text(encoding="utf-8").partition(f"## {OMISSIONS}")[2].split("\n- ")[1:]
    items = "".join(f"<li>{escape(item)}" for item in omissions).replace("`", "")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>gridheat: validation</title><style>{STYLE}</style><script>{get_plotlyjs()}</script>"
        f"<h1>gridheat {__version__} against measurements and other tools</h1>"
        f"<p>{sum(figure.met for figure in targets)} of {len(targets)} targets are met.</p>"
        + "".join(map(_section, sections))
        + f"<h2>{OMISSIONS}</h2><ul>{items}</ul></html>"
    )


def cells(name: str, figure: Figure) -> list[str]:
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
    verdict = ""
    if figure.target:
        verdict = "met" if figure.met else "missed"
    return [name, f"{value} {figure.unit}", figure.target, verdict]


def _row(name: str, figure: Figure) -> str:
    opening = "<tr>" if figure.met else '<tr class="missed">'
    return opening + "".join(f"<td>{escape(cell)}" for cell in cells(name, figure))


def _section(findings: Findings) -> str:
    rows = "".join(_row(name, figure) for name, figure in findings.figures.items())
    return (
        f"<h2>{escape(findings.title)}</h2><p>{escape(findings.method)}</p>"
        f'<p class="credit">Data: {escape(findings.credit)}</p>'
        f"<table><tr><th>Figure<th>Value<th>Target<th>{rows}</table>"
        f'<div class="plots">{"".join(map(_drawn, findings.plots))}</div>'
    )


def _drawn(plot: Plot) -> str:
    figure = go.Figure()
    for name, (x, y) in plot.lines.items():
        if name in plot.dotted:
            figure.add_scatter(x=x, y=y, name=name, mode="markers", marker={"size": 4, "color": INK})
        else:
            figure.add_scatter(x=x, y=y, name=name, mode="lines")
    figure.update_layout(
        template="simple_white",
        colorway=SERIES,
        title={"text": plot.title, "font": {"size": 14}},
        xaxis_title=plot.x_label,
        yaxis_title=plot.y_label,
        legend={"orientation": "h", "y": -0.25},
        margin={"l": 60, "r": 20, "t": 40, "b": 40},
        height=340,
    )
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False}))
