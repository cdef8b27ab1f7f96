"""How much each of a sensor's readings counts: by the scatter of its misses, and by how long they persist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats

LEAST_SCATTER_K = 0.03  # what steps of finite length do to a simulation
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
    apart = misses - np.median(misses)
    scatter = max(float(np.quantile(np.abs(apart), 0.8)) / 1.28, LEAST_SCATTER_K)  # as of a normal distribution
    clipped = np.clip(apart, -HUBER * scatter, HUBER * scatter)
    spectrum = np.abs(np.fft.rfft(clipped - clipped.mean(), 2 * len(apart))) ** 2
    covariances = np.fft.irfft(spectrum)[: len(apart)] / len(apart)
    positive = covariances[1 : np.argmax(np.append(covariances, 0) <= 0)]
    persistence = 1 + 2 * positive.sum() / scatter**2  # so many readings in a row tell as much as one
    huber = np.minimum(1, HUBER * scatter / np.maximum(np.abs(apart), 1e-12))
    return Noise(scatter, float(np.sqrt(max(covariances[2], 0))), huber / scatter**2 / persistence)
