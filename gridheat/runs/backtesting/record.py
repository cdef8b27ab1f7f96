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

COSTS = "cost_per_h"
FIGURES = "backtest_figures"
HEAT_PRICE = "station_heat_price"
BUS_PRICE = "bus_price"


class Record:
    """``case`` is the true one of the day, with the state at its start."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._step = 0
        self._columns = Columns()
        self._notes = Notes()
        self._unplanned = np.zeros(case.horizon.steps)
        self.flat_bids = 0

    def add(self, step: Step, orders: Orders) -> None:
        """Add the next step. Marginal prices are taken from the plan, since those of the dispatch include penalties."""
        step_h = self._case.horizon.step_h
        prices = {table: orders.expected[table] for table in (HEAT_PRICE, BUS_PRICE) if table in orders.expected}
        costs = {kind: np.array([cost / step_h]) for kind, cost in step.costs.items()}
        for table, columns in (step.tables | prices | {COSTS: costs, FIGURES: step.figures}).items():
            recorded = self._columns.setdefault(table, {})
            for name, values in columns.items():
                if name not in recorded:
                    recorded[name] = np.full(self._case.horizon.steps, np.nan if table in prices else 0.0)
                recorded[name][self._step] = values[0]
        self._notes += step.notes
        self._step += 1

    def failed(self, step: int, error: GridheatError) -> None:
        self._unplanned[step] = 1
        causes = " ".join(map(str, error.faults[:2]))
        self._notes.warn("no_plan", f"At {self._case.horizon.times[step]:%Y-%m-%d %H:%M} there was no plan. {causes}")

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {table: dict(recorded) for table, recorded in self._columns.items()}
        columns[FIGURES] |= self._figures()
        if "network_stored_mwh" in columns:
            columns["network_stored_mwh"] = {name: mwh.cumsum() for name, mwh in columns["network_stored_mwh"].items()}
        times = self._case.horizon.times
        return {table: pd.DataFrame(recorded, times) for table, recorded in columns.items() if recorded}

    def summary(self) -> dict[str, Any]:
        return {"notes": list(self._notes), "flat_bids": self.flat_bids}

    def _figures(self) -> dict[str, Floats]:
        """Amounts in each step, so that those of any period add up."""
        step_h = self._case.horizon.step_h
        gained = self._stored_mwh()
        heat_mw, heat_price = self._heat_and_its_price()
        bus_price = self._power_price()
        return {
            "heat_fed_mwh": self._total(HEAT_TABLE) * step_h,
            "heat_lost_mwh": self._total("network_loss_mw") * step_h,
            "heat_shed_mwh": self._total(SHED_TABLE, CONSUMER_SHED) * step_h,
            "heat_dumped_mwh": self._total(DUMPED_TABLE) * step_h,
            "load_shed_mwh": self._total(*tables_of(SHED, "bus")) * step_h,
            "reserve_short_mw_h": self._total(ReserveProduct.table_of(SHORTFALL.name)) * step_h,
            "starts": self._starts(),
            "failed_plans": self._unplanned,
            "heat_stored_mwh": gained["heat"],
            "power_stored_mwh": gained["power"],
            "priced_heat_mwh": (heat_mw * ~np.isnan(heat_price)).sum(axis=0) * step_h,
            "heat_value": np.nansum(heat_mw * heat_price, axis=0) * step_h,
            "priced_hours": ~np.isnan(bus_price) * step_h,
            "power_value": np.nan_to_num(bus_price) * step_h,
        }

    def _stored_mwh(self) -> dict[str, Floats]:
        """The "heat" and the "power" that pipes, stores and buildings gained in each step."""
        gained = {"heat": self._total("network_stored_mwh"), "power": np.zeros(self._case.horizon.steps)}
        for store in self._case.every(Store):
            content = self._columns[store.table_of(CONTENT.name)][vars(store)["name"]]
            carrier = "power" if isinstance(store, PowerUnit) else "heat"
            gained[carrier] += np.diff(content, prepend=store.initial_mwh or 0.0)
        offsets_k = self._columns.get("consumer_offset_k", {})
        for consumer in self._case[Consumer]:
            if consumer.name in offsets_k:
                rise_k = np.diff(offsets_k[consumer.name], prepend=consumer.initial_offset_k or 0.0)
                gained["heat"] += (consumer.building_mwh_per_k or 0.0) * rise_k
        return gained

    def _starts(self) -> Floats:
        starts = np.zeros(self._case.horizon.steps)
        for unit in self._case.every(Component):
            if getattr(unit, "committable", False):
                on = self._columns[unit.table_of(ON.name)][vars(unit)["name"]]
                starts += np.diff(on, prepend=vars(unit)["initial_on"]) > 0
        return starts

    def _heat_and_its_price(self) -> tuple[Floats, Floats]:
        """A row of each for every station, with NaN where there is no price. Without stations, one row of no heat."""
        steps = self._case.horizon.steps
        heat_mw = self._columns.get(HEAT_TABLE, {"": np.zeros(steps)})
        prices = self._columns.get(HEAT_PRICE, {})
        price_rows = [prices.get(station, np.full(steps, np.nan)) for station in heat_mw]
        return np.maximum(np.array(list(heat_mw.values())), 0), np.array(price_rows)

    def _power_price(self) -> Floats:
        """That of the first market, or else the mean of the buses."""
        horizon = self._case.horizon
        if markets := self._case[Market]:  # where positions are fixed, a bus's price holds the fee against deviating
            return horizon.series([markets[0].price_per_mwh])[0]
        by_bus = self._columns.get(BUS_PRICE, {"": np.full(horizon.steps, np.nan)})
        return pd.DataFrame(by_bus).mean(axis=1).to_numpy()

    def _total(self, *tables: str) -> Floats:
        columns = (values for table in tables for values in self._columns.get(table, {}).values())
        return sum((np.nan_to_num(values) for values in columns), np.zeros(self._case.horizon.steps))
