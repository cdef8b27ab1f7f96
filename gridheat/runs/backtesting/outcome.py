"""From the days that were saved to a :class:`Backtest`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gridheat.components.base import ROUNDING
from gridheat.converters.bid_file import no_bids
from gridheat.graphs.profile_uses import profile_uses
from gridheat.graphs.study import Study, with_fields
from gridheat.notes import Note, Notes, ordered, prefixed
from gridheat.results.backtest import COST, Backtest
from gridheat.results.operation_notes import operation_notes
from gridheat.results.result import Result, summarise
from gridheat.runs.backtesting.calendar import Day
from gridheat.runs.backtesting.day import Run
from gridheat.runs.backtesting.knowledge import FORECAST, Knowledge
from gridheat.runs.backtesting.record import COSTS, FIGURES
from gridheat.runs.baseline import MUCH_PENALTY
from gridheat.runs.rolling.checkpoint import Checkpoint
from gridheat.runs.rolling.joining import joined_tables
from gridheat.runs.rolling.windows import Window

MOST_NOTES = 3  # of one kind and policy


class Lived(NamedTuple):
    """A run whose days are all saved."""

    run: Run
    days: list[Day]
    saved: Checkpoint

    def windows(self) -> Iterator[tuple[Day, Window]]:
        return ((day, self.saved.load(number)) for number, day in enumerate(self.days, 1))


def outcome(
    study: Study, lived: Sequence[Lived], knowledge: Knowledge, start_notes: Sequence[str], resumed: int, scratch: Any
) -> Backtest:
    """``scratch`` is the temporary folder of the saved days, if any. It is kept while results may be read from it."""
    rows: list[pd.DataFrame] = []
    notes = Notes([*knowledge.true.notes, *start_notes, *_assumed(study, knowledge)])
    policies = list(dict.fromkeys(part.run.policy for part in lived))
    for policy in policies:
        policy_notes = Notes()
        flat_bids = 0
        for part in _of_policy(lived, policy):
            for day, window in part.windows():
                rows.append(_by_date(part.run, day, window))
                policy_notes += window.summary["notes"]
                flat_bids += window.summary["flat_bids"]
        notes += [prefixed(f"{policy}: ", note) for note in _first_of_each_kind(policy_notes)]
        if flat_bids:
            notes.inform("bid_flat", f"{policy}: on {flat_bids} days one quantity was bid, as no curve could be found.")
    if resumed:
        total = sum(len(part.days) for part in lived)
        notes.inform("resumed", f"Resumed with {resumed:,} of {total:,} days done, counted by policy.")
    days = pd.concat(rows).fillna(0.0).groupby(["policy", "date"], sort=False).sum()
    days["offset_k"] /= days.pop("steps")
    reader = partial(_result, study, lived, scratch)
    settings = {key: value for key, value in asdict(knowledge.settings).items() if value is not None}
    test = Backtest(str(study.name), str(study.currency), days, settings, ordered(notes), reader)
    test.notes = ordered([*notes, *_doubts(test)])
    return test


def _of_policy(lived: Sequence[Lived], policy: str) -> list[Lived]:
    """One for each month, or one for the whole period."""
    return [part for part in lived if part.run.policy == policy]


def _doubts(test: Backtest) -> Notes:
    """What a saving in money does not show."""
    notes = Notes()
    figures = test.figures
    saving = test.saving
    for policy, row in figures.iterrows():
        more = row.penalties - figures.penalties.iloc[0]
        if more > MUCH_PENALTY * saving[policy] > 0:
            text = f"{policy}: it saves {saving[policy]:,.0f} in money, but has {more:,.0f} more of penalties."
            notes.warn("saving_in_penalties", text)
        if row.reserve_short_mw_h > ROUNDING:
            notes.warn(
                "reserve_short", f"{policy}: {row.reserve_short_mw_h:,.3g} MW × h of sold reserve were not backed."
            )
    return notes


def _by_date(run: Run, day: Day, window: Window) -> pd.DataFrame:
    horizon = run.truth.horizon
    costs = (window.tables[COSTS] * horizon.step_h).add_prefix(COST)
    table = pd.concat([costs, window.tables[FIGURES]], axis=1).assign(offset_k=window.summary["offset_k"], steps=1)
    dates = horizon.times[day.first : day.stop].tz_localize(None).normalize()
    return table.groupby([pd.Index([run.policy] * len(dates), name="policy"), dates.rename("date")]).sum()


def _assumed(study: Study, knowledge: Knowledge) -> Notes:
    """A note on the profiles that the planner knew exactly."""
    notes = Notes()
    uses = profile_uses(study)
    used = (uses.needed | uses.sparse) - uses.derived - {knowledge.settings.imbalance_price}
    if FORECAST in knowledge.expected.values():
        used |= set(knowledge.weather.values())
    exact = [
        f'"{name}"' for name in knowledge.true.profiles if name in used and knowledge.expected.get(name, name) == name
    ]
    if exact:
        notes.inform("known_exactly", f"The planner knew these profiles exactly: {', '.join(exact)}.")
    return notes


def _first_of_each_kind(notes: Sequence[str]) -> Iterator[Note]:
    by_code: dict[str, list[Note]] = {}
    for note in ordered(notes):
        by_code.setdefault(note.code, []).append(note)
    for code, alike in by_code.items():
        yield from alike[:MOST_NOTES]
        if len(alike) > MOST_NOTES:
            yield Note(f"{len(alike) - MOST_NOTES:,} more notes are like the last.", code, alike[0].level)


def _result(study: Study, lived: Sequence[Lived], _: Any, policy: str) -> Result:
    """All days of one policy as a result. The unused argument only keeps the folder of the saved days alive."""
    parts = _of_policy(lived, policy)
    first, last = parts[0], parts[-1]
    run = first.run
    opening = first.saved.load(0).after
    case = run.truth.window(run.first, last.run.stop).changed(opening.elements)
    notes = Notes()

    def days() -> Iterator[tuple[int, Any]]:
        for part in parts:
            for day, window in part.windows():
                notes.extend(window.summary["notes"])
                yield day.first - run.first, {name: table for name, table in window.tables.items() if name != FIGURES}

    tables = joined_tables(days(), case.horizon)
    costs = {kind: float(cost) for kind, cost in (tables[COSTS].sum() * case.horizon.step_h).items() if cost}
    flow = run.problem.options.flow
    figures = {"cost": sum(costs.values()), "costs": costs, "flow": flow, "heat_model": "transport", "policy": policy}
    study = study.period(case.horizon.times[0].isoformat(), case.horizon.steps * case.horizon.step_h)
    study = with_fields(study, case, opening.elements)
    all_notes = [*_first_of_each_kind(notes), *operation_notes(case, tables, flow)]
    summary = summarise(study, case.horizon, tables, status="simulated", notes=all_notes, **figures)
    result = Result(study, tables, summary, end=last.saved.load(len(last.days)).after.pipes)
    result._bids = no_bids()
    return result
