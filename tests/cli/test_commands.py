"""solve, check, example and compare, as a user types them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from gridheat.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def edit(path, *pairs):
    text = Path(path).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path(path).write_text(text)


def test_solve_prints_the_answer_and_writes_the_tables(run):
    done = run("solve p6h6 --out out")
    assert done.exit_code == 0
    assert "135,317.33 USD" in done.stdout
    summary = json.loads(Path("out/summary.json").read_text())
    assert {"status", "cost", "lower_bound", "rounds", "seconds", "curtailed_mwh", "heat_loss_mwh"} <= summary.keys()
    for table in ("generator_p_mw", "line_flow_mw", "bus_price", "station_heat_mw", "consumer_flow_kg_s"):
        lines = Path(f"out/{table}.csv").read_text().splitlines()
        assert (lines[0].split(",")[0], len(lines)) == ("time", 25)
    refused = run("solve p6h6 --out out")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert run("solve p6h6 --start out --out out --overwrite --no-report").exit_code == 0


def test_check_reports_all_faults_at_once(run):
    assert run("example p6h6 --out mine").exit_code == 0
    assert "No faults" in run("check mine").stdout
    edit(
        "mine/study.toml",
        ("diameter_m = 0.80", "diameter_m = 800"),
        ("x_pu = 0.258", "xpu = 0.258"),
        ('"b5", p_mw', '"b55", p_mw'),
    )
    failed = run("check mine/study.toml")
    assert failed.exit_code == 2
    for words in ('pipe "p12": diameter_m is 800', 'Did you mean "x_pu"', 'load "d5": bus is "b55"', "study.toml"):
        assert words in failed.stderr


def test_exit_codes(run):
    assert (failed := run("solve p6h7")).exit_code == 2
    assert 'Did you mean "p6h6"' in failed.stderr
    assert run("solve p6h6 --method benders --plain --max-rounds 1 --out out").exit_code == 4
    run("example p6h6")
    edit("p6h6/study.toml", ("p_mw = 54", "p_mw = 5400"))
    assert run("solve p6h6 --out out").exit_code == 3
    assert not Path("out").exists()


@pytest.mark.slow
def test_compare(run):
    done = run("compare p6h6 --no-benders --out out")
    assert "135,317.33" in done.stdout
    assert Path("out/report.html").is_file()


def test_names_cannot_steer_the_terminal(run):
    run("example p6h6 --out mine")
    edit("mine/study.toml", ('"P6H6"', r'"[/bold]\u001b[2J"'))
    assert "[/bold]?[2J: optimal" in run("solve mine").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "unneeded"),
    [
        ("--help", ["numpy", "pyomo", "rich"]),
        ("solve p6h6", ["numba", "pandapower", "geopandas", "plotly", "matplotlib"]),
    ],
)
def test_heavy_libraries_are_imported_only_when_needed(command, unneeded, tmp_path):
    code = f"import sys, gridheat.cli as c; c.main({command.split()}, standalone_mode=False); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=tmp_path)
    assert not set(unneeded) & set(output.stdout.splitlines()[-1].split())
