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
from gridheat.runs.rolling.windows import Window, joined_tables

MOST_NOTES = 3  # of one kind and policy


class Lived(NamedTuple):
    run: Run
    days: list[Day]
    saved: Checkpoint

    def windows(self) -> Iterator[tuple[Day, Window]]:
        return ((day, self.saved.load(number)) for number, day in enumerate(self.days, 1))


def outcome(
    study: Study, lived: Sequence[Lived], knowledge: Knowledge, of_start: Sequence[str], resumed: int, scratch: Any
) -> Backtest:
    """``scratch`` is kept for as long as the results may be read from it."""
    rows, notes = list[pd.DataFrame](), Notes([*knowledge.true.notes, *of_start, *_assumed(study, knowledge)])
    policies = list(dict.fromkeys(own.run.policy for own in lived))
    for policy in policies:
        told, flat_bids = Notes(), 0
        for own in (own for own in lived if own.run.policy == policy):
            for day, window in own.windows():
                rows.append(_by_date(own.run, day, window))
                told += window.summary["notes"]
                flat_bids += window.summary["flat_bids"]
        notes += [prefixed(f"{policy}: ", note) for note in _first_of_each_kind(told)]
        if flat_bids:
            notes.inform("bid_flat", f"{policy}: on {flat_bids} days one quantity was bid, as no curve could be found.")
    if resumed:
        notes.inform(
            "resumed",
            f"Resumed with {resumed:,} of {sum(len(own.days) for own in lived):,} days done, counted by policy.",
        )
    days = pd.concat(rows).fillna(0.0).groupby(["policy", "date"], sort=False).sum()
    days["offset_k"] /= days.pop("steps")
    reader = partial(_result, study, lived, scratch)
    settings = {key: value for key, value in asdict(knowledge.settings).items() if value is not None}
    test = Backtest(str(study.name), str(study.currency), days, settings, ordered(notes), reader)
    test.notes = ordered([*notes, *_doubts(test)])
    return test


def _doubts(test: Backtest) -> Notes:
    """What a saving in money does not show."""
    notes, figures, saving = Notes(), test.figures, test.saving
    for policy, row in figures.iterrows():
        if (more := row.penalties - figures.penalties.iloc[0]) > MUCH_PENALTY * saving[policy] > 0:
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
    uses, notes = profile_uses(study), Notes()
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
    for code, own in by_code.items():
        yield from own[:MOST_NOTES]
        if len(own) > MOST_NOTES:
            yield Note(f"{len(own) - MOST_NOTES:,} more notes are like the last.", code, own[0].level)


def _result(study: Study, lived: Sequence[Lived], _: Any, policy: str) -> Result:
    own = [one for one in lived if one.run.policy == policy]
    run, notes = own[0].run, Notes()
    case = run.truth.window(run.first, own[-1].run.stop).changed(own[0].saved.load(0).after.elements)

    def parts() -> Iterator[tuple[int, Any]]:
        for day, window in (pair for one in own for pair in one.windows()):
            notes.extend(window.summary["notes"])
            yield day.first - run.first, {name: table for name, table in window.tables.items() if name != FIGURES}

    tables = joined_tables(parts(), case.horizon)
    costs = {kind: float(cost) for kind, cost in (tables[COSTS].sum() * case.horizon.step_h).items() if cost}
    flow = run.problem.options.flow
    figures = {"cost": sum(costs.values()), "costs": costs, "flow": flow, "heat_model": "transport", "policy": policy}
    study = study.period(case.horizon.times[0].isoformat(), case.horizon.steps * case.horizon.step_h)
    study = with_fields(study, case, own[0].saved.load(0).after.elements)
    told = [*_first_of_each_kind(notes), *operation_notes(case, tables, flow)]
    summary = summarise(study, case.horizon, tables, status="simulated", notes=told, **figures)
    result = Result(study, tables, summary, end=own[-1].saved.load(len(own[-1].days)).after.pipes)
    result._bids = no_bids()
    return result
