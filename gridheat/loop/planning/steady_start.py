"""A start for a network that has no daily cycle.

Where water takes days to arrive, the valves make flows swing over weeks: cold water opens them, the flush brings hot
water, and they shut until that has cooled. No horizon then repeats, so the plan starts from the steady state.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridheat.arrays import Floats
from gridheat.notes import warning
from gridheat.results.plant_state import State
from gridheat.results.state import state_of
from gridheat.schema.case import Case
from gridheat.solvers.starts import first_set_points
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.transport.simulator.replay import replay
from gridheat.transport.water import Water

NO_CYCLE = warning(
    "cycle_unsettled",
    "The network does not settle into a cycle of this horizon, so the plan starts from the steady state at the mean "
    "load. Give a start for the real one.",
)


class NoCycle(Exception):
    """A cyclic schedule has failed a replay that never came to repeat."""


def with_steady_pipes(case: Case, state: State) -> State:
    return replace(state, pipes=state_of((district, _steady_water(Circuit(district))) for district in districts(case)))


def _steady_water(circuit: Circuit) -> Water:
    """The water in the steady state at the horizon's mean load, and at today's set points or a first guess of them."""
    from gridheat.transport.shooting.closed_loop import ClosedLoop
    from gridheat.transport.shooting.stepping import HEAT

    district = circuit.district
    loop = ClosedLoop(circuit, None, stores=False)
    point = loop.simulate(first_set_points(district))
    by_step = loop.flows(point.outputs)
    flows = circuit.flows(_mean(by_step.consumer), _mean(by_step.station))
    served_mw = _mean(point.outputs[loop.rows.consumers[HEAT]]) * district.mw_per_kg_s_k
    water = replay(district, flows, _mean(point.set_points.supply_c), served_mw, keep_end=True).end
    assert water is not None
    return water


def _mean(by_step: Floats) -> Floats:
    return np.repeat(by_step.mean(axis=1, keepdims=True), by_step.shape[1], axis=1)
