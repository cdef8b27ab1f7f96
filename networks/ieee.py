"""The IEEE 30-bus grid, from the installed pandapower package, with wind farms and three made-up heat networks."""

from __future__ import annotations

from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.networks.generated import add_plant, random_heat_network, winter_profiles

COST_FACTOR = 10  # the case's fuel costs 2 to 4 per MWh
TOWNS = {"north": (6, 18, 50), "east": (11, 14, 35), "south": (27, 10, 25)}  # its bus, pipes and peak MW
WIND_MW = {4: 60, 5: 70}  # by bus


def ieee30() -> Study:
    heat = HeatNetwork(ground_c=8, min_supply_c=75, max_supply_c=115, min_return_c=35, max_return_c=75)
    study = Study(_grid(), heat, winter_profiles().round(3), name="IEEE 30 with three heat networks", currency="USD")
    for seed, (name, (bus, pipes, heat_mw)) in enumerate(TOWNS.items()):
        town = random_heat_network(pipes, seed=seed, heat_mw=heat_mw, longest_km=8 - seed, prefix=f"{name}_")
        for row in town.elements("pipes").values():
            if row["from_node"] == f"{name}_n0":
                row["from_node"] = name
            heat.add_pipe(**_rounded(row))
        for row in town.elements("consumers").values():
            heat.add_consumer(**_rounded(row))
        add_plant(study, bus, name, heat_mw, seed=seed)
    return study


def _grid() -> PowerNetwork:
    from pandapower.networks import case30  # takes seconds, which the other studies must not pay

    from gridheat.converters.power.importer import from_pandapower

    power = from_pandapower(case30())
    del power.graph["import_report"]
    power.graph["load_profile"] = "power"
    for name, row in power.elements("generators").items():
        costs = {key: round(COST_FACTOR * value, 6) for key, value in row.items() if key.startswith("cost_per_")}
        power.change("generators", name, **costs)
    for bus, size_mw in WIND_MW.items():
        power.add_renewable(f"wind_{bus}", bus, max_p_mw=size_mw, profile="wind", curtailment_cost_per_mwh=40)
    return power


def _rounded(row: dict) -> dict:
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in row.items()}
