"""Outages, starts, stops, ramps and reserve, on cases solved by hand."""

import pandapower.networks
import pytest
from small_studies import column, near, plant

import gridheat as gh


def with_outage(available, step_minutes=60, **unit):
    """80 MW of load. The unit costs 10 and runs from 40 to 100 MW; gas costs 50."""
    study = plant([80] * len(available), step_minutes=step_minutes, available=available)
    study.power.add_generator("g", "b", max_p_mw=100, min_p_mw=40, cost_per_mwh=10, profile="available", **unit)
    return study


@pytest.mark.parametrize("parts", [1, 4])
def test_an_outage_is_a_stop_at_any_step_length(solve, parts):
    available = [a for a in (1, 1, 0, 1, 1, 1, 1) for _ in range(parts)]
    result = solve(with_outage(available, 60 / parts, committable=True, start_cost=1000, min_down_h=3))
    assert result.cost == near(4 * 800 + 3 * 4000 + 1000)
    assert column(result, "generator_on", "g")[2 * parts] == 0


@pytest.mark.parametrize("committable", [False, True])
def test_a_unit_ramps_down_ahead_of_an_outage_and_starts_to_its_least_output(solve, committable):
    result = solve(with_outage([1, 1, 0, 1, 1], ramp_mw_per_h=10, committable=committable))
    assert (column(result, "generator_p_mw", "g"), result.notes) == (near([50, 40, 0, 40, 50]), [])


def test_a_boiler_does_likewise(solve):
    study = plant([0] * 5, [80] * 5, available=[1, 1, 0, 1, 1])
    fields = {"max_heat_mw": 100, "min_heat_mw": 40, "ramp_mw_per_h": 10, "profile": "available"}
    study.heat.add_boiler("wood", "n", **fields)
    assert column(solve(study), "boiler_heat_mw", "wood") == near([50, 40, 0, 40, 50])


@pytest.mark.parametrize("committable", [False, True])
@pytest.mark.parametrize(("available", "expected"), [([1, 0, 1], [70, 0, 40]), ([0.5, 1, 1], [50, 60, 70])])
def test_a_unit_that_has_no_time_to_ramp_down_trips_and_a_note_says_so(committable, available, expected):
    study = with_outage(available, ramp_mw_per_h=10, initial_p_mw=80, committable=committable)
    for result in (gh.solve(study), gh.roll(study, window_h=1, look_ahead_h=2)):
        assert column(result, "generator_p_mw", "g") == near(expected)
        assert any("falls faster than its ramp" in note for note in result.notes)


def test_an_outage_ends_a_run_from_before_but_no_unit_starts_into_one():
    result = gh.solve(with_outage([1, 0, 1, 0, 1], committable=True, min_up_h=3, initial_state_h=0))
    assert column(result, "generator_on", "g") == [1, 0, 0, 0, 1]
    assert result.notes == ['An outage cuts min_up_h of generator "g" short.']


def extraction(price, **unit):
    """At the 2 MW of heat that are needed, its least power is 9.75 MW."""
    study = plant([0] * 4, [2] * 4)
    study.power.remove("generators", "gas")
    study.power.add_market("spot", "b", price_per_mwh=price, max_buy_mw=50, max_sell_mw=50)
    region = [(10, 0), (20, 0), (18, 15), (9, 8)]
    study.add_chp("c", "b", "n", region_mw=region, cost_per_mwh=20, committable=True, ramp_mw_per_h=8, **unit)
    return study


def test_a_chp_starts_to_its_minimum_load_at_any_heat_and_stops_from_it(solve):
    started = solve(extraction(100, initial_on=False))
    assert column(started, "chp_p_mw", "c") == near([9.75, 17.75, 19.733, 19.733])
    assert started.cost == near(-5357.333)
    assert solve(extraction(-50, initial_p_mw=9.75)).cost == near(4 * 2 * 40)
    assert column(solve(extraction(-50, initial_p_mw=17)), "chp_p_mw", "c") == near([9.75, 0, 0, 0])
    assert column(gh.roll(extraction(-50, initial_p_mw=17), window_h=1, look_ahead_h=1), "chp_on", "c") == [1, 0, 0, 0]


