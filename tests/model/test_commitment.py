"""Switching units on and off."""

from itertools import groupby, product

import numpy as np
import pytest
from small_studies import column, near, plant


@pytest.fixture(params=["generator", "chp"])
def kind(request):
    return request.param


def with_unit(kind, load, step_minutes=60, **fields):
    """A unit of 40 to 100 MW at 20 per MWh, beside gas at 50. The CHP gives half as much heat, which is worth 0."""
    study = plant(load, [60] * len(load), step_minutes)
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh=0)
    fields = {"committable": True, "cost_per_mwh": 20} | fields
    if kind == "chp":
        study.add_chp("unit", "b", "n", region_mw=[(40, 20), (100, 50)], **fields)
    else:
        study.power.add_generator("unit", "b", min_p_mw=40, max_p_mw=100, **fields)
    return study


def test_a_unit_stops_below_its_minimum_and_then_costs_nothing(solve, kind):
    result = solve(with_unit(kind, [80, 30, 80], cost_per_h=100, start_cost=500))
    assert column(result, f"{kind}_on", "unit") == [1, 0, 1]
    assert result.cost == near(160 * 20 + 200 + 500 + 30 * 50)
    assert column(result, "bus_price", "b") == near([20, 50, 20])


@pytest.mark.parametrize(("step_minutes", "start_cost", "on"), [(60, 2399, 1), (60, 2401, 0), (30, 1201, 0)])
def test_a_start_must_pay_for_itself(solve, kind, step_minutes, start_cost, on):
    study = with_unit(kind, [80, 0], step_minutes, start_cost=start_cost, initial_on=False)
    assert column(solve(study), f"{kind}_on", "unit") == [on, 0]


@pytest.mark.parametrize(
    ("load", "fields", "on"),
    [
        ([0, 80, 80, 0, 80, 80, 80, 0], {"min_up_h": 3}, [0, 0, 0, 0, 1, 1, 1, 0]),
        ([0, 80, 80, 0, 0, 80], {"min_up_h": 2.5}, [0, 0, 0, 0, 0, 1]),
        ([80, 0, 60, 80], {"min_down_h": 2}, [1, 0, 0, 1]),
        ([80, 80, 80], {"min_down_h": 3, "initial_on": False, "initial_state_h": 1}, [0, 0, 1]),
        ([80, 80, 80], {"min_up_h": 3, "initial_state_h": 1, "cost_per_mwh": 90}, [1, 1, 0]),
        ([80, 80, 80], {"min_up_h": 3, "cost_per_mwh": 90}, [0, 0, 0]),
    ],
)
def test_minimum_times_and_the_initial_state(solve, kind, load, fields, on):
    assert column(solve(with_unit(kind, load, **fields)), f"{kind}_on", "unit") == on


def test_minimum_times_are_hours_and_not_steps(solve, kind):
    study = with_unit(kind, [90, 0, 80, 80, 80, 80], 30, min_down_h=1.5)
    assert column(solve(study), f"{kind}_on", "unit") == [1, 0, 0, 0, 1, 1]


def test_a_slow_unit_starts_and_stops_at_its_minimum(solve, kind):
    study = with_unit(kind, [100] * 5 + [0], ramp_mw_per_h=10, initial_on=False)
    assert column(solve(study), f"{kind}_p_mw", "unit") == near([40, 50, 60, 50, 40, 0])


def test_a_unit_that_is_off_holds_no_reserve_and_pays_nothing_on_its_curve(solve):
    study = with_unit("generator", [50, 50], cost_per_mwh=0, cost_points=[[40, 3000], [100, 9000]])
    assert solve(study).cost == near(5000)
    study.power.graph["reserve_up_mw"] = 20
    study.power.change("generators", "gas", holds_reserve=False)
    assert solve(study).cost == near(2 * (3000 + 500))


def cheapest_by_enumeration(load, price, start_cost, min_up_h, min_down_h, initial_on, initial_state_h):
    costs = []
    for on in product((0, 1), repeat=len(load)):
        history = [int(initial_on)] * initial_state_h + list(on)
        spells = [(state, len(list(steps))) for state, steps in groupby(history)]
        if any(length < (min_up_h if state else min_down_h) for state, length in spells[:-1]):
            continue
        if any(state and demand < 40 for state, demand in zip(on, load, strict=True)):
            continue
        made = np.array(on) * np.where(price < 50, np.minimum(load, 100), 40)
        costs.append(made @ price + (load - made).sum() * 50 + start_cost * sum(state for state, _ in spells[1:]))
    return min(costs)


@pytest.mark.parametrize("seed", range(6))
def test_against_trying_every_pattern(solve, kind, seed):
    rng = np.random.default_rng(seed)
    load, price = np.append([70, 70, 70], rng.uniform(25, 130, 5)), rng.uniform(10, 90, 8)
    fields = {name: int(rng.integers(1, 5)) for name in ("min_up_h", "min_down_h", "initial_state_h")}
    fields |= {"start_cost": rng.uniform(0, 900), "initial_on": bool(seed % 2)}
    study = with_unit(kind, load, cost_per_mwh="price", **fields)
    study.profiles["price"] = price
    assert solve(study).cost == near(cheapest_by_enumeration(load, price, **fields))
