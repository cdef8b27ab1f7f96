"""The words and number formats that the console, the page and the workbook share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridheat.errors import printable

Summary = Mapping[str, Any]

CAUSES = {
    "fuel": "fuel",
    "power": "power",
    "heat_loss": "heat loss",
    "pumping": "pumping",
    "stored_heat": "heat left in the pipes",
    "other": "other costs",
}
FAILED = "failed its replay"
_RISK_FIGURES = {
    "cvar": "CVaR at {cvar_level:.0%}",
    "value_of_stochastic_solution": "Value of the stochastic solution",
    "value_of_perfect_information": "Value of perfect information",
}
_STATUSES = {
    "locally_optimal": "locally optimal",
    "feasible": "feasible, but no optimum was proven",
    "relaxed": "relaxed: not a schedule that can be run",
}


def amount(value: float) -> str:
    """Two decimals, or three digits where that says more."""
    return f"{value + 0.0:,.2f}" if abs(value) >= 1 else "0" if abs(value) < 5e-7 else f"{value:.3g}"


def rounded(value: float) -> str:
    """Whole numbers from 1,000 on, and three or four digits below."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else amount(value)


def duration(minutes: float) -> str:
    if minutes % 1440 == 0:
        return f"{minutes / 1440:g} day{'s' * (minutes > 1440)}"
    return f"{minutes / 60:g} h" if minutes % 60 == 0 else f"{minutes:g} min"


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def cost_name(kind: str) -> str:
    """A key of the summary's ``costs``, as it stands within a sentence."""
    return kind.replace("_", " ").replace("chps", "CHPs")


def status(summary: Summary) -> str:
    words = _STATUSES.get(summary["status"]) or summary["status"]
    return f"{FAILED}, though {words}" if has_failed(summary) else words


def has_failed(summary: Summary) -> bool:
    """Whether the water would not do what the plan says. A relaxed answer is no plan in the first place."""
    return summary["replay_passed"] is False and summary["status"] != "relaxed"


def gap_per_mwh(summary: Summary) -> str:
    value = summary.get("gap_per_mwh")
    return "" if value is None else f"{amount(value)} {summary['currency']}".strip() + " per MWh of heat"


def how(summary: Summary) -> str:
    parts = [f"{summary['steps']:,} step{'s' * (summary['steps'] != 1)} of {summary['step_minutes']:g} min"]
    if count := len(summary.get("probabilities", ())):
        parts.append(f"expected values of {count:,} scenario{'s' * (count > 1)}")
    if summary["flow"]:
        parts.append(f"{summary['flow']} flow")
    if summary["heat_model"] not in (None, "transport"):
        parts.append(f"{summary['heat_model']} heat model")
    if summary["method"]:
        parts.append(f"Benders in {summary['rounds']:,} rounds" if summary["method"] == "benders" else "central")
    if summary.get("solver", "highs") != "highs":
        parts.append(printable(summary["solver"]))
    if summary["seconds"] is not None:
        parts.append(f"{summary['seconds']:.2f} s")
    return ", ".join(parts)


def causes(summary: Summary, most: int = len(CAUSES)) -> str:
    """The largest parts of the saving, to three or four digits of the first."""
    parts = sorted(summary["savings"].items(), key=lambda part: -abs(part[1]))[:most]
    decimals = 0 if abs(parts[0][1]) >= 100 else 2
    told = [f"{CAUSES[cause]} {saved:+,.{decimals}f}" for cause, saved in parts if round(saved, decimals)]
    return ", ".join(told) or "none"


def risk_figures(summary: Summary) -> dict[str, float]:
    """Those that a plan for several scenarios has, by their titles."""
    known = (key for key in _RISK_FIGURES if summary.get(key) is not None)
    return {_RISK_FIGURES[key].format(**summary): summary[key] for key in known}
