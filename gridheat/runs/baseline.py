"""Today's operation, in which the stations keep their set points, and what a plan saves against it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import inf

import numpy as np

from gridheat.components.base import Contract, CouplingUnit, PowerUnit
from gridheat.components.options import Fuelled
from gridheat.components.registry import UNITS, feeds
from gridheat.components.waste_heat import WasteHeat
from gridheat.errors import InfeasibleError, InputError, StoppedError
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.plan import Plan, plan
from gridheat.loop.planning.search import was_stopped
from gridheat.loop.problem import Problem
from gridheat.notes import Note, Notes, info, prefixed, warning
from gridheat.report.wording import penalties_saved
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes, gap_per_mwh
from gridheat.results.state import water_in
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.schema.heat import Consumer, Station
from gridheat.simulation.broken_limits import CONSUMER_TABLES, consumer_limits
from gridheat.simulation.network import run_network
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.search.trust_region import NOT_IMPROVED
from gridheat.solvers.starts import within_supply_limits
from gridheat.topology.district import COLDEST_C, HOTTEST_C
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.topology.substations import held_return
from gridheat.transport.water import content_mwh

DRAINED_K = 0.02  # of all the water; a plan may end so much colder too
MUCH_PENALTY = 0.25  # of the saving
SAME_COST = 1e-5  # the solvers' tolerances
DOUBTS = ("replay_failed", "wrong_bound", "end_level_missed", "cycle_unsettled")  # they bear on the saving
CANNOT_FOLLOW = "today's supply_c and flow_share break a limit of the units, the pumps or the pipes"
LIMITS_LIFTED = info("baseline_breaks_limit", "Today's set points were run without the consumers' limits.")


def at_todays_set_points(problem: Problem) -> Problem:
    """The problem with the stations held at today's set points, in place of their limits and ramps.

    All else stays free, a remote tank's supply too.
    """
    case = problem.case
    tanks = case.remote_tanks if problem.options.flow == "self-regulating" else ()
    stations = [station for station in case[Station] if str(station.node) not in tanks]
    if not stations:
        raise InputError("A baseline holds the stations at their supply_c, but the study has no [heat].")
    if unset := [station for station in stations if station.supply_c is None]:
        cause = "a baseline needs its supply_c: today's set point, as a number, a profile or a curve."
        raise InputError(case.fault(station, cause) for station in unset)
    series = case.horizon.series
    supply_c = {str(station.node): series([station.supply_c or 0.0])[0] for station in stations}
    shares = {
        str(station.node): series([station.flow_share])[0] for station in stations if station.flow_share is not None
    }
    limits = {
        name: {"min_supply_c": celsius.min(), "max_supply_c": celsius.max(), "max_supply_ramp_k_per_h": inf}
        for name, celsius in supply_c.items()
    }
    case = replace(case.changed({Station.table: limits}), decided={SUPPLY_TABLE: supply_c, SHARE_TABLE: shares})
    return replace(problem, case=case, is_todays=True)


def plan_today(today: Problem, state: State, means: Means | None = None) -> Plan:
    """Plan at today's set points. If they break a consumer's limits, they are run all the same.

    The pipes must end with as much heat as in a plan, or with what the set points leave in them if that is less. So
    buildings and free flows cannot drain them for nothing. Only if there is no such schedule is their end free.
    """
    clock = Clock(today.options.time_limit)
    case = today.case
    widest_limits = {"max_supply_c": HOTTEST_C, "min_return_c": COLDEST_C, "max_return_c": HOTTEST_C}
    if case.heat.cold_supply_cost_per_mwh_k is None:
        widest_limits["min_supply_c"] = COLDEST_C
    consumers = {consumer.name: {"return_c": held_return(consumer)} | widest_limits for consumer in case[Consumer]}
    lifted = case.changed({Consumer.table: consumers})
    gains = _pipe_gains(today, state)
    free_ends = dict.fromkeys(gains)
    ends_to_try = [gains] if gains == free_ends else [gains, free_ends]
    for ends, limits in product(ends_to_try, (case, lifted)):
        try:
            new_plan = plan(replace(today, case=limits, pipe_gains_mwh=ends).within(clock), state, means)
        except InfeasibleError as error:
            last_error = error
            continue
        if limits is lifted:
            add_notes(new_plan.result, LIMITS_LIFTED)
        return new_plan
    raise last_error


def _pipe_gains(today: Problem, state: State) -> dict[str, float | None]:
    """By network, the least by which the heat in its pipes must rise: no more than today's set points achieve."""
    gains: dict[str, float | None] = {}
    if state.pipes is None or today.options.heat_model != "transport":
        return gains
    for district in districts(today.case):
        if (wanted := today.pipe_gains_mwh.get(district.name, 0.0)) is None:
            gains[district.name] = None
            continue
        water = water_in(state.pipes, district)
        end = run_network(Circuit(district), {}, today.options.flow, water, False, Notes())[1] or water
        left = content_mwh(district, end) - content_mwh(district, water)
        gains[district.name] = min(wanted, left)
    return gains


