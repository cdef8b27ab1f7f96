"""What must hold for any study, with no reference to compare with."""

from itertools import groupby, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from small_studies import plant, profiles

import gridheat as gh

SEEDS = st.integers(0, 10**6)
STEPS = 5


def lists(rng):
    """The rows of a ring of four buses and a small heat network, by the method that adds them."""
    u = rng.uniform
    return {
        "add_line": [
            (f"l{i}", i, (i + 1) % 4, {"x_pu": u(0.05, 0.3), "limit_mw": u(15, 60), "shift_degree": u(-1, 1)})
            for i in range(4)
        ],
        "add_generator": [
            (
                f"g{i}",
                i,
                {
                    "max_p_mw": u(20, 60),
                    "cost_per_mwh": u(10, 60),
                    "cost_per_mw2h": u(0, 0.2),
                    "ramp_mw_per_h": u(10, 40),
                },
            )
            for i in range(3)
        ],
        "add_renewable": [
            ("wind", 3, {"max_p_mw": u(10, 80), "profile": "wind", "curtailment_cost_per_mwh": u(0, 30)})
        ],
        "add_load": [(f"d{i}", i, {"p_mw": u(10, 30), "profile": "load"}) for i in (1, 2)],
        "add_market": [("spot", 0, {"price_per_mwh": "price", "max_buy_mw": u(5, 20), "max_sell_mw": u(5, 20)})],
        "add_pipe": [
            (
                f"p{i}",
                f"n{rng.integers(i + 1)}",
                f"n{i + 1}",
                {"length_m": u(200, 4000), "diameter_m": 0.3, "loss_w_per_m_k": 0.5},
            )
            for i in range(3)
        ],
        "add_consumer": [
            (f"c{i}", f"n{i}", {"heat_mw": u(2, 6), "flow_kg_s": u(35, 50), "profile": "heat"}) for i in (2, 3)
        ],
        "add_boiler": [("boiler", "n0", {"max_heat_mw": 30, "fuel_cost_per_mwh": u(20, 50)})],
        "add_chp": [("chp", 1, "n0", {"region_mw": [(0, 0), (12, 0), (8, 9)], "cost_per_mwh": u(20, 50)})],
    }


def build(rows, table):
    study = gh.Study(
        gh.PowerNetwork(shedding_cost_per_mwh=500), gh.HeatNetwork(min_supply_c=70, max_supply_c=100), table
    )
    for method, elements in rows.items():
        owner = next(part for part in (study.power, study.heat, study) if hasattr(part, method))
        for *places, fields in elements:
            getattr(owner, method)(*places, **fields)
    return study


def random_case(seed):
    """One step has no demand at all."""
    rng = np.random.default_rng(seed)
    factors = {name: rng.uniform(0.2, 1, STEPS) * (np.arange(STEPS) != 2) for name in ("load", "wind", "heat")}
    return rng, lists(rng), profiles(int(rng.choice([15, 60, 120])), price=rng.uniform(-30, 90, STEPS), **factors)


def cost(rows, table, **options):
    return gh.solve(build(rows, table), gap=1e-8, **options).cost


OPTIONAL = {
    "add_generator": (
        "x",
        2,
        {
            "max_p_mw": 20,
            "min_p_mw": 8,
            "cost_per_mwh": 25,
            "committable": True,
            "initial_on": False,
            "profile": "wind",
            "ramp_mw_per_h": 4,
        },
    ),
    "add_battery": ("x", 3, {"capacity_mwh": 10, "max_charge_mw": 8, "charge_efficiency": 0.8}),
    "add_link": ("x", 3, 1, {"max_p_mw": 20, "efficiency": 0.9}),
    "add_market": ("x", 2, {"price_per_mwh": 35, "max_buy_mw": 5, "max_sell_mw": 5, "buy_fee_per_mwh": 4}),
    "add_tank": ("x", "n0", {"capacity_mwh": 10, "max_charge_mw": 5, "loss_per_h": 0.02}),
    "add_waste_heat": ("x", "n0", {"heat_mw": 3, "profile": "wind", "cost_per_mwh": 10}),
    "add_heat_pump": ("x", 3, "n0", {"max_p_mw": 2, "cop": 3}),
    "add_electric_boiler": ("x", 3, "n0", {"max_p_mw": 5}),
}


@pytest.mark.slow
@settings(max_examples=16)
@given(SEEDS, st.sampled_from(sorted(OPTIONAL)))
def test_an_optional_unit_never_raises_the_cost(seed, method):
    _, rows, table = random_case(seed)
    without = cost(rows, table)
    assert cost(rows | {method: [*rows.get(method, []), OPTIONAL[method]]}, table) <= without + 1e-5 * abs(without)


def doubled(fields):
    factor = {"x_pu": 0.5, "cost_per_mw2h": 0.5, "ramp_mw_per_h": 2, "flow_kg_s": 2, "capacity_mwh": 2}
    twice = {}
    for key, value in fields.items():
        if key.endswith("_mw"):
            twice[key] = np.multiply(value, 2).tolist()
        elif key in factor:
            twice[key] = value * factor[key]
        else:
            twice[key] = value
    return twice


