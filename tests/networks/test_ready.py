import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main

NAMES = list(gh.networks.examples())
SELF_REGULATING = "city", "ring", "daily", "trading", "backtest"


@cache
def solved(name, **options):
    return gh.solve(gh.networks.example(name), **options)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in SELF_REGULATING])
@pytest.mark.parametrize(
    "flow",
    ["constant", pytest.param("follow-load", marks=pytest.mark.slow), pytest.param("variable", marks=pytest.mark.slow)],
)
def test_storing_heat_in_the_pipes_pays(name, flow):
    result = solved(name, flow=flow)
    assert result.replay_passed
    assert result.cost < 0.99 * solved(name, heat_model="steady").cost


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_copy_costs_the_same_and_is_not_overwritten(name, tmp_path):
    command = ["example", name, "--out", str(tmp_path)]
    assert CliRunner().invoke(main, command).exit_code == 0
    studies = gh.read_study(tmp_path), gh.networks.example(name)
    if name == "backtest":  # its weeks are not meant for one solve
        studies = [study.period("2025-01-13", 24) for study in studies]
    copy, original = (gh.solve(study, flow=None if name == "city" else "constant").cost for study in studies)
    assert copy == pytest.approx(original, rel=2e-6)
    assert CliRunner().invoke(main, command).exit_code == 2


def test_the_list_names_each_study_and_a_slip_gets_a_suggestion():
    listed = CliRunner().invoke(main, ["example"]).output
    assert [line.split()[0] for line in listed.splitlines()] == [
        "p6h6",
        "town",
        "ieee30",
        "ring",
        "city",
        "daily",
        "history",
        "trading",
        "backtest",
    ]
    with pytest.raises(gh.InputError, match='Did you mean "town"'):
        gh.networks.example("twon")


def test_the_pipes_of_the_town_are_as_long_as_on_its_map():
    heat = gh.networks.example("town").heat
    pipes, points = heat.table("pipes"), heat.table("nodes")[["x", "y"]]
    spans = points.loc[pipes.from_node].to_numpy(float) - points.loc[pipes.to_node].to_numpy(float)
    assert pipes.length_m.to_numpy() == pytest.approx(np.hypot(*spans.T), abs=0.5)


def test_the_ieee_grid_heats_three_networks():
    result = solved("ieee30", flow="constant")
    assert result.bus_price.shape[1] == 30
    assert list(result.network_stored_mwh) == ["north", "east", "south"]


@pytest.mark.slow
def test_only_the_ieee_grid_needs_pandapower_and_none_needs_pandapipes():
    code = """
import sys
import gridheat as gh
sys.modules["pandapipes"] = None
gh.networks.example("p6h6"), gh.networks.example("town")
assert not {"pandapower", "geopandas"} & set(sys.modules)
gh.networks.example("ieee30")
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
