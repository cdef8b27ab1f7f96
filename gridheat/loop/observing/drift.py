"""Whether the sensors in a network still read what its model says."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridheat.arrays import row_means
from gridheat.errors import InputError
from gridheat.loop.observing.earlier import earlier_case
from gridheat.loop.observing.metered import MeteredNetwork
from gridheat.loop.observing.record import Record
from gridheat.loop.observing.table import MOST_NAMED, MeasurementTable
from gridheat.loop.problem import Problem
from gridheat.notes import Notes, warning
from gridheat.schema.fields import first_few
from gridheat.schema.heat import Consumer
from gridheat.topology.networks import districts

MEDIAN_MISS_K = 0.5  # allowed for the median of all supply sensors, as in a plan's replay
# The RMSE that is allowed for one sensor. Returns vary by themselves, and change only the flow.
SENSOR_RMSE_K = {"supply_c": 1.0, "return_c": 3.0}
_ADVICE = "Check those sensors, or fit the study to the network with gridheat calibrate."


def has_sensors(table: MeasurementTable) -> bool:
    """Whether the table has readings to compare with the model: return temperatures, or the consumers' meters."""
    return any(
        quantity == "return_c" or (kind is Consumer and quantity != "offset_k") for kind, _, quantity in table.headers
    )


def drift_notes(problem: Problem, table: MeasurementTable, edges: pd.DatetimeIndex) -> Notes:
    """Compare the readings between ``edges`` with the model.

    A plan does not need these sensors, so their faults give notes and never an error.
    """
    notes = Notes()
    try:
        record = Record(table, problem.case, (table.frame.index >= edges[0]) & (table.frame.index < edges[-1]))
        for district in districts(earlier_case(problem.study, problem.case, record.edges)):
            if not record.has_any(district):
                continue
            network = MeteredNetwork(district, record, problem.options.flow, has_load=False)
            if network.sensors:
                _judge(network, notes)
    except InputError as error:
        return Notes([warning("input_unused", f"The sensors were not compared with the model: {error}")])
    if record.faulty:
        notes.warn("sensor_suspect", f"Most readings are impossible in {first_few(list(record.faulty), MOST_NAMED)}.")
    return Notes([*record.notes, *notes])


def _judge(network: MeteredNetwork, notes: Notes) -> None:
    temperatures, run = network.settled()
    usable = network.usable_readings(run, temperatures)
    if network.has_walls:
        run = network.run(network.unchanged, temperatures, exchange=True)
    above_k = np.where(usable, -run.misses, np.nan)
    mean_k = row_means(above_k)
    rmse_k = np.sqrt(row_means(above_k**2))
    rows = [i for i, sensor in enumerate(network.sensors) if sensor.quantity in SENSOR_RMSE_K and usable[i].any()]
    where = f'the network of "{network.district.name}"'
    if not rows:
        notes.inform("input_unused", f"No temperature in {where} could be compared with the model.")
        return
    supplies = [i for i in rows if network.sensors[i].quantity == "supply_c"]
    median_k = float(np.median(mean_k[supplies])) if len(supplies) > 2 else 0.0
    drifted = [row for row in rows if rmse_k[row] > SENSOR_RMSE_K[network.sensors[row].quantity]]
    drifted.sort(key=lambda row: -rmse_k[row])
    if not drifted and abs(median_k) <= MEDIAN_MISS_K:
        noun = "sensors" if len(rows) > 1 else "sensor"
        text = f"The {len(rows)} {noun} in {where} and the model agree"
        notes.inform("model_agrees", f"{text} within {max(rmse_k[rows].max(), 0.01):.2g} K (RMSE).")
        return
    text = f"The model and the sensors in {where} have drifted apart."
    if abs(median_k) > MEDIAN_MISS_K:
        text += f" The supply arrives {abs(median_k):.1f} K {'warmer' if median_k > 0 else 'colder'} than it says."
    if drifted:
        misses = [f'"{network.sensors[i].name}" by {rmse_k[i]:.1f} K (mean {mean_k[i]:+.1f} K)' for i in drifted]
        text += f" It misses {first_few(misses, MOST_NAMED)}."
    notes.warn("model_drift", f"{text} {_ADVICE}")
