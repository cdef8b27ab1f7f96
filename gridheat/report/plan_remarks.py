"""What to point out in a plan: the consumer closest to its limit, and the last steps that only refill the stores."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import CONTENT
from gridheat.components.registry import UNITS
from gridheat.report.subject import Subject
from gridheat.schema.heat import Consumer

SHOWN_K = 0.05  # a smaller shortfall rounds to none
SMALL_DIP = 0.15  # of a store's range
LONGEST_REFILL = 1 / 3  # of the horizon; a store that fills for longer does so by choice
LEAST_REFILL = 0.01  # of a step's mean demand


class Margin(NamedTuple):
    """A consumer's supply in one step, and its ``min_supply_c``."""

    consumer: str
    step: int
    supply_c: float
    limit_c: float
    key: str  # the consumer's name without its label
    steps_below: int  # in which this consumer draws heat below its limit
    others_below: int  # further consumers that do
    scenario: str = ""

    @property
    def above_k(self) -> float:
        return self.supply_c - self.limit_c


def least_margin(subject: Subject) -> Margin | None:
    """The smallest margin of any consumer, in any step and scenario."""
    if not subject.has("consumer_supply_c"):
        return None
    margins = []
    for name, scenario in subject.scenarios.items():
        if margin := least_margin(scenario):
            margins.append(margin._replace(scenario=name))
    if margins:
        return min(margins, key=lambda margin: margin.above_k)
    limits = {consumer.name: consumer.min_supply_c for consumer in subject.case[Consumer]}
    limit_c = np.array([limits[name] for name in subject.tables["consumer_supply_c"]], float)
    supply_c = subject.values("consumer_supply_c")
    idle_k = np.where(subject.values("consumer_heat_mw") > 0, 0, 1e3)  # a bypass alone is the last to matter
    step, number = divmod(int(np.nanargmin((supply_c - limit_c).round(3) + idle_k)), len(limit_c))
    steps_below = (supply_c + idle_k < limit_c - SHOWN_K).sum(axis=0)
    name = subject.names("consumer_supply_c", Consumer)[number]
    key = subject.tables["consumer_supply_c"].columns[number]
    others = np.count_nonzero(np.delete(steps_below, number))
    return Margin(name, step, supply_c[step, number], limit_c[number], key, int(steps_below[number]), int(others))


def refilling_from(subject: Subject) -> int | None:
    """The first of the last steps, in which the pipes or a kind of store only fill up again to their end levels."""
    least_mwh = LEAST_REFILL * subject.total("consumer_heat_mw", "load_p_mw").mean() * subject.time.minutes / 60 + 1e-9
    tables = "network_stored_mwh", *(kind.table_of(CONTENT.name) for kind in UNITS if CONTENT in kind.quantities)
    steps = subject.time.steps
    first = min(_last_rise(subject.total(table), least_mwh) for table in tables)
    first = max(first, steps - int(LONGEST_REFILL * steps))
    return first if first < steps else None


def _last_rise(content_mwh: Floats, least_mwh: float) -> int:
    """The step in which the rise begins that lasts until the end, small dips aside. Without one, the count of steps."""
    backward = content_mwh[::-1]
    dip_mwh = max(SMALL_DIP * np.ptp(content_mwh), least_mwh)
    falls = np.append(backward > np.minimum.accumulate(backward) + dip_mwh, True)
    rising = backward[: falls.argmax()]
    if rising[0] - rising.min() <= dip_mwh:
        return len(content_mwh)
    return len(content_mwh) - int(np.argmax(rising <= rising.min() + least_mwh))