@pytest.mark.parametrize(("ramp", "drawn"), [(100, [8, 8, 0, 0]), (2, [3, 3, 0, 0])])
def test_a_consumer_can_be_committable(solve, ramp, drawn):
    study = plant([0] * 4, price=[20, 20, 200, 200])
    study.power.change("generators", "gas", cost_per_mwh="price")
    fields = {"committable": True, "min_up_h": 2, "initial_on": False, "ramp_mw_per_h": ramp}
    study.power.add_generator("cell", "b", min_p_mw=-8, max_p_mw=-3, cost_per_mwh=60, **fields)
    result = solve(study)
    assert (result.cost, column(result, "generator_p_mw", "cell")) == (
        near(-40 * sum(drawn)),
        near([-p for p in drawn]),
    )


@pytest.mark.parametrize("through_a_coupler", [False, True])
def test_opposite_links_take_turns(solve, through_a_coupler):
    study = plant([10])
    study.power.add_coupler("switch", "b", "c")
    study.power.add_bus("a")
    study.power.add_renewable("wind", "a", max_p_mw=30, curtailment_cost_per_mwh=40)
    study.power.add_link("ab", "a", "b", max_p_mw=100, efficiency=0.95)
    study.power.add_link("ba", "c" if through_a_coupler else "b", "a", max_p_mw=100, efficiency=0.95)
    result = solve(study)
    assert (result.cost, column(result, "link_p_mw", "ba")) == (near(40 * (30 - 10 / 0.95)), near([0]))


@pytest.mark.slow
def test_a_cut_off_unit_holds_no_reserve():
    net = pandapower.networks.case39()
    net.bus.loc[22, "in_service"] = False
    power = gh.from_pandapower(net)
    power.graph["reserve_up_mw"] = 1200
    with pytest.raises(gh.InfeasibleError, match="as far as it can reach the main load"):
        gh.solve(gh.Study(power))
    power.graph["reserve_up_mw"] = 100
    result = gh.solve(gh.Study(power))
    assert (column(result, "generator_reserve_up_mw", "gen_5"), 'at bus "35"' in result.notes[0]) == (near([0]), True)


@pytest.mark.parametrize("connection", ["line", "two lines", "link"])
def test_reserve_takes_room_on_the_way_to_the_load(solve, connection):
    """Only the far unit holds reserve, so it may send 50 − 20 MW. One more MWh at its own bus costs its own price."""
    study = plant([100])
    power = study.power
    power.graph["reserve_up_mw"] = 20
    power.change("generators", "gas", holds_reserve=False)
    power.add_generator("far", "a", max_p_mw=200, cost_per_mwh=10)
    if connection == "link":
        power.add_bus("a")
        power.add_bus("b")
        power.add_link("ab", "a", "b", max_p_mw=50)
    else:
        power.add_line("ba", "b", "a", x_pu=0.1, limit_mw=50 if connection == "line" else 40)
    if connection == "two lines":
        power.add_line("ab", "a", "b", x_pu=0.4, limit_mw=99)
    result = solve(study)
    assert result.cost == near(30 * 10 + 70 * 50)
    assert (column(result, "bus_price", "a"), column(result, "bus_price", "b")) == (near([10]), near([50]))


@pytest.mark.parametrize(("shares", "rise"), [(True, 30), (False, 10)])
def test_the_ramp_can_be_kept_from_serving_twice(solve, shares, rise):
    study = plant([50, 100])
    study.power.graph |= {"reserve_up_mw": 20, "reserve_shares_ramp": shares}
    study.power.change("generators", "gas", holds_reserve=False)
    study.power.add_generator("coal", "b", max_p_mw=200, cost_per_mwh=10, ramp_mw_per_h=30)
    assert column(solve(study), "generator_p_mw", "coal") == near([50, 50 + rise])


