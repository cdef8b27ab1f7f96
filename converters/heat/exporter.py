"""One step of a schedule as a pandapipes net."""

from __future__ import annotations

from collections.abc import Hashable
from math import pi
from typing import Any

import numpy as np

from gridheat.arrays import Floats, column
from gridheat.converters.heat.water import KELVIN, PROPERTIES
from gridheat.converters.schedule import Schedule, Step
from gridheat.errors import InputError
from gridheat.graphs.validation import make_case
from gridheat.schema.case import Case
from gridheat.schema.heat import Node
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Circuit
from gridheat.topology.hydraulics import SHORTEST_M
from gridheat.topology.networks import districts
from gridheat.topology.pressure_levels import GRAVITY_M_S2
from gridheat.topology.pump_curves import PA_PER_BAR

LEAST_PRESSURE_BAR = 3.0  # at the highest point of the return side
START_K = 343.15


def to_pandapipes(result: Schedule, step: Any = 0) -> Any:
    """The heat networks in one step of a schedule, as a net that is ready for ``pipeflow``.

    Consumers have that step's heat and flow, and stations its supply temperature. ``pipeflow`` finds the
    steady state at those set points, so it leaves out the delay that the schedule has.
    The column ``gridheat_name`` of each table holds the names in the study, and ``side`` is that of a
    junction or pipe.

    Args:
        result: What :func:`solve` or :func:`simulate` gave.
        step: The number of the step, from 0, or the time at which it starts.
    """
    chosen = Step(result, step)
    if chosen.study.heat is None:
        raise InputError("The study has no [heat], so there is no heat network to export.")
    try:
        import pandapipes
    except ImportError:
        raise InputError('This needs pandapipes. Install it with: pip install "gridheat[pandapipes]"') from None
    case = make_case(chosen.study)
    parts = districts(case)
    export = _Export(pandapipes, case, chosen, parts)
    for district in parts:
        export.add_pipes(district.supply)
        export.add_pipes(district.return_)
        export.add_stations(district, export.add_consumers(district))
    return export.net


def _junction_indices(parts: list[District]) -> dict[tuple[str, Hashable], int]:
    """The index of each side's junction at each node. A node that is named by a number has it on one side."""
    sides = [part.supply for part in parts] + [part.return_ for part in parts]
    places = [(side.name, node) for side in sides for node in side.nodes]
    owners = {node: side for side, node in reversed(places) if isinstance(node, int) and 0 <= node < 10**6}
    index: dict[tuple[str, Hashable], int] = {(side, node): node for node, side in owners.items()}
    start = max(owners, default=-1) + 1
    return index | {place: start + i for i, place in enumerate(p for p in places if p not in index)}


