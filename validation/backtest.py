"""The backtest of ``west_jutland`` through its year, and what a wrong loss costs it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import gridheat as gh
from gridheat.results.saving import sum_with_interval
from validation import planted, west_jutland
from validation.findings import Figure, Findings, Plot

METHOD = (
    "A made-up utility lives through a real year in hours, after a week of history. It forecasts its load, with the "
    "true weather, and expects yesterday's prices. At midnight it sells two reserve products, bids a curve from five "
    "scenarios, and then plans with the auction's prices. Deviations settle at the real imbalance price. "
    "For the wrong loss, the true pipes lose 1.5 times as much as the study's for four weeks, without bids. The "
    "calibration gets the week before from all meters, with noise and gaps."
)
CREDIT = "Billund's load and weather, and the prices of DK1. See the SOURCE.md of heat_billund and market_dk1."
HEAD_BAR = 10.05  # the stations' max_head_bar, with a plan's tolerance
LOSS_FACTOR = 1.5  # the true pipes' loss over the study's
FITTED_FROM = "2025-11-03"  # the calibration gets the week before the backtest
BEGIN = "2025-11-10"
DAYS = 28


def compare(data: Path) -> Findings:
    findings = year_findings(gh.backtest(west_jutland.backtested(data.parent), workers=2))
    findings.figures |= wrong_loss(data.parent)
    return findings


def year_findings(test: gh.Backtest) -> Findings:
    findings = Findings("A backtest through a year", METHOD, CREDIT)
    for policy, row in test.figures.iterrows():
        findings.figures[f"{policy}: cost"] = Figure(test.net_costs[policy].sum(), "EUR")
        findings.figures[f"{policy}: penalties"] = Figure(row.penalties, "EUR")
        findings.figures[f"{policy}: times without a plan"] = Figure(row.failed_plans, "", high=0)
        head_bar = test.results[policy].station_head_bar.max(axis=1)
        findings.figures[f"{policy}: hours beyond a pump's head"] = Figure((head_bar > HEAD_BAR).sum(), "h")
        findings.figures[f"{policy}: highest head"] = Figure(head_bar.max(), "bar")
    for policy, against in (("curve", "today"), ("plan", "today"), ("plan", "curve"), ("foresight", "plan")):
        findings.figures |= _with_interval(f"{policy} against {against}", test.savings(against).loc[policy])
    findings.figures |= _by_wood_boiler(test)
    saved = test.net_costs.rsub(test.net_costs.today, axis=0).cumsum()
    lines = {policy: (np.arange(len(saved)), saved[policy].to_numpy()) for policy in test.policies[1:]}
    findings.plots.append(Plot("The saving against today", "Days", "EUR", lines))
    return findings


def _by_wood_boiler(test: gh.Backtest) -> dict[str, Figure]:
    """The saving of ``plan`` against ``curve`` on the days on which both run that boiler, or both do not."""
    on = [test.results[policy].boiler_on["chips"] for policy in ("curve", "plan")]
    with_curve, with_plan = (hours.groupby(hours.index.date).mean().to_numpy() for hours in on)
    costs = test.net_costs[np.abs(with_curve - with_plan) < 0.5]
    saving, _, high = sum_with_interval((costs.curve - costs.plan).to_numpy())
    return {
        "Days with the wood boiler alike": Figure(len(costs), ""),
        "On those, curve: cost": Figure(costs.curve.sum(), "EUR"),
        "On those, plan against curve: saving": Figure(saving, "EUR"),
        "On those, plan against curve: ± at 95 %": Figure(high - saving, "EUR"),
    }


def wrong_loss(shared: Path) -> dict[str, Figure]:
    """What a wrong loss costs, before and after calibration, against a planner who has the true network."""
    study = gh.read_study(shared / "studies/west_jutland")
    truth = study.copy()
    assert study.heat is not None and truth.heat is not None
    for name, pipe in study.heat.elements("pipes").items():
        truth.heat.change("pipes", name, loss_w_per_m_k=LOSS_FACTOR * pipe["loss_w_per_m_k"])
    names = [*study.heat.elements("stations"), *study.heat.elements("consumers")]
    signals = [f"{name}.{quantity}" for name in names for quantity in planted.QUANTITIES]
    readings = planted.readings_of(truth.period(FITTED_FROM, 168, 15), signals, np.random.default_rng(0))
    calibrated = study.copy()
    calibrated.heat = gh.calibrate(study.period(FITTED_FROM, 168, 15), readings).study.heat
    options: dict[str, Any] = {"begin": BEGIN, "days": DAYS, "policies": ["plan"], "truth": truth, "prices_at": 0}
    options |= {"expected": {"heat_mw": "forecast", "day_ahead": "yesterday"}, "look_ahead_h": 12}
    with_truth = gh.backtest(truth, **options)
    figures = {"True loss known: penalties": Figure(with_truth.penalties.plan.sum(), "EUR")}
    figures["True loss known: cost"] = Figure(with_truth.net_costs.plan.sum(), "EUR")
    for title, planned_with in (("Wrong loss", study), ("Calibrated", calibrated)):
        test = gh.backtest(planned_with, **options)
        figures |= _with_interval(title, test.savings(with_truth).loc["plan"])
        figures[f"{title}: penalties"] = Figure(test.penalties.plan.sum(), "EUR")
    return figures


def _with_interval(title: str, row: Any) -> dict[str, Figure]:
    return {f"{title}: saving": Figure(row.saving, "EUR"), f"{title}: ± at 95 %": Figure(row.high - row.saving, "EUR")}