def test_a_tank_does_not_stand_in_for_a_fixed_source(p6h6):
    p6h6.heat.add_station("n3", heat_mw=5, flow_kg_s=30)
    without = gh.solve(p6h6).cost
    p6h6.heat.add_tank("t", "n3", capacity_mwh=10, max_charge_mw=2)
    result = gh.solve(p6h6)
    assert (result.cost, column(result, "station_heat_mw", "n3")) == (near(without), near([5] * 24))
    assert "a tank there shifts nothing" in result.notes[0]


@pytest.mark.parametrize(
    ("add", "table", "price"),
    [
        (lambda s: s.power.change("generators", "gas", cost_per_mw2h=0.1), "bus_price", 50),
        (lambda s: s.power.add_renewable("wind", "b", max_p_mw=0, curtailment_cost_per_mwh=9), "bus_price", 50),
        (lambda s: s.add_heat_pump("h", "b", "n", max_p_mw=5, cop=2), "station_heat_price", 25),
        (lambda s: s.add_heat_pump("h", "b", "n", max_p_mw=5, cop=2, profile="heat"), "station_heat_price", 40),
        (lambda s: s.add_heat_pump("h", "b", "n", max_p_mw=5, cop=2), "consumer_heat_price", 25),
    ],
)
def test_in_an_idle_step_the_price_is_the_cost_of_the_first_mwh(solve, add, table, price):
    study = plant([5, 0, 5], [5, 0, 5])
    add(study)
    assert solve(study).tables[table].iloc[1, 0] == near(price)


def test_the_first_heat_of_an_idle_chp_earns_the_price_of_power(solve):
    study = plant([50] * 3, [5, 0, 5])
    study.add_chp("c", "b", "n", region_mw=[(0, 0), (10, 10)], cost_per_mwh=70)
    assert column(solve(study), "station_heat_price", "n") == near([20] * 3)


def test_a_unit_at_its_limit_leaves_the_price_to_the_next(solve):
    study = plant([30])
    study.power.add_generator("coal", "b", max_p_mw=30, cost_per_mwh=10)
    assert column(solve(study), "bus_price", "b") == near([50])


@pytest.mark.parametrize("committable", [False, True])
def test_a_derating_below_the_least_output_is_no_licence_to_stop(committable):
    result = gh.solve(with_outage([1, 1, 0.01, 1, 1], ramp_mw_per_h=10, committable=committable))
    assert (column(result, "generator_p_mw", "g"), result.notes) == (near([50, 40, 1, 40, 50]), [])


@pytest.mark.parametrize("committable", [False, True])
def test_a_consumer_draws_nothing_in_its_outage(committable):
    study = plant([80] * 3, available=[1, 0, 1])
    fields = {"profile": "available", "committable": committable, "ramp_mw_per_h": 1}
    study.power.add_generator("cell", "b", min_p_mw=-10, max_p_mw=-2, cost_per_mwh=70, **fields)
    result = gh.solve(study)
    assert (column(result, "generator_p_mw", "cell"), result.notes) == (near([-2, 0, -2]), [])


def test_prices_at_a_ramp_are_those_of_each_step_alone(solve):
    study = plant([30, 50, 50, 50, 50], [0, 5, 0, 5, 0])
    study.power.add_generator("coal", "b", max_p_mw=99, cost_per_mwh=20, ramp_mw_per_h=20)
    study.heat.add_boiler("wood", "n", max_heat_mw=9, fuel_cost_per_mwh=10, ramp_mw_per_h=2)
    result = solve(study)
    assert column(result, "bus_price", "b") == near([20, 50, 20, 20, 20])
    assert column(result, "station_heat_price", "n") == near([10, 40, 10, 40, 10])


def test_a_dip_that_a_ramp_cannot_follow_is_put_down_to_the_ramp():
    study = plant([50, 50, 0, 50], step_minutes=15)
    study.power.change("generators", "gas", ramp_mw_per_h=10)
    with pytest.raises(gh.InfeasibleError, match="Raise ramp_mw_per_h to at least 200"):
        gh.solve(study)
