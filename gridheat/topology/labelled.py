"""The topology of a network under the user's own names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from gridheat.errors import InputError, suggest
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Node, Pipe
from gridheat.topology.flows import Circuit
from gridheat.topology.grid import Grid
from gridheat.topology.networks import districts

SideName = Literal["supply", "return"]


class NodeSets(NamedTuple):
    """The names of the pipes that flow into a node, and of those that flow out of it."""

    inflows: list[str]
    outflows: list[str]


def islands(network: PowerNetwork | HeatNetwork) -> list[set[Hashable]]:
    """The sets of buses, or of nodes, that hang together; the largest first."""
    return sorted(nx.connected_components(network), key=len, reverse=True)


def shift_factors(power: PowerNetwork, slack: Hashable | None = None) -> pd.DataFrame:
    """The PTDF: the flow on each line (rows) per MW fed in at each bus (columns).

    The MW is taken out at ``slack`` in its island, and at the first bus of any other island.
    """
    grid = Grid(_case(power))
    factors = grid.ptdf(np.arange(len(grid.lines)))
    if slack is not None:
        at = _number_of(slack, grid)
        factors[:, grid.island == grid.island[at]] -= factors[:, [at]]
    lines = pd.Index([line.name for line in grid.lines], name="line")
    return pd.DataFrame(factors, lines, pd.Index(grid.buses, name="bus"))


def line_flows(power: PowerNetwork, injection_mw: Mapping[Hashable, float] | pd.Series) -> pd.Series:
    """The DC flow on each line, phase shifters included. The first bus of each island takes any imbalance."""
    grid = Grid(_case(power))
    injection = np.zeros((len(grid.buses), 1))
    for bus, value in injection_mw.items():
        injection[_number_of(bus, grid)] += value
    return pd.Series(grid.flows(injection)[:, 0], [line.name for line in grid.lines], name="flow_mw")


def pipe_sets(heat: HeatNetwork | Study) -> dict[str, list[str]]:
    """The names of the pipes of the ``"supply"`` side and of the ``"return"`` side."""
    pipes = _case(heat, connected=False)[Pipe]
    return {side: [pipe.name for pipe in pipes if pipe.side in ("both", side)] for side in ("supply", "return")}


def mass_flows(
    heat: HeatNetwork | Study, side: SideName = "supply", flows_kg_s: Mapping[str, float] | None = None
) -> pd.Series:
    """The flow in each pipe in kg/s, positive from ``from_node`` to ``to_node``.

    Args:
        heat: The network, or the study if a station's only units are CHPs or other coupling units.
        side: ``"supply"`` or ``"return"``.
        flows_kg_s: Flows by consumer. Those left out take their nominal flow.
    """
    return _mass_flows(_case(heat), side, dict(flows_kg_s or {}))


def flow_directions(
    heat: HeatNetwork | Study, side: SideName = "supply", flows_kg_s: Mapping[str, float] | None = None
) -> nx.MultiDiGraph:
    """The pipes that carry water, as edges from upstream to downstream, keyed by name, with ``flow_kg_s``."""
    case = _case(heat)
    flows = _mass_flows(case, side, dict(flows_kg_s or {})).to_dict()
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(node.name for node in case[Node])
    for pipe in case[Pipe]:
        if flow := flows.get(pipe.name):
            ends = (pipe.from_node, pipe.to_node)
            graph.add_edge(*(ends if flow > 0 else ends[::-1]), pipe.name, flow_kg_s=abs(flow))
    return graph


def node_sets(
    heat: HeatNetwork | Study, side: SideName = "supply", flows_kg_s: Mapping[str, float] | None = None
) -> dict[Hashable, NodeSets]:
    """For each node, the pipes that flow into it and out of it (the sets of eq. 13 and 15)."""
    graph = flow_directions(heat, side, flows_kg_s)
    return {
        node: NodeSets(
            [name for _, _, name in graph.in_edges(node, keys=True)],
            [name for _, _, name in graph.out_edges(node, keys=True)],
        )
        for node in graph
    }


def _number_of(bus: Hashable, grid: Grid) -> int:
    if bus not in grid.index:
        raise InputError(f'There is no bus "{bus}".{suggest(bus, grid.buses)}')
    return grid.index[bus]


def _mass_flows(case: Case, side: str, flows_kg_s: dict[str, float]) -> pd.Series:
    if side not in ("supply", "return"):
        raise InputError(f'side is "{side}", but must be "supply" or "return".')
    names = [consumer.name for consumer in case[Consumer]]
    for name in flows_kg_s.keys() - set(names):
        raise InputError(f'There is no consumer "{name}".{suggest(name, names)}')
    flows = {pipe.name: 0.0 for pipe in case[Pipe] if pipe.side in ("both", side)}
    for district in districts(case):
        taken = np.array([flows_kg_s.get(c.name, c.flow_kg_s) for c in district.consumers], float).reshape(-1, 1)
        solved = Circuit(district).flows(taken)
        if side == "supply":
            pipes, values = district.supply.pipes, solved.supply
        else:
            pipes, values = district.return_.pipes, solved.return_
        flows.update(zip((pipe.name for pipe in pipes), values[:, 0], strict=True))
    return pd.Series(flows, name="flow_kg_s", dtype=float)


def _case(source: PowerNetwork | HeatNetwork | Study, *, connected: bool = True) -> Case:
    """The checked network for one hour in which every profile is 1."""
    study = Study(source) if isinstance(source, PowerNetwork) else source
    study = Study(heat=study) if isinstance(study, HeatNetwork) else study
    return make_case(study, connected=connected, nominal=True)
