"""A week, planned day by day. Each day starts from the water that the day before left in the pipes."""

import gridheat as gh

study = gh.networks.example("p6h6")
week = gh.networks.winter_profiles(steps=7 * 24)
study.profiles = week.assign(wind1=week["wind"], wind2=week["wind"])

result = gh.roll(study, window_h=24, look_ahead_h=12)
print(result)
print("Curtailed wind in MWh:", result.renewable_curtailed_mw.sum(axis=1).resample("D").sum().round(1), sep="\n")

print(result.write_report("out/rolling_week", overwrite=True))