class _Export:
    def __init__(self, pandapipes: Any, case: Case, step: Step, parts: list[District]) -> None:
        self.make, self.case, self.step = pandapipes, case, step
        self.at = max(int(case.horizon.times.searchsorted(step.time, "right")) - 1, 0)
        fluid = pandapipes.call_lib("water")
        for setting, name in PROPERTIES.items():
            fluid.all_properties[name] = pandapipes.FluidPropertyConstant(getattr(case.heat, setting))
        self.net = pandapipes.create_empty_network(f"{case.settings.name}, {step.time}", fluid, add_stdtypes=False)
        pandapipes.set_user_pf_options(self.net, mode="sequential", friction_model="colebrook", iter=200)
        self.index = dict(sorted(_junction_indices(parts).items(), key=lambda item: item[1]))
        self.nodes = {node.name: node for node in case[Node]}
        nodes = [self.nodes[name] for _, name in self.index]
        drawn = all(node.x is not None and node.y is not None for node in nodes)
        self.make.create_junctions(
            self.net,
            len(nodes),
            LEAST_PRESSURE_BAR,
            START_K,
            height_m=[node.height_m for node in nodes],
            index=list(self.index.values()),
            geodata=[(node.x, node.y) for node in nodes] if drawn else None,
            side=[side for side, _ in self.index],
            **_names(nodes),
        )

    def add_pipes(self, side: Side) -> None:
        """Valves and other fittings are pipes of next to no length, as they are in the study."""
        if pipes := side.pipes:
            made = self.make.create_pipes_from_parameters(
                self.net,
                [self.index[side.name, pipe.from_node] for pipe in pipes],
                [self.index[side.name, pipe.to_node] for pipe in pipes],
                length_km=[max(pipe.length_m, SHORTEST_M) / 1000 for pipe in pipes],
                inner_diameter_mm=[pipe.diameter_m * 1000 for pipe in pipes],
                k_mm=[pipe.roughness_mm for pipe in pipes],
                loss_coefficient=[pipe.minor_loss for pipe in pipes],
                u_w_per_m2k=[pipe.loss_w_per_m_k / (pi * pipe.diameter_m) for pipe in pipes],
                text_k=side.ground_c[:, min(self.at, side.ground_c.shape[1] - 1)] + KELVIN,
                side=side.name,
                **_names(pipes),
            )
            for index, pipe in zip(made, pipes, strict=True):
                if pipe.route:
                    self.net.pipe_geodata.at[index, "coords"] = None
                    self.net.pipe_geodata.at[index, "coords"] = list(pipe.route)

    def add_consumers(self, district: District) -> Floats:
        consumers, names = district.consumers, [consumer.name for consumer in district.consumers]
        flow = np.array(self.step.needed("consumer_flow_kg_s", names))
        if consumers:
            self.make.create_heat_consumers(
                self.net,
                [self.index["supply", consumer.node] for consumer in consumers],
                [self.index["return", consumer.return_node] for consumer in consumers],
                qext_w=np.array(self.step.needed("consumer_heat_mw", names)) * 1e6,
                controlled_mdot_kg_per_s=flow,
                in_service=flow > 0,
                **_names(consumers),
            )
        return flow.reshape(-1, 1)

    def add_stations(self, district: District, consumer_flow: Floats) -> None:
        """The station with the most flow holds the pressure. The others each deliver their flow."""
        stations, names = district.stations, [str(station.node) for station in district.stations]
        flow, supply_c = (self.step.needed(table, names) for table in ("station_flow_kg_s", "station_supply_c"))
        circuit, leader = Circuit(district), int(np.argmax(flow))
        pressures = circuit.pressures(circuit.flows(consumer_flow, column(flow)))
        heights = [self.nodes[node].height_m for side in (district.supply, district.return_) for node in side.nodes]
        static_bar = self.case.heat.density_kg_m3 * GRAVITY_M_S2 * np.ptp(heights) / PA_PER_BAR
        flow_bar = LEAST_PRESSURE_BAR + static_bar + float(pressures.head.max())
        for i, station in enumerate(stations):
            return_, feed = self.index["return", station.return_node], self.index["supply", station.node]
            named = {key: values[0] for key, values in _names([station]).items()}
            shared = named | {"t_flow_k": supply_c[i] + KELVIN, "in_service": flow[i] > 0}
            if i == leader:
                rise_m = self.nodes[station.node].height_m - self.nodes[station.return_node].height_m
                lift = pressures.head[i, 0] - self.case.heat.density_kg_m3 * GRAVITY_M_S2 * rise_m / PA_PER_BAR
                self.make.create_circ_pump_const_pressure(self.net, return_, feed, flow_bar, lift, **shared)
            elif flow[i] > 0:  # pandapipes lets a mass pump set a pressure, so a flow control stands behind it
                node = self.nodes[station.node]
                outlet = self.make.create_junction(
                    self.net, flow_bar, START_K, node.height_m, name=f"{names[i]} outlet"
                )
                self.make.create_circ_pump_const_mass_flow(self.net, return_, outlet, flow_bar, flow[i], **shared)
                self.make.create_flow_control(self.net, outlet, feed, flow[i], **named)


def _names(elements: Any) -> dict[str, list[str]]:
    names = [str(getattr(element, element.key)) for element in elements]
    return {"name": [e.label or name for e, name in zip(elements, names, strict=True)], "gridheat_name": names}
