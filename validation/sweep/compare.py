"""The sweep as a section of the validation page."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import inf
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

from validation.findings import Figure, Findings, Plot
from validation.sweep.days import Day, Outcome, all_days, judged

MOST_EXCESS = 0.003  # the share by which a plan may be dearer than the best constant supply
METHOD = (
    "Every closed heat network in the data, with self-regulating flow, on the 15th of each month: in hours and quarter "
    "hours, with and without finite valves, idle houses and hard supply limits. Each plan is judged by its replay, and "
    "against the best constant supply."
)
CREDIT = "The networks, loads and prices are credited in the SOURCE.md of each set."


def compare(data: Path, count: int | None) -> Findings:
    """The first ``count`` days, or all. They are solved on all cores."""
    days = all_days()[:count]
    return findings(days, list(get_reusable_executor().map(partial(judged, data=data), days)))


def findings(days: Sequence[Day], outcomes: Sequence[Outcome]) -> Findings:
    planned = [outcome for outcome in outcomes if outcome.cost < inf]
    impossible = [outcome for outcome in outcomes if outcome.cost == inf and not outcome.fault]
    excess = np.sort([100 * outcome.excess for outcome in planned if outcome.best_constant < inf])
    failed = [outcome for outcome in outcomes if outcome.fault]
    section = Findings("Every day of the year", METHOD, CREDIT)
    section.figures = {
        "Days": Figure(len(days), ""),
        "With hard limits that neither the search nor a constant supply keeps": Figure(len(impossible), ""),
        "Of those, ruled out by the relaxation too": Figure(sum(outcome.has_proof for outcome in impossible), ""),
        "Other days without a plan that passes its replay": Figure(len(failed), "", high=0),
        "Cost above the best constant supply, the most": Figure(excess.max(initial=-inf), "%", high=100 * MOST_EXCESS),
        "Cost above the best constant supply, the median": Figure(float(np.median(excess)), "%"),
        "Time of a plan, the median": Figure(float(np.median([outcome.seconds for outcome in planned])), "s"),
    }
    for day, outcome in zip(days, outcomes, strict=True):
        if outcome.fault or outcome.excess > MOST_EXCESS:
            section.figures[f"{day}: {outcome.fault or 'too dear'}"] = Figure(100 * outcome.excess, "%")
    lines = {"plans": (np.arange(len(excess)), excess)}
    section.plots.append(Plot("Cost above the best constant supply", "days, in order", "%", lines, ()))
    return section