@pytest.mark.slow
@settings(max_examples=16)
@given(
    SEEDS, st.sampled_from(["line", "generator", "renewable", "load", "market", "consumer", "chp", "tank", "heat_pump"])
)
def test_two_equal_elements_equal_one_doubled(seed, kind):
    _, rows, table = random_case(seed)
    (_, *places, fields), *others = rows.get(method := f"add_{kind}") or [OPTIONAL[method]]
    two = cost(rows | {method: [("a", *places, fields), ("b", *places, fields), *others]}, table)
    assert two == pytest.approx(
        cost(rows | {method: [("a", *places, doubled(fields)), *others]}, table), rel=1e-5, abs=1e-4
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(SEEDS)
def test_renaming_and_reordering_change_nothing(seed):
    rng, rows, table = random_case(seed)
    shuffled = {
        method: [rows[method][i] for i in rng.permutation(len(rows[method]))] for method in rng.permutation(list(rows))
    }
    study = build(shuffled, table[table.columns[::-1]])
    study.power = nx.relabel_nodes(study.power, {i: f"bus {3 - i}" for i in range(4)})
    study.heat = nx.relabel_nodes(study.heat, {f"n{i}": 9 - i for i in range(4)})
    assert gh.solve(study, gap=1e-8).cost == pytest.approx(cost(rows, table), rel=1e-5, abs=1e-4)


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS, st.integers(0, STEPS - 1), st.integers(0, 3))
def test_prices_equal_finite_differences(seed, step, bus):
    _, rows, table = random_case(seed)
    rows["add_generator"] = [(name, at, fields | {"cost_per_mw2h": 0}) for name, at, fields in rows["add_generator"]]
    table["pulse"] = np.arange(STEPS) == step
    result, more = gh.solve(build(rows, table), gap=1e-8), 0.01
    mwh = more * result.step_minutes / 60
    load = ("more", bus, {"p_mw": more, "profile": "pulse", "fixed": True})
    by_load = (cost(rows | {"add_load": [*rows["add_load"], load]}, table) - result.cost) / mwh
    assert result.bus_price[str(bus)].iloc[step] == pytest.approx(by_load, abs=0.1)
    table["warmer"] = table.heat + table.pulse * more / rows["add_consumer"][0][-1]["heat_mw"]
    (*first, fields), second = rows["add_consumer"]
    by_heat = (
        cost(rows | {"add_consumer": [(*first, fields | {"profile": "warmer"}), second]}, table) - result.cost
    ) / mwh
    assert result.consumer_heat_price["c2"].iloc[step] == pytest.approx(by_heat, abs=0.1)


def by_brute_force(unit, load, available, step_h):
    """Every pattern of on and off that keeps the minimum times, each with its best dispatch beside gas at 50."""
    best = np.inf
    steps = len(load)
    jump = max(unit["ramp_mw_per_h"] * step_h, unit["min_p_mw"])
    for on in map(np.array, product((0, 1), repeat=steps)):
        history = [int(unit["initial_on"])] * 99 + on.tolist()
        runs = [(state, len(list(run)) * step_h) for state, run in groupby(history)][:-1]
        if (on > available).any() or any(hours < unit["min_up_h" if state else "min_down_h"] for state, hours in runs):
            continue
        switch = np.diff(history[98:])
        moves = (np.eye(steps) - np.eye(steps, k=-1))[int(unit["initial_on"]) :]
        most = np.where(switch, jump, unit["ramp_mw_per_h"] * step_h)[int(unit["initial_on"]) :]
        bounds = np.column_stack([on * unit["min_p_mw"], np.minimum(on * unit["max_p_mw"], load)])
        rates = np.full(steps, (unit["cost_per_mwh"] - 50) * step_h)
        dispatch = linprog(rates, np.vstack([moves, -moves]), np.tile(most, 2), bounds=bounds)
        if dispatch.status == 0:
            best = min(
                best, dispatch.fun + unit["start_cost"] * (switch > 0).sum() + unit["cost_per_h"] * step_h * on.sum()
            )
    return best + 50 * step_h * load.sum()


@pytest.mark.slow
@settings(max_examples=20)
@given(SEEDS)
def test_commitment_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    load, available, minutes = rng.uniform(10, 100, 6), rng.random(6) < 0.8, int(rng.choice([30, 60, 120]))
    ranges = {
        "min_p_mw": (5, 40),
        "max_p_mw": (50, 90),
        "ramp_mw_per_h": (5, 50),
        "min_up_h": (0, 3),
        "min_down_h": (0, 3),
    }
    ranges |= {"start_cost": (0, 900), "cost_per_h": (0, 400), "cost_per_mwh": (5, 40)}
    unit = {name: rng.uniform(*edges) for name, edges in ranges.items()} | {"initial_on": bool(rng.integers(2))}
    study = plant(load, step_minutes=minutes, available=available * 1.0)
    study.power.add_generator("g", "b", committable=True, profile="available", **unit)
    assert gh.solve(study).cost == pytest.approx(by_brute_force(unit, load, available, minutes / 60), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_rolling_is_feasible_and_never_beats_perfect_foresight(seed):
    """Each of these draws has a schedule, though the load may be more than the gas unit gives."""
    rng = np.random.default_rng(seed)
    study = plant(rng.uniform(0, 30, 8), price=rng.uniform(-40, 90, 8), available=(rng.random(8) < 0.8) * 1.0)
    study.power.change("generators", "gas", max_p_mw=22, cost_per_mwh="price")
    levels = {name: rng.choice([None, rng.uniform(0, 20)]) for name in ("initial_mwh", "final_mwh")}
    study.power.add_battery("cell", "b", capacity_mwh=30, max_charge_mw=rng.uniform(5, 12), loss_per_h=0.01, **levels)
    unit = {"committable": True, "min_up_h": 3, "initial_on": False, "ramp_mw_per_h": 2, "profile": "available"}
    study.power.add_generator("g", "b", min_p_mw=2, max_p_mw=8, cost_per_mwh=20, **unit)
    best = gh.solve(study).cost
    assert gh.roll(study, window_h=2, look_ahead_h=int(rng.integers(3))).cost >= best - 1e-3
