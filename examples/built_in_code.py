"""A network built in code: a CHP heats a town through a long pipe, and sells its power when the price is high."""

import pandas as pd

import gridheat as gh

profiles = pd.DataFrame(
    {
        "price": [30, 25, 20, 20, 25, 40, 80, 120, 130, 90, 60, 50, 45, 45, 50, 70, 110, 150, 140, 100, 70, 50, 40, 35],
        "heat": [0.9] * 6 + [1.0] * 4 + [0.8] * 7 + [0.9] * 7,
    },
    index=pd.date_range("2024-01-17", periods=24, freq="h"),
)

power = gh.PowerNetwork()
power.add_line("feeder", "substation", "plant", x_pu=0.1, limit_mw=25)
power.add_market("exchange", "substation", price_per_mwh="price", max_buy_mw=25, max_sell_mw=25)

heat = gh.HeatNetwork(ground_c=8, min_supply_c=75, max_supply_c=110, min_return_c=35, max_return_c=75)
heat.add_pipe("main", "plant", "centre", length_m=5000, diameter_m=0.35, loss_w_per_m_k=0.4)
heat.add_pipe("hill", "centre", "hospital", length_m=1200, diameter_m=0.15, loss_w_per_m_k=0.3)
heat.add_consumer("homes", "centre", heat_mw=16, flow_kg_s=95, profile="heat")
heat.add_consumer("hospital", "hospital", heat_mw=4, flow_kg_s=24)
heat.add_boiler("boiler", "plant", max_heat_mw=20, efficiency=0.9, fuel_cost_per_mwh=40)

study = gh.Study(power, heat, profiles, name="A town and its CHP", currency="EUR")
study.add_chp("chp", "plant", "plant", region_mw=[(0, 0), (22, 30)], efficiency=0.88, fuel_cost_per_mwh=40)

result = gh.solve(study)
without_storage = gh.solve(study, heat_model="steady")
print(result)
print(f"Storing heat in the pipes saves {without_storage.cost - result.cost:,.0f} EUR.")

print(result.write_report("out/built_in_code", overwrite=True))
