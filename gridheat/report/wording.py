"""The words and number formats that the console, the page and the workbook share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gridheat.errors import printable

Summary = Mapping[str, Any]

CAUSES = {
    "fuel": "fuel",
    "power": "power",
    "heat_loss": "heat loss",
    "pumping": "pumping",
    "stored_heat": "heat left in the pipes (in neither cost)",
    "other": "other costs",
}
PENALTIES = "cold_supply", "supply_changes", "shedding", "heat_shedding"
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
    if abs(value) >= 1:
        return f"{value + 0.0:,.2f}"
    return "0" if abs(value) < 5e-7 else f"{value:.3g}"


def rounded(value: float) -> str:
    """Whole numbers from 1,000 on, and three or four digits below."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else amount(value)


def counted(count: int, noun: str) -> str:
    """Such as "1 step" or "1,200 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def duration(minutes: float) -> str:
    if minutes % 1440 == 0:
        noun = "days" if minutes > 1440 else "day"
        return f"{minutes / 1440:g} {noun}"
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
    """The line under a result's title: its steps, its model, its method and its time."""
    parts = [f"{counted(summary['steps'], 'step')} of {summary['step_minutes']:g} min"]
    if count := len(summary.get("probabilities", ())):
        parts.append(f"expected values of {counted(count, 'scenario')}")
    if summary["flow"]:
        parts.append(f"{summary['flow']} flow")
    if summary["heat_model"] not in (None, "transport"):
        parts.append(f"{summary['heat_model']} heat model")
    if summary["method"]:
        parts.append(f"Benders in {summary['rounds']:,} rounds" if summary.get("rounds") else "central")
    if summary.get("solver", "highs") != "highs":
        parts.append(printable(summary["solver"]))
    if summary["seconds"] is not None:
        parts.append(f"{summary['seconds']:.2f} s")
    return ", ".join(parts)


def causes(summary: Summary, decimals: int | None = None) -> str:
    """The parts of the saving in money, the largest first. As they are shown, they add up to it."""
    parts = sorted(money_saved(summary).items(), key=lambda part: -abs(part[1]))
    decimals = decimals_of(sum(saved for _, saved in parts)) if decimals is None else decimals
    shown = zip(parts, adding_up([saved for _, saved in parts], decimals), strict=True)
    return ", ".join(f"{CAUSES[cause]} {saved:+,.{decimals}f}" for (cause, _), saved in shown if saved) or "none"


def decimals_of(value: float) -> int:
    """For money, as in :func:`rounded`."""
    if abs(value) >= 1000:
        return 0
    return 1 if abs(value) >= 10 else 2


def adding_up(values: Sequence[float], decimals: int) -> list[float]:
    """Rounded such that their sum is the rounded sum. Those that rounding moved most are rounded the other way."""
    units = [value * 10**decimals for value in values]
    whole = [round(value) for value in units]
    lacking = round(round(sum(values), decimals) * 10**decimals) - sum(whole)
    sign = 1 if lacking > 0 else -1
    for at in sorted(range(len(units)), key=lambda at: sign * (whole[at] - units[at]))[: abs(lacking)]:
        whole[at] += sign
    return [value / 10**decimals for value in whole]


def penalties(costs: Mapping[str, float]) -> dict[str, float]:
    """The costs that steer a plan, and that nobody is paid."""
    return {kind: cost for kind, cost in costs.items() if kind in PENALTIES}


def money(cost: float, costs: Mapping[str, float]) -> float:
    return cost - sum(penalties(costs).values())


def penalties_saved(summary: Summary) -> float:
    return sum(penalties(summary.get("baseline_costs", {})).values()) - sum(penalties(summary["costs"]).values())


def money_saved(summary: Summary) -> dict[str, float]:
    """The saving by cause, without what is saved on penalties."""
    return summary["savings"] | {"other": summary["savings"].get("other", 0.0) - penalties_saved(summary)}


def penalty_words(summary: Summary) -> str:
    """The penalties in words. Empty if they round to nothing."""
    parts = {kind: cost for kind, cost in penalties(summary["costs"]).items() if abs(cost) >= 0.005}
    return f"{rounded(sum(parts.values()))} of penalties ({', '.join(map(cost_name, parts))})" if parts else ""


def penalty_saving_words(summary: Summary) -> str:
    saved = penalties_saved(summary)
    return f"Penalties {'fall' if saved > 0 else 'rise'} by {rounded(abs(saved))}" if abs(saved) >= 0.005 else ""


def per_mwh(currency: str) -> str:
    return f"{currency}/MWh" if currency else "per MWh"


def risk_figures(summary: Summary) -> dict[str, float]:
    """Those that a plan for several scenarios has, by their titles."""
    known = (key for key in _RISK_FIGURES if summary.get(key) is not None)
    return {_RISK_FIGURES[key].format(**summary): summary[key] for key in known}
