"""Islands, PTDF (shift factors), pipe sets, node sets, flow directions and mass flows."""

from gridheat.topology.labelled import (
    NodeSets,
    flow_directions,
    islands,
    line_flows,
    mass_flows,
    node_sets,
    pipe_sets,
    shift_factors,
)

__all__ = [
    "NodeSets",
    "flow_directions",
    "islands",
    "line_flows",
    "mass_flows",
    "node_sets",
    "pipe_sets",
    "shift_factors",
]
