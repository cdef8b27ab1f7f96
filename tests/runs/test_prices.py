"""Prices against pandapower's, and against finite differences of the cost."""

import numpy as np
import pandas as pd
import pytest
from small_studies import column, near, one_pipe, plant

import gridheat as gh

METHODS = ["central", "benders"]
CONGESTED = [
    "case5",
    "case6ww",
    "case9",
    "case14",
    "case24_ieee_rts",
    "case30",
    "case39",
    "case57",
    "case118",
    "case300",
]


def with_load(study, bus, mw):
    study = study.copy()
    study.power.add_load("more", bus, p_mw=mw)
    return study


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize(
    "case", [c if c in ("case24_ieee_rts", "case118") else pytest.param(c, marks=pytest.mark.slow) for c in CONGESTED]
)
def test_bus_prices_equal_pandapowers(shared, case):
    import pandapower as pp
    import pandapower.networks

    congested = pd.read_csv(shared / "data/versions/dcopf-reference.csv", index_col="case").query("binding_lines > 0")
    assert list(congested.index) == CONGESTED
    row, net = congested.loc[case], getattr(pandapower.networks, case)()
    if row.variant != "as shipped":
        net.line["max_loading_percent"] = float(row.variant.partition("=")[2])
    study = gh.Study(gh.from_pandapower(net))
    result = gh.solve(study)
    pp.rundcopp(net)
    prices, theirs = result.bus_price.iloc[0], net.res_bus.lam_p.rename(str)
    if case == "case118":
        # Bus 8 lies between two full lines, so the cost has a kink there, and any price on it is right.
        less, more = ((gh.solve(with_load(study, 8, mw), gap=1e-9).cost - result.cost) / mw for mw in (-1, 1))
        print(less, prices["8"], theirs["8"], more)
        assert more > 1.3 * less
        assert all(less * 0.999 <= price <= more * 1.001 for price in (prices["8"], theirs.pop("8")))
    print(case, f"{np.abs(prices[theirs.index] / theirs - 1).max():.1e}")
    assert prices[theirs.index].tolist() == pytest.approx(theirs.tolist(), rel=1e-3)
    assert (prices.min(), prices.max()) == pytest.approx((row.lam_p_min, row.lam_p_max), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_consumers_price_is_that_of_the_hour_in_which_its_return_is_reheated(method):
    """The supply is fixed, and the return takes an hour. Half of its excess over the ground is lost on the way."""
    loss = np.log(2) * 100 * 4000 / 3600
    study = one_pipe([4, 4, 4], [10, 20, 30], loss_w_per_m_k=loss, min_supply_c=40, max_supply_c=100)
    study.heat.add_station("n", min_supply_c=100)
    result = gh.solve(study, method=method)
    assert column(result, "station_heat_price", "n") == near([10, 20, 30])
    assert column(result, "consumer_heat_price", "school") == near([10, 15, 5])


def nudged(study, place, step, mw):
    """The study with more demand at a bus, a station or a consumer, in one step."""
    study, pulse = study.copy(), np.eye(len(study.profiles))[step]
    if place == "b4":
        study.profiles["pulse"] = pulse
        study.power.add_load("pulse", place, p_mw=mw, profile="pulse")
    elif place == "n1":
        study.profiles["pulse"] = 1 - pulse * mw
        study.heat.change("waste_heat", "works", profile="pulse")
    else:
        study.profiles["pulse"] = study.profiles.heat + pulse * mw / study.heat.elements("consumers")[place]["heat_mw"]
        study.heat.change("consumers", place, profile="pulse")
    return study


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["cyclic", "started", "steady", "committed"])
def test_prices_equal_finite_differences(p6h6, variant):
    """At a kink the price may be any value between the two one-sided differences."""
    p6h6.profiles = p6h6.profiles[::2]
    p6h6.heat.add_waste_heat("works", "n1", heat_mw=1, curtailable=False)
    options = {"heat_model": "steady" if variant == "steady" else "transport"}
    if variant == "started":
        options["start"] = gh.PipeState.uniform(95, 55)
    if variant == "committed":
        p6h6.power.add_generator("oil", "b5", min_p_mw=10, max_p_mw=30, cost_per_mwh=25, committable=True)
    results = [gh.solve(p6h6, method=method, **options) for method in METHODS]
    cost = gh.solve(p6h6, gap=1e-9, **options).cost
    worst = 0.0
    mw = 0.1
    places = {"b4": "bus_price", "n1": "station_heat_price", "c4": "consumer_heat_price"}
    for place, table in places.items():
        for step in (1, 6, 11):
            less, more = (
                (gh.solve(nudged(p6h6, place, step, change), gap=1e-9, **options).cost - cost) / change / 2
                for change in (-mw, mw)
            )
            for result in results:
                price = result.tables[table][place].iloc[step]
                worst = max(worst, abs(2 * price / (less + more) - 1))
                assert less - 1e-3 * abs(less) <= price <= more + 1e-3 * abs(more), (result.method, place, step)
    print(variant, f"{worst:.1e}")


@pytest.mark.parametrize("method", METHODS)
def test_with_integers_the_price_is_that_of_the_units_that_are_on(method):
    study = plant([80, 150], [10, 10])
    study.power.add_generator("coal", "b", min_p_mw=40, max_p_mw=100, cost_per_mwh=20, cost_per_h=900, committable=True)
    result = gh.solve(study, method=method)
    assert column(result, "bus_price", "b") == near([20, 50])
    assert column(result, "station_heat_price", "n") == near([40, 40])


def test_where_there_is_no_price_it_is_not_zero():
    study = plant([10, 10], [10, 0])
    for bus in ("b", "dead"):
        study.power.add_bus(bus)
    result = gh.solve(study, flow="follow-load")
    assert result.bus_price["dead"].isna().all()
    assert column(result, "consumer_heat_price", "school") == pytest.approx([40, np.nan], nan_ok=True)
    assert column(result, "station_heat_price", "n") == near([40, 40])


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_that_stands_idle_gives_no_price_of_zero(method):
    study = plant([0, 80])
    assert column(gh.solve(study, method=method), "bus_price", "b") == near([50, 50])
    study.power.change("generators", "gas", committable=True, min_p_mw=40)
    assert column(gh.solve(study, method=method), "bus_price", "b") == near([50, 50])
    study.power.change("generators", "gas", cost_per_mw2h=0.1)
    assert column(gh.solve(study, method=method), "bus_price", "b")[0] >= 50


def test_free_power_has_a_true_price_of_zero():
    study = plant([10, 30])
    study.power.add_renewable("wind", "b", max_p_mw=20)
    assert column(gh.solve(study), "bus_price", "b") == near([0, 50])
