"""What an operator would want to be told of a plan's heat side. It all follows from the tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.notes import Note, info, warning
from gridheat.report.wording import rounded
from gridheat.schema.case import Case
from gridheat.schema.heat import HIGHEST_HEAD_BAR, Consumer, Station
from gridheat.schema.transfers import Transfer
from gridheat.topology.networks import districts

Tables = Mapping[str, pd.DataFrame]

CODES = (
    "cold_supply",
    "heat_unserved",
    "high_head",
    "set_point_jump",
    "heat_dumped",
    "no_demand_left",
    "set_point_missed",
)
COLD_K = 0.5  # what the replay allows at a hard limit
MUCH_UNSERVED = 0.01  # of a consumer's heat
JUMP_K = 10.0  # within an hour; operators commonly allow half of that
JUMP_SHARE = 0.5  # of the flow, likewise
SPARE_K = 5.0  # a supply that is so much hotter than every consumer needs is a choice
MOST_NAMED = 3


def operation_notes(case: Case, tables: Tables, flow: str | None) -> list[Note]:
    if "station_supply_c" not in tables or "consumer_supply_c" not in tables:
        return []
    notes = [*_cold_supply(case, tables), *_unserved(case, tables), *_high_heads(case, tables), *_dumping(case, tables)]
    unheld = unheld_set_points(case, tables, tables["station_supply_c"])  # the plan has counted on it
    notes += [*_no_demand_left(case), *(info(note.code, note) for note in unheld)]
    if flow == "self-regulating":
        notes += _jumps(case, tables)
    return notes


def unheld_set_points(case: Case, tables: Tables, set_c: Any) -> list[Note]:
    """Warnings on transfers whose zones get less than their set point: ``set_c``, or else the study's ``supply_c``."""
    stations = {str(station.node): station for station in case[Station]}
    notes = []
    for transfer in case.every(Transfer):
        name = str(transfer.to_node)
        if name in set_c:
            wanted_c = np.asarray(set_c[name])
        else:
            wanted_c = case.horizon.series([stations[name].supply_c or 0.0])[0]
        lacking_k = wanted_c - tables[f"{transfer.noun}_secondary_supply_c"][transfer.name].to_numpy()
        if len(steps := np.flatnonzero(lacking_k > COLD_K)):
            text = f'The supply is too cold for {transfer.noun} "{transfer.name}" {case.horizon.describe(steps)}'
            notes.append(warning("set_point_missed", f"{text}: its zone lacks up to {lacking_k[steps].max():.1f} K."))
    return notes


def _no_demand_left(case: Case) -> Iterator[Note]:
    if case.heat.total_load_mw is None:
        return
    demand_mw = sum(district.demand_mw.sum(axis=0) for district in districts(case))
    total_load_mw = case.horizon.series([case.heat.total_load_mw])[0]
    if len(steps := np.flatnonzero((total_load_mw > 0) & (demand_mw == 0))):
        text = f"The pipes lose all of total_load_mw {case.horizon.describe(steps)}, so no consumer draws any heat."
        yield warning("no_demand_left", f"{text} Check its unit, the pipes' loss and the consumers' profiles.")


def _margins_k(case: Case, tables: Tables) -> Floats:
    """By step and consumer, its supply above its ``min_supply_c``. It is infinite where no heat is drawn."""
    limits = {consumer.name: consumer.min_supply_c for consumer in case[Consumer]}
    supply_c = tables["consumer_supply_c"]
    margin_k = supply_c.to_numpy() - np.array([limits[name] for name in supply_c], float)
    return np.where((tables["consumer_heat_mw"].to_numpy() > 0) & ~np.isnan(margin_k), margin_k, np.inf)


def _cold_supply(case: Case, tables: Tables) -> Iterator[Note]:
    if case.heat.cold_supply_cost_per_mwh_k is None:
        return
    margin_k = _margins_k(case, tables)
    supply_c = tables["consumer_supply_c"]
    hours = (margin_k < -COLD_K).sum(axis=0) * case.horizon.step_h
    worst_k = -margin_k.min(axis=0)
    if cold := [number for number in np.argsort(-worst_k, kind="stable") if hours[number]]:
        named = [
            f'"{supply_c.columns[number]}" for {hours[number]:g} h, by up to {worst_k[number]:.1f} K '
            f"({supply_c.iloc[margin_k[:, number].argmin(), number]:.1f} °C)"
            for number in cold[:MOST_NAMED]
        ]
        more = f"; and {len(cold) - MOST_NAMED:,} more" if len(cold) > MOST_NAMED else ""
        where = f"{'; '.join(named)}{more}"
        yield warning("cold_supply", f"In step means, the supply lies below the soft min_supply_c at {where}.")


