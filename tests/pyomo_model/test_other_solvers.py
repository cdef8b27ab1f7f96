"""Other solvers give HiGHS's schedules, in every mode. Those that are programs are tried where they are installed."""

import shutil
import subprocess
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from small_studies import chain, judge, near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.solvers.pyomo_dialects import limited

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


def hard_to_commit(units, steps):
    random = np.random.default_rng(1)
    study = plant(random.uniform(8, 28, steps) * units)
    study.power.change("generators", "gas", cost_per_mwh=300)
    for number in range(units):
        mw, cost, start = random.uniform((20, 20, 50), (60, 24, 200))
        fields = {"min_p_mw": 0.9 * mw, "max_p_mw": mw, "cost_per_mwh": cost, "start_cost": start}
        study.power.add_generator(f"g{number}", "b", committable=True, min_up_h=3, min_down_h=2, **fields)
    return study


@pytest.mark.parametrize("name", ["glpk", "cbc", "scip", "scip_direct"])
def test_a_schedule_is_kept_at_a_gap_and_at_a_time_limit(name):
    judge(name)
    study = hard_to_commit(5, 8)
    best = gh.solve(study).cost
    exact, rough = gh.solve(study, solver=name), gh.solve(study, solver=name, gap=0.2)
    assert (exact.status, exact.cost, exact.gap) == ("optimal", pytest.approx(best), near(0, 1e-5))
    assert rough.lower_bound - 1e-3 <= best <= rough.cost + 1e-3 and rough.gap <= 0.2
    stopped = gh.solve(hard_to_commit(12, 12), solver=name, time_limit=4)
    assert stopped.status == ("optimal" if stopped.gap < 1e-5 else "feasible")


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_a_solver_object_gets_the_limits_of_each_solve(name, monkeypatch):
    limits = []
    run = highspy.Highs.run
    solver = judge(name)

    def spy(highs):
        limits.append([highs.getOptionValue(option)[1] for option in ("time_limit", "mip_rel_gap")])
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", spy)
    for seconds, gap in ((20, 0.1), (900, 1e-6), (None, 0.01)):
        limits.clear()
        gh.solve(hard_to_commit(1, 2), solver=solver, time_limit=seconds, gap=gap)
        assert limits[1] == [pytest.approx(seconds or 1e9, abs=5), pytest.approx(0.95 * gap)]


def test_cbc_counts_the_time_on_the_wall_and_a_users_own_options_stay():
    solver = SimpleNamespace(options={"ratio": 0.5})
    with limited(solver, "cbc", 5.5, 0.01) as arguments:
        assert arguments == {"options": {"ratio": 0.5, "sec": 6, "timeMode": "elapsed"}}
        solver.options |= arguments["options"]
    assert solver.options == {"ratio": 0.5}


def model_file(study, folder, ending):
    path = str(folder / f"model.{ending}")
    assert CliRunner().invoke(main, ["solve", str(study), "--write-model", path]).exit_code == 0
    return path


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_scip_reads_a_model_file_with_squares(tmp_path, ending):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(model_file("p6h6", tmp_path, ending))
    assert scip.getNVars() > 100


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("program", ["glpsol", "cbc"])
def test_other_solvers_read_the_model_files(tmp_path, program, ending):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    path = model_file(gh.write_study(plant([7]), tmp_path / "study"), tmp_path, ending)
    arguments = {
        "glpsol": ["--lp" if ending == "lp" else "--freemps", path, "-o", "/dev/stdout"],
        "cbc": [path, "solve"],
    }
    assert " 350" in subprocess.check_output([program, *arguments[program]], text=True)
