"""Results of every kind, each solved once."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

ODD_NAME = '</script><img src=x id=made> & "$x$" %{y} <b>'


def p6h6():
    return gh.networks.example("p6h6")


def with_everything():
    study = p6h6()
    study.power.add_battery("battery", "b4", capacity_mwh=60, max_charge_mw=20)
    study.power.add_market("market", "b1", price_per_mwh=30, max_buy_mw=10, max_sell_mw=10)
    study.power.add_link("link", "b6", "b1", max_p_mw=10)
    study.power.add_coupler("coupler", "b4", "b7")
    study.power.change("loads", "d4", p_mw=250)
    study.heat.add_tank("tank", "n1", capacity_mwh=100, max_charge_mw=20)
    study.add_heat_pump("pump", "b5", "n1", max_p_mw=3, cop=3)
    study.power.graph["shedding_cost_per_mwh"], study.heat.graph["shedding_cost_per_mwh"] = 300, 10
    return gh.solve(study)


def heat_alone(name="plant", /, **study):
    heat = gh.HeatNetwork(min_supply_c=70, max_supply_c=100)
    heat.add_pipe(name, name, "school", length_m=900, diameter_m=0.15, loss_w_per_m_k=0.3)
    heat.add_pipe("unused", "school", "field", length_m=100, diameter_m=0.05, loss_w_per_m_k=0.3)
    heat.add_consumer(name, "school", heat_mw=1.2, flow_kg_s=8)
    heat.add_boiler(name, name, max_heat_mw=1, fuel_cost_per_mwh=40)
    heat.add_boiler("peak", name, max_heat_mw=1, fuel_cost_per_mwh=60)
    return gh.Study(heat=heat, **study)


def one_bus():
    power = gh.PowerNetwork()
    power.add_bus("only")
    power.add_generator("gas", "only", max_p_mw=10, cost_per_mwh=30)
    power.add_load("works", "only", p_mw=5)
    return gh.solve(gh.Study(power))


def year():
    """A day's tables over and over, with one hour of line flow that stands out."""
    day, times = result_of("p6h6"), pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    tables = {name: pd.DataFrame(np.tile(t.to_numpy(), (365, 1)), times, t.columns) for name, t in day.tables.items()}
    tables["line_flow_mw"].loc[times[5000], "l12"] = -150
    return gh.Result(day.study, tables, day.summary | {"steps": 8760})


def staged():
    result = result_of("benders")
    rounds = pd.concat([result.convergence.assign(stage=stage) for stage in range(3)], ignore_index=True)
    rounds.loc[0, ["lower_bound", "upper_bound"]] = -np.inf, np.inf
    return gh.Result(result.study, result.tables, result.summary | {"rounds": len(rounds)}, rounds)


KINDS = {
    "p6h6": lambda: gh.solve(p6h6()),
    "town": lambda: gh.solve(gh.networks.example("town")),
    "three networks": lambda: gh.solve(gh.networks.example("ieee30")),
    "everything": with_everything,
    "benders": lambda: gh.solve(p6h6(), method="benders"),
    "stages": staged,
    "steady": lambda: gh.solve(p6h6(), heat_model="steady"),
    "relaxed": lambda: gh.solve(gh.networks.random_study(3, steps=4), flow="variable", heat_model="node"),
    "rolled": lambda: gh.roll(p6h6(), window_h=12, look_ahead_h=12),
    "simulated": lambda: gh.simulate(p6h6(), station_supply_c=70),
    "heat for an hour": lambda: gh.solve(heat_alone()),
    "one bus": one_bus,
    "loops": lambda: gh.solve(gh.networks.random_study(30, loops=3, steps=6)),
    "year": year,
    "odd names": lambda: gh.solve(heat_alone(ODD_NAME, name=ODD_NAME, currency=ODD_NAME)),
}


@cache
def result_of(kind):
    return KINDS[kind]()


@pytest.fixture(name="result_of")
def _result_of():
    return result_of


@pytest.fixture(params=KINDS)
def any_result(request):
    return result_of(request.param)


@pytest.fixture(scope="session")
def comparison():
    """Of cases that are solved anyway, and one that has no schedule."""
    cases = {"No storage": result_of("steady"), "Constant flow": result_of("p6h6"), "Other": f"Infeasible. {ODD_NAME}"}
    return gh.Comparison(ODD_NAME, cases, {"Constant flow": result_of("benders")})


@pytest.fixture
def odd_name():
    return ODD_NAME
