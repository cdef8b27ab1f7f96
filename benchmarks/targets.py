"""The groups of targets. Each takes a scratch folder, checks that the answers agree, and yields its ratios."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from benchmarks import cases
from benchmarks.backtest import backtest
from benchmarks.benders_plants import benders_plants
from benchmarks.grids import ac, scigrid
from benchmarks.history import calibration, forecast
from benchmarks.measuring import SHARED, TURNS, Ratio, agree, have_data, in_turns, measure, saved, whole_processes
from benchmarks.searches import meshes, rounds, time_limit
from benchmarks.trading import bid, commitment
from benchmarks.year import gaps, tanks, windows
from benchmarks.zones import zones


def power(scratch: Path) -> Iterator[Ratio]:
    for name in ("case118", "case300", "case1354pegase"):
        study = cases.power_day(name)
        folder = saved(study, scratch / name)
        _write_for_pypsa(study, folder)
        runs = [(measure("solve", folder), measure("pypsa", folder, 3)) for _ in range(TURNS)]
        ours, theirs = max(runs, key=lambda pair: pair[0].seconds / pair[1].seconds)
        agree(name, ours.answer["cost"] / theirs.answer["cost"] - 1, 1e-6)
        peer = f"PyPSA {theirs.answer['version']}"
        yield Ratio(f"{name}, 24 steps: time against {peer}, worst of three", ours.seconds, theirs.seconds, "s", 0.1)
    yield Ratio(f"{name}: peak memory against {peer}", ours.peak_mb, theirs.peak_mb, "MB", 1 / 2)
    curved = measure("solve", saved(cases.power_day("case300", quadratic=True), scratch / "quadratic"))
    yield Ratio(
        "case300: quadratic against linear costs", curved.seconds, measure("solve", scratch / "case300").seconds, "s", 3
    )


def heat(scratch: Path) -> Iterator[Ratio]:
    yield _against_pandapipes("5,000 pipe pairs", cases.heat_day(5000), scratch / "tree", 1 / 5)
    if have_data("Verbier"):
        from validation import verbier

        yield _against_pandapipes("Verbier's mesh", verbier.day(SHARED / "data"), scratch / "verbier", 1)


def scaling(scratch: Path) -> Iterator[Ratio]:
    studies = [cases.heat_day(500), cases.heat_day(5000), cases.heat_day(50_000), cases.heat_day(5000, days=7)]
    folders = [saved(study, scratch / str(number)) for number, study in enumerate(studies)]
    jobs = zip(folders, (5, 5, 1, 1), strict=True)
    *days, week = in_turns(*(partial(measure, "read_solve_write", *job) for job in jobs))
    runs = dict(zip((500, 5000, 50_000), days, strict=True))
    pairs = [(f"{b:,} against {a:,} pipe pairs", runs[b], runs[a], 11) for a, b in pairwise(runs)]
    for what, larger, smaller, most in [*pairs, ("Seven days against one, 5,000 pipe pairs", week, runs[5000], 15)]:
        agree(what, larger.answer["replay_temperature_error_k"], 0.05)
        yield Ratio(f"{what}: read, solve and write", larger.seconds, smaller.seconds, "s", most)
        yield Ratio(f"{what}: peak memory", larger.peak_mb, smaller.peak_mb, "MB", most)


def variable(scratch: Path) -> Iterator[Ratio]:
    studies = {"p6h6": (gh.networks.example("p6h6"), 40), "5,000 pipe pairs": (cases.heat_day(5000), 60)}
    if have_data("town"):
        studies["town"] = (gh.read_study(SHARED / "studies/town"), 40)
    for number, (name, (study, most)) in enumerate(studies.items()):
        folder = saved(study, scratch / str(number))
        free, constant = measure("solve", folder, 3, flow="variable"), measure("solve", folder)
        agree(name, max(free.answer["cost"] - constant.answer["cost"], 0), 0)
        yield Ratio(f"{name}: variable against constant flow", free.seconds, constant.seconds, "s", most)
        cost = free.answer["cost"]
        bound = free.answer["lower_bound"]
        yield Ratio(f"{name}: gap of variable flow against its cost", cost - bound, cost, "", 0.01)


def regulating(scratch: Path) -> Iterator[Ratio]:
    if have_data("Verbier"):
        from validation import verbier

        ours = measure("solve", saved(gh.read_study(SHARED / "studies/verbier"), scratch / "regulated"), 3)
        agree("Verbier", max(ours.answer["cost"] - 10_110, 0), 0)
        seconds, version = _steady_states("Verbier", verbier.day(SHARED / "data"), scratch / "verbier")
        what = f"Verbier, self-regulating, 96 steps: against 24 steady states in pandapipes {version}"
        yield Ratio(what, ours.seconds, seconds, "s", 1)
    small, large = (measure("solve", saved(cases.regulated_day(n), scratch / str(n)), 3) for n in (200, 2000))
    for run in (small, large):
        agree("the replay", not run.answer["replay_passed"], 0)
    yield Ratio("Self-regulating, 2,000 against 200 consumers: time", large.seconds, small.seconds, "s", 12)
    yield Ratio("Self-regulating, 2,000 against 200 consumers: peak memory", large.peak_mb, small.peak_mb, "MB", 12)


def plants(scratch: Path) -> Iterator[Ratio]:
    if not have_data("two_sites"):
        return
    study = gh.read_study(SHARED / "studies/two_sites")
    commands: dict[str, list[str]] = {}
    for day in ("winter", "summer"):
        study.profiles = pd.read_csv(SHARED / f"studies/two_sites/{day}.csv")
        agree(f"the replay in {day}", not gh.solve(study).summary["replay_passed"], 0)
        commands[day] = ["-m", "gridheat", "solve", str(saved(study, scratch / day))]
    importing, *solving = whole_processes(["-c", "import pandapower"], *commands.values(), repeats=3)
    for day, seconds in zip(commands, solving, strict=True):
        yield Ratio(f"`gridheat solve two_sites` in {day} against `import pandapower`", seconds, importing, "s", 10)


def scenarios(scratch: Path) -> Iterator[Ratio]:
    few, many = (measure("solve", saved(cases.uncertain_wind(n), scratch / str(n)), 3) for n in (5, 50))
    agree("50 scenarios", many.answer["gap"], 1e-5)
    yield Ratio("p6h6, 50 against 5 scenarios: time", many.seconds, few.seconds, "s", 12)
    yield Ratio("p6h6, 50 against 5 scenarios: peak memory", many.peak_mb, few.peak_mb, "MB", 12)


def benders(scratch: Path) -> Iterator[Ratio]:
    five = cases.coupled_grid(5)
    folder = saved(five, scratch / "five")
    split, joint = in_turns(*(partial(measure, "solve", folder, method=m) for m in ("benders", "central")))
    agree("Benders", split.answer["cost"] / joint.answer["cost"] - 1, 1e-5)
    yield Ratio("case118 with five heat networks: Benders against central", split.seconds, joint.seconds, "s", 5)
    for name, study, most in (
        ("five operators, 24 steps", five, 100),
        ("one operator, 96 steps", cases.coupled_grid(1, 96), 150),
    ):
        stabilised, plain = (_rounds_to_agree(study, stabilise) for stabilise in (True, False))
        yield Ratio(
            f"case118, {name}: rounds to 1e-5 against the limit (plain: {plain})", float(stabilised), most, "", 1
        )


def startup(scratch: Path) -> Iterator[Ratio]:
    commands = (["-c", "import pandapower"], ["-m", "gridheat", "--help"], ["-m", "gridheat", "solve", "p6h6"])
    importing, helping, solving = whole_processes(*commands)
    yield Ratio("`gridheat --help` against `import pandapower`", helping, importing, "s", 1 / 3)
    yield Ratio("`gridheat solve p6h6` against `import pandapower`", solving, importing, "s", 2)


_SINGLE_DAYS = (power, heat, scaling, variable, meshes, regulating, plants, scenarios)
_BENDERS = (benders, rounds, benders_plants, time_limit)
_OTHERS = (startup, windows, gaps, tanks, forecast, calibration, commitment, bid, backtest, zones, ac, scigrid)
GROUPS = {group.__name__: group for group in (*_SINGLE_DAYS, *_BENDERS, *_OTHERS)}


def _rounds_to_agree(study: gh.Study, stabilise: bool, most: int = 300) -> str:
    never = "inf" if stabilise else f"over {most}"
    try:
        rounds = gh.solve(study, method="benders", stabilise=stabilise, gap=1e-5, max_rounds=most).convergence
    except gh.StoppedError:
        return never
    agreed = rounds.upper_bound - rounds.lower_bound <= 1e-5 * rounds.lower_bound.abs()
    return str(agreed.idxmax()) if agreed.any() else never


def _write_for_pypsa(study: gh.Study, folder: Path) -> None:
    assert study.power is not None
    lines, units, loads = (study.power.table(table) for table in ("lines", "generators", "loads"))
    result = gh.solve(study)
    ramp = units.ramp_mw_per_h / units.max_p_mw
    if not (result.line_flow_mw.abs().max() > lines.limit_mw - 1e-6).any():
        raise SystemExit(f"No line limit binds in {study.name}.")
    ends = {f"bus{i}": "b" + lines[end].astype(str) for i, end in enumerate(("from_bus", "to_bus"))}
    pd.DataFrame({**ends, "x": lines.x_pu, "s_nom": lines.limit_mw}).to_csv(folder / "peer_lines.csv")
    offers = {"bus": "b" + units.bus.astype(str), "p_nom": units.max_p_mw, "marginal_cost": units.cost_per_mwh}
    pd.DataFrame({**offers, "ramp_limit_up": ramp, "ramp_limit_down": ramp}).to_csv(folder / "peer_units.csv")
    demand = result.load_p_mw.T.groupby("b" + loads.bus.astype(str)).sum().T
    demand.reset_index(drop=True).to_csv(folder / "peer_loads.csv")


def _against_pandapipes(name: str, study: gh.Study, folder: Path, most: float) -> Ratio:
    seconds, version = _steady_states(name, study, folder)
    what = f"{name}: optimising a day against 24 steady states in pandapipes {version}"
    return Ratio(what, measure("solve", folder).seconds, seconds, "s", most)


def _steady_states(name: str, study: gh.Study, folder: Path) -> tuple[float, str]:
    """pandapipes runs the schedule without pipe storage, whose temperatures it must find too."""
    import pandapipes

    saved(study, folder)
    steady = gh.solve(study, heat_model="steady")
    steps = []
    for step in range(steady.steps):
        net = gh.to_pandapipes(steady, step)
        tables = [t for t in ("heat_consumer", "circ_pump_pressure", "circ_pump_mass") if t in net and len(net[t])]
        steps.append([(t, column, net[t][column].tolist()) for t in tables for column in net[t].select_dtypes(float)])
    pandapipes.to_json(net, str(folder / "net.json"))
    (folder / "steps.json").write_text(json.dumps(steps))
    theirs = measure("pandapipes", folder, 3)
    junction_c = pd.Series(theirs.answer["junction_c"], net.junction.index)
    arriving_c = junction_c[net.heat_consumer.from_junction].to_numpy()
    expected_c = steady.consumer_supply_c.iloc[-1][net.heat_consumer.gridheat_name].to_numpy()
    agree(name, float(np.nanmax(np.abs(arriving_c - expected_c))), 0.1)
    return theirs.seconds, theirs.answer["version"]