def _unserved(case: Case, tables: Tables) -> Iterator[Note]:
    if case.heat.shedding_cost_per_mwh is not None or "consumer_shed_mw" not in tables:
        return
    lacking = tables["consumer_shed_mw"].sum()
    share = (lacking / (lacking + tables["consumer_heat_mw"].sum())).fillna(0)
    text = (
        f"While open valves flush cold water, {rounded(1000 * lacking.sum() * case.horizon.step_h)} kWh come late "
        f'or not at all: at most {100 * share.max():.2g} % of the heat of "{share.idxmax()}". That is not made up for.'
    )
    make_note = warning if share.max() > MUCH_UNSERVED else info
    yield make_note("heat_unserved", text)


def _high_heads(case: Case, tables: Tables) -> Iterator[Note]:
    for station in case[Station]:
        name = str(station.node)
        head_bar = tables["station_head_bar"][name].to_numpy() * (tables["station_flow_kg_s"][name].to_numpy() > 0)
        rated = station.rated_head_bar or np.inf
        if len(steps := np.flatnonzero(head_bar > 1.01 * min(rated, station.head_limit_bar))):
            beyond = f"its rated_head_bar of {rated:g}" if rated < HIGHEST_HEAD_BAR else "what common pipes bear"
            text = f'Station "{name}" needs up to {head_bar.max():.3g} bar {case.horizon.describe(steps)}'
            yield warning("high_head", f"{text}, beyond {beyond}. Set max_head_bar to what its pump can give.")


def _jumps(case: Case, tables: Tables) -> Iterator[Note]:
    """Warnings on set points that jump. A station with a ramp gets none, as its study has said what it will bear."""
    step_h = case.horizon.step_h
    flow_kg_s = tables["station_flow_kg_s"]
    quantities = (
        ("max_supply_ramp_k_per_h", "station_supply_c", JUMP_K, "supply", 1, "K"),
        ("max_share_ramp_per_h", "station_flow_share", JUMP_SHARE, "share of the flow", 100, "points"),
    )
    for field, table, most, words, scale, unit in quantities:
        names = [str(station.node) for station in case[Station] if getattr(station, field) in (None, np.inf)]
        if not names or table not in tables:
            continue
        if table == "station_supply_c":
            is_running = flow_kg_s[names].to_numpy() > 0
        else:
            is_running = flow_kg_s.to_numpy().any(axis=1)[:, None]
        values = pd.DataFrame(np.where(is_running, tables[table][names], np.nan))
        within_an_hour = values.rolling(max(round(1 / step_h), 1) + 1, min_periods=1)
        change = (within_an_hour.max() - within_an_hour.min()).fillna(0).to_numpy() / max(step_h, 1)
        step, number = np.unravel_index(change.argmax(), change.shape)
        if change.max() > most + 1e-6:
            text = f'The {words} of station "{names[number]}" jumps by {scale * change.max():.0f} {unit} in an hour'
            yield warning("set_point_jump", f"{text}, {case.horizon.describe([step])}. Set {field} to calm it.")


def _dumping(case: Case, tables: Tables) -> Iterator[Note]:
    """Warn of a supply that is kept needlessly hot, as losing heat pays when its price is below zero on the whole."""
    if "station_heat_price" not in tables:
        return
    has_price = tables["station_heat_price"].notna().any()
    loss_mw = tables["network_loss_mw"].to_numpy().sum(axis=1)
    flow = np.maximum(tables["station_flow_kg_s"].to_numpy(), 0) * has_price.to_numpy()
    price = ratio(np.nansum(tables["station_heat_price"].to_numpy() * flow, axis=1), flow.sum(axis=1))
    lowest_c = {str(station.node): station.min_supply_c for station in case[Station]}
    supply_c = tables["station_supply_c"]
    raised_k = np.nansum((supply_c.to_numpy() - [lowest_c[name] for name in supply_c]) * flow, axis=1)
    is_hot = ratio(raised_k, flow.sum(axis=1)) > SPARE_K
    dumps = (price < -1e-6) & is_hot & (np.median(_margins_k(case, tables), axis=1) > SPARE_K)
    if dumps.any() and price @ loss_mw < 0:
        lost_mwh = loss_mw[dumps].sum() * case.horizon.step_h
        hours = dumps.sum() * case.horizon.step_h
        text = f"For {hours:g} h it pays to get rid of heat, so a hot supply dumps it into the ground"
        yield warning(
            "heat_dumped", f"{text}: the pipes lose {lost_mwh:.3g} MWh then. Lower max_supply_c to stop that."
        )
