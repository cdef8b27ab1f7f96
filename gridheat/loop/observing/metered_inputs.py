"""The supply temperatures and the demand with which a network is run through a record."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, row_means
from gridheat.loop.observing.measurements import quoted
from gridheat.loop.observing.record import Record, bridged
from gridheat.loop.observing.table import METER_QUANTITIES
from gridheat.schema.heat import Consumer, Station
from gridheat.topology.district import District
from gridheat.topology.substations import USUAL_COOLING_K

Meters = dict[tuple[type, str], Floats]  # by kind and quantity, a row for each element, with NaN where nothing was read
SWAPPED_K = 5.0  # a return that lies so far above the supply in the mean is taken to be swapped with it
OTHER_UNIT = 2.5  # the largest factor between the heat that a station's flow carries, and its heat meter


def refuse_contradictions(district: District, record: Record, meters: Meters) -> None:
    """Refuse a station whose readings contradict each other, since the whole run rests on them."""
    supply_c, return_c, heat_mw, flow_kg_s = (meters[Station, quantity] for quantity in METER_QUANTITIES)
    rise_k = row_means(np.where(flow_kg_s == 0, np.nan, supply_c - return_c))
    carried_mw = flow_kg_s * (supply_c - np.where(np.isnan(return_c), supply_c - USUAL_COOLING_K, return_c))
    carried_mw *= district.mw_per_kg_s_k
    # Adding 0 times the other spreads its NaN, so that both means are over the same steps.
    mean_carried_mw = row_means(np.abs(carried_mw + 0 * heat_mw))
    mean_heat_mw = row_means(np.abs(heat_mw + 0 * carried_mw))
    factors = ratio(mean_carried_mw, mean_heat_mw, np.nan)
    for name, rise, factor in zip(district.station_names, rise_k, factors, strict=True):
        if rise < -SWAPPED_K:
            raise record.refusal(f'"{name}.return_c" lies above "{name}.supply_c". Are the two swapped?')
        if factor > OTHER_UNIT or factor < 1 / OTHER_UNIT:
            cause = f'"{name}.flow_kg_s" carries {factor:.3g} times "{name}.heat_mw". Are the two swapped?'
            raise record.refusal(f"{cause} For another unit, such as t/h, give factors under [measurements].")


def supply_c_of(district: District, record: Record, meters: Meters, tanks: Bools) -> tuple[Floats, Bools]:
    """Each station's supply, and where that is a guess across a gap. A station without readings takes the study's."""
    read_c = meters[Station, "supply_c"]
    unread = np.isnan(read_c).sum(axis=1) == read_c.shape[1]
    todays_c = district.todays_supply_c()
    todays_c = np.where(tanks & np.isnan(todays_c), district.per_station("min_supply_c"), todays_c)
    if len(unknown := np.flatnonzero(unread & np.isnan(todays_c).any(axis=1))):
        name = district.station_names[unknown[0]]
        raise record.refusal(f'it has no usable "{name}.supply_c", and the study no supply_c for that station.')
    if unread.any():
        names = quoted(np.array(district.station_names)[unread])
        record.notes.warn("input_assumed", f"The supply of {names} was not measured, so the study's was run.")
    is_guessed = np.isnan(read_c) & ~unread[:, None]
    return np.where(unread[:, None], todays_c, bridged(read_c)), is_guessed


def demand_mw_of(district: District, meters: Meters) -> Floats:
    """Each consumer's measured heat. In a gap it is the study's, scaled to what the meter reads at other times."""
    read_mw = meters[Consumer, "heat_mw"]
    study_mw = district.demand_mw
    scale = ratio(np.nansum(read_mw, axis=1), np.where(np.isnan(read_mw), 0, study_mw).sum(axis=1), 1.0)
    demand_mw = np.where(np.isnan(read_mw), study_mw * scale[:, None], read_mw)
    demand_mw[district.zones.drawing] = 0  # a transfer's follows from its zone
    return demand_mw
