"""Flows round loops, which the optimiser and the replay share: against closed forms and against pandapipes.

There are two solvers. Given flows use ``Hydraulics``, and self-regulating flow uses the compiled one in ``loops``.
Both are reached through ``simulate``. The compiled one is less exact, as it reads friction from a table.
"""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

pytestmark = pytest.mark.slow

DENSITY, VISCOSITY, SPECIFIC_HEAT, KELVIN = 975.0, 4e-4, 4186.0, 273.15
WATER = {"density_kg_m3": DENSITY, "viscosity_pa_s": VISCOSITY, "heat_capacity_j_kg_k": SPECIFIC_HEAT}
ROUGHNESS_MM = 0.1


def simulated(pipes, taken_kg_s, flow, second_station=None):
    """Both sides' flows by step and pipe, for pipes of (from, to, length, diameter) and flows by step and node."""
    heat = gh.HeatNetwork(return_c=50, **WATER)
    for number, (start, end, length, diameter) in enumerate(pipes):
        heat.add_pipe(f"p{number}", start, end, length_m=length, diameter_m=diameter, roughness_mm=ROUGHNESS_MM)
    heat.add_station(0, supply_c=80)
    if second_station:
        heat.add_station(second_station[0], supply_c=80, flow_share=second_station[1])
    for node in taken_kg_s:
        heat.add_consumer(f"c{node}", node, heat_mw=0, flow_kg_s=1)
    table = taken_kg_s.add_prefix("c").set_axis(pd.date_range("2024", periods=len(taken_kg_s), freq="min"))
    result = gh.simulate(heat, consumer_flow_kg_s=table, flow=flow, start=gh.PipeState.uniform(80, 50))
    names = [f"p{number}" for number in range(len(pipes))]
    return result.pipe_flow_kg_s[names].to_numpy(), result.pipe_return_flow_kg_s[names].to_numpy()


def colebrook_kg_s(drop_pa, length, diameter):
    """For a known drop, Colebrook's equation gives the flow without iteration."""
    root = np.sqrt(2 * diameter * drop_pa / (DENSITY * length))  # speed × √λ
    rough, viscous = ROUGHNESS_MM / 1000 / (3.71 * diameter), 2.51 * VISCOSITY / (DENSITY * diameter * root)
    speed = -2 * root * np.log10(rough + viscous)
    return DENSITY * np.pi / 4 * diameter**2 * speed


def poiseuille_kg_s(drop_pa, length, diameter):
    return np.pi * DENSITY * diameter**4 * drop_pa / (128 * VISCOSITY * length)


@pytest.mark.parametrize(("flow", "within"), [("constant", 1e-9), ("self-regulating", 3e-4)])
@pytest.mark.parametrize(("law", "drops_pa"), [(colebrook_kg_s, [1e3, 1e5, 1e4]), (poiseuille_kg_s, [0.02, 0.1, 0.05])])
def test_parallel_pipes_carry_what_their_common_drop_drives(law, drops_pa, flow, within):
    pipes = [(0, 1, 500, 0.1), (1, 0, 200, 0.05), (0, 1, 900, 0.08)]
    expected = np.array([[law(drop, length, diameter) for *_, length, diameter in pipes] for drop in drops_pa])
    supply, return_ = simulated(pipes, pd.DataFrame({1: expected.sum(axis=1)}), flow)
    assert supply == pytest.approx(expected * [1, -1, 1], rel=within)
    assert -return_ == pytest.approx(expected * [1, -1, 1], rel=within)


def random_mesh(rng, nodes, loops):
    """A random tree, and a further pipe for each loop."""
    ends = [(int(rng.integers(node)), node) for node in range(1, nodes)]
    ends += [rng.choice(nodes, 2, replace=False).tolist() for _ in range(loops)]
    return [(start, end, rng.uniform(50, 600), rng.uniform(0.1, 0.2)) for start, end in ends]


def by_pandapipes(pipes, taken_kg_s, second_station):
    """The supply side in one step. The net is built here, so that no converter of gridheat has a part in it."""
    pp = pytest.importorskip("pandapipes")
    water = pp.create_constant_fluid(
        "water", "liquid", density=DENSITY, viscosity=VISCOSITY, heat_capacity=SPECIFIC_HEAT, compressibility=1,
        der_compressibility=0, molar_mass=18,
    )  # fmt: skip
    net = pp.create_empty_network(fluid=water)
    pp.create_junctions(net, len(taken_kg_s) + 1, pn_bar=10, tfluid_k=80 + KELVIN)
    starts, ends, lengths, diameters = map(np.array, zip(*pipes, strict=True))
    pp.create_pipes_from_parameters(net, starts, ends, lengths / 1000, diameters * 1000, k_mm=ROUGHNESS_MM)
    pp.create_ext_grid(net, 0, p_bar=10, t_k=80 + KELVIN)
    pp.create_sinks(net, taken_kg_s.index.to_numpy(), taken_kg_s.to_numpy())
    pp.create_source(net, second_station[0], second_station[1] * taken_kg_s.sum())
    options = {"tol_m": 1e-8, "tol_p": 1e-8, "iter": 200, "tolerance_colebrook": 1e-10, "max_iter_colebrook": 100}
    pp.pipeflow(net, friction_model="colebrook", use_numba=False, **options)
    return net.res_pipe.mdot_from_kg_per_s.to_numpy()


@pytest.mark.parametrize(("flow", "within"), [("constant", 1e-8), ("self-regulating", 5e-5)])
@pytest.mark.parametrize(("seed", "loops"), [(0, 3), (1, 8), (2, 20)])  # beyond 16, the compiled one keeps its factors
def test_random_meshes_whose_flows_turn_have_the_flows_of_pandapipes(seed, loops, flow, within):
    rng = np.random.default_rng(seed)
    pipes = random_mesh(rng, 30, loops)
    taken = pd.DataFrame(rng.uniform(0.2, 4, (3, 29)), columns=range(1, 30))
    second_station = 17, 0.3
    expected = np.array([by_pandapipes(pipes, row, second_station) for _, row in taken.iterrows()])
    assert (expected.min(axis=0) * expected.max(axis=0) < 0).any()
    supply, return_ = simulated(pipes, taken, flow, second_station)
    assert supply == pytest.approx(expected, abs=within * np.abs(expected).max())
    assert -return_ == pytest.approx(expected, abs=within * np.abs(expected).max())
