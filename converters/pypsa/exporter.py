"""The grid of a study and its units as a PyPSA network."""

from __future__ import annotations

import warnings
from collections import defaultdict
from dataclasses import fields
from math import isfinite, nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.components.battery import Battery
from gridheat.components.generator import Generator
from gridheat.components.link import Link
from gridheat.components.load import Load
from gridheat.components.market import Market
from gridheat.components.renewable import Renewable
from gridheat.converters.pypsa.dispatch import kept_share
from gridheat.converters.pypsa.elements import COMPONENT_DEFAULTS, DEFAULTS
from gridheat.errors import InputError
from gridheat.files import staged_folder
from gridheat.graphs.networks import PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.schema.case import Case
from gridheat.schema.fields import first_few
from gridheat.schema.heat import Node
from gridheat.schema.power import Bus, Coupler, Line

UNLIMITED_MW = 1e6
COUPLER_OHM = 1e-7
TABLES = {"Bus": "buses", "Line": "lines", "Transformer": "transformers", "Link": "links", "Load": "loads"}
TABLES |= {"Generator": "generators", "StorageUnit": "storage_units"}
# Fields that bear on the dispatch, and have no counterpart.
_LOST = """cost_points fuel_points start_costs curtailment_cost_per_mwh loss_mw lot_mw min_mwh max_final_mwh
min_angle_degree max_angle_degree n_minus_1 reserve_up_mw reserve_down_mw shedding_cost_per_mwh ac"""


def to_pypsa(study: Study | PowerNetwork, folder: str | Path | None = None, *, overwrite: bool = False) -> Any:
    """The grid and its own units as a ``pypsa.Network``. A warning names what has no counterpart there.

    Args:
        folder: Write PyPSA's CSV files there instead, which does not need PyPSA. Its path is returned.
    """
    study = Study(study) if isinstance(study, PowerNetwork) else study
    if not isinstance(study, Study) or study.power is None:
        raise InputError("A PowerNetwork, or a study with one, is needed.")
    export = _Export(make_case(study, connected=False))
    if export.lost:
        warnings.warn(f"Left out of the PyPSA network: {first_few(list(dict.fromkeys(export.lost)), 8)}.", stacklevel=2)
    return export.network(str(study.name)) if folder is None else export.write(Path(folder), overwrite)


