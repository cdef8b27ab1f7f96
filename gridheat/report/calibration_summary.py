"""A calibration in a few figures and tables, for the console and for its page."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridheat.arrays import Bools, Floats
from gridheat.errors import printable
from gridheat.graphs.study import Study
from gridheat.notes import Note
from gridheat.report import console
from gridheat.report.wording import counted
from gridheat.schema.horizon import Horizon
from gridheat.tables.joining import when

QUANTITIES = {"supply_c": "Supply", "return_c": "Return", "heat_mw": "Heat", "load": "Heat balance"}
WHOLE = {"network_loss_factor": "Heat loss", "network_delay_factor": "Delay", "network_return_k": "Returns"}
MOST_PRINTED = 8


class Compared(NamedTuple):
    """A sensor's readings beside what the model says that it reads, before and after the fit."""

    name: str
    quantity: str
    node: str
    measured: Floats
    before: Floats
    after: Floats
    unseen: Bools


class Calibration(Protocol):
    """What the report needs of a calibration."""

    study: Study
    changed: bool
    parameters: pd.DataFrame
    errors: pd.DataFrame
    suspects: dict[str, str]
    poor_cooling: pd.DataFrame
    notes: list[Note]
    _compared: list[Compared]
    _horizon: Horizon


def verdict(fit: Calibration) -> str:
    return "fitted" if fit.changed else "left as it was"


def record_words(fit: Calibration) -> str:
    horizon = fit._horizon
    span = f"{when(horizon.times[0])} to {when(horizon.end)}" if horizon.steps > 1 else "a steady state"
    return f"{counted(len(fit._compared), 'signal')} compared, {span}"


def network_figures(fit: Calibration) -> Iterator[tuple[str, str, str]]:
    """A label, a value and its standard error, for each network's loss, delay and returns."""
    rows = fit.parameters[fit.parameters.index.str.endswith(tuple(WHOLE))]
    is_alone = rows.index.str.endswith("network_loss_factor").sum() == 1
    for name, row in rows.iterrows():
        network, _, field = str(name).rpartition(".")
        label = WHOLE[field] if is_alone else f"{WHOLE[field]}, {network}"
        if np.isnan(row.standard_error):
            yield label, "not known", "the readings cannot tell"
        elif row.after == row.before:
            yield label, "as it was", "no fit did better"
        elif field.endswith("_k"):
            yield label, f"{row.after:+.1f} K", f"± {max(row.standard_error, 0.01):.2f} K"
        else:
            yield label, f"× {row.after:.2f}", f"± {max(row.standard_error, 0.01):.2f}"


def error_figures(fit: Calibration) -> Iterator[tuple[str, float, float, int]]:
    """For each quantity: the mean RMSE before and after, and of how many sensors. Suspects do not count."""
    for quantity, label in QUANTITIES.items():
        names = [sensor.name for sensor in fit._compared if sensor.quantity == quantity]
        errors = fit.errors.loc[[name for name in names if name not in fit.suspects]].dropna()
        if len(errors):
            yield label, errors.before.mean(), errors.after.mean(), len(errors)


def sensor_count(count: int) -> str:
    return f"mean of {count:,} signals" if count > 1 else "one signal"


def cooling_words(row: pd.Series) -> str:
    returns = f"It returns {row.return_c:.1f} °C, where {row.usual_return_c:.1f} is usual."
    return f"{returns} That takes {row.extra_flow_kg_s:.3g} kg/s more, or {row.extra_flow_percent:.1f} % of all flow."


def overview(fit: Calibration) -> RenderableType:
    tone = "bold green" if fit.changed else "bold yellow"
    title = Text.assemble((printable(fit.study.name), "bold"), ": ", (verdict(fit), tone))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    for label, value, error in network_figures(fit):
        facts.add_row(Text(printable(label)), f"{value} ({error})")
    for label, before, after, count in error_figures(fit):
        words = f"{before:.2f} K before, {after:.2f} K after (RMSE on unseen readings, {sensor_count(count)})"
        facts.add_row(f"{label} error", words)
    poor = {str(name): cooling_words(row) for name, row in fit.poor_cooling.iterrows()}
    for label, findings in (("Wrong sensors", fit.suspects), ("Poor cooling", poor)):
        lines = [f"{name}: {words}" for name, words in findings.items()][:MOST_PRINTED]
        if len(findings) > MOST_PRINTED:
            lines.append(f"and {len(findings) - MOST_PRINTED} more")
        facts.add_row(label, Text("\n".join(map(printable, lines)) or "none found"))
    warnings, notes = (console.note_lines(level, fit.notes) for level in ("warning", "info"))
    below: list[RenderableType] = ["", *notes] if notes else []
    return Group(title, Text(record_words(fit), "dim"), *warnings, "", facts, *below)
