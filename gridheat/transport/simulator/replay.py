"""Running a heat network forward from its stations' supply temperatures and its flows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.schema.heat import HeatSettings
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.substations import usual_return_c
from gridheat.transport.simulator.constant_flow import at_constant_flow
from gridheat.transport.simulator.feeding import FedSide, SideRun
from gridheat.transport.simulator.parcels import carry_parcels
from gridheat.transport.simulator.wall import Strands, has_walls
from gridheat.transport.water import Pieces, Water

TOLERANCE = 1e-5  # kelvin times a step, each time that two pieces are joined
STRANDED_TOLERANCE = 1e-3  # strands multiply the pieces, and the fronts that they make are smooth
# A run from a start is simulated in spans of so many pipes × steps, within these numbers of steps.
SPAN_CELLS = 500_000
SHORTEST_SPAN, LONGEST_SPAN = 24, 1000


@dataclass(frozen=True)
class Replay:
    """Step means. Temperatures are NaN where nothing flows."""

    supply: SideRun
    return_: SideRun
    consumer_supply_c: Floats
    consumer_return_c: Floats
    station_return_c: Floats
    station_heat_mw: Floats
    loss_mw: Floats

    @property
    def end(self) -> Water | None:
        """The water in the pipes after the last step, if it was kept."""
        if self.supply.content is None or self.return_.content is None:
            return None
        return Water(self.supply.content, self.return_.content)


def supply_side(district: District, flows: Flows, supply_c: Floats) -> FedSide:
    side = district.supply
    return FedSide(side, flows.supply, side.station_at, np.maximum(flows.station, 0), supply_c, district.horizon.step_s)


def return_side(district: District, flows: Flows, return_c: Floats) -> FedSide:
    """The return side, which is fed by the consumers and by tanks that charge."""
    side = district.return_
    feed_at = district.return_.consumer_at
    feed_kg_s = flows.consumer
    if (flows.station < 0).any():
        feed_at = np.append(feed_at, side.station_at)
        feed_kg_s = np.vstack([feed_kg_s, np.maximum(-flows.station, 0)])
        return_c = np.vstack([return_c, usual_return_c(district)[district.zones.of_station]])
    return FedSide(side, flows.return_, feed_at, feed_kg_s, return_c, district.horizon.step_s)


def replay(
    district: District,
    flows: Flows,
    supply_c: Floats,
    heat_mw: Floats,
    start: Water | None = None,
    *,
    keep_end: bool = False,
    wall_exchange: bool = False,
) -> Replay:
    """Simulate consumers that draw ``heat_mw``. Without a ``start`` the horizon is cyclic.

    Walls are plain inertia, as the optimiser has them, unless ``wall_exchange``.
    """

    def run(fed: FedSide, content: Pieces | None) -> SideRun:
        return run_with_walls(fed, district, content, wall_exchange, TOLERANCE, keep_end)

    supply = run(supply_side(district, flows, supply_c), start.supply if start else None)
    arriving_c = np.where(flows.consumer > 0, supply.node_c[district.supply.consumer_at], np.nan)
    leaving_c = arriving_c - ratio(heat_mw / district.mw_per_kg_s_k, flows.consumer)
    return_ = run(return_side(district, flows, leaving_c), start.return_ if start else None)
    return_c = np.where(flows.station > 0, return_.node_c[district.return_.station_at], np.nan)
    station_mw = np.nan_to_num(district.mw_per_kg_s_k * flows.station * (supply_c - return_c))
    loss_mw = (supply.loss_kg_k + return_.loss_kg_k) * district.mw_per_kg_s_k / district.horizon.step_s
    return Replay(supply, return_, arriving_c, leaving_c, return_c, station_mw, loss_mw)


def run_with_walls(
    fed: FedSide, district: District, content: Pieces | None, exchange: bool, tolerance: float, keep: bool = False
) -> SideRun:
    """As ``run_side``. Walls are plain inertia, unless they ``exchange`` heat."""
    if exchange and has_walls(fed.side):
        return _run_stranded(fed, district.case.heat, content, keep, max(tolerance, STRANDED_TOLERANCE))
    return run_side(fed, content, keep, tolerance)


def run_side(
    fed: FedSide, content: Pieces | None = None, keep_content: bool = False, tolerance: float = TOLERANCE
) -> SideRun:
    """Run through the horizon from ``content``. Without one it ends as it began, and keeps its content if asked."""
    pipes = len(fed.side.pipes)
    tolerance = max(tolerance, TOLERANCE * pipes / 200)  # large networks average their many small errors
    if content is None:
        run = None if keep_content else at_constant_flow(fed)
        return run or carry_parcels(fed, None, keep_content, tolerance)
    span = int(np.clip(SPAN_CELLS // max(pipes, 1), SHORTEST_SPAN, LONGEST_SPAN))
    runs = []
    for start in range(0, fed.steps, span):
        runs.append(carry_parcels(fed.window(slice(start, start + span)), content, True, tolerance))
        content = runs[-1].content
    return SideRun(np.hstack([run.node_c for run in runs]), np.hstack([run.loss_kg_k for run in runs]), content)


def _run_stranded(
    fed: FedSide, water: HeatSettings, content: Pieces | None, keep_content: bool, tolerance: float
) -> SideRun:
    """As ``run_side``, with walls that exchange heat."""
    strands = Strands.of(fed.side, water, fed.pipe_flow, fed.step_s)
    stranded = replace(fed, side=strands.side, pipe_flow=strands.share[:, None] * fed.pipe_flow[strands.pipe])
    run = run_side(stranded, None if content is None else strands.fill(content), keep_content, tolerance)
    return run if run.content is None else replace(run, content=strands.merge(run.content))
