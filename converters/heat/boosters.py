"""The pumps of a pandapipes net as boosters, and boosters as such pumps. Their curves are polynomials in m³/h."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridheat.converters.conversion import Conversion
from gridheat.converters.heat.circuit import Circuit
from gridheat.schema.boosters import Booster
from gridheat.schema.heat import HeatSettings

POINTS = 41  # a parabola of 10 bar is then within 0.002 bar of the lines between them
FLAT_TO_M3_H = 1e4  # how far a curve is followed that never falls to 0


def add_boosters(conversion: Conversion, circuit: Circuit) -> None:
    """Add a booster for each pump. It stands on the pipe of no length that has the pump's name."""
    curves = conversion.source.values.get("pump_curves", {})
    density = conversion.network.graph.get("density_kg_m3", HeatSettings.density_kg_m3)
    for part in circuit.conduits:
        if part.table != "pump" or part.start not in circuit.sides:
            continue
        if (polynomial := curves.get(part.row.get("std_type"))) is None:
            conversion.note(
                "warnings", "Its std_type is not in the net, so the pressure that it adds is left out", part.name
            )
            continue
        roots = np.roots(polynomial)
        zero_head_m3_h = roots.real[(roots.imag == 0) & (roots.real > 0)]
        m3_h = np.linspace(0, min(zero_head_m3_h, default=FLAT_TO_M3_H), POINTS)
        head_bar = np.maximum(np.polyval(polynomial, m3_h), 0)
        falling_bar = np.maximum.accumulate(head_bar[::-1])[::-1]
        if (falling_bar - head_bar).max() > 1e-3:
            conversion.note("warnings", "Where its head rises with the flow, it is taken at its highest", part.name)
        points = np.column_stack([m3_h * density / 3600, falling_bar]).round(5).tolist()
        conversion.put(Booster, part.row, name=part.name, pipe=part.name, head_points=points)
        conversion.note("read", "Boosters, with their curves", part.name)


def polynomial_of(booster: Booster, flow_kg_s: float, head_bar: float, density: float) -> Any:
    """A pump curve through this flow and head, with the shape of the booster's curve if it has one."""
    kg_s, bar = np.array(booster.head_points or [(0, 0)], float).T
    polynomial = np.polyfit(kg_s / density * 3600, bar, min(len(bar) - 1, 2)) if len(bar) > 1 else np.zeros(1)
    polynomial[-1] += head_bar - np.polyval(polynomial, flow_kg_s / density * 3600)
    return np.append(np.zeros(3 - len(polynomial)), polynomial)
