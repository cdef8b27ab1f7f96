"""Sensors that no network explains, and substations that cool their water badly."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio, row_means
from gridheat.calibration.fitting import Fit, far_above_peers
from gridheat.calibration.parameters import OFFSET, POOR_K, WRONG_K
from gridheat.loop.observing.metered import LOAD, MeteredNetwork, Pass
from gridheat.schema.heat import Consumer, Station

COOLING_COLUMNS = "return_c", "usual_return_c", "extra_flow_kg_s", "extra_flow_percent"
LEAST_EXTRA_FLOW = 0.001  # of the network's; a trickle that comes back warm costs nothing


def suspects_of(network: MeteredNetwork, fit: Fit, unseen_misses: Floats) -> dict[str, str]:
    """By the header of each sensor that seems wrong, a sentence that says why."""
    sensors = network.sensors
    reasons: dict[str, str] = {}
    errors = np.sqrt(row_means(unseen_misses**2))
    for row in far_above_peers(errors, sensors):
        reasons[sensors[row].name] = (
            f"Its unseen readings are {errors[row]:.1f} K off, far more than those of the others."
        )
    for row, scatter_k in fit.erratic.items():
        reasons[sensors[row].name] = f"It scatters by {scatter_k:.1f} K round the model. Is it that of another place?"
    offsets = fit.posterior.mean(OFFSET) * fit.offset_scales
    for row in fit.priors[OFFSET].outliers:
        reasons[sensors[row].name] = _offset_words(offsets[row], sensors[row].quantity)
    for number in fit.priors["supply_k"].outliers:
        header = network.header(Station, number, "supply_c")
        reasons[header] = _offset_words(fit.posterior.mean("supply_k")[number], "supply_c")
    balances = {sensor.name for sensor in sensors if sensor.quantity == LOAD}
    return {name: words for name, words in reasons.items() if name not in balances}


def offset_suspects(network: MeteredNetwork, offsets: Floats) -> dict[str, str]:
    """The sensors with a large offset. Where most are far off, none is an outlier, but they are wrong all the same."""
    pairs = zip(network.sensors, offsets.tolist(), strict=True)
    return {
        sensor.name: _offset_words(offset_k, sensor.quantity) for sensor, offset_k in pairs if abs(offset_k) >= WRONG_K
    }


def _offset_words(offset_k: float, quantity: str) -> str:
    direction = "high" if offset_k > 0 else "low"
    if quantity == "heat_mw":
        size = f"by as much as {abs(offset_k):.1f} K of cooling"
        return f"It reads too {direction} for the flow and the temperatures, {size}."
    return f"It reads {abs(offset_k):.1f} K too {direction}."


def poor_cooling(network: MeteredNetwork, before: Pass, after: Pass, suspects: dict[str, str]) -> pd.DataFrame:
    """The substations whose measured return lies well above the median one, with the extra flow that this takes.

    Where the sensor of a return is missing or suspect, the return follows from the heat and flow meters.
    """
    flow = after.flows.consumer
    supply_c = after.next.arriving_c
    read = network.read
    cooling_k = ratio(read[Consumer, "heat_mw"] / network.district.mw_per_kg_s_k, read[Consumer, "flow_kg_s"], np.nan)
    is_sound = np.array([[network.header(Consumer, i, "return_c") not in suspects] for i in range(len(flow))], bool)
    measured_c = np.where(is_sound.reshape(-1, 1), read[Consumer, "return_c"], np.nan)
    measured_c = np.where(np.isnan(measured_c), supply_c - cooling_k, measured_c)

    def flow_weighted(celsius: Floats) -> Floats:
        return ratio(np.nansum(celsius * flow, axis=1), (flow * np.isfinite(celsius)).sum(axis=1), np.nan)

    return_c = flow_weighted(measured_c)
    all_c = np.where(np.isnan(return_c), flow_weighted(before.leaving_c), return_c)
    all_c[network.district.zones.drawing] = return_c[network.district.zones.drawing] = np.nan
    usual_c = np.nanmedian(all_c) if np.isfinite(all_c).any() else np.nan
    share = np.minimum(ratio(return_c - usual_c, np.maximum(flow_weighted(supply_c) - usual_c, 0)), 1)
    extra_kg_s = flow.mean(axis=1) * share
    total_kg_s = flow.mean(axis=1).sum()
    columns = return_c, usual_c, extra_kg_s, 100 * ratio(extra_kg_s, total_kg_s)
    table = pd.DataFrame(dict(zip(COOLING_COLUMNS, columns, strict=True)), network.district.consumer_names)
    return table[(return_c >= usual_c + POOR_K) & (extra_kg_s >= LEAST_EXTRA_FLOW * total_kg_s)]
