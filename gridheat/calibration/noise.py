"""How much each of a sensor's readings counts: by the scatter of its misses, and by how long they persist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, row_means

LEAST_SCATTER_K = 0.03  # the error of a simulation in steps of finite length
HUBER = 2.0  # a miss beyond so many scatters counts linearly
FEWEST_READINGS = 5


class Noise(NamedTuple):
    """``lasting_k`` is the part of the scatter that is still there two readings later."""

    scatter_k: float
    lasting_k: float
    weights: Floats


def noise_of(misses: Floats) -> Noise:
    if len(misses) < FEWEST_READINGS:
        return Noise(LEAST_SCATTER_K, 0.0, np.full(len(misses), 1 / LEAST_SCATTER_K**2 / max(len(misses), 1)))
    deviations = misses - np.median(misses)
    scatter = max(float(np.quantile(np.abs(deviations), 0.8)) / 1.28, LEAST_SCATTER_K)  # as of a normal distribution
    clipped = np.clip(deviations, -HUBER * scatter, HUBER * scatter)
    spectrum = np.abs(np.fft.rfft(clipped - clipped.mean(), 2 * len(deviations))) ** 2
    covariances = np.fft.irfft(spectrum)[: len(deviations)] / len(deviations)
    positive = covariances[1 : np.argmax(np.append(covariances, 0) <= 0)]
    persistence = 1 + 2 * positive.sum() / scatter**2  # this many readings in a row count as one independent reading
    huber = np.minimum(1, HUBER * scatter / np.maximum(np.abs(deviations), 1e-12))
    return Noise(scatter, float(np.sqrt(max(covariances[2], 0))), huber / scatter**2 / persistence)


def shared_noise(misses: Floats, slopes: Floats, seen: Bools) -> Floats:
    """The noise of the stations' supply sensors is run through the network, so more sensors do not average it out.

    ``slopes`` are by sensor, kind of change and step, and the last kind is that supply. For each kind this gives the
    course in time that such noise could be mistaken for, at the size that it has by chance.
    """
    supply_slopes = np.where(seen, slopes[:, -1], 0)
    known = (supply_slopes**2).sum(axis=0) > 0

    def as_supply_error(values: Floats) -> Floats:
        """In each step, the error of the supply that best explains the sensors' deviations from their means."""
        values = np.where(seen, values, np.nan)
        deviations = np.nan_to_num(values - row_means(values)[:, None])
        return ratio((supply_slopes * deviations).sum(axis=0), (supply_slopes**2).sum(axis=0))

    if known.sum() < FEWEST_READINGS:
        return np.zeros((0, misses.shape[1]))
    courses = np.array([as_supply_error(slopes[:, kind]) for kind in range(slopes.shape[1])])
    sizes = np.sqrt(courses[:, known] ** 2 @ noise_of(as_supply_error(misses)[known]).weights)
    return ratio(courses, sizes[:, None])
