"""How HiGHS is run: its gap, Ctrl-C, forks, and programs that lazy limits bound."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from highspy import Highs, HighsModelStatus
from small_studies import near

import gridheat as gh
from gridheat.solvers.highs import HighsProgram
from gridheat.tables.downloads import read_time_table


def fleet(units, steps, constant=0.0):
    rng, power, total = np.random.default_rng(1), gh.PowerNetwork(), 0
    for i in range(units):
        total += (most := rng.uniform(50, 150))
        costs = {
            "start_cost": rng.uniform(500, 3000),
            "cost_per_h": rng.uniform(200, 600),
            "cost_per_mwh": rng.uniform(28, 32),
        }
        times = {"min_up_h": int(rng.integers(2, 8)), "min_down_h": int(rng.integers(2, 8)), "ramp_mw_per_h": most / 5}
        power.add_generator(
            f"g{i}", "b", max_p_mw=most, min_p_mw=most * rng.uniform(0.6, 0.95), committable=True, **costs, **times
        )
    power.add_generator("peak", "b", max_p_mw=total, cost_per_mwh=300, cost_per_h=constant * total)
    power.add_load("town", "b", p_mw=0.7 * total, profile="power")
    return gh.Study(power, None, gh.networks.winter_profiles(steps))


@pytest.mark.slow
def test_the_gap_is_a_share_of_the_whole_cost():
    result = gh.solve(fleet(10, 24, constant=-17.5), gap=1e-2)
    assert (result.status, result.gap <= 1e-2) == ("optimal", True)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Presses Ctrl-C as soon as HiGHS has any schedule, or with ``at_once`` when it is first run."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def press(at_once=False):
        make, pressed = HighsProgram.__init__, []

        def once(*_):
            if not pressed:
                pressed.append(signal.raise_signal(signal.SIGINT))

        def made(self, *arguments):
            make(self, *arguments)
            once() if at_once else self._highs.cbMipImprovingSolution.subscribe(once)

        monkeypatch.setattr(HighsProgram, "__init__", made)

    yield press
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_ctrl_c_gives_the_best_schedule_so_far(ctrl_c):
    ctrl_c()
    result = gh.solve(fleet(20, 24))
    assert (result.status, result.gap > 1e-6, "Ctrl-C" in result.notes[0]) == ("feasible", True, True)
    assert result.generator_p_mw.sum(axis=1).tolist() == near(result.load_p_mw["town"].tolist())


@pytest.mark.parametrize(("run", "at_once"), [(gh.solve, True), (gh.roll, False)])
def test_ctrl_c_interrupts_a_solve_without_a_schedule_and_a_job_of_many(ctrl_c, run, at_once):
    ctrl_c(at_once)
    with pytest.raises(KeyboardInterrupt):
        run(fleet(20, 24))


FORKING = """
import multiprocessing, runpy, sys, highspy, gridheat as gh
from concurrent.futures import ProcessPoolExecutor
first = highspy.Highs(); first.silent(); first.setOptionValue("threads", 4); first.addVar(0, 1); first.run()
study = runpy.run_path(sys.argv[1])["fleet"](6, 12)
cost = gh.solve(study).cost
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    assert abs(gh.solve_many([study], executor=pool).results[0].cost - cost) < 1
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker_solves_after_highs_has_started_its_threads():
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    subprocess.run(
        [sys.executable, "-c", FORKING, __file__], check=True, timeout=200, env=os.environ | {"PYTHONPATH": paths}
    )


@pytest.mark.parametrize("n_minus_1", [False, True])
def test_line_limits_bound_units_that_have_no_limits(n_minus_1):
    power = gh.PowerNetwork(n_minus_1=n_minus_1)
    power.add_line("ab", "a", "b", x_pu=0.1, limit_mw=50, circuits=2)
    for bus, price in (("a", 10), ("b", 50)):
        power.add_generator(bus, bus, min_p_mw=-np.inf, max_p_mw=np.inf, cost_per_mwh=price)
    power.add_load("town", "b", p_mw=80)
    assert gh.solve(gh.Study(power)).cost == near(3000 if n_minus_1 else 2000)
    power.change("lines", "ab", limit_mw=None)
    with pytest.raises(gh.InputError, match="no lower limit"):
        gh.solve(gh.Study(power))


def test_too_many_steps_are_refused(tmp_path):
    study = fleet(1, 1)
    study.profiles = pd.DataFrame({"power": 1.0}, pd.date_range("2024", periods=5_000_000, freq="s"))
    with pytest.raises(gh.InputError, match="5,000,000 steps, and the limit is"):
        gh.solve(study)
    (tmp_path / "p.csv").write_text("minute,power\n" + "1,1\n" * 5_000_000)
    with pytest.raises(gh.InputError, match="rows, which is the limit"):
        read_time_table(tmp_path / "p.csv")


def test_only_a_fresh_solve_may_call_a_program_unbounded(monkeypatch):
    class Misled(Highs):
        stale = True

        def clearSolver(self):
            self.stale = False
            return super().clearSolver()

        def getModelStatus(self):
            return HighsModelStatus.kUnbounded if self.stale else super().getModelStatus()

    monkeypatch.setattr("gridheat.solvers.highs.Highs", Misled)
    program = HighsProgram()
    program.add_columns(np.zeros(1), np.full(1, 3.0), -2.0)
    answer = program.solve(np.inf)
    assert (answer.status, answer.objective) == ("optimal", -6)
