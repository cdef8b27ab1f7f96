"""The parameters of a network's fit, and what is believed of them beforehand.

A pipe's factor is that of the whole network, times that of its size class, times its own.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gridheat.arrays import Floats
from gridheat.calibration.posterior import Prior
from gridheat.loop.observing.metered import Changes, MeteredNetwork

CLASS_EDGES_MM = (40, 80, 150, 300)
WRONG_K = 1.0  # the least offset of a wrong sensor
POOR_K = 5.0  # the least deviation of a substation that cools its water badly

# Names of groups of parameters.
OFFSET = "offset"
LOAD_ERROR = "load error"
SHARED_NOISE = "shared noise"


def priors() -> dict[str, Prior]:
    """By group of parameters. The priors of factors are on their logarithm, and the others are in kelvin."""
    return {
        "loss": Prior(0.5),  # old or wet insulation loses twice what the catalogue says
        "loss by class": Prior(0.12),
        "loss by pipe": Prior(0.15, is_learnt=True),
        "delay": Prior(0.25),  # lengths and bores are better known
        "delay by class": Prior(0.05),
        "delay by pipe": Prior(0.07, is_learnt=True),
        "return_k": Prior(5.0),
        "return_k by consumer": Prior(2.0, is_learnt=True, least_outlier=POOR_K, bonus=4.0),
        "supply_k": Prior(0.15, least_outlier=WRONG_K),  # a plant's sensors are the better ones
        OFFSET: Prior(0.25, is_learnt=True, least_outlier=WRONG_K, bonus=1.0),
        LOAD_ERROR: Prior(1.0),
        SHARED_NOISE: Prior(1.0),
    }


def size_classes(network: MeteredNetwork) -> dict[str, Floats]:
    """For each class of diameter that occurs, by its name: 1 for the pipes in it, and 0 for the others."""
    edges = CLASS_EDGES_MM
    class_of_pipe = np.searchsorted(edges, [1000 * pipe.diameter_m for pipe in network.pipes], "right")
    names = [f"below {edges[0]} mm", *(f"{low} to {high} mm" for low, high in pairwise(edges)), f"from {edges[-1]} mm"]
    return {names[number]: 1.0 * (class_of_pipe == number) for number in np.unique(class_of_pipe)}


class Hierarchy:
    """For each kind of change, the groups of parameters whose sum it is."""

    def __init__(self, network: MeteredNetwork) -> None:
        members = np.array(list(size_classes(network).values()))
        self._classes = members.reshape(-1 if network.pipes else 0, len(network.pipes))

    def weights(self, kind: str, elements: Floats) -> dict[str, Floats]:
        """Rows of weights on the elements' changes, as rows of weights on the parameters."""
        whole = elements.sum(axis=1, keepdims=True)
        if kind in ("loss", "delay"):
            return {kind: whole, f"{kind} by class": elements @ self._classes.T, f"{kind} by pipe": elements}
        if kind == "return_k":
            return {kind: whole, f"{kind} by consumer": elements}
        return {kind: elements}

    def changes(self, values: dict[str, Floats]) -> Changes:
        loss, delay = (
            values[kind] + values[f"{kind} by class"] @ self._classes + values[f"{kind} by pipe"]
            for kind in ("loss", "delay")
        )
        return Changes(loss, delay, values["return_k"] + values["return_k by consumer"], values["supply_k"])
