"""What an engineer asks first: which pipes are the narrowest for their flow, and who sets the pumps' head."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

import numpy as np
import pandas as pd

from gridheat.report.answer import table_html
from gridheat.report.subject import Subject, shown
from gridheat.schema.heat import Consumer, Pipe
from gridheat.schema.transfers import Transfer

MOST_PIPES, MOST_CONSUMERS = 5, 3
AT_ITS_LEAST_BAR = 1e-4
COLUMNS = {
    "pipe_gradient_pa_m": ("Gradient, Pa/m", ",.0f"),
    "pipe_velocity_m_s": ("Velocity, m/s", ".2f"),
    "pipe_loading_percent": ("Of its limit, %", ".0f"),
}


def bottlenecks_html(subject: Subject) -> str:
    if not subject.has("pipe_gradient_pa_m"):
        return ""
    worst = pd.DataFrame({table: subject.tables[table].max() for table in COLUMNS if table in subject.tables})
    first = {table: worst[table][worst[table] > 0].nlargest(MOST_PIPES).index for table in worst}
    at_limit = [name for name in first.get("pipe_loading_percent", ()) if worst.pipe_loading_percent[name] > 95]
    labels, rows = {pipe.name: pipe.label for pipe in subject.case[Pipe]}, []
    for name in dict.fromkeys([*at_limit, *first["pipe_gradient_pa_m"]]):
        cells = [
            "" if np.isnan(value) else format(value, COLUMNS[str(table)][1]) for table, value in worst.loc[name].items()
        ]
        step = int(subject.tables["pipe_gradient_pa_m"][name].to_numpy().argmax())
        rows.append((f"Pipe {shown(name, labels.get(name))}", [*cells, subject.time.label(step)]))
    about = "The pipes that are at their limit, and those that lose most pressure per metre, each in its worst step."
    table = table_html([*(COLUMNS[table][0] for table in worst), "When"], rows) if rows else ""
    return f'<p class="about">{about} {" ".join(_setting_the_head(subject))}</p>{table}' if rows else ""


def _setting_the_head(subject: Subject) -> Iterator[str]:
    """Those that have just their least differential pressure, by how often."""
    steps = dict[tuple[str, str], int]()
    drawing: list[Consumer | Transfer] = [*subject.case[Consumer], *subject.case.every(Transfer)]
    for noun in dict.fromkeys(own.noun for own in drawing if f"{own.noun}_differential_bar" in subject.tables):
        bar, needs = subject.tables[f"{noun}_differential_bar"], {own.name: own.min_differential_bar for own in drawing}
        is_worst = (bar.to_numpy() < np.array([needs[name] for name in bar], float) + AT_ITS_LEAST_BAR) & (
            subject.values(f"{noun}_flow_kg_s") > 0
        )
        steps |= {(noun, name): int(count) for name, count in zip(bar, is_worst.sum(axis=0), strict=True) if count}
    labels = {own.name: own.label for own in drawing}
    most = sorted(steps, key=lambda key: -steps[key])
    for noun, name in most[: MOST_CONSUMERS + len(subject.case.every(Transfer))]:
        link = f'<a href="#map" data-find="{escape(name)}">{escape(shown(name, labels[name]))}</a>'
        yield f"{noun.capitalize()} {link} sets a pump's head in {steps[noun, name]:,} of {subject.time.steps:,} steps."
