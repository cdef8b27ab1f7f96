"""Constant and follow-load flows: reference values, cases solved by hand, and properties of random trees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import one_pipe
from soundness import assert_sound

import gridheat as gh

METHODS = ["central", "benders"]
trees = st.builds(gh.networks.random_study, st.integers(1, 25), seed=st.integers(0, 10**6))
flows = st.sampled_from(["constant", "follow-load"])


def rebuilt(study, pipes, consumers=None):
    """The study with other rows of pipes and consumers."""
    twin, old = study.copy(), study.heat
    twin.heat = gh.HeatNetwork(**{key: value for key, value in old.graph.items() if key.endswith("_c")})
    for row in pipes:
        twin.heat.add_pipe(**row)
    for row in consumers or old.elements("consumers").values():
        twin.heat.add_consumer(**row)
    for row in old.elements("boilers").values():
        twin.heat.add_boiler(**row)
    return twin


@pytest.mark.parametrize("method", METHODS)
def test_p6h6_gives_the_reference(p6h6, method):
    result = gh.solve(p6h6, method=method)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(135_317.33, rel=1e-6)
    assert (result.curtailed_mwh, result.heat_loss_mwh) == pytest.approx((90.65, 24.66), abs=0.03)
    assert result.rounds <= 60
    assert_sound(result)


@pytest.mark.parametrize("method", METHODS)
def test_town_gives_the_reference(town, method):
    result = gh.solve(town, method=method)
    assert result.cost == pytest.approx(1536.6, rel=1e-3)
    assert result.cost == pytest.approx(gh.solve(town).cost, rel=2e-6)
    assert (result.curtailed_mwh, result.heat_loss_mwh) == pytest.approx((2.53, 1.17), abs=0.01)
    assert_sound(result)


@pytest.mark.parametrize("method", METHODS)
def test_the_pipes_move_heat_into_the_cheap_hours(method):
    # Water sent at 100 °C in the cheap hour comes back two hours later, and is then sent on at 70 °C: 12 MWh.
    study = one_pipe([16, 16, 16, 16], [10, 50, 50, 50])
    result = gh.solve(study, method=method)
    assert result.cost == pytest.approx(16 * 160 - 12 * 40)
    assert gh.solve(study, method=method, heat_model="steady").cost == pytest.approx(16 * 160)


def test_a_delay_longer_than_the_horizon_wraps_round():
    heat, price = [16, 14, 16, 12], [10, 50, 30, 50]
    short, long = (gh.solve(one_pipe(heat, price, hours=hours)) for hours in (1.5, 9.5))
    assert long.cost == pytest.approx(short.cost)
    assert_sound(long)


@pytest.mark.parametrize("method", METHODS)
def test_of_equally_cheap_schedules_the_steadiest_is_chosen(method):
    result = gh.solve(one_pipe([16, 10, 18, 12, 16, 8], [30] * 6), method=method)
    assert np.ptp(result.station_supply_c.to_numpy()) < 1e-4


def test_benders_also_prefers_the_steadiest_where_the_power_side_makes_the_heat():
    study = one_pipe([16, 10, 18, 12, 16, 8], [90] * 6)
    study.power = gh.PowerNetwork()
    study.power.add_generator("gas", "b", max_p_mw=100, cost_per_mwh=30)
    study.add_electric_boiler("heater", "b", "n", max_p_mw=50)
    result = gh.solve(study, method="benders")
    assert result.cost == pytest.approx(80 * 30)
    assert np.ptp(result.station_supply_c.to_numpy()) < 0.1


def test_the_supply_ramp_and_the_pipe_flow_limit_hold(p6h6):
    p6h6.heat.graph["max_supply_ramp_k_per_h"] = 2
    result = gh.solve(p6h6)
    assert result.station_supply_c.diff().abs().max().item() == pytest.approx(2)
    assert result.cost > 135_400
    p6h6.heat.change("pipes", "p25", max_flow_kg_s=150)
    with pytest.raises(gh.InfeasibleError, match='pipe "p25"'):
        gh.solve(p6h6)


@pytest.mark.slow
@settings(max_examples=10)
@given(trees, flows)
def test_random_trees_are_sound_and_benders_agrees(study, flow):
    central, benders = (gh.solve(study, flow=flow, method=method) for method in METHODS)
    assert benders.cost == pytest.approx(central.cost, rel=2e-6)
    assert benders.convergence.lower_bound.is_monotonic_increasing
    assert benders.lower_bound <= central.cost * (1 + 1e-9)
    assert_sound(central)
    assert_sound(benders)


@pytest.mark.slow
@settings(max_examples=8)
@given(trees, flows, st.randoms(use_true_random=False))
def test_cutting_swapping_and_reordering_pipes_changes_no_cost(study, flow, random):
    pipes, consumers = (list(study.heat.elements(table).values()) for table in ("pipes", "consumers"))
    cut = []
    for row in pipes:
        nodes = [row["from_node"], *(f"{row['name']}.{i}" for i in range(19)), row["to_node"]]
        ends = [{"name": f"{row['name']}/{i}", "from_node": nodes[i], "to_node": nodes[i + 1]} for i in range(20)]
        cut += [row | own | {"length_m": row["length_m"] / 20} for own in ends]
    swapped = [row | {"from_node": row["to_node"], "to_node": row["from_node"]} for row in pipes[::2]] + pipes[1::2]
    shuffled = random.sample(pipes, len(pipes)), random.sample(consumers, len(consumers))
    cost = gh.solve(study, flow=flow).cost
    for twin in (rebuilt(study, cut), rebuilt(study, swapped), rebuilt(study, *shuffled)):
        assert gh.solve(twin, flow=flow).cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.slow
@settings(max_examples=6)
@given(trees)
def test_a_constant_day_costs_the_same_at_any_step(study):
    costs = []
    for minutes in (60, 15):
        times = pd.date_range("2024-01-17", periods=1440 // minutes, freq=f"{minutes}min")
        study.profiles = pd.DataFrame({"power": 0.8, "heat": 0.9, "wind": 0.5}, times)
        costs.append(gh.solve(study).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_five_minute_steps():
    assert_sound(gh.solve(gh.networks.random_study(6, steps=100, step_minutes=5)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flow", ["constant", "follow-load"])
def test_pipes_and_consumers_that_carry_nothing_change_nothing(p6h6, method, flow):
    cost = gh.solve(p6h6, flow=flow).cost
    p6h6.heat.add_pipe("stub", "n4", "door", length_m=0, diameter_m=0.3, loss_w_per_m_k=1)
    p6h6.heat.change("consumers", "c4", node="door")
    p6h6.heat.add_pipe("dead end", "n3", "field", length_m=900, diameter_m=0.3, loss_w_per_m_k=1)
    p6h6.heat.add_consumer("empty house", "field", heat_mw=0, flow_kg_s=0)
    result = gh.solve(p6h6, flow=flow, method=method)
    assert result.cost == pytest.approx(cost, rel=2e-6)
    assert result.consumer_supply_c["empty house"].isna().all()
    assert_sound(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flow", ["follow-load", "variable"])
def test_a_consumer_that_stops_at_night(p6h6, method, flow):
    p6h6.profiles = p6h6.profiles.iloc[4:12].assign(shift=[0, 0, 0, 1, 1, 1, 1, 0])
    p6h6.heat.add_pipe("spur", "n3", "works", length_m=300, diameter_m=0.2, loss_w_per_m_k=0.3)
    p6h6.heat.add_consumer("works", "works", heat_mw=5, flow_kg_s=30, min_flow_kg_s=0, profile="shift")
    result = gh.solve(p6h6, flow=flow, method=method)
    assert result.consumer_supply_c.works.isna().tolist() == (p6h6.profiles["shift"] == 0).tolist()
    assert_sound(result)


def test_solving_leaves_the_study_alone_and_the_result_keeps_its_own(p6h6, tmp_path):
    gh.write_study(p6h6, tmp_path / "before")
    result = gh.solve(p6h6, flow="follow-load", method="benders")
    gh.write_study(p6h6, tmp_path / "after")
    for path in (tmp_path / "before").iterdir():
        assert path.read_bytes() == (tmp_path / "after" / path.name).read_bytes()
    p6h6.heat.remove("consumers", "c4")
    assert "c4" in result.study.heat.elements("consumers")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flow": "varible"}, 'Did you mean "variable"'),
        ({"gap": 0}, "gap is 0"),
        ({"time_limit": float("nan")}, "time_limit is nan"),
        ({"max_rounds": 0}, "max_rounds is 0"),
        ({"start": 85}, "must be a PipeState"),
    ],
)
def test_wrong_arguments_are_named(p6h6, options, words):
    with pytest.raises(gh.InputError, match=words):
        gh.solve(p6h6, **options)


def test_the_result_notes_what_a_planner_would_not_expect(p6h6):
    p6h6.heat.change("pipes", "p25", diameter_m=0.02)
    p6h6.heat.add_boiler("second", "n2", max_heat_mw=100, fuel_cost_per_mwh=400)
    shares, *heads, speed = gh.solve(p6h6).notes
    assert ["beyond what common pipes bear" in head for head in heads] == [True, True]
    assert "equal flows" in shares
    assert "m/s, in p25" in speed


def test_a_fixed_return_at_given_flows_points_to_variable_flow(p6h6):
    p6h6.heat.graph.update(min_return_c=55, max_return_c=55)
    with pytest.raises(gh.InfeasibleError, match="needs --flow self-regulating, or variable"):
        gh.solve(p6h6)
