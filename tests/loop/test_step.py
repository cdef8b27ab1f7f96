"""One step as it really goes: a station at its limit leaves heat to the others."""

import numpy as np
import pytest
from small_studies import near, profiles

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.loop.operating.dispatch import UnitDispatch
from gridheat.loop.operating.orders import Orders
from gridheat.loop.operating.step import run_step


def weak_plant(flow, **settings):
    """A load of 8 MW without losses, and a plant in the west that has only 3 MW. The east has no unit yet."""
    heat = gh.HeatNetwork(flow=flow, **settings)
    for side in ("west", "east"):
        heat.add_pipe(side, side, "town", length_m=0, diameter_m=0.3)
        heat.add_station(side, supply_c=80)
    heat.add_consumer("town", "town", heat_mw=8, flow_kg_s=60)
    heat.add_boiler("weak", "west", max_heat_mw=3, fuel_cost_per_mwh=40)
    return gh.Study(heat=heat, profiles=profiles(one=[1]))


def step_of(study, east_share):
    case = make_case(study)
    flow = case.heat.flow
    orders = Orders.without_a_plan(case, flow)
    orders.set_points["station_flow_share"] = {"west": np.array([1 - east_share]), "east": np.array([east_share])}
    tables = run_step(case, orders, None, flow, "highs", False).tables
    return {table: {name: values[0] for name, values in columns.items()} for table, columns in tables.items()}


@pytest.mark.parametrize("solves", [1, 2])
def test_the_shares_are_those_that_were_simulated_if_a_move_has_no_dispatch(monkeypatch, solves):
    solve = UnitDispatch.solve
    calls = []

    def failing_later(dispatch, expected):
        calls.append(expected)
        return solve(dispatch, expected) if len(calls) <= solves else None

    monkeypatch.setattr(UnitDispatch, "solve", failing_later)
    study = weak_plant("constant")
    study.heat.add_boiler("strong", "east", max_heat_mw=10, fuel_cost_per_mwh=50)
    step = step_of(study, 0.25)
    assert step["station_flow_share"]["east"] == near(step["station_flow_kg_s"]["east"] / 60)
    assert (step["station_flow_share"]["east"] == 0.25) == (solves == 1)


@pytest.mark.slow
@pytest.mark.parametrize("share", [-0.25, 0.0, 0.25])
@pytest.mark.parametrize(("content_mwh", "given_mw"), [(20, 5), (4, 4)])
def test_a_tank_gives_what_the_plant_lacks_as_far_as_it_holds_that(share, content_mwh, given_mw):
    """Whether it was told to charge, to rest or to give less."""
    study = weak_plant("self-regulating", return_c=45)
    study.heat.add_tank("tank", "east", capacity_mwh=30, max_charge_mw=10, initial_mwh=content_mwh)
    step = step_of(study, share)
    tank_mw = step["tank_heat_mw"]["tank"]
    assert given_mw - 1e-6 <= tank_mw <= content_mwh + 1e-6
    assert sum(step["station_shed_mw"].values()) == near(5 - given_mw)
    assert sum(step["station_dumped_mw"].values()) == near(0)
    assert step["tank_energy_mwh"]["tank"] == near(content_mwh - tank_mw)
