"""Cold water in a pipe that has stood is flushed, and that never makes a day infeasible."""

import pytest
from small_studies import profiles

import gridheat as gh


def idle_at_night(minutes=60, **settings):
    """The house's service pipe holds 25 kg, which cool to the ground's temperature while it draws nothing."""
    limits = {"return_c": 45, "min_supply_c": 70, "max_supply_c": 90, "max_flow_factor": 1.5} | settings
    heat = gh.HeatNetwork(flow="self-regulating", cold_supply_cost_per_mwh_k=25, **limits)
    heat.add_pipe("main", "plant", "street", length_m=200, diameter_m=0.05, loss_w_per_m_k=0.2)
    heat.add_pipe("service", "street", "house", length_m=50, diameter_m=0.025, loss_w_per_m_k=0.2)
    heat.add_consumer("school", "street", heat_mw=0.05, flow_kg_s=0.4)
    heat.add_consumer("house", "house", heat_mw=0.01, flow_kg_s=0.08, profile="awake")
    heat.add_boiler("boiler", "plant", max_heat_mw=1, fuel_cost_per_mwh=40)
    return gh.Study(heat=heat, profiles=profiles(awake=[0] * 8 + [1] * 4)).period(step_minutes=minutes)


@pytest.mark.parametrize(("minutes", "method"), [(60, "central"), (15, "central"), (60, "benders")])
def test_a_flush_gives_a_plan_and_says_what_came_late(minutes, method):
    result = gh.solve(idle_at_night(minutes), method=method)
    flush_h = 24 / (1.5 * 0.08) / 3600
    assert (result.replay_passed, result.heat_shed_mwh) == (True, pytest.approx(0.01 * flush_h, rel=0.1))
    note = next(note for note in result.notes if note.code == "heat_unserved")
    assert f"{1000 * result.heat_shed_mwh:.3g} kWh come late" in note and '"house"' in note


def test_a_lasting_shortfall_is_infeasible_or_shed():
    study = idle_at_night(max_flow_factor=1, max_supply_c=72)
    with pytest.raises(gh.InfeasibleError, match="max_flow_kg_s"):
        gh.solve(study)
    study.heat.graph["shedding_cost_per_mwh"] = 500
    assert gh.solve(study).heat_shed_mwh > 0.05


def hunting():
    """The water takes days to arrive, and loses far more than the house draws."""
    heat = gh.HeatNetwork(flow="self-regulating", return_c=45, min_supply_c=60, cold_supply_cost_per_mwh_k=25)
    heat.add_pipe("main", "plant", "house", length_m=400, diameter_m=0.8, loss_w_per_m_k=2.5)
    heat.add_consumer("house", "house", heat_mw=0.002, flow_kg_s=0.35, profile="heat")
    heat.add_boiler("boiler", "plant", max_heat_mw=20, fuel_cost_per_mwh=40)
    heat.add_station("plant", supply_c=90)
    return gh.Study(heat=heat, profiles=profiles(240, heat=[0.5, 1, 1.5, 1, 1, 0.5]))


def test_a_network_without_a_cycle_starts_from_its_steady_state():
    result = gh.solve(hunting(), baseline=True)
    assert result.replay_passed
    assert [note.code for note in result.notes].count("cycle_unsettled") == 1
    assert result.network_stored_mwh.iloc[-1].item() > -0.01


def test_a_simulation_of_the_plan_counts_the_flush_once():
    plan = gh.solve(idle_at_night())
    simulated = gh.simulate(idle_at_night(), schedule=plan)
    assert simulated.heat_shed_mwh == pytest.approx(plan.heat_shed_mwh, rel=0.1)
    assert "input_assumed" not in [note.code for note in simulated.notes]


@pytest.mark.parametrize(
    ("settings", "advice"), [({}, "give it a bypass"), ({"min_flow_factor": 0.01}, "a larger bypass")]
)
def test_the_advice_knows_of_a_bypass(settings, advice):
    study = idle_at_night(max_supply_c=75, **settings)
    study.heat.graph["cold_supply_cost_per_mwh_k"] = None
    with pytest.raises(gh.InfeasibleError, match=advice):
        gh.solve(study)
