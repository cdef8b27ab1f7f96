"""Plug flow through one side in one time step, compiled. Fronts are tracked through pipes and nodes, and stay sharp.

A pipe holds parcels, from its outlet to its inlet, each with a mass, a mean temperature and a rise toward the inlet.
What passes a node is a *signal*: level pieces, each with the share of the time step at which it ends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.compiled import compiled, exp_minus, inner
from gridheat.topology.loops import Mesh
from gridheat.transport.shooting.series import Merged
from gridheat.transport.water import Pieces

MASS, MEAN, RISE = range(3)
END, CELSIUS = range(2)
SAME_K = 2e-3  # pieces are joined if that shifts less heat than this many kelvin over a time step


class Plugs(NamedTuple):
    """The water of one side. Fields from ``parcels`` on change as a run goes on.

    ``held`` counts each pipe's parcels, and ``heading`` is 1 where its outlet is its head. ``pieces`` counts those of
    each node's ``signal``. ``scratch`` has room for three signals: two take turns to hold the mix at a node, and the
    third holds the stream that is added to it.
    """

    mass: Floats
    decay: Floats
    ground_c: Floats
    parcels: Floats
    held: Ints
    heading: Ints
    signal: Floats
    pieces: Ints
    fed: Floats
    fed_heat: Floats
    scratch: Floats


def plugs_of(merged: Merged, content: Pieces, most_parcels: int, most_pieces: int) -> Plugs:
    side = merged.side
    pipes, nodes = len(side.pipes), len(side.nodes)
    longest = (most_parcels + most_pieces + 2) * (int(side.pipes_at.sizes.max(initial=0)) + 1)
    signal = np.zeros((nodes, most_pieces, 2))
    signal[:, 0] = 1, 50
    plugs = Plugs(
        mass=side.inertia_kg.copy(),
        decay=side.decay_per_s.copy(),
        ground_c=side.ground_c.T.copy(),
        parcels=np.zeros((pipes, most_parcels + 1, 3)),
        held=np.zeros(pipes, int),
        heading=np.ones(pipes, int),
        signal=signal,
        pieces=np.ones(nodes, int),
        fed=np.zeros(nodes),
        fed_heat=np.zeros(nodes),
        scratch=np.zeros((3, longest, 2)),
    )
    _fill(plugs.parcels, plugs.held, *merged.parcels(content))
    return plugs


@compiled
def _fill(parcels: Floats, count: Ints, pipe: Ints, rows: Floats) -> None:
    """Add parcels at the inlets."""
    for row in range(len(pipe)):
        _append(parcels, count, pipe[row], rows[row, MASS], rows[row, MEAN], rows[row, RISE])


@inner
def copy_water(source: Plugs, target: Plugs) -> None:
    for pipe in range(len(source.held)):
        target.held[pipe], target.heading[pipe] = source.held[pipe], source.heading[pipe]
        for i in range(source.held[pipe]):
            for field in range(3):
                target.parcels[pipe, i, field] = source.parcels[pipe, i, field]


@inner
def feed(plugs: Plugs, at: Ints, flow: Floats, celsius: Floats) -> None:
    for node in at:
        plugs.fed[node] = plugs.fed_heat[node] = 0
    for i, node in enumerate(at):
        if flow[i] > 0:
            plugs.fed[node] += flow[i]
            plugs.fed_heat[node] += flow[i] * celsius[i]


@inner
def find_signals(plugs: Plugs, mesh: Mesh, seconds: float, step: int) -> None:
    """What would pass each node at the mesh's flows, with ``fed`` and ``fed_heat`` fed in. No water moves."""
    scratch = plugs.scratch
    signal = plugs.signal
    parcels = plugs.parcels
    ground = step % len(plugs.ground_c)
    for node in mesh.order:
        total = plugs.fed[node]
        mixed = 0
        held = 0
        if total > 0:
            scratch[0, 0, END] = 1.0
            scratch[0, 0, CELSIUS] = plugs.fed_heat[node]
            held = 1
        for end in range(mesh.first_end[node], mesh.first_end[node + 1]):
            pipe = mesh.pipe_at[end]
            sense = mesh.sense[pipe]
            if sense == 0 or node != (mesh.head[pipe] if sense > 0 else mesh.tail[pipe]):
                continue
            if sense != plugs.heading[pipe]:
                plugs.heading[pipe] = sense
                _turn(parcels, pipe, plugs.held[pipe])
            flow = abs(mesh.flow[pipe])
            inlet = mesh.tail[pipe] + mesh.head[pipe] - node
            moved = flow * seconds
            decay = plugs.decay[pipe] * seconds
            ground_c = plugs.ground_c[ground, pipe]
            into = 2 if held else mixed
            made = 0
            passed = 0.0
            for i in range(plugs.held[pipe]):
                share = min(parcels[pipe, i, MASS] / moved, 1 - passed)
                rise = parcels[pipe, i, RISE] * (share * moved / parcels[pipe, i, MASS] - 1) / 2
                celsius = parcels[pipe, i, MEAN] + rise
                celsius = ground_c + (celsius - ground_c) * exp_minus(decay * (passed + share / 2))
                passed += share
                scratch[into, made, END] = passed
                scratch[into, made, CELSIUS] = flow * celsius
                made = made + 1
                if passed >= 1 - 1e-12:
                    break
            else:  # the pipe's content does not last, so water from the inlet passes within this time step
                kept = exp_minus(decay * passed)
                for i in range(plugs.pieces[inlet]):
                    celsius = ground_c + (signal[inlet, i, CELSIUS] - ground_c) * kept
                    until = passed + signal[inlet, i, END]
                    scratch[into, made, END] = until
                    scratch[into, made, CELSIUS] = flow * celsius
                    made = made + 1
                    if until >= 1 - 1e-12:
                        break
            scratch[into, made - 1, END] = 1.0
            if held:
                made = _add_up(scratch, mixed, held, made)
                mixed = 1 - mixed
            total = total + flow
            held = made
        if held:
            if held > 1:
                held = _thin(scratch, mixed, held, SAME_K * total, signal.shape[1])
            for i in range(held):
                signal[node, i, END] = scratch[mixed, i, END]
                signal[node, i, CELSIUS] = scratch[mixed, i, CELSIUS] / total
            plugs.pieces[node] = held