def broken_limits(baseline: Result, today: Case) -> list[Note]:
    """Which of the consumers' limits today's set points break, if those had to be lifted."""
    if not _has_lifted_limits(baseline):
        return []
    notes = []
    for district in districts(today):
        names = district.consumer_names[district.zones.customers]
        parts = {table: (names, baseline.tables[table][names].to_numpy().T) for table in CONSUMER_TABLES}
        notes += [
            info(LIMITS_LIFTED.code, f"At today's set points, {note}") for note in consumer_limits(district, parts)
        ]
    return notes


def _has_lifted_limits(baseline: Result) -> bool:
    return any(note.code == LIMITS_LIFTED.code for note in baseline.notes)


def add_baseline(result: Result, today: Case, run_today: Callable[[], Result], limits: Case | None = None) -> None:
    """Add the baseline's cost and the savings to ``result``, or a warning if today's operation has no schedule.

    If today's operation is cheaper and keeps the limits of the case ``limits``, it replaces the plan.
    """
    result.summary |= {"baseline_cost": None, "saving": None, "savings": {}, "baseline_costs": {}}
    try:
        baseline = run_today()
    except (InfeasibleError, StoppedError) as error:
        why = "its search was stopped" if isinstance(error, OutOfTime) else CANNOT_FOLLOW
        faults = [fault for fault in error.faults if fault.element] or error.faults
        text = f"There is no baseline, as {why}. {' '.join(map(str, faults[:2]))}"
        return add_notes(result, warning("no_baseline", text))
    is_allowed = limits is not None and _keeps_limits(baseline, limits)
    if is_allowed and baseline.cost < result.cost:
        _replace_by_baseline(result, baseline)
    savings = _savings(result, baseline, today)
    if is_allowed:  # the plan could have left as much heat in the pipes for no more than the baseline's cost
        savings["stored_heat"] = max(savings["stored_heat"], result.cost - baseline.cost)
    result.summary |= {"baseline_cost": baseline.cost, "baseline_costs": baseline.costs}
    result.summary |= {"saving": sum(savings.values()), "savings": savings}
    result.tables["baseline_station_supply_c"] = baseline.station_supply_c
    doubts = [prefixed("In the baseline: ", note) for note in baseline.notes if note.code in DOUBTS]
    if was_stopped(baseline.summary):
        doubts.append(
            warning("baseline_stopped", "The baseline was stopped before its optimum, so the saving may be too high.")
        )
    if (avoided := penalties_saved(result.summary)) > max(MUCH_PENALTY * abs(result.saving), 0.005):
        text = f"Of the saving of {result.saving:,.2f}, {avoided:,.2f} are penalties, such as that on cold supply"
        doubts.append(warning("saving_in_penalties", f"{text}. In money it is {result.saving - avoided:,.2f}."))
    return add_notes(result, *broken_limits(baseline, today), *doubts)


def _keeps_limits(baseline: Result, case: Case) -> bool:
    """Whether today's operation is a schedule of the study too."""
    if case.decided or not baseline.replay_passed or _has_lifted_limits(baseline):
        return False
    for district in districts(case):
        supply_c = baseline.station_supply_c[district.station_names].to_numpy().T
        drained_kg_k = -baseline.network_stored_mwh[district.name].iloc[-1] * 3600 / district.mw_per_kg_s_k
        is_drained = drained_kg_k > DRAINED_K * district.inertia_kg + 1e-6
        if is_drained or not np.allclose(within_supply_limits(district, supply_c), supply_c):
            return False
    return True


