"""Reserve from units other than generators counts only as far as energy or heat backs it."""

import pytest
from small_studies import column, near, plant

import gridheat as gh


def needing(heat=None, **reserve):
    """The gas unit holds none."""
    study = plant([100], heat)
    study.power.change("generators", "gas", holds_reserve=False)
    study.power.graph |= reserve
    return study


def test_a_battery_holds_what_its_content_lasts_for(solve):
    study = needing(reserve_up_mw=4, reserve_duration_h=2)
    fields = {"capacity_mwh": 20, "max_charge_mw": 9, "initial_mwh": 10, "discharge_efficiency": 0.8}
    study.power.add_battery("cells", "b", holds_reserve=True, final_mwh=0, **fields)
    result = solve(study)
    assert (column(result, "battery_reserve_up_mw", "cells"), result.cost) == (near([4]), near(5000))
    study.power.graph["reserve_up_mw"] = 3
    assert solve(study).cost == near(5000 - 2 * 50)
    study.power.graph["reserve_up_mw"] = 4.1
    with pytest.raises(gh.InfeasibleError):
        solve(study)


def test_a_chp_holds_back_and_the_boiler_can_give_way(solve):
    study = needing([30], reserve_up_mw=5)
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (20, 40)], cost_per_mwh=10, holds_reserve=True)
    result = solve(study)  # the call brings 10 MW of heat, and so the boiler must be giving those
    assert column(result, "chp_p_mw", "chp") == near([10])
    assert column(result, "boiler_heat_mw", "boiler") == near([10])
    study.heat.add_tank("tank", "n", capacity_mwh=50, max_charge_mw=50)
    assert column(solve(study), "chp_p_mw", "chp") == near([15])


def test_an_extraction_turbine_needs_no_other_heat(solve):
    study = needing([30], reserve_up_mw=5)
    study.heat.remove("boilers", "boiler")
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (40, 0), (34, 30), (15, 30)], holds_reserve=True)
    result = solve(study)
    assert (column(result, "chp_heat_mw", "chp"), column(result, "chp_reserve_up_mw", "chp")) == (near([30]), near([5]))
    assert column(result, "chp_p_mw", "chp") == near([29])


@pytest.mark.parametrize(("kind", "fields", "cop"), [("electric_boiler", {}, 1), ("heat_pump", {"cop": 1.2}, 1.2)])
def test_a_unit_that_draws_power_runs_so_that_it_can_stop(solve, kind, fields, cop):
    study = needing([30], reserve_up_mw=5)
    getattr(study, f"add_{kind}")("unit", "b", "n", max_p_mw=20, holds_reserve=True, **fields)
    result = solve(study)
    assert column(result, f"{kind}_reserve_up_mw", "unit") == near([5])
    assert result.cost == near(105 * 50 + (30 - 5 * cop) * 40)
    study.heat.change("boilers", "boiler", max_heat_mw=29)  # now it must leave the boiler room to stand in
    assert column(solve(study), f"{kind}_heat_mw", "unit") == near([1 + 5 * cop])


def test_downward_reserve_needs_somewhere_for_the_heat(solve):
    study = needing([4], reserve_down_mw=5)
    study.add_electric_boiler("rod", "b", "n", max_p_mw=20, holds_reserve=True)
    with pytest.raises(gh.InfeasibleError):
        solve(study)
    study.heat.add_tank("tank", "n", capacity_mwh=1, max_charge_mw=9)
    assert solve(study).cost == near(5000 + 160)


def test_a_boiler_backs_reserve_where_its_schedule_is_free(solve):
    study = needing([30], reserve_up_mw=5)
    study.profiles["sold"] = float("nan")
    study.heat.change("boilers", "boiler", fixed_heat_mw="sold", max_supply_c=130)
    study.add_electric_boiler("rod", "b", "n", max_p_mw=20, holds_reserve=True)
    assert column(solve(study), "electric_boiler_p_mw", "rod") == near([5])
