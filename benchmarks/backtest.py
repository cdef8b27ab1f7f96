"""The group of targets for the backtest: its speed, and how that and its memory grow with the days."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import SHARED, Ratio, agree, have_data, measure, whole_processes

EXPECTED = {"heat_mw": "forecast", "day_ahead": "yesterday"}
SEASONS = ("2025-08-15", "2025-10-15", "2026-01-15", "2026-04-15")
DAYS = 4


def backtest(scratch: Path) -> Iterator[Ratio]:
    if not have_data("west_jutland"):
        return
    folder = SHARED / "studies/west_jutland"
    for workers, where in ((2, "on two workers"), (None, "in one process")):
        settings = {"days": DAYS, "expected": EXPECTED, "workers": workers}
        runs = [measure("backtest", folder, 0, begin=day, **settings) for day in SEASONS]
        agree("the plans that failed", sum(run.answer["failed"] for run in runs), 0)
        (importing,) = whole_processes(["-c", "import pandapower"], repeats=3)
        what = f"west_jutland: a day of four policies {where}, against `import pandapower`"
        yield Ratio(what, statistics.mean(run.seconds for run in runs) / DAYS, importing, "s", 4)
    options = {"begin": SEASONS[2], "expected": EXPECTED, "policies": ["plan"]}
    few, many = (measure("backtest", folder, 0, days=days, **options) for days in (3, 30))
    yield Ratio("west_jutland, 30 against 3 days of `plan`: time", many.seconds, few.seconds, "s", 11)
    yield Ratio("west_jutland, 30 against 3 days of `plan`: peak memory", many.peak_mb, few.peak_mb, "MB", 1.5)
