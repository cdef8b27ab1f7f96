"""Other solvers give HiGHS's schedules, in every mode. Those that are programs are tried where they are installed."""

import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from small_studies import chain, judge, near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture(params=["appsi_highs", "scip", "cbc", "glpk"])
def solver(request):
    judge(request.param.replace("scip", "scip_direct"))
    return request.param


def test_squares_lazy_limits_and_prices(p6h6, solver):
    ours, theirs = gh.solve(p6h6), gh.solve(p6h6, solver=solver)
    assert (theirs.cost, theirs.solver, theirs.replay_passed) == (pytest.approx(ours.cost, rel=1e-6), solver, True)
    assert theirs.bus_price.to_numpy() == pytest.approx(ours.bus_price.to_numpy(), abs=0.05)


def test_integers(solver):
    study = plant([5, 40, 5])
    study.power.add_generator("coal", "b", min_p_mw=10, max_p_mw=30, cost_per_mwh=20, committable=True, start_cost=100)
    result = gh.solve(study, solver=solver, time_limit=60)
    assert (result.status, result.cost) == ("optimal", near(20 * 50 + 30 * 20 + 100))


@pytest.mark.parametrize("options", [{"method": "benders"}, {"flow": "variable"}], ids=str)
def test_benders_and_variable_flow(solver, options):
    study = one_pipe([16] * 4, [10, 50, 50, 50])
    study.power = plant([0]).power
    study.profiles["load"] = 10
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (10, 10)], cost_per_mwh=70)
    assert gh.solve(study, solver=solver, **options).cost == pytest.approx(gh.solve(study, **options).cost, rel=1e-4)


def test_an_infeasible_study_is_explained(solver):
    with pytest.raises(gh.InfeasibleError, match="lacks up to 1 MW"):
        gh.solve(plant([1001]), solver=solver)


class Meddling:
    """HiGHS, with a change to each model before it is solved."""

    name = "meddling"

    def __init__(self, change):
        self.change = change

    def solve(self, model, **options):
        self.change(model)
        return pyo.SolverFactory("appsi_highs").solve(model, **options)


def test_an_answer_that_is_no_solution_is_never_a_schedule():
    study = plant([5])
    study.power.add_generator("coal", "b", min_p_mw=10, max_p_mw=30, cost_per_mwh=20, committable=True)
    with pytest.raises(gh.InputError, match='"meddling" cannot take the integers'):
        gh.solve(study, solver=Meddling(pyo.TransformationFactory("core.relax_integer_vars").apply_to))
    with pytest.raises(gh.StoppedError, match="breaks the constraints"):
        gh.solve(study, solver=Meddling(lambda model: model.rows.deactivate()))
    with pytest.raises(gh.InputError, match="cannot take this model: division by zero"):
        gh.solve(study, solver=Meddling(lambda model: 1 / 0))
    assert gh.solve(chain(10), solver=Meddling(lambda model: None)).cost == near(5100)


@pytest.mark.parametrize(("name", "words"), [("gurobbi", 'Did you mean "gurobi"'), ("baron", "is not installed")])
def test_a_missing_solver_gets_a_clear_error(name, words):
    ran = CliRunner().invoke(main, ["solve", "p6h6", "--solver", name])
    assert (ran.exit_code, words in ran.output, len(ran.output.splitlines())) == (2, True, 1)
