"""What every schedule must keep, checked from its tables and its study alone."""

import numpy as np
import pytest


def total(result, *names):
    return sum(result.tables[name].sum(axis=1).to_numpy() for name in names if name in result.tables)


def assert_sound(result):
    study = result.study
    made = total(result, "generator_p_mw", "chp_p_mw", "renewable_p_mw", "market_p_mw", "battery_p_mw")
    drawn = total(result, "load_p_mw", "electric_boiler_p_mw", "heat_pump_p_mw", "pump_load_mw")
    assert made == pytest.approx(drawn, abs=1e-5)
    if "line_flow_mw" in result.tables:
        assert (result.line_flow_mw.abs().max() <= study.power.table("lines").limit_mw + 1e-5).all()
    units = ("chp", "boiler", "electric_boiler", "heat_pump", "waste", "tank")
    peak = total(result, "station_heat_mw").max()
    heat = total(result, *(f"{unit}_heat_mw" for unit in units))
    assert heat == pytest.approx(total(result, "station_heat_mw"), abs=1e-5 * peak)
    assert result.heat_fed_mwh == pytest.approx(result.heat_served_mwh + result.heat_loss_mwh, rel=1e-6)
    for side in ("supply", "return"):
        celsius = result.tables[f"consumer_{side}_c"].to_numpy()
        assert np.nanmin(celsius) >= study.heat.graph.get(f"min_{side}_c", 0) - 0.01
        assert np.nanmax(celsius) <= study.heat.graph.get(f"max_{side}_c", 250) + 0.01
    assert result.replay_passed
    assert "wrong_bound" not in [note.code for note in result.notes]
    assert result.replay_temperature_error_k <= 0.05
    assert result.replay_heat_error_mw <= 1e-3 * peak
    assert result.cost == pytest.approx(sum(result.costs.values()))
