"""Consumers that hold their return temperature: their flow or heat follows from the steady state."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.converters.conversion import Conversion
from gridheat.converters.heat.water import KELVIN
from gridheat.errors import GridheatError
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.schema.heat import Consumer
from gridheat.schema.rows import Row
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.networks import districts
from gridheat.topology.steady import SteadySide

MOST_ROUNDS = 500
SETTLED_K = 1e-7


def settle(conversion: Conversion, held: dict[str, Row], supply_c: float) -> None:
    """Set the consumers in ``held`` so that, at the net's set points, each returns at its ``treturn_k``.

    They come with the values that they would have if the water arrived at ``supply_c``.
    """
    try:
        changes: dict[str, Row] = {}
        for district in districts(make_case(Study(heat=conversion.network))):
            changes |= _settle(district, held, supply_c)
    except (GridheatError, ArithmeticError) as error:
        what = f"No steady state was found ({str(error).splitlines()[0]}), so the loss on the way is ignored for"
        for name in held:
            conversion.note("warnings", what, name)
        return
    for name, fields in changes.items():
        if fields["heat_mw"] < 0:
            conversion.refuse(name, "the water reaches it colder than its treturn_k.")
        conversion.note("assumed", "Heat and flow are those that give treturn_k at the net's set points", name)
    conversion.network._change(Consumer, changes)


def _settle(district: District, held: dict[str, Row], supply_c: float) -> dict[str, Row]:
    rows = [held.get(consumer.name, {}) for consumer in district.consumers]
    return_c = np.array([[row.get("treturn_k", np.nan) - KELVIN] for row in rows]).reshape(-1, 1)
    flow = district.per_consumer("flow_kg_s")
    heat = district.per_consumer("heat_mw")
    holds = ~np.isnan(return_c) & (flow > 0)
    by_flow = holds & np.array(["qext_w" in row for row in rows], bool).reshape(-1, 1)
    circuit = Circuit(district)
    capacity = district.mw_per_kg_s_k
    feed_c = np.nan_to_num(district.per_station("supply_c"), nan=supply_c)
    ground_c = float(district.supply.ground_c.min(initial=np.nanmin(return_c, initial=supply_c) - 1))
    for _ in range(MOST_ROUNDS):
        flows = circuit.flows(flow)
        side = district.supply
        arriving = SteadySide(side, flows.supply, side.station_at, flows.station).temperatures(feed_c)
        arriving = arriving[side.consumer_at]
        heat = np.where(holds & ~by_flow, capacity * flow * (arriving - return_c), heat)
        leaving = arriving - ratio(heat, capacity * flow)
        before = feed_c
        feed_c = _feed_temperatures(district, flows, leaving, before)
        if max(np.abs(leaving - return_c)[holds].max(initial=0), np.abs(feed_c - before).max()) < SETTLED_K:
            settled = zip(district.consumers, heat[:, 0].tolist(), flow[:, 0].tolist(), strict=True)
            return {
                consumer.name: {"heat_mw": heat_mw, "flow_kg_s": flow_kg_s}
                for consumer, heat_mw, flow_kg_s in settled
                if consumer.name in held
            }
        flow = flow.copy()
        flow[by_flow] = _flow_for(
            heat[by_flow] / capacity,
            flow[by_flow],
            feed_c.max() - ground_c,
            arriving[by_flow] - ground_c,
            return_c[by_flow] - ground_c,
        )
    raise ArithmeticError(f"the flows still change after {MOST_ROUNDS} rounds")


def _feed_temperatures(district: District, flows: Flows, leaving_c: Floats, feed_c: Floats) -> Floats:
    """A station with a fixed heat raises the temperature of the water that comes back to it."""
    fixed = district.per_station("heat_mw")
    return_ = district.return_
    if np.isnan(fixed).all():
        return feed_c
    return_c = SteadySide(return_, flows.return_, return_.consumer_at, flows.consumer).temperatures(leaving_c)
    raised = return_c[return_.station_at] + ratio(np.nan_to_num(fixed), district.mw_per_kg_s_k * flows.station)
    return np.where(np.isnan(fixed), feed_c, raised)


def _flow_for(needed: Floats, flow: Floats, sent: Floats, arriving: Floats, returned: Floats) -> Floats:
    """The flow m with m·(arriving − returned) = needed, for temperatures above the ground.

    More flow arrives warmer, as sent·exp(−loss / m). Without that term the plain quotient swings
    for a small consumer far out, and has no meaning once the water arrives colder than its return.
    """
    loss = -flow * np.log(np.clip(arriving / sent, 1e-12, 1))
    low, high = flow / 10, flow * 10
    for _ in range(55):
        middle = np.sqrt(low * high)
        enough = middle * (sent * np.exp(-loss / middle) - returned) >= needed
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high
