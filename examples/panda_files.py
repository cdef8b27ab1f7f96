"""A pandapower file and a pandapipes file, joined by a CHP, and the schedule checked by an AC power flow.

Writing the heat network's file needs gridheat[pandapipes]. Reading such a file does not.
"""

from pathlib import Path

import pandapipes
import pandapower
import pandapower.networks

import gridheat as gh

out = Path("out/panda_files")


def write_sample_files() -> None:
    """Sample files in place of your own: a feeder of 33 buses, and a street with two consumers."""
    out.mkdir(parents=True, exist_ok=True)
    pandapower.to_json(pandapower.networks.case33bw(), str(out / "grid.json"))
    net = pandapipes.create_empty_network(fluid="water")
    supply = pandapipes.create_junctions(net, 3, pn_bar=6, tfluid_k=363)
    back = pandapipes.create_junctions(net, 3, pn_bar=6, tfluid_k=363)
    pandapipes.create_circ_pump_const_pressure(net, back[0], supply[0], p_flow_bar=8, plift_bar=4, t_flow_k=363)
    pipe = {"length_km": 1.5, "inner_diameter_mm": 150, "u_w_per_m2k": 0.6, "text_k": 281}
    for i in (1, 2):
        pandapipes.create_pipe_from_parameters(net, supply[i - 1], supply[i], **pipe)
        pandapipes.create_pipe_from_parameters(net, back[i], back[i - 1], **pipe)
        pandapipes.create_heat_consumer(net, supply[i], back[i], qext_w=1e6, controlled_mdot_kg_per_s=7)
    pandapipes.to_json(net, str(out / "heat.json"))


write_sample_files()
power = gh.from_pandapower(out / "grid.json")
heat = gh.from_pandapipes(out / "heat.json")
print(power.graph["import_report"], heat.graph["import_report"], sep="\n")

# The files hold one moment, so add what changes over the day, and the limits and units that they lack.
power.graph.update(load_profile="power")
power.add_renewable("wind", 5, max_p_mw=2.5, profile="wind", curtailment_cost_per_mwh=40)
heat.graph.update(consumer_profile="heat", min_supply_c=75, max_supply_c=100, min_return_c=40)
study = gh.Study(power, heat, gh.networks.winter_profiles(), name="Two imported nets", currency="EUR")
study.add_chp("chp", bus=5, node=0, region_mw=[(0, 0), (1.8, 3.6)], cost_per_mwh=26)  # at the pump's junction

result = gh.solve(study)
evening = gh.to_pandapower(result, 18)
pandapower.runpp(evening, numba=False)
print(f"Cost: {result.cost:,.0f} EUR. Lowest voltage at 18:00: {evening.res_bus.vm_pu.min():.3f} pu.")

print(result.write_report(out, overwrite=True))
