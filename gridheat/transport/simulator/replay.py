"""Running a heat network forward from its stations' supply temperatures and its flows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.transport.simulator.feeding import FedSide, SideRun
from gridheat.transport.simulator.simulation import run_side
from gridheat.transport.simulator.wall import has_walls, run_stranded
from gridheat.transport.water import Pieces, Water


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
    return FedSide(side, flows.supply, side.station_at, flows.station, supply_c, district.horizon.step_s)


def return_side(district: District, flows: Flows, return_c: Floats) -> FedSide:
    side = district.return_
    return FedSide(side, flows.return_, side.consumer_at, flows.consumer, return_c, district.horizon.step_s)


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
        if wall_exchange and has_walls(fed.side):
            return run_stranded(fed, district.case.heat, content, keep_end)
        return run_side(fed, content, keep_end)

    supply = run(supply_side(district, flows, supply_c), start.supply if start else None)
    arriving_c = np.where(flows.consumer > 0, supply.node_c[district.supply.consumer_at], np.nan)
    leaving_c = arriving_c - ratio(heat_mw / district.mw_per_kg_s_k, flows.consumer)
    return_ = run(return_side(district, flows, leaving_c), start.return_ if start else None)
    return_c = np.where(flows.station > 0, return_.node_c[district.return_.station_at], np.nan)
    station_mw = np.nan_to_num(district.mw_per_kg_s_k * flows.station * (supply_c - return_c))
    loss_mw = (supply.loss_kg_k + return_.loss_kg_k) * district.mw_per_kg_s_k / district.horizon.step_s
    return Replay(supply, return_, arriving_c, leaving_c, return_c, station_mw, loss_mw)