class _Export:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._horizon = case.horizon
        self._step_h = case.horizon.step_h
        self._rows: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
        self._kv = {bus.name: bus.vn_kv or 1.0 for bus in case[Bus]}
        self.lost = _lost_fields(case.power)
        if case[Node]:
            self.lost.append("the heat network")
        adders: dict[type, Any] = {
            Bus: self._bus,
            Line: self._line,
            Coupler: self._coupler,
            Load: self._load,
            Link: self._link,
            Generator: self._generator,
            Renewable: self._generator,
            Battery: self._battery,
            Market: self._market,
        }
        for kind, elements in case.elements.items():
            if kind in adders:
                for element in elements:
                    adders[kind](element)
                    self.lost += _lost_fields(element)
            elif elements and hasattr(elements[0], "bus"):
                self.lost.append(f"all {kind.table}")

    def _put(self, component: str, name: object, **attributes: Any) -> None:
        while str(name) in self._rows[component]:
            name = f"{name}_"
        self._rows[component][str(name)] = attributes

    def _series(self, value: Any) -> Any:
        return self._horizon.series([nan if value is None else value])[0]

    def _bus(self, bus: Bus) -> None:
        self._put("Bus", bus.name, v_nom=self._kv[bus.name], x=bus.x or 0.0, y=bus.y or 0.0)

    def _line(self, line: Line) -> None:
        base = self._case.power.base_mva
        kv = self._kv[line.from_bus]
        series = complex(line.r_pu, line.x_pu) / line.ratio / base
        shunt = complex(line.g_pu, line.b_pu) * base
        mva = min(line.rated_mva, UNLIMITED_MW) or 1.0
        row = _ends(line) | {"s_nom": mva, "s_max_pu": min(line.limit_mw, UNLIMITED_MW) / mva}
        component, scale = "Line", kv**2
        if (kv, line.ratio, line.shift_degree) != (self._kv[line.to_bus], 1, 0):
            component, scale = "Transformer", mva
            row |= {"tap_ratio": line.ratio, "phase_shift": line.shift_degree, "model": "pi"}
        series, shunt = series * scale, shunt / scale
        self._put(component, line.name, **row, r=series.real, x=series.imag, g=shunt.real, b=shunt.imag)

    def _coupler(self, coupler: Coupler) -> None:
        ohm = COUPLER_OHM * self._kv[coupler.from_bus] ** 2 / self._case.power.base_mva
        self._put("Line", coupler.name, **_ends(coupler), r=0.0, x=ohm, g=0.0, b=0.0, s_nom=UNLIMITED_MW, s_max_pu=1.0)

    def _load(self, load: Load) -> None:
        p_set, q_set = self._horizon.sized([load.p_mw, load.q_mvar], [load.profile] * 2)
        self._put("Load", load.name, bus=str(load.bus), p_set=p_set, q_set=q_set)

    def _link(self, link: Link) -> None:
        limits = {"p_nom": link.max_p_mw, "p_min_pu": link.min_p_mw / (link.max_p_mw or 1)}
        self._put(
            "Link",
            link.name,
            **_ends(link),
            **limits,
            efficiency=link.efficiency,
            marginal_cost=self._series(link.cost_per_mwh),
        )

    def _generator(self, unit: Any) -> None:
        most = self._horizon.sized([min(unit.max_p_mw, UNLIMITED_MW)], [unit.profile])[0]
        least = np.minimum(max(unit.min_p_mw, -UNLIMITED_MW), most)
        size = float(np.abs([most, least]).max()) or 1.0
        step_h = self._step_h
        ramp = unit.ramp_mw_per_h * step_h / size if isfinite(unit.ramp_mw_per_h) else nan
        row = {"bus": str(unit.bus), "p_nom": size, "p_max_pu": most / size, "p_min_pu": least / size}
        row |= {"ramp_limit_up": ramp, "ramp_limit_down": ramp, "p_set": self._series(unit.fixed_p_mw)}
        row["p_init"] = nan if unit.initial_p_mw is None else unit.initial_p_mw
        if isinstance(unit, Generator):
            fuel_cost = self._series(unit.fuel_cost_per_mwh)
            co2_cost = unit.co2_t_per_mwh * self._series(self._case.settings.co2_cost_per_t)
            fuel = fuel_cost + co2_cost
            row["marginal_cost"] = self._series(unit.cost_per_mwh) + fuel / self._series(unit.efficiency)
            row |= {"marginal_cost_quadratic": unit.cost_per_mw2h, "stand_by_cost": unit.cost_per_h}
            if unit.cost_per_h and not unit.committable:
                self.lost.append("cost_per_h of units that are always on")
        if unit.committable:
            before = np.ceil(min(unit.initial_state_h, unit.min_up_h + unit.min_down_h + step_h) / step_h)
            row |= {"committable": True, "start_up_cost": unit.start_cost}
            row["up_time_before"] = max(int(before), 1) if unit.initial_on else 0
            row["down_time_before"] = 0 if unit.initial_on else int(before)
            row["min_up_time"] = int(np.ceil(unit.min_up_h / step_h - 1e-9))
            row["min_down_time"] = int(np.ceil(unit.min_down_h / step_h - 1e-9))
            for name, field in (("ramp_limit_start_up", "start_limit_mw"), ("ramp_limit_shut_down", "stop_limit_mw")):
                row[name] = (getattr(unit, field, None) or np.maximum(least.max(), ramp * size)) / size
        self._put("Generator", unit.name, **row)

    def _market(self, market: Market) -> None:
        price = self._series(market.price_per_mwh)
        for trade, sign, edge in (("buy", 1, "p_max_pu"), ("sell", -1, "p_min_pu")):
            most, fee = (self._series(vars(market)[name]) for name in (f"max_{trade}_mw", f"{trade}_fee_per_mwh"))
            if most.any():
                limits = {"p_nom": most.max(), "p_max_pu": 0.0, edge: sign * most / most.max()}
                cost = price + sign * fee
                self._put("Generator", f"{market.name} {trade}", bus=str(market.bus), **limits, marginal_cost=cost)
        if market.fixed_p_mw is not None:
            self.lost.append("fixed_p_mw of markets")

    def _battery(self, unit: Battery) -> None:
        size = max(unit.max_charge_mw, unit.discharge_limit_mw) or 1.0
        share, left = kept_share(unit.loss_per_h, self._step_h)
        row = {
            "bus": str(unit.bus),
            "p_nom": size,
            "max_hours": unit.capacity_mwh / share / size,
            "p_min_pu": -unit.max_charge_mw / size,
            "p_max_pu": unit.discharge_limit_mw / size,
            "efficiency_store": unit.charge_efficiency,
            "efficiency_dispatch": unit.discharge_efficiency,
            "standing_loss": unit.loss_per_h,
            "marginal_cost": unit.cost_per_mwh,
            "p_set": self._series(unit.fixed_p_mw),
            "cyclic_state_of_charge": unit.initial_mwh is None,
            "state_of_charge_initial": (unit.initial_mwh or 0) * left / share,
        }
        final_mwh = unit.initial_mwh if unit.final_mwh is None else unit.final_mwh
        if final_mwh:
            row["state_of_charge_set"] = np.append(np.full(self._horizon.steps - 1, nan), final_mwh / share)
        self._put("StorageUnit", unit.name, **row)

    def _snapshots(self) -> pd.DatetimeIndex:
        times = self._horizon.times
        return (times if times.tz is None else times.tz_convert(None)).rename("snapshot")

    def _tables(self, component: str) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """The static values, where an empty cell is PyPSA's default, and the series by attribute."""
        static: dict[str, dict[str, Any]] = defaultdict(dict)
        series: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, row in self._rows[component].items():
            for attribute, value in row.items():
                if not isinstance(value, np.ndarray) or np.isnan(value).all() or np.ptp(value) == 0:
                    static[name][attribute] = value[0] if isinstance(value, np.ndarray) else value
                else:
                    series[attribute][name] = value
        table = pd.DataFrame.from_dict(static, "index").reindex(list(static))
        table = table.rename_axis("name").dropna(axis=1, how="all")
        for attribute in table.columns[table.isna().any()]:
            if attribute == "tap_ratio":
                default = 1.0
            else:
                default = COMPONENT_DEFAULTS.get((TABLES[component], attribute), DEFAULTS.get(attribute, 0.0))
            values = [default if pd.isna(value) else value for value in table[attribute]]
            table[attribute] = np.array(values, bool if attribute == "committable" else float)
        return table, {attribute: pd.DataFrame(columns, self._snapshots()) for attribute, columns in series.items()}

    def network(self, name: str) -> Any:
        try:
            import pypsa
        except ImportError:
            raise InputError("PyPSA is not installed. Install it, or give a folder for its CSV files.") from None
        network = pypsa.Network(name=name)
        network.set_snapshots(self._snapshots())
        network.snapshot_weightings.loc[:, :] = self._step_h
        for component in TABLES:
            if component not in self._rows:
                continue
            static, series = self._tables(component)
            network.add(component, static.index, **static)
            for attribute, table in series.items():
                getattr(network, f"{TABLES[component]}_t")[attribute] = table.rename_axis(columns="name")
        return network

    def write(self, folder: Path, overwrite: bool) -> Path:
        weights = dict.fromkeys(("objective", "stores", "generators"), self._step_h)
        with staged_folder(folder, overwrite=overwrite) as scratch:
            pd.DataFrame({"snapshot": self._snapshots(), **weights}).to_csv(scratch / "snapshots.csv")
            for component in list(self._rows):
                static, series = self._tables(component)
                static.to_csv(scratch / f"{TABLES[component]}.csv")
                for attribute, table in series.items():
                    table.reset_index(drop=True).to_csv(scratch / f"{TABLES[component]}-{attribute}.csv")
        return folder


def _ends(branch: Any) -> dict[str, Any]:
    return {"bus0": str(branch.from_bus), "bus1": str(branch.to_bus)}


def _lost_fields(record: Any) -> list[str]:
    """The fields of ``record`` that are set, and that PyPSA has no counterpart for."""
    candidates = [field for field in fields(record) if field.name in _LOST.split()]
    return [field.name for field in candidates if getattr(record, field.name) != field.default]
