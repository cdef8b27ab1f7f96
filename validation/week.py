"""Seven mornings in a row on the study two_sites, each started from measurements of the simulated day before."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation.findings import Figure, Findings, Plot
from validation.sweep.networks import ZONE, two_sites

METHOD = (
    "The study two_sites with the load and the prices of 21 to 27 January 2019. Each morning plans 36 hours in hourly "
    "steps, from measurements alone: the stations' supply and heat every 5 minutes, and the units' output and the "
    "tank's content. Those come from one closed-loop simulation of the first 24 hours of all plans so far. Each "
    "plan's baseline has the same 36 hours and the same start, with the stations at today's supply temperatures."
)
CREDIT = "Pipes and consumers: Bad Muskau (MIT). Load and prices: owp_milp_optimization by Fritz and Freissmann (MIT)."
FIRST_DAY = "2019-01-21"
DAYS = 7
DAY = pd.Timedelta(days=1)


def mornings(study: gh.Study, days: int) -> tuple[dict[str, pd.DataFrame], gh.Result, list[gh.Result]]:
    """The tables of the hours that were run, their unbroken simulation, and each morning's result."""
    first = pd.Timestamp(FIRST_DAY, tz=ZONE)
    eve = gh.simulate(study.period(first - DAY, 24), step_minutes=5, station_supply_c={"site_a": 85, "site_b": 80})
    run = eve
    kept: dict[str, pd.DataFrame] = {}
    plans: list[gh.Result] = []
    for day in range(days):
        plans.append(gh.solve(study.period(first + day * DAY, 36), start=_measurements(run, kept), baseline=True))
        kept = {
            name: pd.concat([plan.tables[name].iloc[:24] for plan in plans])
            for name in plans[0].tables
            if all(name in plan.tables for plan in plans)
        }
        run = gh.simulate(
            study.period(first, 24 * len(plans)),
            station_supply_c=kept["station_supply_c"],
            station_flow_share=kept["station_flow_share"],
            start=eve,
            step_minutes=5,
        )
    return kept, run, plans


def _measurements(run: gh.Result, kept: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The last 24 hours in steps of 5 minutes: the stations from the simulation, and the units from the plans."""
    tables = {name: run.tables[name] for name in ("station_supply_c", "station_heat_mw")}
    if kept:
        tables |= {name: kept[name] for name in ("chp_p_mw", "boiler_heat_mw", "tank_energy_mwh")}
    columns = (table.add_suffix(f".{name.partition('_')[2]}") for name, table in tables.items())
    return pd.concat(columns, axis=1).ffill().iloc[-288:]


def compare(data: Path, days: int = DAYS) -> Findings:
    findings = Findings("Seven mornings", METHOD, CREDIT)
    kept, run, plans = mornings(two_sites(data), days)
    simulated_mw = run.station_heat_mw.resample("h").mean()
    planned_mw = kept["station_heat_mw"]
    miss = (simulated_mw - planned_mw).abs().max().max() / planned_mw.sum(axis=1).max()
    cold_k = (65 - run.consumer_supply_c.resample("h").mean()).clip(lower=0)
    served = run.consumer_heat_mw.resample("h").mean()
    mean_cold_k = float((cold_k * served).sum().sum() / served.sum().sum())
    saving = sum(plan.summary["saving"] for plan in plans)
    baseline = sum(plan.summary["baseline_cost"] for plan in plans)
    findings.figures = {
        "Largest miss of a station's planned heat, of the peak": Figure(100 * miss, "%", high=2),
        "Mean shortfall of the supply, weighted by heat": Figure(mean_cold_k, "K", high=0.5),
        "Heat unserved": Figure(run.heat_shed_mwh, "MWh", high=1e-3),
        "Saving of the seven plans against their baselines": Figure(100 * saving / baseline, "%"),
        "That saving for each 24 hours, over the week": Figure(saving * 24 / 36, "EUR"),
    }
    hours = np.arange(len(planned_mw))
    lines = {"simulated": (hours, simulated_mw.sum(axis=1)), "planned": (hours, planned_mw.sum(axis=1))}
    findings.plots.append(Plot("Heat fed in", "h", "MW", lines, ("planned",)))
    return findings
