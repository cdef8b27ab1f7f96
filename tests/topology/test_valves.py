"""The valves' law, which the optimiser and the replay share: against textbook equations and against pandapipes.

The law is written twice: for arrays in ``substations``, and compiled in ``valves``, which ``simulate`` reaches.
The references here use the effectiveness of a counterflow exchanger, where gridheat uses its LMTD.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.topology.networks import districts
from gridheat.topology.substations import Substations

C, KELVIN = 4186.0, 273.15
SUPPLY_C = 80.0
EXCHANGER = {"exchanger_kw_per_k": 100, "secondary_supply_c": 70, "secondary_return_c": 45}


def exchanged_w(hot_kg_s, hot_c, cold_kg_s, cold_c, w_per_k):
    """By the effectiveness–NTU method."""
    least, most = sorted((C * hot_kg_s, C * cold_kg_s))
    left = np.exp(-w_per_k / least * (1 - least / most))
    return (1 - left) / (1 - least / most * left) * least * (hot_c - cold_c)


def valve_state(passed_w, demand_w, supply_c, low_kg_s, high_kg_s):
    """The regime, flow, return and heat of a valve whose heat is ``passed_w(flow)``."""
    if passed_w(high_kg_s) < demand_w:
        regime, flow, heat_w = "open", high_kg_s, passed_w(high_kg_s)
    elif passed_w(low_kg_s) > demand_w:
        regime, flow, heat_w = "bypass", low_kg_s, demand_w
    else:
        regime, heat_w = "regulating", demand_w
        flow = brentq(lambda kg_s: passed_w(kg_s) - demand_w, low_kg_s, high_kg_s, xtol=1e-12)
    return regime, flow, supply_c - heat_w / (C * flow), heat_w


def textbook(consumer):
    demand_w = consumer["heat_mw"] * 1e6

    def passed_w(kg_s):
        if "return_c" in consumer:
            return C * kg_s * (SUPPLY_C - consumer["return_c"])
        cold_c = consumer["secondary_return_c"]
        cold_kg_s = demand_w / C / (consumer["secondary_supply_c"] - cold_c)
        return exchanged_w(kg_s, SUPPLY_C, cold_kg_s, cold_c, consumer["exchanger_kw_per_k"] * 1000)

    return valve_state(passed_w, demand_w, SUPPLY_C, consumer["min_flow_kg_s"], consumer["max_flow_kg_s"])


def random_consumers(kind):
    """A network of 200 consumers that all get ``SUPPLY_C``, and the state of each by the textbook."""
    rng = np.random.default_rng(0)
    heat = gh.HeatNetwork(flow="self-regulating", heat_capacity_j_kg_k=C)
    heat.add_pipe("pipe", "plant", "town", length_m=0, diameter_m=1)
    heat.add_station("plant", supply_c=SUPPLY_C)
    states = {}
    for number in range(200):
        heat_mw = rng.uniform(0.05, 1)
        usual_kg_s = heat_mw * 1e6 / C / 30
        consumer = {"heat_mw": heat_mw, "flow_kg_s": usual_kg_s}
        consumer["min_flow_kg_s"] = usual_kg_s * rng.uniform(0.1, 1)
        consumer["max_flow_kg_s"] = usual_kg_s * rng.uniform(1, 3)
        if kind == "held return":
            consumer["return_c"] = rng.uniform(25, 70)
        else:  # some circuits ask for more than the supply has
            consumer["exchanger_kw_per_k"] = heat_mw * 1000 / rng.uniform(2, 25)
            consumer["secondary_supply_c"] = rng.uniform(50, 85)
            consumer["secondary_return_c"] = rng.uniform(25, 48)
        heat.add_consumer(f"c{number}", "town", **consumer)
        states[f"c{number}"] = textbook(consumer)
    expected = pd.DataFrame.from_dict(states, "index", columns=["regime", "flow_kg_s", "return_c", "heat_w"])
    assert all((expected.regime == regime).sum() >= 10 for regime in ("open", "bypass", "regulating"))
    return heat, expected


KINDS = pytest.mark.parametrize(("kind", "share", "kelvin"), [("held return", 1e-9, 1e-9), ("exchanger", 1e-5, 2e-4)])


@KINDS
def test_the_law_for_arrays_regulates_saturates_and_bypasses_by_the_textbook(kind, share, kelvin):
    heat, expected = random_consumers(kind)
    substations = Substations.of(districts(make_case(gh.Study(heat=heat)))[0])
    supply_c = np.full((len(expected), 1), SUPPLY_C)
    flow = substations.flow_at(supply_c)
    assert flow[:, 0] == pytest.approx(expected.flow_kg_s.to_numpy(), rel=share)
    leaving_c = substations.leaving_at(supply_c, flow)[:, 0]
    assert leaving_c == pytest.approx(expected.return_c.to_numpy(), abs=kelvin)
    no_bypass = (expected.regime != "bypass").to_numpy()
    assert substations.return_at(supply_c)[no_bypass, 0] == pytest.approx(leaving_c[no_bypass])
    regulating = (expected.regime == "regulating").to_numpy()
    needed_c = substations.supply_for(expected[["flow_kg_s"]].to_numpy())
    assert needed_c[regulating] == pytest.approx(SUPPLY_C, abs=1e-8)


def test_an_open_exchanger_cools_a_supply_that_is_barely_warm_enough():
    heat = gh.HeatNetwork(flow="self-regulating", heat_capacity_j_kg_k=C)
    heat.add_pipe("pipe", "plant", "town", length_m=0, diameter_m=0.2)
    heat.add_consumer("town", "town", heat_mw=1, flow_kg_s=6, max_flow_factor=1, **EXCHANGER)
    heat.add_station("plant", supply_c=72)
    substations = Substations.of(districts(make_case(gh.Study(heat=heat)))[0])
    supply_c = np.array([[72.0, 70.0, 45.0, 30.0]])
    flow = substations.flow_at(supply_c)
    assert flow[0].tolist() == [6] * 4
    assert substations.leaving_at(supply_c, flow)[0] == pytest.approx([47.66, 47.47, 45, 30], abs=0.005)


@pytest.mark.slow
def test_a_total_load_is_what_the_plant_feeds_through_an_open_exchanger():
    """Or would feed, if all were served. The pipes' loss depends on what the exchanger returns."""
    heat = gh.HeatNetwork(flow="self-regulating", total_load_mw=1.0)
    heat.add_pipe("pipe", "plant", "town", length_m=1000, diameter_m=0.1, loss_w_per_m_k=0.3)
    heat.add_consumer("town", "town", heat_mw=1, flow_kg_s=6, max_flow_factor=1, **EXCHANGER)
    heat.add_station("plant", supply_c=68)
    result = gh.simulate(heat)
    unserved_mw = result.consumer_shed_mw.town.item()
    assert unserved_mw > 0.1
    assert result.station_heat_mw.plant.item() + unserved_mw == pytest.approx(1.0, abs=1e-5)


