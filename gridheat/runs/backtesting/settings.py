"""Checking what a backtest is asked for, before its first day."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np

from gridheat.components.base import Component
from gridheat.components.market import Market
from gridheat.components.reserve_product import ReserveProduct
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.profile_uses import profile_uses
from gridheat.graphs.study import Study
from gridheat.runs.backtesting.calendar import Calendar, edges_of
from gridheat.runs.backtesting.knowledge import FORECAST, YESTERDAY, Knowledge
from gridheat.schema.backtest import BacktestSettings
from gridheat.schema.case import Case
from gridheat.schema.fields import describe
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.schema.rows import fields_of, parse, unknown_key
from gridheat.tables.joining import when
from gridheat.tables.period import Period
from gridheat.tables.times import HOUR

DAYS_BEFORE = {YESTERDAY: 1, FORECAST: 7}  # of history that a rule needs


def settings_of(study: Study, arguments: Mapping[str, Any]) -> BacktestSettings:
    """The study's ``[backtest]`` table, with its values replaced by those ``arguments`` that are not None."""
    passed = {key: value for key, value in arguments.items() if value is not None}
    row = {**study.backtest, **passed}
    known = fields_of(BacktestSettings)
    settings, causes = parse(BacktestSettings, {key: value for key, value in row.items() if key in known})
    causes += [unknown_key(key, known) for key in row if key not in known]
    if causes or settings is None:
        place = BacktestSettings.noun, study._origin("")
        raise InputError(Fault(cause) if cause.startswith(tuple(passed)) else Fault(cause, *place) for cause in causes)
    return settings


def refuse_gaps(study: Study) -> None:
    """Refuse a gap in any profile that the study needs, even before the first day."""
    true = make_horizon(study.profiles)
    needed = profile_uses(study).needed
    for name, values in true.profiles.items():
        if name in needed and len(gaps := np.flatnonzero(~np.isfinite(values))):
            cause = f"it has no number {true.describe(gaps)}. A backtest needs all that happened: fill the gaps."
            raise InputError(Fault(cause, f'profile "{name}"', study._origin("profiles")))


def knowledge_of(study: Study, case: Case, settings: BacktestSettings) -> Knowledge:
    true = make_horizon(study.profiles)
    if causes := list(_profile_faults(study, true, settings)):
        raise InputError(Fault(cause, BacktestSettings.noun, study._origin("")) for cause in causes)
    expected = settings.expected or {}
    reserve_prices = [product.price_per_mw_h for product in case[ReserveProduct]]
    market_prices = [market.price_per_mwh for market in case[Market]]
    for name, rule in expected.items():
        if rule == FORECAST and name in market_prices + reserve_prices:
            raise InputError(
                f'"{FORECAST}" serves a load, but "{name}" is a price. Take "{YESTERDAY}", or archived forecasts.'
            )
    # Where any market is bid on, only those are auctions. Otherwise all count as such.
    day_ahead_prices = [market.price_per_mwh for market in case[Market] if market.day_ahead]
    auction_prices = (day_ahead_prices or market_prices) + reserve_prices
    follows = {row["name"]: row["of"] for row in study.curves}
    published = frozenset(follows.get(name, name) for name in auction_prices if isinstance(name, str))
    return Knowledge(true, study.curves, settings, expected, published)


