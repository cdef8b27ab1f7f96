"""The groups of targets for the searches: their rounds, their gaps on meshes, and their time limit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import gridheat as gh
from benchmarks import cases
from benchmarks.measuring import SHARED, Ratio, agree, have_data, in_turns, measure, saved


def rounds(scratch: Path) -> Iterator[Ratio]:
    yield _rounds("p6h6, variable flow", [gh.networks.example("p6h6")], 150, "variable")
    if have_data("town"):
        town = gh.read_study(SHARED / "studies/town")
        yield _rounds("town, constant flow", [town], 50, "constant")
        yield _rounds("town, variable flow", [town], 400, "variable")
    trees = [gh.networks.random_study(5 + 5 * number, seed=100 + number) for number in range(10)]
    yield _rounds("Ten random trees, variable flow, the most", trees, 200, "variable")
    regulated = {"p6h6": cases.regulated_p6h6(), "ring": gh.networks.example("ring")}
    if have_data("Verbier"):
        regulated["Verbier"] = gh.read_study(SHARED / "studies/verbier")
    for name, study in regulated.items():
        yield _rounds(f"{name}, self-regulating", [study], inf, "self-regulating")


def meshes(scratch: Path) -> Iterator[Ratio]:
    drawn = [gh.solve(cases.random_mesh(seed), flow="variable") for seed in range(10)]
    agree("the bounds of random meshes", sum(result.lower_bound >= result.cost for result in drawn), 0)
    yield _gap("Ten random meshes, variable flow, the widest", max(drawn, key=lambda result: result.gap).summary, inf)
    if not have_data("Verbier and Qin's city"):
        return
    from validation.dispatch import DAYS

    for number, (name, day) in enumerate(DAYS.items()):
        folder = saved(day(SHARED / "data"), scratch / str(number))
        variable, constant = in_turns(
            partial(measure, "solve", folder, 1, flow="variable"), partial(measure, "solve", folder)
        )
        agree(f"the replay of {name}", not variable.answer["replay_passed"], 0)
        yield Ratio(f"{name}: variable against constant flow", variable.seconds, constant.seconds, "s", 60)
        yield _gap(f"{name}, variable flow", variable.answer, 0.03)
    yield _gap("Verbier, self-regulating", gh.solve(gh.read_study(SHARED / "studies/verbier")).summary, 0.03)


def time_limit(scratch: Path) -> Iterator[Ratio]:
    runs: list[tuple[str, gh.Study, str, str, float]] = [
        ("5,000 pipe pairs", cases.heat_day(5000), "variable", "benders", 8),
        ("case118 with five heat networks", cases.coupled_grid(5), "variable", "benders", 15),
    ]
    if have_data("Verbier and two_sites"):
        from validation import verbier

        runs += [
            ("Verbier", verbier.day(SHARED / "data"), "variable", "central", 8),
            ("Verbier", gh.read_study(SHARED / "studies/verbier"), "self-regulating", "central", 3),
            ("two_sites", gh.read_study(SHARED / "studies/two_sites"), "self-regulating", "benders", 3),
        ]
    for number, (name, study, flow, method, seconds) in enumerate(runs):
        run = measure("stopped", saved(study, scratch / str(number)), 1, flow=flow, method=method, time_limit=seconds)
        agree(f"{name}, which the limit did not stop,", run.answer not in ("feasible", "no schedule"), 0)
        what = f"{name}, {flow}, {method}: time against `--time-limit` ({run.answer})"
        yield Ratio(what, run.seconds, seconds, "s", max(1.1, 1 + 2 / seconds))


def _rounds(what: str, studies: list[gh.Study], most: float, flow: Any) -> Ratio:
    pairs = [[gh.solve(study, flow=flow, method=method) for method in ("benders", "central")] for study in studies]
    off = max(abs(split.cost / joint.cost - 1) for split, joint in pairs)
    agree(what, off, 1e-3 if most < inf else inf)
    most_taken = max(split.rounds for split, _ in pairs)
    return Ratio(f"{what}: rounds (cost {off:.0e} off the central one)", most_taken, 1, "", most)


def _gap(what: str, summary: dict[str, Any], most: float) -> Ratio:
    return Ratio(f"{what}: gap against the cost", summary["cost"] - summary["lower_bound"], summary["cost"], "", most)
