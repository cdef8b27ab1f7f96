import numpy as np
import pandas as pd
import pytest

import gridheat as gh


@pytest.fixture
def two_levels():
    """A plant, a main, a transfer "x", a street and one consumer of 8 MW that returns 45 °C."""

    def make(kind="exchanger", upper_c=100, loss=0.0, hours=None, **fields):
        heat = gh.HeatNetwork(flow="self-regulating", return_c=45, min_supply_c=65, max_supply_c=115)
        heat.add_pipe("main", "plant", "gate", length_m=3000, diameter_m=0.3, loss_w_per_m_k=loss)
        heat.add_pipe("street", "zone", "end", length_m=1000, diameter_m=0.25, loss_w_per_m_k=loss)
        heat.add_consumer("end", "end", heat_mw=8, flow_kg_s=60)
        heat.add_station("plant", supply_c=upper_c)
        heat.add_station("zone", supply_c=80, max_supply_c=90)
        heat.add_boiler("boiler", "plant", max_heat_mw=20, fuel_cost_per_mwh="fuel" if hours else 40)
        size = {"kw_per_k": 700} if kind == "exchanger" else {}
        getattr(heat, f"add_{kind}")("x", "gate", "zone", **size | fields)
        if not hours:
            return gh.Study(heat=heat)
        heat.graph["consumer_profile"] = "load"
        hour = np.arange(0, hours, 2)
        columns = {"fuel": np.where(hour % 24 < 12, 30, 45), "load": 0.8 + 0.2 * np.cos(hour / 24 * 2 * np.pi)}
        return gh.Study(
            heat=heat, profiles=pd.DataFrame(columns, pd.date_range("2025-01-06", periods=len(hour), freq="2h"))
        )

    return make