def _profile_faults(study: Study, true: Horizon, settings: BacktestSettings) -> Iterator[str]:
    expected = settings.expected or {}
    curves = {row["name"]: row["of"] for row in study.curves}
    for name, rule in expected.items():
        if name in curves:
            yield f'expected names "{name}", which is a curve. Name the profile that it follows, "{curves[name]}".'
        elif name not in true.profiles:
            yield f'expected names "{name}", but there is no such profile.{suggest(name, true.profiles)}'
        if rule not in DAYS_BEFORE and rule not in true.profiles:
            hint = suggest(rule, [*DAYS_BEFORE, *true.profiles])
            yield f'expected of "{name}" is "{rule}", but must be "{YESTERDAY}", "{FORECAST}" or a profile.{hint}'
        elif rule in expected and rule != name:
            yield f'expected of "{name}" is "{rule}", which is not known ahead itself.'
    if FORECAST in expected.values() and settings.outdoor_c not in true.profiles:
        cause = (
            f'"{FORECAST}" needs the outdoor temperature, but outdoor_c is "{settings.outdoor_c}", which is no profile.'
        )
        yield cause + suggest(settings.outdoor_c, true.profiles)
    if (price := settings.imbalance_price) is not None and price not in {*true.profiles, *curves}:
        yield f'imbalance_price is "{price}", but there is no such profile.{suggest(price, true.profiles)}'


def period_of(calendar: Calendar, knowledge: Knowledge, begin: str | date | None, days: Any) -> tuple[int, int]:
    """The steps of the backtest's first and last midnight. By default it takes all days that have enough history."""
    horizon, midnights = calendar.horizon, calendar.midnights
    edges = edges_of(horizon)
    span = f"The profiles run from {when(horizon.times[0])} to {when(horizon.end)}."
    if days is not None and (not isinstance(days, Integral) or isinstance(days, bool) or days < 1):
        raise InputError(f"days is {days}, but must be a whole number above 0.")
    needs = {name: DAYS_BEFORE[rule] for name, rule in knowledge.expected.items() if rule in DAYS_BEFORE}
    history_steps = round(max(needs.values(), default=0) * 24 / horizon.step_h)
    number = int(np.searchsorted(midnights, history_steps))
    if (start := Period(begin).start(horizon.times.tz)) is not None:
        if start != start.normalize():
            raise InputError(f"A backtest begins at midnight, and not at {when(start)}.")
        if start not in edges[midnights[:-1]]:
            raise InputError(f"The backtest is to begin at {when(start)}, but there is no such whole day. {span}")
        number = int(edges[midnights].get_loc(start))
        if midnights[number] < history_steps:
            earliest = (horizon.times[0] + max(needs.values()) * 24 * HOUR).ceil("D", nonexistent="shift_forward")
            name = max(needs, key=needs.__getitem__)
            cause = f'"{knowledge.expected[name]}" of "{name}" needs {needs[name] * 24} hours before the first day.'
            raise InputError(
                f"There is too little history: {cause} {span} The first day with enough is {earliest:%Y-%m-%d}."
            )
    last = len(midnights) - 1 if days is None else number + int(days)
    if not number < last < len(midnights):
        left = max(len(midnights) - 1 - number, 0)
        after = f" after {max(needs.values()) * 24} hours of history" if needs and start is None else ""
        raise InputError(f"The backtest needs {days or 1} whole days, but the data have {left}{after}. {span}")
    first, stop = int(midnights[number]), int(midnights[last])
    for name in (rule for rule in knowledge.expected.values() if rule not in DAYS_BEFORE):
        if len(gaps := first + np.flatnonzero(~np.isfinite(knowledge.true.profiles[name][first:stop]))):
            raise InputError(f'The profile "{name}" has no number {horizon.describe(gaps)}.')
    return first, stop


def refuse_another_layout(case: Case, truth: Case) -> None:
    """The truth may differ in any value, but a plan and a state go by the elements' names."""
    kinds: list[Any] = [
        Pipe,
        Consumer,
        Station,
        *(kind for kind in {**case.elements, **truth.elements} if issubclass(kind, Component)),
    ]
    for kind in kinds:
        in_study = {str(getattr(element, kind.key)) for element in case[kind]}
        in_truth = {str(getattr(element, kind.key)) for element in truth[kind]}
        for name in sorted(in_study ^ in_truth):
            where = "the study, but not in truth" if name in in_study else "truth, but not in the study"
            raise InputError(Fault(f"it is in {where}. They may differ only in values.", describe(kind, name)))