@inner
def move_water(plugs: Plugs, mesh: Mesh, seconds: float, step: int) -> None:
    """Go on by one time step, with the signals that were found last."""
    parcels = plugs.parcels
    count = plugs.held
    signal = plugs.signal
    ground = step % len(plugs.ground_c)
    for pipe in range(len(count)):
        mass = plugs.mass[pipe]
        moved = abs(mesh.flow[pipe]) * seconds
        decay = plugs.decay[pipe] * seconds
        ground_c = plugs.ground_c[ground, pipe]
        leaving = moved
        stayed = 0
        kept = exp_minus(decay)
        for i in range(count[pipe] if moved < mass else 0):
            left = parcels[pipe, i, MASS] - leaving
            if left > 1e-12 * mass:
                gone = leaving / parcels[pipe, i, MASS]
                rise = parcels[pipe, i, RISE]
                mean = ground_c + (parcels[pipe, i, MEAN] + rise * gone / 2 - ground_c) * kept
                parcels[pipe, stayed, MASS], parcels[pipe, stayed, MEAN] = left, mean
                parcels[pipe, stayed, RISE] = rise * (1 - gone) * kept
                stayed = stayed + 1
            leaving = max(-left, 0.0)
        count[pipe] = stayed
        if moved > 0 and mass > 0:
            inlet = mesh.tail[pipe] if mesh.sense[pipe] > 0 else mesh.head[pipe]
            since = max(1 - mass / moved, 0.0)
            for i in range(plugs.pieces[inlet]):
                until = signal[inlet, i, END]
                if until > since:
                    excess = (signal[inlet, i, CELSIUS] - ground_c) * exp_minus(decay * (1 - (since + until) / 2))
                    rise = excess * min(decay * (until - since), 1.0)
                    _append(parcels, count, pipe, (until - since) * moved, ground_c + excess, rise)
                    since = until


@inner
def mean_of(plugs: Plugs, node: int) -> float:
    mean = since = 0.0
    for i in range(plugs.pieces[node]):
        mean += plugs.signal[node, i, CELSIUS] * (plugs.signal[node, i, END] - since)
        since = plugs.signal[node, i, END]
    return mean


@inner
def heat_in(plugs: Plugs, pipe: int) -> float:
    """The heat in a pipe, in kg·K."""
    heat = 0.0
    for i in range(plugs.held[pipe]):
        heat += plugs.parcels[pipe, i, MASS] * plugs.parcels[pipe, i, MEAN]
    return heat


