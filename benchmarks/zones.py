"""The group of targets for zones: how time and memory grow with their number."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Ratio, in_turns, measure, saved
from validation.cities import random_city, winter_day


def zones(scratch: Path) -> Iterator[Ratio]:
    folders = [saved(winter_day(random_city(0, zones=count)), scratch / f"city{count}") for count in (2, 20)]
    few, many = in_turns(*(partial(measure, "solve", folder, 1) for folder in folders))
    yield Ratio("A random city, 20 against 2 zones: time", many.seconds, few.seconds, "s", 12)
    yield Ratio("A random city, 20 against 2 zones: peak memory", many.peak_mb, few.peak_mb, "MB", 12)
