"""The studies that the benchmarks solve. None has been tuned to gridheat."""

from __future__ import annotations

import numpy as np

import gridheat as gh
from gridheat.networks.generated import add_plant


def ieee_grid(name: str) -> gh.PowerNetwork:
    import pandapower.networks

    power = gh.from_pandapower(getattr(pandapower.networks, name)())
    power.graph["load_profile"] = "power"
    return power


def coupled_grid(networks: int, steps: int = 24, seed: int = 0) -> gh.Study:
    """case118 with wind, and with heat networks of 30 pipe pairs that each have a CHP and two boilers."""
    rng, power, heat = np.random.default_rng(seed), ieee_grid("case118"), gh.HeatNetwork()
    study = gh.Study(power, heat, gh.networks.winter_profiles(steps, 1440 / steps, seed=seed), name="case118")
    for number, bus in enumerate(rng.choice(list(power), networks, replace=False).tolist()):
        size = float(rng.uniform(100, 200))
        part = gh.networks.random_heat_network(30, seed=seed + number, heat_mw=size, prefix=f"h{number}_")
        heat.graph |= {key: value for key, value in part.graph.items() if key.endswith("_c")}
        heat.add_nodes_from(part.nodes(data=True))
        for table, add in (("pipes", heat.add_pipe), ("consumers", heat.add_consumer)):
            for row in part.elements(table).values():
                add(**row)
        add_plant(study, bus, f"h{number}_n0", size, seed=seed + number)
        power.add_renewable(f"wind{number}", bus, max_p_mw=2400 / networks, profile="wind", curtailment_cost_per_mwh=40)
    return study
