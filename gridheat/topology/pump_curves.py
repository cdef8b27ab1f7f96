"""Boosters whose head follows from their flow: those with a curve, and those on a loop."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats
from gridheat.schema.boosters import Booster
from gridheat.topology.district import Side

PA_PER_BAR = 1e5
# On a loop, a booster makes up for this share of its pipe's friction. With all of it, the flow would not be defined.
MADE_UP = 0.9


def forward(side: Side, pipe: int) -> int:
    """1 if a curve drives the water from the pipe's tail to its head; −1 in the return pipe of a pair."""
    return -1 if side.name == "return" and side.pipes[pipe].side == "both" else 1


def lift_pa(booster: Booster, direction: int, flow: Floats, drop_pa: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The head that a booster adds from tail to head, and its slope. ``drop_pa`` and ``slope`` are its pipe's.

    Water that is forced backward through a curve meets a head that rises as it falls for forward flow.
    """
    if not booster.head_points:
        most_pa = (booster.max_head_bar or 0.0) * PA_PER_BAR
        return np.clip(MADE_UP * drop_pa, -most_pa, most_pa), MADE_UP * slope * (MADE_UP * np.abs(drop_pa) < most_pa)
    kg_s, head_pa = (np.array(booster.head_points) * [1, PA_PER_BAR]).T
    fall_pa = head_pa[0] - np.interp(np.abs(flow), kg_s, head_pa)
    rises = np.concatenate([[0], np.diff(head_pa) / np.diff(kg_s), [0]])
    return direction * head_pa[0] - np.sign(flow) * fall_pa, rises[np.searchsorted(kg_s, np.abs(flow))]
