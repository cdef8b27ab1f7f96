"""What a valve makes of the water that it draws in one time step of the replay, compiled.

It meets that water parcel by parcel. Cold water that it flushes leaves as cold as it came. A valve that saw only the
time step's mean would take more hot water to warm that up to its return, and the station's heat would come too early.
"""

from __future__ import annotations

from gridheat.compiled import exp_minus, inner
from gridheat.topology import valves as law
from gridheat.topology.loops import Mesh
from gridheat.topology.valves import Valves
from gridheat.transport.simulator.moments import KG, MIDDLE, SLOPE, Rings


@inner
def draw(rings: Rings, mesh: Mesh, valves: Valves, i: int, seconds: float, step: int) -> tuple[float, ...]:
    """The flows that consumer ``i``'s water asks for (as a whole, at its end, and at the most), and the heat it gets.

    The water is followed upstream, as far as a node at which streams mix.
    """
    node = mesh.consumer_at[i]
    parcels = rings.parcels
    time = lasts = heat = most = 0.0
    level, gain = 0.0, 1.0  # water at this node arrives at level + gain × its temperature
    while rings.only_strand[node] >= 0:
        strand = rings.only_strand[node]
        pipe = rings.pipe[strand]
        sense = mesh.sense[pipe]
        ground_c = rings.ground_c[step % len(rings.ground_c), strand]
        per_kg = 1 / (abs(mesh.flow[pipe]) * seconds)
        decay = rings.decay[strand] * seconds
        entered = time
        first = rings.first_slot[strand]
        count = rings.held[strand]
        slots = rings.first_slot[strand + 1] - first
        for rank in range(count):
            slot = rings.start[strand] + (count - 1 - rank if sense > 0 else rank)
            slot += first - slots * (slot >= slots)
            whole = parcels[slot, KG] * per_kg
            width = min(whole, 1 - time)
            stored = parcels[slot, MIDDLE] + sense * parcels[slot, SLOPE] * (1 - width / whole) / 2
            excess = rings.level[strand] + rings.gain[strand] * stored - ground_c
            celsius = ground_c + excess * exp_minus(decay * (time - entered + width / 2))
            needed, got = law.valve(valves.now, valves.end_differences, i, level + gain * celsius)
            time = time + width
            lasts = lasts + width / needed
            heat = heat + got * width / needed
            most = max(most, needed)
            if time >= 1 - 1e-12:
                return 1 / lasts, needed, most, heat / lasts
        kept = exp_minus(decay * (time - entered))
        level, gain = level + gain * ground_c * (1 - kept), gain * kept
        node = mesh.tail[pipe] if sense > 0 else mesh.head[pipe]
    mean_c, rise_k = level + gain * rings.mean_c[node], gain * rings.rise_k[node]
    needed, got = law.valve(valves.now, valves.end_differences, i, mean_c - rise_k * time / 2)
    lasts = lasts + (1 - time) / needed
    heat = heat + got * (1 - time) / needed
    needed, _ = law.valve(valves.now, valves.end_differences, i, mean_c + rise_k * (0.5 - time))
    return 1 / lasts, needed, most, heat / lasts
