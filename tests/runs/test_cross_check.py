import numpy as np
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main


def two_buses(load_mw, limit_mw):
    power = gh.PowerNetwork()
    power.add_line("line", "a", "b", x_pu=0.5, limit_mw=limit_mw)
    power.add_generator("plant", "a", max_p_mw=500, cost_per_mwh=1)
    power.add_load("town", "b", p_mw=load_mw)
    return gh.solve(gh.Study(power))


def test_the_ac_power_flow_finds_what_dc_misses():
    check = gh.cross_check(two_buses(80, 85))
    voltage = np.cos(np.arcsin(2 * 0.8 * 0.5) / 2)  # of a lossless line into a load without reactive power
    assert check.tables["ac_voltage_pu"].iloc[0].to_dict() == pytest.approx({"a": 1, "b": voltage})
    assert check.summary["highest_loading_percent"] == pytest.approx(100 * 80 / voltage / 85)
    assert not check.passed
    assert [fault.split(",")[0] for fault in check.faults] == ['At "line"', 'At "b"']
    assert gh.cross_check(two_buses(20, 85)).passed


def test_a_step_without_an_ac_solution_fails_the_command(tmp_path):
    two_buses(150, 200).write(tmp_path, report=False)
    done = CliRunner().invoke(main, ["cross-check", str(tmp_path)], catch_exceptions=False)
    assert done.exit_code == 3
    assert "no solution in 1 of 1 steps" in done.output


def test_a_schedule_passes_and_a_wrong_flow_does_not(p6h6, tmp_path):
    pytest.importorskip("pandapipes")
    result = gh.solve(p6h6)
    check = gh.cross_check(result, steps=[0, "2024-01-17 12:00"])
    assert check.passed
    assert check.summary["temperature_error_k"] < 1e-3
    assert check.tables["pandapipes_return_temperature_k"].shape == (2, 6)
    check.write(tmp_path)
    assert (tmp_path / "ac_voltage_pu.csv").is_file()
    result.pipe_flow_kg_s["p23"] *= 1.02
    assert gh.cross_check(result, steps=[3]).faults[0].startswith('At "p23", the flow differs')


@pytest.mark.slow
def test_a_result_from_a_folder_keeps_its_resistances(shared, tmp_path):
    study = gh.Study(gh.from_pandapower(shared / "data/versions/pandapower-2.14.10-case9.json"))
    gh.solve(study).write(tmp_path, report=False)
    bare, whole = (gh.cross_check(gh.read_result(tmp_path), study=source) for source in (None, study))
    assert not bare.notes and bare.summary == pytest.approx(whole.summary)
    assert whole.summary["highest_grid_loss_mw"] > 1


@pytest.mark.parametrize("steps", [[], [99], ["noon"]])
def test_bad_steps_are_refused(steps):
    with pytest.raises(gh.InputError, match="step"):
        gh.cross_check(two_buses(20, 85), steps=steps)
