"""The tables of what happened in one day, gathered step by step, and the figures by which policies are compared."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.base import CONTENT, ON, SHED, Component, PowerUnit
from gridheat.components.market import Market
from gridheat.components.registry import tables_of
from gridheat.components.reserve_product import SHORTFALL, ReserveProduct
from gridheat.components.storage import Store
from gridheat.errors import GridheatError
from gridheat.loop.operating.dispatch import DUMPED_TABLE, SHED_TABLE
from gridheat.loop.operating.orders import HEAT_TABLE, Columns, Orders
from gridheat.loop.operating.step import Step
from gridheat.notes import Notes
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer
from gridheat.simulation.given_tables import SHED as CONSUMER_SHED

COSTS, FIGURES = "cost_per_h", "backtest_figures"
PRICE_TABLES = "station_heat_price", "bus_price"


class Record:
    """``case`` is the true one of the day, with the state at its start."""

    def __init__(self, case: Case) -> None:
        self._case, self._step = case, 0
        self._columns = Columns()
        self._notes, self._unplanned = Notes(), np.zeros(case.horizon.steps)
        self.flat_bids = 0

    def add(self, step: Step, orders: Orders) -> None:
        """Marginal prices are the plan's. Those of the dispatch hold its penalties."""
        step_h = self._case.horizon.step_h
        prices = {table: orders.expected[table] for table in PRICE_TABLES if table in orders.expected}
        costs = {kind: np.array([cost / step_h]) for kind, cost in step.costs.items()}
        for table, columns in (step.tables | prices | {COSTS: costs, FIGURES: step.figures}).items():
            own = self._columns.setdefault(table, {})
            for name, values in columns.items():
                if name not in own:
                    own[name] = np.full(self._case.horizon.steps, np.nan if table in prices else 0.0)
                own[name][self._step] = values[0]
        self._notes += step.notes
        self._step += 1

    def failed(self, step: int, error: GridheatError) -> None:
        self._unplanned[step] = 1
        causes = " ".join(map(str, error.faults[:2]))
        self._notes.warn("no_plan", f"At {self._case.horizon.times[step]:%Y-%m-%d %H:%M} there was no plan. {causes}")

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {table: dict(own) for table, own in self._columns.items()}
        columns[FIGURES] |= self._figures()
        if "network_stored_mwh" in columns:
            columns["network_stored_mwh"] = {name: own.cumsum() for name, own in columns["network_stored_mwh"].items()}
        return {table: pd.DataFrame(own, self._case.horizon.times) for table, own in columns.items() if own}

    def summary(self) -> dict[str, Any]:
        return {"notes": list(self._notes), "flat_bids": self.flat_bids}

    def _figures(self) -> dict[str, Floats]:
        """Amounts in each step, so that those of any period add up."""
        case, step_h = self._case, self._case.horizon.step_h
        gained = {"heat": self._total("network_stored_mwh"), "power": self._total()}
        for store in case.every(Store):
            content = self._columns[store.table_of(CONTENT.name)][vars(store)["name"]]
            gained["power" if isinstance(store, PowerUnit) else "heat"] += np.diff(
                content, prepend=store.initial_mwh or 0.0
            )
        for consumer in (
            consumer for consumer in case[Consumer] if consumer.name in self._columns.get("consumer_offset_k", ())
        ):
            offset_k = self._columns["consumer_offset_k"][consumer.name]
            gained["heat"] += (consumer.building_mwh_per_k or 0.0) * np.diff(
                offset_k, prepend=consumer.initial_offset_k or 0.0
            )
        starts = self._total()
        for unit in (unit for unit in case.every(Component) if getattr(unit, "committable", False)):
            on = self._columns[unit.table_of(ON.name)][vars(unit)["name"]]
            starts += np.diff(on, prepend=vars(unit)["initial_on"]) > 0
        heat_mw = np.maximum(np.array(list(self._columns.get(HEAT_TABLE, {"": starts * 0}).values())), 0)
        heat_price = np.array(
            [
                self._columns.get(PRICE_TABLES[0], {}).get(n, starts * np.nan)
                for n in self._columns.get(HEAT_TABLE, [""])
            ]
        )
        bus_price = pd.DataFrame(self._columns.get(PRICE_TABLES[1], {"": starts * np.nan})).mean(axis=1).to_numpy()
        if markets := case[Market]:  # where positions are fixed, a bus's price holds the fee against deviating
            bus_price = case.horizon.series([markets[0].price_per_mwh])[0]
        return {
            "heat_fed_mwh": self._total(HEAT_TABLE) * step_h,
            "heat_lost_mwh": self._total("network_loss_mw") * step_h,
            "heat_shed_mwh": self._total(SHED_TABLE, CONSUMER_SHED) * step_h,
            "heat_dumped_mwh": self._total(DUMPED_TABLE) * step_h,
            "load_shed_mwh": self._total(*tables_of(SHED, "bus")) * step_h,
            "reserve_short_mw_h": self._total(ReserveProduct.table_of(SHORTFALL.name)) * step_h,
            "starts": starts,
            "failed_plans": self._unplanned,
            "heat_stored_mwh": gained["heat"],
            "power_stored_mwh": gained["power"],
            "priced_heat_mwh": (heat_mw * ~np.isnan(heat_price)).sum(axis=0) * step_h,
            "heat_value": np.nansum(heat_mw * heat_price, axis=0) * step_h,
            "priced_hours": ~np.isnan(bus_price) * step_h,
            "power_value": np.nan_to_num(bus_price) * step_h,
        }

    def _total(self, *tables: str) -> Floats:
        columns = (values for table in tables for values in self._columns.get(table, {}).values())
        return sum((np.nan_to_num(values) for values in columns), np.zeros(self._case.horizon.steps))
