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

COMMON_K = 0.5  # what a plan's replay allows, here for the median of all supply sensors
OWN_K = {"supply_c": 1.0, "return_c": 3.0}  # the RMSE of one; returns vary by themselves, and move only the flow
_ADVICE = "Check those sensors, or fit the study to the network with gridheat calibrate."


def has_sensors(table: MeasurementTable) -> bool:
    """Any that the stations' supply and load do not need."""
    return any(
        quantity == "return_c" or (kind is Consumer and quantity != "offset_k") for kind, _, quantity in table.headers
    )


def drift_notes(problem: Problem, table: MeasurementTable, edges: pd.DatetimeIndex) -> Notes:
    """From the readings between ``edges``. A plan does not need these sensors, so their faults never stop it."""
    notes = Notes()
    try:
        record = Record(table, problem.case, (table.frame.index >= edges[0]) & (table.frame.index < edges[-1]))
        for district in districts(earlier_case(problem.study, problem.case, record.edges)):
            if (
                record.has_any(district)
                and (network := MeteredNetwork(district, record, problem.options.flow, has_load=False)).sensors
            ):
                _judge(network, notes)
    except InputError as error:
        return Notes([warning("input_unused", f"The sensors were not compared with the model: {error}")])
    if record.faulty:
        notes.warn("sensor_suspect", f"Most readings are impossible in {first_few(list(record.faulty), MOST_NAMED)}.")
    return Notes([*record.notes, *notes])


def _judge(network: MeteredNetwork, notes: Notes) -> None:
    temperatures, found = network.settled()
    telling = network.telling(found, temperatures)
    if network.has_walls:
        found = network.run(network.unchanged, temperatures, exchange=True)
    above_k = np.where(telling, -found.misses, np.nan)
    means, errors = row_means(above_k), np.sqrt(row_means(above_k**2))
    rows = [i for i, own in enumerate(network.sensors) if own.quantity in OWN_K and telling[i].any()]
    where = f'the network of "{network.district.name}"'
    if not rows:
        notes.inform("input_unused", f"No temperature in {where} could be compared with the model.")
        return
    supplies = [i for i in rows if network.sensors[i].quantity == "supply_c"]
    common_k = float(np.median(means[supplies])) if len(supplies) > 2 else 0.0
    apart = sorted((i for i in rows if errors[i] > OWN_K[network.sensors[i].quantity]), key=lambda i: -errors[i])
    if not apart and abs(common_k) <= COMMON_K:
        text = f"The {len(rows)} sensor{'s' * (len(rows) > 1)} in {where} and the model agree"
        notes.inform("model_agrees", f"{text} within {max(errors[rows].max(), 0.01):.2g} K (RMSE).")
        return
    text = f"The model and the sensors in {where} have drifted apart."
    if abs(common_k) > COMMON_K:
        text += f" The supply arrives {abs(common_k):.1f} K {'warmer' if common_k > 0 else 'colder'} than it says."
    if apart:
        told = [f'"{network.sensors[i].name}" by {errors[i]:.1f} K (mean {means[i]:+.1f} K)' for i in apart]
        text += f" It misses {first_few(told, MOST_NAMED)}."
    notes.warn("model_drift", f"{text} {_ADVICE}")
