"""The exchange of heat between the water and the pipe's wall, which spreads fronts out.

Water that passes a wall of heat capacity C through a film of conductance G is held up by a random time, whose
distribution is Anzelius' kernel: on average N = G / (m·c) stays in the wall, of θ = C / G each. The mean hold-up
is that of plain inertia. A few parallel plugs, the *strands*, stand in for the spread around that mean, so the
model stays linear and keeps every steady state. In turbulent flow the spread, measured in kilograms that pass,
grows only with the tenth root of the flow. Each pipe's strands are therefore made once, for its typical flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Floats, Groups, Ints, ratio
from gridheat.schema.heat import HeatSettings
from gridheat.topology.district import Side
from gridheat.transport.simulator.mixing import superposed
from gridheat.transport.water import Pieces

CONDUCTIVITY_W_M_K = 0.65  # of water: within 6 % from 30 to 150 °C
LAMINAR_NUSSELT = 3.66
LAMINAR_RE, TURBULENT_RE = 2300.0, 1e4
FINE_STRANDS = 16
NARROW = 0.5  # steps. Two strands do for a spread below this, as the step's mean hides its shape.
MOST_STAYS = 1e6  # a front that has stayed in the wall so often is as good as sharp


@dataclass(frozen=True)
class Strands:
    """A side whose pipes are split into strands. ``share`` is each strand's part of its pipe's flow."""

    side: Side
    pipe: Ints
    share: Floats

    @classmethod
    def of(cls, side: Side, water: HeatSettings, pipe_flow: Floats, step_s: float) -> Strands:
        length, diameter, wall = np.array([(p.length_m, p.diameter_m, p.wall_j_per_m_k) for p in side.pipes]).T
        wall_kg = length * wall / water.heat_capacity_j_kg_k * [pipe.delay_factor for pipe in side.pipes]
        flow = ratio((pipe_flow**2).sum(axis=1), np.abs(pipe_flow).sum(axis=1))  # the mean, weighted by flow
        stays = ratio(film_w_per_m_k(flow, diameter, water) * length, flow * water.heat_capacity_j_kg_k)
        spreads = (wall_kg > 0) & (stays > 1 / MOST_STAYS) & (stays < MOST_STAYS)
        wide = spreads & (wall_kg * np.sqrt(ratio(2.0, stays)) > NARROW * flow * step_s)
        pipes, shares, hold_ups = [], [], []
        for chosen, split in ((~spreads, _one_strand), (spreads & ~wide, _two_strands), (wide, _fine_strands)):
            share, hold_up = split(stays[chosen])
            pipes.append(np.tile(np.flatnonzero(chosen), len(share)))
            shares.append(share.ravel())
            hold_ups.append(hold_up.ravel())
        pipe, share, hold_up = np.concatenate(pipes), np.concatenate(shares), np.concatenate(hold_ups)
        inertia_kg = share * (side.inertia_kg[pipe] + wall_kg[pipe] * (hold_up - 1))
        stranded = replace(_with_pipes(side, pipe), inertia_kg=inertia_kg, loss_kg_s=share * side.loss_kg_s[pipe])
        return cls(stranded, pipe, share)

    def by_pipe(self) -> Strands:
        """The same strands, with those of each pipe side by side."""
        order = np.argsort(self.pipe, kind="stable")
        return Strands(_with_pipes(self.side, order), self.pipe[order], self.share[order])

    def fill(self, content: Pieces) -> Pieces:
        """The content of the strands, if each is as warm as its pipe."""
        owner, strand = Groups(self.pipe, int(self.pipe.max(initial=-1)) + 1).members(content.key)
        return content.take(owner)._replace(key=strand)

    def merge(self, content: Pieces) -> Pieces:
        """The content of the pipes that holds as much heat, all along, as that of their strands."""
        whole = np.bincount(self.pipe, self.side.inertia_kg)[self.pipe]
        part = ratio(self.side.inertia_kg, whole, 1.0)
        return superposed(content.scaled(part[content.key], self.pipe[content.key]))


def _with_pipes(side: Side, chosen: Ints) -> Side:
    arrays = {name: getattr(side, name)[chosen] for name in ("tail", "head", "inertia_kg", "loss_kg_s", "ground_c")}
    return replace(side, pipes=[side.pipes[number] for number in chosen.tolist()], **arrays)


def has_walls(side: Side) -> bool:
    return any(pipe.wall_j_per_m_k for pipe in side.pipes)


def film_w_per_m_k(flow_kg_s: Floats, diameter_m: Floats, water: HeatSettings) -> Floats:
    """The conductance from water to wall per metre, by Gnielinski's correlation and his blend to laminar flow."""
    reynolds = 4 * flow_kg_s / (np.pi * diameter_m * water.viscosity_pa_s)
    prandtl = water.viscosity_pa_s * water.heat_capacity_j_kg_k / CONDUCTIVITY_W_M_K
    turbulent = np.maximum(reynolds, TURBULENT_RE)
    eighth = (0.79 * np.log(turbulent) - 1.64) ** -2 / 8  # of Petukhov's friction factor
    nusselt = eighth * (turbulent - 1000) * prandtl / (1 + 12.7 * np.sqrt(eighth) * (prandtl ** (2 / 3) - 1))
    blend = np.clip((reynolds - LAMINAR_RE) / (TURBULENT_RE - LAMINAR_RE), 0, 1)
    return np.pi * CONDUCTIVITY_W_M_K * (LAMINAR_NUSSELT + blend * (nusselt - LAMINAR_NUSSELT))


# Each of these gives, with a row a strand, the shares of the flow and the hold-ups as multiples of their mean.


def _one_strand(stays: Floats) -> tuple[Floats, Floats]:
    return np.ones((1, len(stays))), np.ones((1, len(stays)))


def _two_strands(stays: Floats) -> tuple[Floats, Floats]:
    """These have the kernel's mean N·θ, its variance 2N·θ² and its third cumulant 6N·θ³."""
    root = np.sqrt(2.25 + 2 * stays)
    early, late = 1.5 - root, 1.5 + root
    return np.array([late, -early]) / (2 * root), 1 + np.array([early, late]) / stays


def _fine_strands(stays: Floats) -> tuple[Floats, Floats]:
    """Slices of the kernel, each at its own mean. The root of the hold-up is nearly normal, so they are even in it."""
    from scipy.special import chndtr

    root = np.sqrt(stays)
    edges = np.linspace(np.maximum(root - 1.8, 0.2), root + 1.8, FINE_STRANDS - 1) ** 2
    below, mean_below = 1 - chndtr(2 * stays, 2, 2 * edges), chndtr(2 * edges, 4, 2 * stays)
    share, part = (np.diff(running, axis=0, prepend=0, append=1) for running in (below, mean_below))
    return share, ratio(part, share)
