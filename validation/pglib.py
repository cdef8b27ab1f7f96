"""The unit-commitment days of PGLib as studies."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

import gridheat as gh

BEST_KNOWN = {"2020-06-09": 3_722_046.33, "2020-08-12": 5_061_770.07, "2020-12-23": 2_707_509.12}


def day(data: Path, date: str) -> gh.Study:
    """One bus. A renewable whose least output is its most is fixed."""
    instance = json.loads((data / "uc_pglib" / f"{date}.json").read_text())
    profiles = {"demand": instance["demand"], "reserve": instance["reserves"]}
    power = gh.PowerNetwork(reserve_up_mw="reserve", reserve_shares_ramp=False)
    power.add_load("demand", "bus", p_mw=1, profile="demand")
    for name, unit in instance["thermal_generators"].items():
        assert unit["ramp_up_limit"] == unit["ramp_down_limit"]
        switching = {
            "committable": True,
            "min_up_h": unit["time_up_minimum"],
            "min_down_h": unit["time_down_minimum"],
            "initial_on": bool(unit["unit_on_t0"]),
            "initial_state_h": unit["time_up_t0"] or unit["time_down_t0"],
            "start_costs": [(entry["lag"], entry["cost"]) for entry in unit["startup"]],
            "start_limit_mw": unit["ramp_startup_limit"],
            "stop_limit_mw": unit["ramp_shutdown_limit"],
        }
        power.add_generator(
            name,
            "bus",
            min_p_mw=unit["power_output_minimum"],
            max_p_mw=unit["power_output_maximum"],
            ramp_mw_per_h=unit["ramp_up_limit"],
            initial_p_mw=unit["power_output_t0"],
            cost_points=[(point["mw"], point["cost"]) for point in unit["piecewise_production"]],
            **({} if unit["must_run"] else switching),
        )
    for name, unit in instance["renewable_generators"].items():
        least = unit["power_output_minimum"]
        profiles[name] = unit["power_output_maximum"]
        assert least == profiles[name] or not any(least)
        power.add_renewable(name, "bus", max_p_mw=1, profile=name, fixed_p_mw=name if any(least) else None)
    times = pd.date_range(date, periods=instance["time_periods"], freq="h")
    return gh.Study(power, profiles=pd.DataFrame(profiles, times))
