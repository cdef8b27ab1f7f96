"""The law of the substations' valves, compiled, and the iteration by which their flows are found in a time step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.compiled import inner
from gridheat.topology.substations import LARGEST_ROOT, ROOT_STEPS, USUAL_COOLING_K, Substations, end_differences

DEMAND, FLOOR, SECONDARY, LOW, HIGH, MEAN, OPEN = range(7)  # the columns of Valves.now
MOST_ITERATIONS = 40
STIFF = 0.25  # a valve that needed a smaller relaxation than this starts the next time step near it


class Valves(NamedTuple):
    """``by_step`` holds the fields of ``Substations`` by step and consumer. The rest changes as a run goes on.

    Attributes:
        now: The current step's, with the LMTD in place of the conductance, and last the arriving temperature below
            which the valve is fully open.
        cooling: Demand over flow in the last time step, from which the next one starts.
        change, relaxation: The last change of each flow, and the share of it that was made.
        nudge: What each consumer draws in the current step beyond its demand.
    """

    by_step: Floats
    end_differences: Floats
    now: Floats
    flow: Floats
    cooling: Floats
    change: Floats
    relaxation: Floats
    nudge: Floats


def valves_of(substations: Substations) -> Valves:
    by_step = np.ascontiguousarray(np.array(np.broadcast_arrays(*vars(substations).values())).T)
    count = by_step.shape[1]
    flow, change, relaxation, nudge = np.zeros((4, count))
    cooling = np.full(count, USUAL_COOLING_K)
    return Valves(by_step, end_differences().copy(), np.zeros((count, 7)), flow, cooling, change, relaxation, nudge)


@inner
def open_step(valves: Valves, step: int, shed_share: float) -> None:
    """Fill ``now`` for this step."""
    now = valves.now
    for i in range(len(now)):
        for column in range(OPEN):
            now[i, column] = valves.by_step[step, i, column]
        now[i, DEMAND] = (now[i, DEMAND] + valves.nudge[i]) * (1 - shed_share)
        find_open(now, i)


@inner
def find_open(now: Floats, i: int) -> None:
    """Set ``OPEN``, and turn the conductance in ``MEAN`` into the LMTD."""
    demand = now[i, DEMAND]
    cooling = min(demand / now[i, HIGH], 1e6) if now[i, HIGH] > 0 else 1e6
    now[i, OPEN] = now[i, FLOOR] + cooling
    if now[i, MEAN] > 0:
        mean = now[i, MEAN] = demand / now[i, MEAN]
        wider = cooling - (now[i, SECONDARY] - now[i, FLOOR])
        if mean > 0:
            now[i, OPEN] += wider / math.expm1(min(wider / mean, 700.0)) if wider != 0 else mean


@inner
def guess_flows(valves: Valves) -> None:
    for i in range(len(valves.now)):
        valves.flow[i] = min(max(valves.now[i, DEMAND] / valves.cooling[i], valves.now[i, LOW]), valves.now[i, HIGH])


@inner
def keep_cooling(valves: Valves) -> None:
    """Keep each cooling for the next time step. Counting in the change left to make lets a steady state get exact."""
    for i in range(len(valves.now)):
        if valves.now[i, DEMAND] > 0 and valves.flow[i] > 0:
            valves.cooling[i] = valves.now[i, DEMAND] / (valves.flow[i] + valves.change[i] * valves.relaxation[i] / 2)


@inner
def valve(now: Floats, ends: Floats, i: int, celsius: float) -> tuple[float, float]:
    """The flow that consumer ``i`` takes of water at this temperature, and the heat that it gets."""
    demand = now[i, DEMAND]
    cooling = celsius - now[i, FLOOR]
    if demand <= 0:
        return now[i, LOW], 0.0
    if celsius <= now[i, OPEN]:  # at given flows, an exchanger's heat is linear in this too
        return now[i, HIGH], demand * max(cooling, 0.0) / (now[i, OPEN] - now[i, FLOOR])
    if now[i, MEAN] > 0:
        root = math.sqrt(max(celsius - now[i, SECONDARY], 0.0) / now[i, MEAN])
        at = min(root * (ROOT_STEPS / LARGEST_ROOT), ROOT_STEPS - 1.0)
        cell = int(at)
        cooling -= now[i, MEAN] * (ends[cell] + (ends[cell + 1] - ends[cell]) * (at - cell))
    return min(max(demand / max(cooling, 1e-9), now[i, LOW]), now[i, HIGH]), demand


@inner
def propose(valves: Valves, i: int, wanted: float, marginal: float, iteration: int) -> float:
    """Newton's step to the flow that suits the water it draws, with Aitken's relaxation. Gives the step's size.

    ``wanted`` is the flow that the water drawn at the present flow asks for as a whole, and ``marginal`` the flow that
    its last part asks for.
    """
    flow = valves.flow[i]
    before = valves.change[i]
    change = (1 - flow / wanted) * min(wanted, marginal)
    change = min(max(change, -0.8 * flow), 4 * flow)
    if iteration == 0:
        valves.relaxation[i] = min(1.5 * valves.relaxation[i], 1.0) if 0 < valves.relaxation[i] < STIFF else 1.0
    elif abs(before - change) > 0.2 * abs(before) > 0:
        secant = valves.relaxation[i] * before / (before - change)
        valves.relaxation[i] = min(max(secant, 0.002), 1.3) if secant > 0 else min(2 * valves.relaxation[i], 1.0)
    else:
        valves.relaxation[i] = min(2 * valves.relaxation[i], 1.3)
    valves.change[i] = change
    return abs(change)


@inner
def take_proposals(valves: Valves) -> None:
    now = valves.now
    for i in range(len(now)):
        if valves.flow[i] > 0:
            moved = max(valves.flow[i] + valves.relaxation[i] * valves.change[i], 0.1 * valves.flow[i])
            valves.flow[i] = min(max(moved, now[i, LOW]), now[i, HIGH])


@inner
def share_out(total: float, share: Floats, fixed: Floats, flow: Floats) -> None:
    """The stations' flows. Fixed ones come first, as far as the consumers take them; NaN stands for none."""
    claimed = weight = 0.0
    for s in range(len(flow)):
        if math.isnan(fixed[s]):
            weight += share[s]
        else:
            claimed += fixed[s]
    for s in range(len(flow)):
        if math.isnan(fixed[s]):
            flow[s] = max(total - claimed, 0.0) * share[s] / weight
        else:
            flow[s] = fixed[s] * total / claimed if claimed > total else fixed[s]
