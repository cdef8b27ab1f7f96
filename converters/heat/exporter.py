"""One step of a schedule as a pandapipes net."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import pi
from typing import Any

import numpy as np

from gridheat.arrays import Floats, column
from gridheat.converters.heat.boosters import polynomial_of
from gridheat.converters.heat.water import KELVIN, PROPERTIES
from gridheat.converters.schedule import Schedule, Step
from gridheat.errors import InputError
from gridheat.graphs.validation import make_case
from gridheat.schema.boosters import Booster
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Node, Station
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.hydraulics import SHORTEST_M
from gridheat.topology.networks import districts
from gridheat.topology.pressure_levels import GRAVITY_M_S2
from gridheat.topology.pump_curves import PA_PER_BAR, forward

LEAST_PRESSURE_BAR = 3.0  # at the node with the least
START_K = 343.15


def to_pandapipes(result: Schedule, step: Any = 0) -> Any:
    """The heat networks in one step of a schedule, as a net that is ready for ``pipeflow``.

    Consumers have that step's heat and flow, and stations its supply temperature. ``pipeflow`` finds the
    steady state at those set points, so it leaves out the delay that the schedule has. Each zone is a circuit of
    its own, a tank that charges is a consumer, and a booster is a pump.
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
        export.add_pipes(district.supply, "pipe_flow_kg_s")
        export.add_pipes(district.return_, "pipe_return_flow_kg_s")
        export.add_stations(district, export.add_consumers(district))
    return export.net


def _junction_indices(parts: list[District]) -> dict[tuple[str, Hashable], int]:
    """The index of each side's junction at each node. A node named by a number has that index on its first side."""
    sides = [part.supply for part in parts] + [part.return_ for part in parts]
    places = [(side.name, node) for side in sides for node in side.nodes]
    owners = {node: side for side, node in reversed(places) if isinstance(node, int) and 0 <= node < 10**6}
    index: dict[tuple[str, Hashable], int] = {(side, node): node for node, side in owners.items()}
    start = max(owners, default=-1) + 1
    unnumbered = [place for place in places if place not in index]
    return index | {place: number for number, place in enumerate(unnumbered, start)}


