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

MOST_PIPES = 5
MOST_CONSUMERS = 3
AT_ITS_LEAST_BAR = 1e-4  # a differential pressure so close to its minimum sets the head
COLUMNS = {
    "pipe_gradient_pa_m": ("Gradient, Pa/m", ",.0f"),
    "pipe_velocity_m_s": ("Velocity, m/s", ".2f"),
    "pipe_loading_percent": ("Of its limit, %", ".0f"),
}


def bottlenecks_html(subject: Subject) -> str:
    if not subject.has("pipe_gradient_pa_m"):
        return ""
    worst = pd.DataFrame({table: subject.tables[table].max() for table in COLUMNS if table in subject.tables})
    leading = {table: worst[table][worst[table] > 0].nlargest(MOST_PIPES).index for table in worst}
    at_limit = [name for name in leading.get("pipe_loading_percent", ()) if worst.pipe_loading_percent[name] > 95]
    labels = {pipe.name: pipe.label for pipe in subject.case[Pipe]}
    rows = []
    for name in dict.fromkeys([*at_limit, *leading["pipe_gradient_pa_m"]]):
        cells = [
            "" if np.isnan(value) else format(value, COLUMNS[str(table)][1]) for table, value in worst.loc[name].items()
        ]
        step = int(subject.tables["pipe_gradient_pa_m"][name].to_numpy().argmax())
        rows.append((f"Pipe {shown(name, labels.get(name))}", [*cells, subject.time.label(step)]))
    if not rows:
        return ""
    about = "The pipes that are at their limit, and those that lose most pressure per metre, each in its worst step."
    table = table_html([*(COLUMNS[table][0] for table in worst), "When"], rows)
    return f'<p class="about">{about} {" ".join(_setting_the_head(subject))}</p>{table}'


def _setting_the_head(subject: Subject) -> Iterator[str]:
    """A sentence on each of the consumers and transfers that most often have just their least differential pressure."""
    steps: dict[tuple[str, str], int] = {}
    drawing: list[Consumer | Transfer] = [*subject.case[Consumer], *subject.case.every(Transfer)]
    least_bar = {element.name: element.min_differential_bar for element in drawing}
    for noun in dict.fromkeys(element.noun for element in drawing):
        if (bar := subject.tables.get(f"{noun}_differential_bar")) is None:
            continue
        is_at_least = bar.to_numpy() < np.array([least_bar[name] for name in bar], float) + AT_ITS_LEAST_BAR
        counts = (is_at_least & (subject.values(f"{noun}_flow_kg_s") > 0)).sum(axis=0)
        steps |= {(noun, name): int(count) for name, count in zip(bar, counts, strict=True) if count}
    labels = {element.name: element.label for element in drawing}
    ranked = sorted(steps, key=lambda key: -steps[key])
    for noun, name in ranked[: MOST_CONSUMERS + len(subject.case.every(Transfer))]:
        link = f'<a href="#map" data-find="{escape(name)}">{escape(shown(name, labels[name]))}</a>'
        yield f"{noun.capitalize()} {link} sets a pump's head in {steps[noun, name]:,} of {subject.time.steps:,} steps."
