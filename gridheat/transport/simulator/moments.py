"""Plug flow in short time steps, compiled, by the method of moments.

What passes a node in a time step is a mean temperature and a rise over that time. Each time step puts one such parcel
into a pipe. The parcels lie in a ring buffer, from the tail to the head, and cool all at once: a parcel's temperature
is ``level + gain ×`` what is stored for it. A pipe may be several parallel strands.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints, expand
from gridheat.compiled import compiled, exp_minus, inner
from gridheat.topology.loops import Mesh
from gridheat.transport.simulator.wall import Strands
from gridheat.transport.water import Pieces

KG, MIDDLE, SLOPE = range(3)  # of a parcel; the slope is its head end less its tail end
STRAIGHT_K = 1e-3  # a new parcel joins the last if one line fits both this well
FEWEST_PARCELS, MOST_PARCELS = 12, 360


class Rings(NamedTuple):
    """The water of one side, by strand and sorted by pipe. The last five fields are by node.

    A strand's ring buffer is the rows of ``parcels`` from its ``first_slot``. It has ``held`` parcels, from ``start``.

    ``only_strand`` is the one from which all water comes to a node, and −1 where streams mix or water is fed in.
    """

    pipe: Ints
    first_strand: Ints
    share: Floats
    kg: Floats
    decay: Floats
    ground_c: Floats
    first_slot: Ints
    parcels: Floats
    start: Ints
    held: Ints
    level: Floats
    gain: Floats
    through: Floats
    mean_c: Floats
    rise_k: Floats
    feeding: Floats
    only_strand: Ints


def rings_of(strands: Strands, content: Pieces, typical_kg: Floats) -> Rings:
    """``typical_kg`` passes each pipe in a time step. The slower a pipe, the more parcels it gets."""
    side = strands.side
    count = len(strands.pipe)
    nodes = len(strands.side.nodes)
    stay = side.inertia_kg / np.maximum(typical_kg[strands.pipe] * strands.share, 1e-12)
    slots = np.clip(3 * stay, FEWEST_PARCELS, MOST_PARCELS).astype(int)
    rings = Rings(
        pipe=np.array(strands.pipe, int),
        first_strand=np.searchsorted(strands.pipe, np.arange(len(typical_kg) + 1)),
        share=strands.share.copy(),
        kg=side.inertia_kg.copy(),
        decay=side.decay_per_s.copy(),
        ground_c=side.ground_c.T.copy(),
        first_slot=np.append(0, np.cumsum(slots)),
        parcels=np.zeros((slots.sum(), 3)),
        start=np.zeros(count, int),
        held=np.zeros(count, int),
        level=np.zeros(count),
        gain=np.ones(count),
        through=np.zeros(nodes),
        mean_c=np.full(nodes, 50.0),
        rise_k=np.zeros(nodes),
        feeding=np.zeros((nodes, 2)),
        only_strand=np.full(nodes, -1),
    )
    pieces = strands.fill(content)
    strand, a, b, ya, yb = pieces.take(np.lexsort((pieces.a, pieces.key)))
    _pour(rings, strand, np.column_stack([(b - a) * side.inertia_kg[strand], (ya + yb) / 2, yb - ya]))
    return rings


def content_of(rings: Rings) -> Pieces:
    """The water in the rings, as pieces by strand."""
    strand, rank = expand(rings.held)
    slots = np.diff(rings.first_slot)[strand]
    kg, middle, slope = rings.parcels[rings.first_slot[strand] + (rings.start[strand] + rank) % slots].T
    share = kg / np.bincount(strand, kg)[strand]
    b = np.clip(np.cumsum(share) - (np.cumsum(rings.held > 0) - 1)[strand], 0, 1)
    ends = (rings.level[strand] + rings.gain[strand] * (middle + sign * slope / 2) for sign in (-1, 1))
    return Pieces(strand, np.where(rank > 0, np.roll(b, 1), 0), b, *ends)


@compiled
def _pour(rings: Rings, strand: Ints, parcels: Floats) -> None:
    for row in range(len(strand)):
        if parcels[row, KG] > 0:
            _put(rings, strand[row], -1, parcels[row, KG], parcels[row, MIDDLE], parcels[row, SLOPE])


@inner
def mix(rings: Rings, mesh: Mesh, seconds: float, step: int) -> None:
    """Find what would pass each node. ``feeding`` holds the flow that is fed in, and that times its temperature."""
    parcels = rings.parcels
    ground = step % len(rings.ground_c)
    for node in mesh.order:
        rings.through[node] = rings.feeding[node, 0]
        rings.only_strand[node] = -1
        heat = rings.feeding[node, 1]
        rise = 0.0
        for end in range(mesh.first_end[node], mesh.first_end[node + 1]):
            pipe = mesh.pipe_at[end]
            sense = mesh.sense[pipe]
            inlet = mesh.tail[pipe] if sense > 0 else mesh.head[pipe]
            if sense == 0 or inlet == node:
                continue
            for strand in range(rings.first_strand[pipe], rings.first_strand[pipe + 1]):
                flow = abs(mesh.flow[pipe]) * rings.share[strand]
                ground_c = rings.ground_c[ground, strand]
                per_kg = 1 / (flow * seconds)
                decay = rings.decay[strand] * seconds
                first = rings.first_slot[strand]
                slots = rings.first_slot[strand + 1] - first
                count = rings.held[strand]
                gain = rings.gain[strand]
                time = mean = moment = 0.0
                low = np.inf
                high = -np.inf
                kept = 1.0
                for rank in range(count + 1):
                    if rank < count:
                        slot = rings.start[strand] + (count - 1 - rank if sense > 0 else rank)
                        slot += first - slots * (slot >= slots)
                        lasts = parcels[slot, KG] * per_kg
                        slope = -sense * gain * parcels[slot, SLOPE]
                        width = min(lasts, 1 - time)
                        early = rings.level[strand] + gain * parcels[slot, MIDDLE] - slope / 2 - ground_c
                        late = early + slope * width / lasts
                        early = early * kept
                        kept = exp_minus(decay * (time + width))
                    else:  # water that passes the whole pipe within this time step
                        width = 1 - time
                        early = rings.mean_c[inlet] - rings.rise_k[inlet] / 2 - ground_c
                        late = early + rings.rise_k[inlet] * width
                        early = early * kept
                    late *= kept
                    mean += width * (early + late) / 2
                    moment += width * ((early + late) / 2 * (time + width / 2 - 0.5) + (late - early) * width / 12)
                    low = min(low, early, late)
                    high = max(high, early, late)
                    time = time + width
                    if time >= 1 - 1e-12:
                        break
                steepest = 2 * max(min(high - mean, mean - low), 0.0)  # so that no new extreme is made
                rings.only_strand[node] = -1 if rings.through[node] > 0 else strand
                rings.through[node] += flow
                heat = heat + flow * (ground_c + mean)
                rise = rise + flow * min(max(12 * moment, -steepest), steepest)
        if rings.through[node] > 0:
            rings.mean_c[node], rings.rise_k[node] = heat / rings.through[node], rise / rings.through[node]


@inner
def shift(rings: Rings, mesh: Mesh, seconds: float, step: int) -> None:
    """Go on by one time step, with what ``mix`` found last."""
    parcels = rings.parcels
    ground = step % len(rings.ground_c)
    for pipe in range(len(mesh.flow)):
        sense = mesh.sense[pipe]
        inlet = mesh.tail[pipe] if sense > 0 else mesh.head[pipe]
        for strand in range(rings.first_strand[pipe], rings.first_strand[pipe + 1]):
            moved = abs(mesh.flow[pipe]) * rings.share[strand] * seconds
            ground_c = rings.ground_c[ground, strand]
            decay = rings.decay[strand] * seconds
            first = rings.first_slot[strand]
            kg = min(moved, rings.kg[strand])
            kept = exp_minus(decay)
            leaving = kg
            slots = rings.first_slot[strand + 1] - first
            if moved >= rings.kg[strand]:
                rings.held[strand], rings.level[strand], rings.gain[strand] = 0, 0.0, 1.0
            while leaving > 0 and rings.held[strand]:
                slot = first + (rings.start[strand] + (rings.held[strand] - 1) * (sense > 0)) % slots
                if leaving < parcels[slot, KG] * (1 - 1e-12):
                    gone = leaving / parcels[slot, KG]
                    parcels[slot, MIDDLE] -= sense * parcels[slot, SLOPE] * gone / 2
                    parcels[slot, SLOPE] *= 1 - gone
                    parcels[slot, KG] -= leaving
                    break
                leaving -= parcels[slot, KG]
                rings.start[strand] = (rings.start[strand] + (sense < 0)) % slots
                rings.held[strand] -= 1
            rings.level[strand] = ground_c + (rings.level[strand] - ground_c) * kept
            rings.gain[strand] *= kept
            if rings.gain[strand] < 1e-3:
                _rescale(rings, strand)
            if kg > 0:
                late = rings.mean_c[inlet] + rings.rise_k[inlet] / 2
                width = kg / moved
                early = ground_c + (late - rings.rise_k[inlet] * width - ground_c) * exp_minus(decay * width)
                middle = ((early + late) / 2 - rings.level[strand]) / rings.gain[strand]
                _put(rings, strand, sense, kg, middle, sense * (early - late) / rings.gain[strand])


@inner
def stored_kg_k(rings: Rings) -> float:
    stored = 0.0
    for strand in range(len(rings.kg)):
        first = rings.first_slot[strand]
        slots = rings.first_slot[strand + 1] - rings.first_slot[strand]
        for rank in range(rings.held[strand]):
            slot = rings.start[strand] + rank
            slot += first - slots * (slot >= slots)
            stored += rings.parcels[slot, KG] * (rings.level[strand] + rings.gain[strand] * rings.parcels[slot, MIDDLE])
    return stored


@inner
def _rescale(rings: Rings, strand: int) -> None:
    """Store the true temperatures again, before the gain gets so small that it costs precision."""
    for slot in range(rings.first_slot[strand], rings.first_slot[strand + 1]):
        rings.parcels[slot, MIDDLE] = rings.level[strand] + rings.gain[strand] * rings.parcels[slot, MIDDLE]
        rings.parcels[slot, SLOPE] *= rings.gain[strand]
    rings.level[strand], rings.gain[strand] = 0.0, 1.0


@inner
def _put(rings: Rings, strand: int, sense: int, kg: float, middle: float, slope: float) -> None:
    """Add a parcel at the tail (``sense`` 1) or at the head (−1). A full ring first joins its best pair."""
    parcels = rings.parcels
    first = rings.first_slot[strand]
    slots = rings.first_slot[strand + 1] - first
    start = rings.start[strand]
    count = rings.held[strand]
    if count == slots:
        best, least = 0, np.inf
        for rank in range(count - 1):
            misfit = _fit(parcels, first + (start + rank) % slots, first + (start + rank + 1) % slots)[2]
            if misfit < least:
                best, least = rank, misfit
        kept_slot = first + (start + best) % slots
        _join(parcels, kept_slot, first + (start + best + 1) % slots, kept_slot)
        count -= 1
        for rank in range(best + 1, count):
            for field in range(3):
                parcels[first + (start + rank) % slots, field] = parcels[first + (start + rank + 1) % slots, field]
    new = first + (start + (slots - 1 if sense > 0 else count)) % slots
    parcels[new, KG], parcels[new, MIDDLE], parcels[new, SLOPE] = kg, middle, slope
    if count:
        old = first + (start + (count - 1) * (sense < 0)) % slots
        tailward, headward = (new, old) if sense > 0 else (old, new)
        if _fit(parcels, tailward, headward)[2] * rings.gain[strand] ** 2 <= STRAIGHT_K**2 * kg:
            _join(parcels, tailward, headward, old)
            rings.held[strand] = count
            return
    rings.start[strand] = new - first if sense > 0 else start
    rings.held[strand] = count + 1


@inner
def _fit(parcels: Floats, tailward: int, headward: int) -> tuple[float, float, float]:
    """The least-squares line through two neighbours, and the integral of its squared error."""
    first, second = parcels[tailward, KG], parcels[headward, KG]
    late = second / (first + second)
    step = parcels[headward, MIDDLE] - parcels[tailward, MIDDLE]
    early = 1 - late
    slopes = (parcels[tailward, SLOPE], parcels[headward, SLOPE])
    slope = slopes[0] * early**2 + slopes[1] * late**2 + 6 * step * early * late
    misfit = first * (slopes[0] - slope * early) ** 2 / 12 + second * (slopes[1] - slope * late) ** 2 / 12
    return parcels[tailward, MIDDLE] + step * late, slope, misfit + first * late * (step - slope / 2) ** 2


@inner
def _join(parcels: Floats, tailward: int, headward: int, into: int) -> None:
    parcels[into, MIDDLE], parcels[into, SLOPE], _ = _fit(parcels, tailward, headward)
    parcels[into, KG] = parcels[tailward, KG] + parcels[headward, KG]
