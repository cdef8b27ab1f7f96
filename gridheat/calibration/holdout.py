"""Which readings a fit may see. The others judge it."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Bools
from gridheat.loop.observing.metered import MeteredNetwork
from gridheat.notes import Notes
from gridheat.schema.heat import Consumer

MOST_SENSORS = 600  # the work of a fit grows with the cube of their number


def seen_readings(network: MeteredNetwork, usable: Bools, unseen: float, notes: Notes) -> Bools:
    """Hold back the last steps of a record, or some of the substations of a steady state. The rest is seen."""
    seen = usable.copy()
    consumers = np.array([sensor.number if sensor.kind is Consumer else -1 for sensor in network.sensors])
    metered = np.unique(consumers[(consumers >= 0) & usable.any(axis=1)])
    if network.is_steady:
        left_out = _evenly_chosen(len(metered), unseen)
        seen[np.isin(consumers, metered[left_out])] = False
        metered = metered[~left_out]
    elif len(steps := np.flatnonzero(usable.any(axis=0))):
        seen[:, steps[int(len(steps) * (1 - unseen))] :] = False
    if (count := seen.any(axis=1).sum()) > MOST_SENSORS:
        left_out = _evenly_chosen(len(metered), 1 - MOST_SENSORS / count)
        seen[np.isin(consumers, metered[left_out])] = False
        text = f'In the network of "{network.district.name}", the sensors of {left_out.sum():,} substations'
        notes.inform("readings_left_out", f"{text} only judge the fit, which takes about {MOST_SENSORS} sensors.")
    return seen


def _evenly_chosen(count: int, share: float) -> Bools:
    """A mask that picks ``share`` of ``count`` items, at even distances."""
    return np.diff(np.floor(np.arange(count + 1) * share + 0.5)) > 0
