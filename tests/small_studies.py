"""Studies that are small enough to solve by hand."""

from math import pi

import pandas as pd
import pytest

import gridheat as gh


def profiles(step_minutes=60, **columns):
    steps = len(next(iter(columns.values())))
    return pd.DataFrame(columns, pd.date_range("2024-01-17", periods=steps, freq=f"{step_minutes}min"))


def plant(load, heat=None, step_minutes=60, **columns):
    """One bus "b" and one node "n" with no pipes. A gas unit sets the power price at 50, a boiler that of heat at 40.

    The study has a heat network only if ``heat`` gives its demand.
    """
    power = gh.PowerNetwork()
    power.add_load("town", "b", p_mw=1, profile="load")
    power.add_generator("gas", "b", max_p_mw=1000, cost_per_mwh=50)
    if heat is None:
        return gh.Study(power, None, profiles(step_minutes, load=load, **columns))
    network = gh.HeatNetwork()
    network.add_consumer("school", "n", heat_mw=1, flow_kg_s=1000, profile="heat")
    network.add_boiler("boiler", "n", max_heat_mw=1000, fuel_cost_per_mwh=40)
    return gh.Study(power, network, profiles(step_minutes, load=load, heat=heat, **columns))


def one_pipe(heat, price, *, hours=1.0, loss_w_per_m_k=0.0, **settings):
    """A boiler, and a consumer that its water reaches after ``hours``. A kelvin is worth 0.4 MW."""
    limits = {"min_supply_c": 70, "max_supply_c": 100, "min_return_c": 20} | settings
    network = gh.HeatNetwork(density_kg_m3=1000, heat_capacity_j_kg_k=4000, **limits)
    diameter_m = (4 * 0.1 / pi) ** 0.5
    network.add_pipe("main", "n", "far", length_m=3600 * hours, diameter_m=diameter_m, loss_w_per_m_k=loss_w_per_m_k)
    network.add_consumer("school", "far", heat_mw=1, flow_kg_s=100, profile="heat")
    network.add_boiler("boiler", "n", max_heat_mw=100, fuel_cost_per_mwh="price")
    return gh.Study(None, network, profiles(heat=heat, price=price))


def near(expected, within=1e-3):
    return pytest.approx(expected, abs=within, rel=2e-6)


def column(result, table, name):
    return result.tables[table][name].tolist()


def codes(result):
    return [note.code for note in result.notes]


def chain(near_mw=200):
    """13 lines of 50 MW lie between a unit at 20 and the load of 100 MW, where there are units at 10 and at 100."""
    power = gh.PowerNetwork()
    for i in range(13):
        power.add_line(f"l{i}", i, i + 1, x_pu=0.1, limit_mw=50)
    power.add_generator("near", 13, max_p_mw=near_mw, cost_per_mwh=10)
    power.add_generator("far", 0, max_p_mw=200, cost_per_mwh=20)
    power.add_generator("peak", 13, max_p_mw=200, cost_per_mwh=100)
    power.add_load("town", 13, p_mw=100)
    return gh.Study(power)


def linear_p6h6():
    """Without squares in its costs, and with a line that binds."""
    study = gh.networks.example("p6h6")
    for name in ("g1", "g2"):
        study.power.change("generators", name, cost_per_mw2h=0)
    study.change("chps", "chp", cost_per_mw2h=0, heat_cost_per_mw2h=0)
    return study


def judge(name):
    """One of Pyomo's solvers. Older releases of Pyomo lack SCIP's Python interface, and CBC and GLPK are programs."""
    import pyomo.environ as pyo

    if name not in pyo.SolverFactory or not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    return pyo.SolverFactory(name)