class _Export:
    def __init__(self, pandapipes: Any, case: Case, step: Step, parts: list[District]) -> None:
        self.make = pandapipes
        self.case = case
        self.step = step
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

    def add_pipes(self, side: Side, flow_table: str) -> None:
        """Valves and other fittings are pipes of next to no length, as they are in the study."""
        if pipes := side.pipes:
            starts = [self.index[side.name, pipe.from_node] for pipe in pipes]
            for number, booster in side.boosters.items():
                flow_kg_s = self.step.needed(flow_table, [booster.pipe])[0]
                if booster.head_points:
                    direction = forward(side, number)
                elif flow_kg_s < 0:
                    direction = -1
                else:
                    direction = 1
                starts[number] = self._add_booster(booster, starts[number], direction, direction * flow_kg_s)
            made = self.make.create_pipes_from_parameters(
                self.net,
                starts,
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

    def _add_booster(self, booster: Booster, junction: int, direction: int, flow_kg_s: float) -> int:
        """Add a pump at ``junction``, and return the new junction at which its pipe starts.

        ``direction`` is 1 if it pumps into the pipe, and -1 if it pumps out of it.
        """
        from pandapipes.std_types import PumpStdType

        height_m = self.net.junction.height_m[junction]
        head_bar = self.step.needed("booster_head_bar", [booster.name])[0]
        outlet = self.make.create_junction(self.net, LEAST_PRESSURE_BAR, START_K, height_m, f"{booster.name} outlet")
        curve = PumpStdType(booster.name, polynomial_of(booster, flow_kg_s, head_bar, self.case.heat.density_kg_m3))
        self.net.setdefault("std_types", {}).setdefault("pump", {})[booster.name] = curve
        ends = (junction, outlet) if direction > 0 else (outlet, junction)
        self.make.create_pump(self.net, *ends, booster.name, **_name(booster))
        return int(outlet)

    def add_consumers(self, district: District) -> Floats:
        """Add the consumers and the transfers, and return their flows as a column."""
        flow = self._drawn(district, "flow_kg_s")
        heat_mw = self._drawn(district, "heat_mw")
        self._draw(district.consumers, flow, heat_mw)
        return flow.reshape(-1, 1)

    def _drawn(self, district: District, quantity: str) -> Floats:
        """The step's ``quantity`` of each consumer, and then of each transfer."""
        names = district.consumer_names[district.zones.customers]
        values = self.step.needed(f"consumer_{quantity}", names)
        for transfer in district.zones.transfers:
            values.append(self.step.values(f"{transfer.noun}_{quantity}")[transfer.name])
        return np.array(values)

    def _draw(self, elements: Sequence[Consumer | Station], flow_kg_s: Floats, heat_mw: Floats) -> None:
        if elements:
            self.make.create_heat_consumers(
                self.net,
                [self.index["supply", element.node] for element in elements],
                [self.index["return", element.return_node] for element in elements],
                qext_w=heat_mw * 1e6,
                controlled_mdot_kg_per_s=flow_kg_s,
                in_service=flow_kg_s > 0,
                **_names(elements),
            )

    def add_stations(self, district: District, consumer_flow: Floats) -> None:
        """In each zone the station with the most flow holds the pressure. The others each deliver their flow."""
        stations = district.stations
        zones = district.zones
        flow, supply_c, head_bar, heat_mw = (
            np.array(self.step.needed(table, district.station_names))
            for table in ("station_flow_kg_s", "station_supply_c", "station_head_bar", "station_heat_mw")
        )
        charging = [station for station, kg_s in zip(stations, flow, strict=True) if kg_s < 0]
        self._draw(charging, -flow[flow < 0], -heat_mw[flow < 0])
        return_bar = self._return_bar(district, Circuit(district).flows(consumer_flow, column(flow)))
        for i, station in enumerate(stations):
            return_, feed = self.index["return", station.return_node], self.index["supply", station.node]
            shared = _name(station) | {"t_flow_k": supply_c[i] + KELVIN, "in_service": flow[i] > 0}
            rise_m = self.nodes[station.node].height_m - self.nodes[station.return_node].height_m
            lift = head_bar[i] - self.case.heat.density_kg_m3 * GRAVITY_M_S2 * rise_m / PA_PER_BAR
            flow_bar = return_bar[i] + lift
            if i == np.argmax(np.where(zones.of_station == zones.of_station[i], flow, -np.inf)):
                self.make.create_circ_pump_const_pressure(self.net, return_, feed, flow_bar, lift, **shared)
            elif flow[i] > 0:  # pandapipes lets a mass pump set a pressure, so a flow control stands behind it
                height_m = self.nodes[station.node].height_m
                outlet = self.make.create_junction(self.net, flow_bar, START_K, height_m, name=f"{station.node} outlet")
                self.make.create_circ_pump_const_mass_flow(self.net, return_, outlet, flow_bar, flow[i], **shared)
                self.make.create_flow_control(self.net, outlet, feed, flow[i], **_name(station))

    def _return_bar(self, district: District, flows: Flows) -> Floats:
        """The return pressure at each station.

        It is the study's, unless no station holds one or a node would lie below 0. Then all pressures are shifted,
        so that the lowest is ``LEAST_PRESSURE_BAR``.
        """
        circuit = Circuit(district)
        supply_bar, return_bar = circuit.node_pressures(circuit.pressures(flows))
        lowest = min(supply_bar.min(), return_bar.min())
        is_held = lowest >= 0 and not np.isnan(district.per_station("return_pressure_bar")).all()
        return return_bar[district.return_.station_at, 0] + (0 if is_held else LEAST_PRESSURE_BAR - lowest)


def _name(element: Any) -> dict[str, str]:
    return {key: values[0] for key, values in _names([element]).items()}


def _names(elements: Any) -> dict[str, list[str]]:
    names = [str(getattr(element, element.key)) for element in elements]
    labels = [element.label or name for element, name in zip(elements, names, strict=True)]
    return {"name": labels, "gridheat_name": names}
