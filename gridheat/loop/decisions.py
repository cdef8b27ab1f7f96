"""The decisions that are made before the day, and fixing those of a plan in another study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.base import ON, POWER, Component
from gridheat.components.market import Market
from gridheat.components.reserve_product import OFFER, ReserveProduct
from gridheat.errors import InputError
from gridheat.graphs.scenarios import uncertainty_of
from gridheat.graphs.validation import make_case
from gridheat.results.bids import cleared_mw
from gridheat.results.result import Result, read_result
from gridheat.schema.case import SUPPLY_TABLE, Case
from gridheat.schema.heat import Station
from gridheat.schema.uncertainty import Uncertainty


def shared_in(case: Case, settings: Uncertainty) -> dict[str, list[str]]:
    """The names of the elements in each table of shared decisions."""
    shared: dict[str, list[str]] = {}
    if "supply_c" in settings.shared:
        shared[SUPPLY_TABLE] = [str(station.node) for station in case[Station]]
    if "commitment" in settings.shared:
        for unit in case.every(Component):
            if getattr(unit, "committable", False):
                shared.setdefault(unit.table_of(ON.name), []).append(vars(unit)["name"])
    shared[Market.table_of(POWER.name)] = [market.name for market in case[Market] if market.day_ahead is True]
    shared[ReserveProduct.table_of(OFFER.name)] = [product.name for product in case[ReserveProduct]]
    return {table: names for table, names in shared.items() if names}


def with_decisions(case: Case, plan: Result | str | Path) -> Case:
    """The case with the shared decisions of ``plan`` fixed, whatever the plan's date.

    The plan's study says which decisions are shared. A bid curve clears at the prices of ``case``.
    """
    plan = read_result(plan) if isinstance(plan, str | Path) else plan
    if not isinstance(plan, Result) or plan.cost is None:
        raise InputError("decisions must be a solved plan, or its folder.")
    study_steps = case.horizon.steps, round(case.horizon.step_h * 60, 9)
    plan_steps = plan.steps, plan.step_minutes
    if study_steps != plan_steps:
        text = "The plan has {} steps of {:g} minutes, but the study {} of {:g}."
        raise InputError(text.format(*plan_steps, *study_steps))
    settings = uncertainty_of(plan.study)
    wanted = shared_in(case, settings)
    planned = shared_in(make_case(plan.study, connected=False, nominal=True), settings)
    for table in wanted | planned:
        for name in sorted({*wanted.get(table, ())} ^ {*planned.get(table, ())}):
            where = "study, but not of the plan" if name in wanted.get(table, ()) else "plan, but not of the study"
            raise InputError(f'{table} of "{name}" is a shared decision of the {where}.')
    case = deciding(case, plan.tables, wanted)
    times = next(iter(plan.tables.values())).index
    for market in (market for market in case[Market] if market.bids_curve):
        prices = pd.Series(case.horizon.series([market.price_per_mwh])[0], times)
        case = with_positions(case, {market.name: cleared_mw(plan.bids, market, prices).to_numpy()})
    return case


def with_positions(case: Case, positions: Mapping[str, Floats]) -> Case:
    """The case with these positions fixed, by market. A step with NaN stays free."""
    if not positions:
        return case
    table = Market.table_of(POWER.name)
    all_positions = {**case.decided.get(table, {}), **positions}
    return replace(case, decided={**case.decided, table: all_positions})


def deciding(case: Case, tables: Mapping[str, pd.DataFrame], shared: Mapping[str, list[str]]) -> Case:
    """The case in which just the ``shared`` decisions are fixed, at their values in ``tables``."""
    decided = {}
    for table, names in shared.items():
        decided[table] = {name: tables[table][name].to_numpy() for name in names}
    return replace(case, decided=decided)
