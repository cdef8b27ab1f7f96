"""Temperatures along pipes and over steps, as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.topology.district import District, Side


class Pieces(NamedTuple):
    """Straight pieces. Each belongs to the signal ``key``, and runs from (a, ya) to (b, yb), 0 ≤ a < b ≤ 1."""

    key: Ints
    a: Floats
    b: Floats
    ya: Floats
    yb: Floats

    def take(self, chosen: Ints | Bools | slice) -> Pieces:
        return Pieces(self.key[chosen], self.a[chosen], self.b[chosen], self.ya[chosen], self.yb[chosen])

    def scaled(self, factor: Floats, key: Ints) -> Pieces:
        return Pieces(key, self.a, self.b, self.ya * factor, self.yb * factor)

    def integrals(self) -> Floats:
        return (self.b - self.a) * (self.ya + self.yb) / 2


def level_pieces(key: Ints, value: Floats) -> Pieces:
    """For each key, one level piece from 0 to 1."""
    return Pieces(key, np.zeros(len(key)), np.ones(len(key)), value, value)


def uniform(side: Side, celsius: Floats | float) -> Pieces:
    """The content of a side whose pipes are each equally warm all along."""
    return level_pieces(np.arange(len(side.pipes)), np.full(len(side.pipes), celsius))


def by_zone(side: Side, celsius: Floats) -> Pieces:
    """The content of a side whose pipes each have the temperature of their zone."""
    return uniform(side, celsius[side.zone_of_nodes[side.tail]])


def join(parts: Sequence[Pieces]) -> Pieces:
    if len(parts) < 2:
        return parts[0] if parts else level_pieces(np.zeros(0, int), np.zeros(0))
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


class Water(NamedTuple):
    """The temperatures along the pipes of a district's two sides, at one moment."""

    supply: Pieces
    return_: Pieces


def water_of_part(whole: District, part: District, water: Water) -> Water:
    """What is in the pipes of some of the zones."""

    def of_side(side: Side, kept: Side, pieces: Pieces) -> Pieces:
        number = {pipe.name: i for i, pipe in enumerate(kept.pipes)}
        key = np.array([number.get(pipe.name, -1) for pipe in side.pipes], int)[pieces.key]
        return pieces._replace(key=key).take(key >= 0)

    return Water(of_side(whole.supply, part.supply, water.supply), of_side(whole.return_, part.return_, water.return_))


def content_mwh(district: District, water: Water) -> float:
    """The heat in the pipes, counted from 0 °C."""
    sides = ((district.supply, water.supply), (district.return_, water.return_))
    kg_k = sum(float(side.inertia_kg[pieces.key] @ pieces.integrals()) for side, pieces in sides)
    return kg_k * district.mw_per_kg_s_k / 3600