def _replace_by_baseline(result: Result, baseline: Result) -> None:
    """The baseline's schedule becomes the plan. The bound stays, and so does the status if both cost about the same."""
    kept = {key: result.summary[key] for key in ("status", "lower_bound", "rounds", "flow_steps")}
    is_same = result.cost - baseline.cost <= SAME_COST * abs(result.cost)
    interrupted = [note for note in result.notes if note.code in ("no_step", "interrupted")]
    result.tables, result._end = dict(baseline.tables), baseline._end
    result.summary |= baseline.summary | kept
    if (bound := kept["lower_bound"]) is not None:
        result.summary["lower_bound"] = bound = min(bound, result.cost) if is_same else bound
        result.summary["gap"] = (result.cost - bound) / max(abs(result.cost), 1e-9)
    result.summary["gap_per_mwh"] = gap_per_mwh(result.summary)
    if not is_same:
        result.summary["status"] = "feasible"
        add_notes(result, *interrupted, warning(NOT_IMPROVED, "Today's set points cost less, so they are the plan."))


def _savings(result: Result, baseline: Result, case: Case) -> dict[str, float]:
    """The saving by cause.

    Heat that is not lost, or that is left in the pipes, counts at the baseline's mean price of heat. Where that price
    is below zero, a loss is no cost, and what dumping heat earns shows under fuel and power.
    """
    saved = dict.fromkeys(("fuel", "power", "heat_loss", "pumping", "stored_heat", "other"), 0.0)
    causes = {kind.cost_key or kind.table: _cause(kind) for kind in UNITS} | {"pumps": "pumping", "boosters": "pumping"}
    for kind in dict.fromkeys([*baseline.costs, *result.costs]):
        saved[causes.get(kind, "other")] += baseline.costs.get(kind, 0.0) - result.costs.get(kind, 0.0)
    price = _mean_heat_price(baseline)
    electric = _electric_share(baseline)
    saved["heat_loss"] = max(price, 0) * (baseline.heat_loss_mwh - result.heat_loss_mwh)
    pumps = _cost_of_pumps_on_grid(baseline, case) - _cost_of_pumps_on_grid(result, case)
    saved["fuel"] -= saved["heat_loss"] * (1 - electric)
    saved["power"] -= saved["heat_loss"] * electric + pumps
    saved["pumping"] += pumps
    stored_mwh = result.network_stored_mwh.iloc[-1] - baseline.network_stored_mwh.iloc[-1]
    saved["stored_heat"] = price * float(stored_mwh.sum())
    return saved


def _cause(kind: type) -> str:
    if issubclass(kind, Fuelled | WasteHeat):
        return "fuel"
    return "power" if issubclass(kind, PowerUnit | CouplingUnit | Contract) else "other"


def _mean_heat_price(result: Result) -> float:
    """The mean of the stations' prices of heat, weighted by the heat that they feed in."""
    prices = result.station_heat_price.to_numpy()
    heat = np.maximum(result.station_heat_mw.to_numpy(), 0)
    return float(np.nansum(prices * heat) / max(heat[~np.isnan(prices)].sum(), 1e-12))


def _electric_share(result: Result) -> float:
    """The share that is made from power, of all heat that is made from fuel or power."""
    heat = dict.fromkeys(("fuel", "power", "other"), 0.0)
    for feed in feeds("node"):
        if feed.table in result.tables:
            heat[_cause(feed.kind)] += float(result.tables[feed.table].to_numpy().sum())
    return heat["power"] / max(heat["fuel"] + heat["power"], 1e-12)


def _cost_of_pumps_on_grid(result: Result, case: Case) -> float:
    """The pumps' power at their buses' prices. The costs by kind count it under the units that make the power."""
    rates = (result.pump_load_mw[str(node)] * result.bus_price[str(bus)] for node, bus in case.pump_buses().items())
    return sum(float(rate.sum()) for rate in rates) * case.horizon.step_h
