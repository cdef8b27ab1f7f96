"""Pyomo's own solvers judge the whole model, and the files that it is written to."""

import highspy
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from small_studies import chain, judge, linear_p6h6, near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main

JUDGES = ["appsi_highs", "scip_direct"]


def optimum(model, solver="appsi_highs"):
    exact = {"appsi_highs": {"mip_rel_gap": 1e-9}}.get(solver, {})
    pyo.assert_optimal_termination(judge(solver).solve(model, options=exact))
    return pyo.value(model.objective)


def meshed(n_minus_1):
    """A phase shifter, a coupler, a link and a second island."""
    study = plant([60, 100, 140], wind=[1, 0.5, 0.1])
    power = study.power
    power.graph["n_minus_1"] = n_minus_1
    for name, ends, shift in (("ab", "ab", 0), ("ac", "ac", 1), ("cd", "cd", 0), ("ad", "ad", 0), ("ef", "ef", 0)):
        power.add_line(name, *ends, x_pu=0.1, limit_mw=30, shift_degree=shift)
    power.add_coupler("db", "d", "b")
    power.add_link("dc", "f", "b", max_p_mw=40, efficiency=0.9)
    power.add_renewable("wind", "a", max_p_mw=200, profile="wind")
    power.add_generator("hydro", "e", max_p_mw=100, cost_per_mwh=5)
    return study


def switching():
    study = plant([5, 40, 5, 40], [10, 12, 10, 8], price=[-50, 80, -50, 80])
    study.power.add_market("spot", "b", price_per_mwh="price", max_buy_mw=30, max_sell_mw=5)
    study.power.add_battery("cell", "b", capacity_mwh=2, max_charge_mw=10, charge_efficiency=0.5)
    study.add_chp(
        "chp", "b", "n", region_mw=[(10, 0), (20, 0), (15, 9)], committable=True, start_cost=30, cost_per_mwh=45
    )
    study.heat.graph["shedding_cost_per_mwh"] = 39
    return study


def many_consumers():
    """Enough of them for their limits to be lazy."""
    study = one_pipe([1] * 4, [10, 50, 30, 50], loss_w_per_m_k=1)
    for i in range(14):
        study.heat.add_pipe(f"p{i}", f"n{i - 1}" if i else "n", f"n{i}", length_m=300, diameter_m=0.2, loss_w_per_m_k=1)
        study.heat.add_consumer(f"c{i}", f"n{i}", heat_mw=0.2, flow_kg_s=2, min_supply_c=70 + i)
    return study


STUDIES = {
    "p6h6": (linear_p6h6, {}),
    "steady": (linear_p6h6, {"heat_model": "steady", "flow": "follow-load"}),
    "meshed": (lambda: meshed(False), {}),
    "n-1": (lambda: meshed(True), {}),
    "integers": (switching, {}),
    "start": (lambda: one_pipe([16] * 4, [10, 50, 50, 50]), {"start": gh.PipeState.uniform(85, 45)}),
    "many consumers": (many_consumers, {"flow": "follow-load"}),
}


@pytest.mark.parametrize("solver", JUDGES)
@pytest.mark.parametrize("name", STUDIES)
def test_pyomo_finds_the_same_cost(name, solver):
    make, options = STUDIES[name]
    study = make()
    assert optimum(gh.build_model(study, **options), solver) == pytest.approx(gh.solve(study, **options).cost, rel=1e-6)


@pytest.mark.parametrize("study", [linear_p6h6(), meshed(False)])
def test_a_line_limit_binds_in_those_studies(study):
    prices = gh.solve(study).bus_price.iloc[:, :4]
    assert (prices.max(axis=1) - prices.min(axis=1)).max() > 1


@pytest.mark.parametrize("solver", JUDGES)
def test_a_limit_that_did_not_bind_is_there_when_a_constraint_makes_it_bind(solver):
    model = gh.build_model(chain())
    model.added = pyo.Constraint(expr=model.generator_p_mw["near", 0] <= 10)
    assert optimum(model, solver) == near(10 * 10 + 50 * 20 + 40 * 100) == gh.solve(chain(10)).cost
    assert pyo.value(model.line_flow_mw["l7", 0]) == near(50)


def test_its_variables_hold_the_result_tables_and_it_can_be_cloned():
    study = meshed(True)
    model, result = gh.build_model(study).clone(), gh.solve(study)
    optimum(model)
    for table in set(result.tables) - {"bus_price"}:
        for name, values in result.tables[table].items():
            assert [x.value for x in model.component(table)[name, :]] == near(values.tolist())


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_the_written_file_has_the_same_optimum_whatever_the_names(suffix, tmp_path):
    study = linear_p6h6()
    for name in ("Süd 1", "Süd:1", "x" * 400):
        study.power.add_generator(name, "b1", max_p_mw=2, cost_per_mwh=1, cost_per_h=3)
    gh.write_study(study, tmp_path / "study")
    path = tmp_path / f"model{suffix}"
    command = ["solve", str(tmp_path / "study"), "--write-model", str(path)]
    assert CliRunner().invoke(main, command).exit_code == 0
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(path))
    reader.run()
    assert reader.getObjectiveValue() == pytest.approx(gh.solve(study).cost, rel=1e-6)
    assert "generator_p_mw(g1_0)" in path.read_text()
    assert "--overwrite" in CliRunner().invoke(main, command).output


def test_what_cannot_be_written_is_refused(tmp_path):
    for options, words in (
        ([tmp_path / "m.nl"], ".lp or .mps"),
        ([tmp_path / "m.lp", "--flow", "variable"], "a sequence"),
    ):
        ran = CliRunner().invoke(main, ["solve", "p6h6", "--write-model", *map(str, options)])
        assert (ran.exit_code, words in ran.output, list(tmp_path.iterdir())) == (2, True, [])