@pytest.mark.slow
@KINDS
def test_the_compiled_law_regulates_saturates_and_bypasses_by_the_textbook(kind, share, kelvin):
    heat, expected = random_consumers(kind)
    result = gh.simulate(heat)
    flow, return_c, heat_mw = (
        result.tables[f"consumer_{name}"].iloc[0][expected.index].to_numpy()
        for name in ("flow_kg_s", "return_c", "heat_mw")
    )
    assert flow == pytest.approx(expected.flow_kg_s.to_numpy(), rel=share)
    assert return_c == pytest.approx(expected.return_c.to_numpy(), abs=kelvin)
    assert heat_mw * 1e6 == pytest.approx(expected.heat_w.to_numpy(), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exchanger", "shunt"])
@pytest.mark.parametrize(
    ("upper_c", "most_kg_s", "regime"),
    [(110, 90, "regulating"), (92, 90, "regulating"), (92, 35, "open"), (76, 90, "open")],
)
def test_a_transfer_regulates_and_saturates_by_the_textbook(kind, upper_c, most_kg_s, regime):
    """The zone's one valve is open and holds its return, so the zone's flow and return are known."""
    zone_kg_s, return_c, w_per_k = 50.0, 45.0, 7e5
    heat = gh.HeatNetwork(flow="self-regulating", heat_capacity_j_kg_k=C, max_supply_c=120)
    heat.add_pipe("main", "plant", "gate", length_m=0, diameter_m=0.3)
    heat.add_pipe("street", "zone", "end", length_m=0, diameter_m=0.3)
    heat.add_station("plant", supply_c=upper_c)
    heat.add_station("zone", supply_c=SUPPLY_C, max_supply_c=90)
    heat.add_consumer("end", "end", heat_mw=20, flow_kg_s=zone_kg_s, max_flow_kg_s=zone_kg_s, return_c=return_c)
    demand_w = C * zone_kg_s * (SUPPLY_C - return_c)
    if kind == "exchanger":
        heat.add_exchanger("x", "gate", "zone", kw_per_k=w_per_k / 1000, max_flow_kg_s=most_kg_s)
    else:
        heat.add_shunt("x", "gate", "zone", max_flow_kg_s=most_kg_s)
        most_kg_s = min(most_kg_s, zone_kg_s)

    def passed_w(kg_s):
        if kind == "shunt":
            return C * kg_s * (upper_c - return_c)
        return exchanged_w(kg_s, upper_c, zone_kg_s, return_c, w_per_k)

    actual_regime, flow, leaving_c, heat_w = valve_state(passed_w, demand_w, upper_c, 1e-3, most_kg_s)
    assert actual_regime == regime
    result = gh.simulate(heat)
    assert result.tables[f"{kind}_flow_kg_s"].x.item() == pytest.approx(flow, rel=1e-4)
    assert result.tables[f"{kind}_return_c"].x.item() == pytest.approx(leaving_c, abs=1e-3)
    assert result.consumer_supply_c.end.item() == pytest.approx(return_c + heat_w / (C * zone_kg_s), abs=1e-3)


@pytest.mark.slow
def test_held_returns_and_a_bypass_along_a_cooling_street_are_those_of_pandapipes():
    """Its heat consumer holds a return if given ``treturn_k``. At a fixed flow, it is an open bypass."""
    pp = pytest.importorskip("pandapipes")
    length_m, diameter_m, loss_w_per_m_k, ground_c = 300, 0.05, 0.4, 10
    consumers = [(0.2, 40, None), (0.1, 55, None), (0.02, 45, 0.5), (0.05, 30, None)]  # heat, return, least flow
    heat = gh.HeatNetwork(flow="self-regulating", heat_capacity_j_kg_k=C, ground_c=ground_c)
    heat.add_station(0, supply_c=SUPPLY_C)
    water = pp.create_constant_fluid(
        "water", "liquid", density=975, viscosity=4e-4, heat_capacity=C, compressibility=1, der_compressibility=0,
        molar_mass=18,
    )  # fmt: skip
    net = pp.create_empty_network(fluid=water)
    out, back = (pp.create_junctions(net, len(consumers) + 1, pn_bar=10, tfluid_k=SUPPLY_C + KELVIN) for _ in range(2))
    pp.create_circ_pump_const_pressure(net, back[0], out[0], p_flow_bar=12, plift_bar=8, t_flow_k=SUPPLY_C + KELVIN)
    cooling = {"u_w_per_m2k": loss_w_per_m_k / (np.pi * diameter_m), "text_k": ground_c + KELVIN}
    for node, (heat_mw, return_c, least_kg_s) in enumerate(consumers, 1):
        heat.add_pipe(
            f"p{node}", node - 1, node, length_m=length_m, diameter_m=diameter_m, loss_w_per_m_k=loss_w_per_m_k
        )
        heat.add_consumer(f"c{node}", node, heat_mw=heat_mw, flow_kg_s=1, return_c=return_c, min_flow_kg_s=least_kg_s)
        for start, end in ((out[node - 1], out[node]), (back[node], back[node - 1])):
            pp.create_pipe_from_parameters(net, start, end, length_m / 1000, diameter_m * 1000, **cooling)
        law = {"controlled_mdot_kg_per_s": least_kg_s} if least_kg_s else {"treturn_k": return_c + KELVIN}
        pp.create_heat_consumer(net, out[node], back[node], qext_w=heat_mw * 1e6, **law)
    pp.pipeflow(net, mode="bidirectional", iter=200, tol_m=1e-8, tol_T=1e-8, use_numba=False)
    result, theirs = gh.simulate(heat), net.res_heat_consumer
    assert SUPPLY_C - result.consumer_supply_c.c4.item() > 5
    assert result.consumer_flow_kg_s.to_numpy()[0] == pytest.approx(theirs.mdot_from_kg_per_s.to_numpy(), rel=1e-4)
    assert result.consumer_supply_c.to_numpy()[0] == pytest.approx(theirs.t_from_k.to_numpy() - KELVIN, abs=1e-3)
    assert result.consumer_return_c.to_numpy()[0] == pytest.approx(theirs.t_outlet_k.to_numpy() - KELVIN, abs=1e-3)
