"""The groups of targets for two utilities through their year: the time of a window, the gap, and the search's noise."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from pathlib import Path
from statistics import mean, median

import pandas as pd

import gridheat as gh
from benchmarks.measuring import SHARED, Ratio, agree, have_data, whole_processes

DAYS = 24
ROLLED_DAYS = 3
TANKS_MWH = 2, 2.05, 4


def windows(scratch: Path) -> Iterator[Ratio]:
    """Three windows of a rolling run from every other month. The run's opening cycle does not count."""
    if not have_data("west_jutland and two_sites"):
        return
    from validation.sweep.networks import NETWORKS

    for name in ("west_jutland", "two_sites"):
        year = NETWORKS[name](SHARED / "data")
        seconds = []
        for day in _spread(year, 6):
            start = gh.solve(year.period(day - pd.Timedelta(days=1), 24)).state()
            rolled = gh.roll(year.period(day, 24 * ROLLED_DAYS + 24), start=start)
            agree(f"the replay of {name}", not rolled.replay_passed, 0)
            seconds.append(rolled.seconds / ROLLED_DAYS)  # a last, short window is counted in with them
        (importing,) = whole_processes(["-c", "import pandapower"], repeats=3)
        yield Ratio(
            f"{name}: a 48-hour window, the mean, against `import pandapower`", mean(seconds), importing, "s", 1.5
        )


def gaps(scratch: Path) -> Iterator[Ratio]:
    if not have_data("west_jutland"):
        return
    year = gh.read_study(SHARED / "studies/west_jutland")
    results = [gh.solve(year.period(day, 24), baseline=True) for day in _spread(year, DAYS)]
    per_mwh = [result.gap_per_mwh for result in results]
    for what, value, most in (("median", median(per_mwh), 1), ("widest", max(per_mwh), 2.5)):
        yield Ratio(f"west_jutland, {DAYS} days: gap in EUR per MWh of demand, the {what}", value, 1, "", most)
    dearer = [result for result in results if result.baseline_cost is not None and result.saving < -1e-6]
    yield Ratio(f"west_jutland, {DAYS} days: plans that are dearer than today's operation", len(dearer), 1, "", inf)


def tanks(scratch: Path) -> Iterator[Ratio]:
    """A larger tank can do all that a smaller one can, so a higher cost is the search's noise."""
    if not have_data("two_sites"):
        return
    from validation.sweep.networks import two_sites

    year = two_sites(SHARED / "data")
    for first in ("2019-01-21", "2019-04-15"):
        week = year.period(first, 168)
        costs = []
        assert week.heat is not None
        for mwh in TANKS_MWH:
            week.heat.change("tanks", "tank", capacity_mwh=mwh)
            costs.append(gh.roll(week).cost)
        for number in (1, 2):
            what = (
                f"two_sites, the week from {first}: cost with {TANKS_MWH[number]} against {TANKS_MWH[number - 1]} MWh"
            )
            yield Ratio(f"{what}, the rise", costs[number] - costs[number - 1], abs(costs[number - 1]), "EUR", 1e-3)


def _spread(year: gh.Study, count: int) -> list[pd.Timestamp]:
    assert year.profiles is not None
    days = pd.DatetimeIndex(year.profiles.index).normalize().unique()[2:-5]
    return [days[round((number + 0.5) * len(days) / count)] for number in range(count)]