@inner
def _turn(parcels: Floats, pipe: int, count: int) -> None:
    """Reverse the order of a pipe's parcels, when its flow turns."""
    for i in range(count // 2):
        for field in range(3):
            other = parcels[pipe, count - 1 - i, field]
            parcels[pipe, count - 1 - i, field], parcels[pipe, i, field] = parcels[pipe, i, field], other
    for i in range(count):
        parcels[pipe, i, RISE] *= -1


@inner
def _add_up(scratch: Floats, mixed: int, held: int, made: int) -> int:
    """Put the sum of the signals ``mixed`` and 2 into the remaining one. Gives the number of its pieces."""
    i = j = k = 0
    while i < held and j < made:
        until = min(scratch[mixed, i, END], scratch[2, j, END])
        scratch[1 - mixed, k, END] = until
        scratch[1 - mixed, k, CELSIUS] = scratch[mixed, i, CELSIUS] + scratch[2, j, CELSIUS]
        if scratch[mixed, i, END] <= until:
            i += 1
        if scratch[2, j, END] <= until:
            j += 1
        k += 1
    return k


@inner
def _thin(scratch: Floats, mixed: int, held: int, tolerance: float, most: int) -> int:
    """Join the neighbours that are as good as equal, and then the most alike until there are ``most``."""
    last = 0
    since = 0.0
    for i in range(1, held):
        before = scratch[mixed, last, END] - since
        width = scratch[mixed, i, END] - scratch[mixed, last, END]
        jump = scratch[mixed, i, CELSIUS] - scratch[mixed, last, CELSIUS]
        if abs(jump) * min(before, width) <= tolerance:
            scratch[mixed, last, CELSIUS] += jump * width / max(before + width, 1e-300)
        else:
            since = scratch[mixed, last, END]
            last = last + 1
            scratch[mixed, last, CELSIUS] = scratch[mixed, i, CELSIUS]
        scratch[mixed, last, END] = scratch[mixed, i, END]
    while last >= most:
        best = 0
        least = np.inf
        part = 0.0
        since = 0.0
        for i in range(last):
            before = scratch[mixed, i, END] - since
            width = scratch[mixed, i + 1, END] - scratch[mixed, i, END]
            share = width / (before + width)
            since = scratch[mixed, i, END]
            error = before * share * (scratch[mixed, i + 1, CELSIUS] - scratch[mixed, i, CELSIUS]) ** 2
            if error < least:
                best, least, part = i, error, share
        scratch[mixed, best + 1, CELSIUS] += (scratch[mixed, best, CELSIUS] - scratch[mixed, best + 1, CELSIUS]) * (
            1 - part
        )
        for i in range(best, last):
            scratch[mixed, i, END], scratch[mixed, i, CELSIUS] = (
                scratch[mixed, i + 1, END],
                scratch[mixed, i + 1, CELSIUS],
            )
        last -= 1
    return last + 1


@inner
def _append(parcels: Floats, count: Ints, pipe: int, mass: float, mean: float, rise: float) -> None:
    """Add a parcel at the inlet. In a full pipe, the two neighbours that one line fits best become one."""
    last = count[pipe]
    parcels[pipe, last, MASS], parcels[pipe, last, MEAN], parcels[pipe, last, RISE] = mass, mean, rise
    if last < parcels.shape[1] - 1:
        count[pipe] += 1
        return
    best, least = 0, np.inf
    for i in range(last):
        first, second = parcels[pipe, i, MASS], parcels[pipe, i + 1, MASS]
        jump = parcels[pipe, i + 1, MEAN] - parcels[pipe, i, MEAN]
        jump -= (parcels[pipe, i, RISE] + parcels[pipe, i + 1, RISE]) / 2
        kink = (parcels[pipe, i, RISE] * second - parcels[pipe, i + 1, RISE] * first) / (first + second)
        error = (jump * jump + kink * kink) * min(first, second)
        if error < least:
            best, least = i, error
    whole = parcels[pipe, best, MASS] + parcels[pipe, best + 1, MASS]
    share = parcels[pipe, best + 1, MASS] / whole
    jump = parcels[pipe, best + 1, MEAN] - parcels[pipe, best, MEAN]
    slopes = parcels[pipe, best, RISE] * (1 - share) ** 2 + parcels[pipe, best + 1, RISE] * share**2
    parcels[pipe, best, MASS] = whole
    parcels[pipe, best, RISE] = slopes + 6 * jump * share * (1 - share)
    parcels[pipe, best, MEAN] += jump * share
    for i in range(best + 1, last):
        for field in range(3):
            parcels[pipe, i, field] = parcels[pipe, i + 1, field]
