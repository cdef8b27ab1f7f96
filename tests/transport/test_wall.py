"""The wall against Anzelius' solution, which is summed here from its series."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma, poisson

import gridheat as gh
from gridheat.networks.generated import random_study
from gridheat.schema.heat import HeatSettings
from gridheat.transport.simulator.wall import film_w_per_m_k

WATER = {"density_kg_m3": 1000, "heat_capacity_j_kg_k": 4000, "viscosity_pa_s": 5e-4}
WALL, DIAMETER_M = 2500.0, 0.05


def step_response(length_m, flow, cuts, step_s, steps, wall="exchange"):
    heat = gh.HeatNetwork(**WATER)
    for i in range(cuts):
        heat.add_pipe(f"p{i}", i, i + 1, length_m=length_m / cuts, diameter_m=DIAMETER_M, wall_j_per_m_k=WALL)
    heat.add_station(0, supply_c=100)
    heat.add_consumer("c", cuts, heat_mw=0, flow_kg_s=flow)
    profiles = pd.DataFrame(index=pd.date_range("2024", periods=steps, freq=pd.Timedelta(seconds=step_s)))
    result = gh.simulate(gh.Study(heat=heat, profiles=profiles), start=gh.PipeState.uniform(0, 0), wall=wall)
    return result.consumer_supply_c["c"].to_numpy()


def anzelius(length_m, flow, step_s, steps):
    film = film_w_per_m_k(np.array(flow), np.array(DIAMETER_M), HeatSettings(**WATER))
    time = (np.arange(steps * 20) + 0.5) * step_s / 20 - 1000 * np.pi / 4 * DIAMETER_M**2 * length_m / flow
    stays = film * length_m / (flow * 4000)
    count = np.arange(1, 200)[:, None]
    after_stays = poisson.pmf(count, stays) * gamma.cdf(time, count, scale=WALL / film)
    arrived = np.exp(-stays) * (time > 0) + after_stays.sum(0)
    return 100 * arrived.reshape(steps, 20).mean(axis=1)


@pytest.mark.parametrize(
    ("length_m", "cuts", "step_s"), [(40, 1, 10), (40, 20, 10), (10, 1, 5), (400, 1, 60), (400, 10, 60)]
)
def test_a_front_spreads_as_anzelius_has_it_however_the_pipe_is_cut(length_m, cuts, step_s):
    exact = anzelius(length_m, 0.6, step_s, 50)
    assert np.abs(step_response(length_m, 0.6, cuts, step_s, 50) - exact).max() < 3  # per cent of the jump
    assert np.abs(step_response(length_m, 0.6, cuts, step_s, 50, "inertia") - exact).max() > 20


@pytest.mark.parametrize("step_s", [10, 300])
def test_the_wall_takes_up_just_its_heat_capacity(step_s):
    lacking = (100 - step_response(40, 0.6, 1, step_s, 100)).sum() * step_s * 0.6 * 4000
    assert lacking == pytest.approx(100 * 40 * (1000 * np.pi / 4 * DIAMETER_M**2 * 4000 + WALL), rel=1e-6)


def test_the_film_is_near_dittus_boelter_when_turbulent_and_constant_when_laminar():
    water = HeatSettings(**WATER)
    flow = np.array([0.01, 0.03, 1.0, 5.0])
    reynolds, prandtl = 4 * flow / (np.pi * DIAMETER_M * 5e-4), 5e-4 * 4000 / 0.65
    nusselt = film_w_per_m_k(flow, np.array(DIAMETER_M), water) / (np.pi * 0.65)
    assert nusselt[:2] == pytest.approx(3.66)
    assert nusselt[2:] == pytest.approx(0.023 * reynolds[2:] ** 0.8 * prandtl**0.4, rel=0.2)


@pytest.mark.parametrize("flow", ["constant", "follow-load"])
def test_walls_keep_the_energy_of_a_mesh_and_barely_show_in_hourly_steps(flow):
    study = random_study(25, seed=2, loops=2)
    for name, pipe in study.heat.elements("pipes").items():
        study.heat.change("pipes", name, wall_j_per_m_k=6e4 * pipe["diameter_m"])
    supply_c = pd.Series(np.where(np.arange(24) < 12, 85.0, 105.0), study.profiles.index)
    exchange, inertia = (
        gh.simulate(study, station_supply_c=supply_c, flow=flow, wall=w) for w in ("exchange", "inertia")
    )
    assert 0 < (exchange.consumer_supply_c - inertia.consumer_supply_c).abs().max().max() < 0.2
    assert exchange.heat_fed_mwh == pytest.approx(exchange.heat_served_mwh + exchange.heat_loss_mwh, rel=1e-7)
    assert exchange.heat_loss_mwh == pytest.approx(inertia.heat_loss_mwh, rel=1e-4)
