import pandas as pd
import pytest
from click.testing import CliRunner
from remote.harness import small_study, towns

import gridheat as gh
from gridheat.cli import main


def test_each_side_gets_the_columns_that_it_uses():
    study = small_study()
    study.profiles = study.profiles.assign(gas=40.0, air=4.0, cop=3.0, co2=80.0, spare=1.0)
    study.co2_cost_per_t, study.heat.graph["ground_c"] = "co2", "air"
    study.heat.change("boilers", "boiler_n0", fuel_cost_per_mwh="gas")
    study.add_heat_pump("river", "b1", "n0", max_p_mw=1, cop="cop")
    before = study.copy()
    power, heat = gh.split(study)
    assert list(power.profiles) == ["power", "wind", "cop", "co2"] and power.heat is None
    assert list(heat.profiles) == ["heat", "gas", "air", "co2"] and heat.power is None
    assert heat.heat.elements("stations") == {"n0": {"node": "n0", "coupled": True}}
    assert not study.heat.elements("stations")
    pd.testing.assert_frame_equal(study.profiles, before.profiles)


def test_a_side_without_profiles_keeps_the_time_grid(serve, tmp_path):
    study = small_study()
    for name in study.heat.elements("consumers"):
        study.heat.change("consumers", name, profile=None)
    power, heat = gh.split(study)
    heat = gh.read_study(gh.write_study(heat, tmp_path))
    assert heat.profiles.shape == (6, 0)
    assert gh.solve(power, heat_url=serve(heat).url).cost == pytest.approx(gh.solve(study).cost, rel=1e-5)


def test_by_network_shares_out_every_element():
    study = towns(3)
    study.remove("chps", "chp_t2_n0")
    study.remove("electric_boilers", "eboiler_t2_n0")
    study.heat.add_pipe("stray", "here", "there", length_m=1, diameter_m=0.1)
    with pytest.warns(UserWarning, match='"stray"'):
        _, first, second = gh.split(study, by_network=True)
    study.heat.remove("pipes", "stray")
    assert all(str(node).startswith("t1_") for node in second.heat)
    for table in ("pipes", "consumers", "boilers"):
        elements, others = first.heat.elements(table), second.heat.elements(table)
        assert elements | others == study.heat.elements(table) and not elements.keys() & others.keys()


@pytest.mark.slow
def test_imported_networks_with_sides_that_do_not_mirror(serve, town, tmp_path):
    power, heat = gh.split(town, by_network=True)
    power, heat = (gh.read_study(gh.write_study(part, tmp_path / name)) for name, part in (("p", power), ("h", heat)))
    assert gh.solve(power, heat_url=serve(heat).url).cost == pytest.approx(gh.solve(town).cost, rel=1e-5)


def test_the_command_overwrites_only_when_asked_and_names_what_is_not_its_own(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)))

    assert run("split", "p6h6", "--out", tmp_path).exit_code == 0
    assert [run("check", tmp_path / half).exit_code for half in ("power", "heat")] == [0, 0]
    assert "--heat-url" in run("solve", tmp_path / "power").output
    assert "gridheat serve" in run("solve", tmp_path / "heat").output
    assert run("split", "p6h6", "--out", tmp_path).exit_code == 2
    (tmp_path / "power/pipes.csv").touch()
    assert "pipes.csv: is not part of this study" in run("split", "p6h6", "--out", tmp_path, "--overwrite").output
    assert "nothing to split" in run("split", tmp_path / "heat", "--out", tmp_path / "again").output
