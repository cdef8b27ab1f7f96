"""The groups of targets for trading: unit commitment against Egret, and a day's bid."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import gridheat as gh
from benchmarks.measuring import SHARED, Ratio, agree, have_data, measure, saved, whole_processes
from validation import pglib, west_jutland

GAP = 1e-4
BID_DAYS = ("2025-08-15", "2025-10-15", "2026-01-15", "2026-04-15")


def commitment(scratch: Path) -> Iterator[Ratio]:
    if not have_data("PGLib"):
        return
    for date in ("2020-06-09", "2020-08-12"):
        folder = saved(pglib.day(SHARED / "data", date), scratch / date)
        shutil.copyfile(SHARED / "data/uc_pglib" / f"{date}.json", folder / "day.json")
        ours, peer = (measure(job, folder, 0, gap=GAP) for job in ("solve", "egret"))
        agree(date, ours.answer["cost"] / peer.answer["cost"] - 1, 2 * GAP)
        yield Ratio(f"PGLib {date} to 1e-4: time against Egret with HiGHS", ours.seconds, peer.seconds, "s", 1)


def bid(scratch: Path) -> Iterator[Ratio]:
    if not have_data("west_jutland"):
        return
    study = west_jutland.trading(SHARED)
    gh.solve(study.period(BID_DAYS[0], 4, 60), progress=False)  # warms up
    for day in BID_DAYS:
        began = time.perf_counter()
        result = gh.solve(study.period(day, 24, 15), progress=False)
        seconds = time.perf_counter() - began
        agree("the count of scenarios", len(result.scenarios) - 10, 0)
        (importing,) = whole_processes(["-c", "import pandapower"], repeats=3)
        yield Ratio(f"west_jutland, the bid for {day}, against `import pandapower`", seconds, importing, "s", 30)
