"""Today's operation, in which the stations keep their set points, and what a plan saves against it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from gridheat.components.base import CouplingUnit, PowerUnit
from gridheat.components.options import Fuelled
from gridheat.components.registry import UNITS, feeds
from gridheat.components.waste_heat import WasteHeat
from gridheat.errors import InfeasibleError, InputError, StoppedError
from gridheat.results.result import Result
from gridheat.runs.broken_limits import CONSUMER_TABLES, consumer_limits
from gridheat.runs.carry_over import with_fields
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.solvers.clock import OutOfTime
from gridheat.topology.district import COLDEST_C, districts
from gridheat.topology.substations import held_return

HOTTEST_C = 250.0
BROKEN = "At today's set points, "
CANNOT_FOLLOW = "the units cannot follow today's supply_c and flow_share"


def todays_case(case: Case) -> Case:
    """The stations' own limits and ramps give way to their set points."""
    if not case[Station]:
        raise InputError("A baseline holds the stations at their supply_c, but the study has no [heat].")
    if unset := [station for station in case[Station] if station.supply_c is None]:
        cause = "a baseline needs its supply_c: today's set point, as a number, a profile or a curve."
        raise InputError(case.fault(station, cause) for station in unset)
    held_c = case.horizon.series(station.supply_c or 0.0 for station in case[Station])
    limits = {
        str(station.node): {"min_supply_c": own.min(), "max_supply_c": own.max(), "max_supply_ramp_k_per_h": inf}
        for station, own in zip(case[Station], held_c, strict=True)
    }
    return with_fields(replace(case, as_today=True), {Station.table: limits})


def solve_today(today: Case, solve: Callable[[Case], Result]) -> Result:
    """If the set points break a consumer's limits, they are run all the same, and a note says so."""
    try:
        return solve(today)
    except InfeasibleError:
        free = {"max_supply_c": HOTTEST_C, "min_return_c": COLDEST_C, "max_return_c": HOTTEST_C}
        free |= {"min_supply_c": COLDEST_C} if today.heat.cold_supply_cost_per_mwh_k is None else {}
        holds = {own.name: {"return_c": held_return(own)} for own in today[Consumer]}
        result = solve(with_fields(today, {Consumer.table: {name: own | free for name, own in holds.items()}}))
    for district in districts(today):
        names = district.consumer_names
        parts = {table: (names, result.tables[table][names].to_numpy().T) for table in CONSUMER_TABLES}
        result.summary["notes"] += [f"{BROKEN}{note}" for note in consumer_limits(district, parts)]
    return result


def add_baseline(plan: Result, today: Case, solve: Callable[[Case], Result]) -> None:
    """A plan stands even if today's operation has no schedule."""
    plan.summary |= {"baseline_cost": None, "saving": None, "savings": {}, "baseline_costs": {}}
    try:
        baseline = solve_today(today, solve)
    except (InfeasibleError, StoppedError) as error:
        why = "its search was stopped" if isinstance(error, OutOfTime) else CANNOT_FOLLOW
        plan.summary["notes"].append(f"There is no baseline, as {why}. {' '.join(map(str, error.faults[:2]))}")
        return
    savings = _savings(plan, baseline, today)
    plan.summary |= {
        "baseline_cost": baseline.cost,
        "baseline_costs": baseline.costs,
        "saving": sum(savings.values()),
        "savings": savings,
    }
    plan.summary["notes"] += [note for note in baseline.notes if note.startswith(BROKEN)]
    if baseline.status == "feasible":
        plan.summary["notes"].append("The baseline was stopped before its optimum, so the saving may be too high.")
    plan.tables["baseline_station_supply_c"] = baseline.station_supply_c


def _savings(plan: Result, baseline: Result, case: Case) -> dict[str, float]:
    """Heat that is not lost, or that is left in the pipes, counts at the baseline's mean price of heat."""
    saved = dict.fromkeys(("fuel", "power", "heat_loss", "pumping", "stored_heat", "other"), 0.0)
    causes = {kind.cost_key or kind.table: _cause(kind) for kind in UNITS} | {"pumps": "pumping"}
    for kind in dict.fromkeys([*baseline.costs, *plan.costs]):
        saved[causes.get(kind, "other")] += baseline.costs.get(kind, 0.0) - plan.costs.get(kind, 0.0)
    price, electric = _mean_heat_price(baseline), _electric_share(baseline)
    saved["heat_loss"] = price * (baseline.heat_loss_mwh - plan.heat_loss_mwh)
    pumps = _cost_of_pumps_on_grid(baseline, case) - _cost_of_pumps_on_grid(plan, case)
    saved["fuel"] -= saved["heat_loss"] * (1 - electric)
    saved["power"] -= saved["heat_loss"] * electric + pumps
    saved["pumping"] += pumps
    stored_mwh = plan.network_stored_mwh.iloc[-1] - baseline.network_stored_mwh.iloc[-1]
    saved["stored_heat"] = price * float(stored_mwh.sum())
    return saved


def _cause(kind: type) -> str:
    if issubclass(kind, Fuelled | WasteHeat):
        return "fuel"
    return "power" if issubclass(kind, PowerUnit | CouplingUnit) else "other"


def _mean_heat_price(result: Result) -> float:
    """Weighted by the heat."""
    prices, heat = result.station_heat_price.to_numpy(), np.maximum(result.station_heat_mw.to_numpy(), 0)
    return float(np.nansum(prices * heat) / max(heat[~np.isnan(prices)].sum(), 1e-12))


def _electric_share(result: Result) -> float:
    """Of the heat that is made from fuel or from power."""
    made = dict.fromkeys(("fuel", "power", "other"), 0.0)
    for feed in feeds("node"):
        if feed.table in result.tables:
            made[_cause(feed.kind)] += float(result.tables[feed.table].to_numpy().sum())
    return made["power"] / max(made["fuel"] + made["power"], 1e-12)


def _cost_of_pumps_on_grid(result: Result, case: Case) -> float:
    """At their buses' prices. Among the costs by kind it is hidden in the units that make the power."""
    rates = (result.pump_load_mw[str(node)] * result.bus_price[str(bus)] for node, bus in case.pump_buses().items())
    return sum(float(own.sum()) for own in rates) * case.horizon.step_h
