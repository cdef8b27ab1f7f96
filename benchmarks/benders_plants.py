"""Benders decomposition on real plants, in one process and between two: its rounds, and its cost against central."""

from __future__ import annotations

import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import gridheat as gh
from benchmarks.measuring import SHARED, Ratio, agree, have_data, saved
from validation.plants import MODES, random_plants

MOST_ROUNDS = 200
MOST_OFF_PERCENT = 0.2
Day = tuple[gh.Study, Any]  # with its flow mode


def benders_plants(scratch: Path) -> Iterator[Ratio]:
    for name, days in _days():
        central = [gh.solve(study, flow=flow) for study, flow in days]
        together = [gh.solve(study, flow=flow, method="benders") for study, flow in days]
        apart = [_between_processes(study, flow, scratch / secrets.token_hex(4)) for study, flow in days]
        for where, results in (("one process", together), ("two processes", apart)):
            agree(f"{name}, which did not converge,", sum(result.status == "feasible" for result in results), 0)
            off = max(abs(result.cost / joint.cost - 1) for result, joint in zip(results, central, strict=True))
            yield Ratio(f"{name}, {where}: rounds", max(result.rounds for result in results), 1, "", MOST_ROUNDS)
            yield Ratio(f"{name}, {where}: % off the central cost", 100 * off, 1, "", MOST_OFF_PERCENT)


def _days() -> Iterator[tuple[str, list[Day]]]:
    """The worst of each list counts."""
    if have_data("two_sites and west_jutland"):
        days: list[Day] = []
        for season in ("winter", "summer"):
            study = gh.read_study(SHARED / "studies/two_sites")
            study.profiles = pd.read_csv(SHARED / f"studies/two_sites/{season}.csv")
            days.append((study, None))
        yield "two_sites, winter and summer", days
        year = gh.read_study(SHARED / "studies/west_jutland")
        yield "west_jutland, winter and summer", [(year.period(day, 24), None) for day in ("2026-01-12", "2025-07-15")]
    yield "Ten random plants with reserve", [(random_plants(seed), MODES[seed % 4]) for seed in range(100, 110)]


def _between_processes(study: gh.Study, flow: Any, folder: Path) -> gh.Result:
    power, heat = gh.split(study)
    token = secrets.token_urlsafe()
    command = [sys.executable, "-m", "gridheat", "serve", str(saved(heat, folder)), "--port", "0"]
    environment = os.environ | {"GRIDHEAT_TOKEN": token}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as run:
        try:
            assert run.stdout is not None
            url = run.stdout.readline().removeprefix("Listening at").strip()
            return gh.solve(power, flow=flow, heat_url=url, heat_token=token)
        finally:
            run.kill()
