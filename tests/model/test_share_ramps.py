"""How fast the stations' shares of the flow may change."""

import pandas as pd
import pytest
from small_studies import near, profiles

import gridheat as gh


def two_stations(**settings):
    """The west is cheap for three hours, and then the east. Nothing is stored or lost."""
    heat = gh.HeatNetwork(return_c=40, min_supply_c=80, max_supply_c=80, heat_capacity_j_kg_k=4000, **settings)
    for side in ("west", "east"):
        heat.add_pipe(side, side, "town", length_m=0, diameter_m=0.5)
        heat.add_boiler(side, side, max_heat_mw=20, fuel_cost_per_mwh=side)
    heat.add_consumer("town", "town", heat_mw=10, flow_kg_s=62.5)
    return gh.Study(heat=heat, profiles=profiles(west=[20] * 3 + [40] * 3, east=[40] * 3 + [20] * 3))


def west_share(result):
    return result.station_flow_kg_s.west / result.station_flow_kg_s.sum(axis=1)


@pytest.mark.parametrize("method", ["central", "benders"])
@pytest.mark.parametrize("flow", ["variable", "self-regulating"])
def test_the_change_of_station_takes_its_time(flow, method):
    """From 1 to 0 in thirds: two hours have a third of the heat from the dearer station."""
    result = gh.solve(two_stations(max_share_ramp_per_h=1 / 3), flow=flow, method=method)
    assert west_share(result).diff().abs().max() < 1 / 3 + 2e-4
    assert result.cost == near(1200 + 2 * 200 / 3, 2)


def test_without_a_ramp_the_jump_is_told():
    result = gh.solve(two_stations(), flow="self-regulating")
    assert result.cost == near(1200, 0.1)
    assert any("jumps by 100 points" in note and "max_share_ramp_per_h" in note for note in result.notes)


def test_one_stations_ramp_holds_from_window_to_window():
    study = two_stations(flow="self-regulating")
    study.heat.add_station("east", max_share_ramp_per_h=0.25)
    share = west_share(gh.roll(study, window_h=1, look_ahead_h=0))
    assert share.tolist() == near([1, 1, 1, 0.75, 0.5, 0.25], 2e-3)


def test_the_ramp_starts_from_the_measured_shares():
    study = two_stations(flow="self-regulating", max_share_ramp_per_h=0.25)
    readings = {"west.supply_c": 80, "east.supply_c": 80, "west.heat_mw": 1, "east.heat_mw": 9}
    measured = pd.DataFrame(readings, pd.date_range(end=study.profiles.index[0], periods=13, freq="h"))
    assert west_share(gh.solve(study, start=measured)).iloc[0] == near(0.35, 2e-3)


def test_an_idle_station_has_no_set_point_and_a_rated_pump_shows_its_head(tmp_path):
    study = two_stations(flow="self-regulating")
    study.heat.add_station("west", rated_head_bar=3)
    gh.solve(study).write(tmp_path, report=False)
    plan = pd.read_excel(tmp_path / "plan.xlsx")
    assert plan["east: supply (°C)"].isna().tolist() == [True] * 3 + [False] * 3
    assert "west: pump head (bar)" in plan
