"""One day of one policy: it plans on what is known, bids, and runs the plan on what happens."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.market import Market
from gridheat.components.reserve_product import ReserveProduct
from gridheat.components.storage import Store
from gridheat.errors import InfeasibleError, StoppedError
from gridheat.graphs.scenarios import Scenario
from gridheat.loop.advance import advance
from gridheat.loop.operating.orders import Orders
from gridheat.loop.operating.step import Step, run_step, water_after
from gridheat.loop.planning.plan import Plan, plan
from gridheat.loop.problem import Problem
from gridheat.results.bids import Position
from gridheat.results.plant_state import State
from gridheat.results.result import Result
from gridheat.runs.backtesting.calendar import Calendar, Day
from gridheat.runs.backtesting.knowledge import Knowledge, Profiles
from gridheat.runs.backtesting.offset import PAST_DAYS, Score, best_offset, lowered, score_of
from gridheat.runs.backtesting.record import Record
from gridheat.runs.backtesting.trading import OFFERS, POSITIONS, Book, positions_in, settled, with_price_scenarios
from gridheat.runs.baseline import at_todays_set_points, plan_today
from gridheat.runs.rolling.windows import Planner, Window, Windows, set_points_after
from gridheat.schema.case import SHARE_TABLE, Case

POLICIES = "today", "curve", "plan", "foresight"
DISPATCH_AHEAD_H = 8.0  # longer than ramps take. Beyond it, the plan's end levels and commitment guide the dispatch.


@dataclass(frozen=True)
class Run:
    """A policy between two midnights. Steps are counted from the first of the data.

    Attributes:
        problem: The planner's, with its profiles as they really were. Only ``knowledge`` hands them out.
        truth: The networks and units as they really are.
    """

    policy: str
    problem: Problem
    truth: Case
    knowledge: Knowledge
    calendar: Calendar
    first: int
    stop: int

    def believing(self, now: int, profiles: Profiles, steps: int) -> Problem:
        """The problem of so many ``steps`` from ``now``, with these profiles in place of the true ones."""
        horizon = self.knowledge.horizon(now, profiles, steps)
        study = copy(self.problem.study)
        study.profiles = pd.DataFrame(profiles, horizon.times)
        study._earlier = []
        return replace(self.problem, study=study, case=replace(self.problem.case, horizon=horizon))

    def windows(self, planner: Planner) -> Windows:
        return Windows(replace(self.problem, case=self.problem.case.window(self.first, self.stop)), planner)

    def opening(self, start: State) -> Window:
        """The window before the first day. What ``start`` leaves open is taken from the end of a cyclic plan.

        If there is no such plan, the stores start half full.
        """
        day = self.calendar.days(self.first, self.stop)[0]
        steps = day.seen_to - self.first
        problem = self.believing(self.first, self.knowledge.believed(self.first, day.seen_to, 0), steps)
        problem = replace(problem, case=Book().applied(problem.case, self.first)).starting_from(start)
        ahead = dict[str, Floats]()

        def planner(problem: Problem, state: State) -> Plan:
            cyclic_plan = plan(replace(problem, reports_bound=False), state)
            ahead.update(set_points_after(cyclic_plan, 0))
            return cyclic_plan

        try:
            state_at_start = Windows(problem, planner).opening(start, steps)
        except (InfeasibleError, StoppedError):
            state_at_start = _half_full(problem.case, start, problem.options.flow)
        elements: dict[str, dict[str, Any]] = {}
        for table in {*start.elements, *state_at_start.elements}:
            given, added = start.elements.get(table, {}), state_at_start.elements.get(table, {})
            elements[table] = {name: {**given.get(name, {}), **added.get(name, {})} for name in {*given, *added}}
        return Window(State(state_at_start.pipes, elements), ahead=ahead)


def _half_full(case: Case, start: State, flow: str) -> State:
    """A state with half-full stores, and with the pipes as today's set points leave them."""
    stores: dict[str, dict[str, Any]] = {}
    for store in case.every(Store):
        if store.initial_mwh is None:
            half_mwh = (store.min_mwh + store.capacity_mwh) / 2
            stores.setdefault(store.table, {})[vars(store)["name"]] = {"initial_mwh": half_mwh}
    return State(start.pipes or water_after(case, Orders.without_a_plan(case, flow), flow), stores)


def live(run: Run, day: Day, opening: State, before: Window) -> Window:
    """Plan and run one day. The summary has its notes, and under ``"carried"`` what the policy remembers."""
    return _Day(run, day, opening, before).lived()


def _at_offset(offset_k: float) -> Planner:
    """A planner that holds the supply ``offset_k`` below today's set points.

    If that has no schedule, the supply is lowered by half as much, and then not at all.
    The day's later plans do not try again what has failed: with scenarios, that would take minutes.
    The pipes end as the supply leaves them. To hold them to a level would only keep an idle station running.
    """
    offsets_k = [offset_k, offset_k / 2] if offset_k else []

    def planner(problem: Problem, state: State) -> Plan:
        free_ends = dict.fromkeys(problem.pipe_gains_mwh)

        def at(offset_k: float) -> Problem:
            scenarios = [
                scenario._replace(case=_todays(problem, scenario.case, offset_k)) for scenario in problem.scenarios
            ]
            return replace(
                problem,
                case=_todays(problem, problem.case, offset_k),
                scenarios=scenarios,
                pipe_gains_mwh=free_ends,
                is_todays=True,
            )

        while offsets_k:
            with suppress(InfeasibleError):
                return plan(at(offsets_k[0]), state)
            del offsets_k[0]
        return plan_today(at(0), state)

    return planner


def _todays(problem: Problem, case: Case, offset_k: float) -> Case:
    return at_todays_set_points(replace(problem, case=lowered(case, offset_k))).case


class _Day:
    def __init__(self, run: Run, day: Day, opening: State, before: Window) -> None:
        self._run = run
        self._day = day
        self._opening = opening
        self._carried: dict[str, Any] = deepcopy(dict(before.summary.get("carried", {})))
        self._book = Book(**self._carried.get("book", {})).after(day.first)
        self._window = replace(before, tables={}, summary={})  # the state, and what the next plan begins from
        self._infeasible: dict[int, InfeasibleError] = {}
        self._offset_k = self._best_offset() if run.policy == "curve" else 0
        self._planner = _at_offset(self._offset_k) if run.policy in ("today", "curve") else plan
        self._record = Record(run.truth.window(day.first, day.stop).changed(before.after.elements))

    def lived(self) -> Window:
        day = self._day
        for now, stop in zip(day.plans, [*day.plans[1:], day.stop], strict=True):
            believed, orders = self._plan(now, stop)
            for step in range(now, stop):
                still_believed = {name: values[step - now :] for name, values in believed.items()}
                self._operate(step, still_believed, orders.window(step - now))
        tables = self._record.tables()
        shares = {name: float(share.mean()) for name, share in tables.get(SHARE_TABLE, {}).items()}
        carried = self._carried | {"book": asdict(self._book), "shares": shares}
        summary = self._record.summary() | {"offset_k": self._offset_k, "carried": carried}
        return replace(self._window, tables=tables, summary=summary)

    def _plan(self, now: int, stop: int) -> tuple[Profiles, Orders]:
        """What is believed from ``now`` on, and the orders that hold until ``stop``."""
        day = self._day
        knowledge = self._run.knowledge
        if now == day.first:
            believed = knowledge.believed(now, day.seen_to, day.published_before)
            if knowledge.settings.reserve_first:
                self._sell_reserve(now, believed)
            if not self._bid_curves(now, believed):
                orders = self._orders(now, stop, believed, is_bid=True)
                learns_prices_now = now == day.published_at and knowledge.published & knowledge.expected.keys()
                if not learns_prices_now:
                    return believed, orders
        if now == day.published_at:
            self._book.decide_offers(self._run.truth.window(now, day.sold_to), now, day.sold_to)
        believed = knowledge.believed(now, day.seen_to, day.published_to(now))
        return believed, self._orders(now, stop, believed)

    def _problem(self, now: int, believed: Profiles) -> Problem:
        problem = self._run.believing(now, believed, self._day.seen_to - now)
        return replace(problem, case=self._book.applied(problem.case, now))

    def _planned(
        self, problem: Problem, now: int, stop: int, planner: Planner, *, relaxes_ends: bool
    ) -> tuple[Plan, Window]:
        """Prices and bids make no schedule possible. So after a failure, none is sought again at ``now``."""
        if now in self._infeasible:
            raise self._infeasible[now]
        windows = self._run.windows(planner)
        steps = (step - self._run.first for step in (now, stop, self._day.seen_to))
        try:
            return windows.plan(self._opening, self._window, *steps, problem=problem, relaxes_ends=relaxes_ends)
        except InfeasibleError as error:
            if relaxes_ends:
                self._infeasible[now] = error
            raise

    def _sell_reserve(self, now: int, believed: Profiles) -> None:
        """Sell reserve in an auction of its own, so that no power is bought to back an offer that is then lost."""
        run, day = self._run, self._day
        problem = self._problem(now, believed)
        if not any(product.price_per_mw_h in run.knowledge.expected for product in run.problem.case[ReserveProduct]):
            return
        with suppress(InfeasibleError, StoppedError):
            reserve_plan = self._planned(problem, now, day.stop, self._planner, relaxes_ends=True)[0]
            self._book.offer(problem.case, now, day.sold_to, _offers_in(reserve_plan.result))
            self._book.decide_offers(run.truth.window(now, day.sold_to), now, day.sold_to)
            self._window = replace(self._window, ahead=set_points_after(reserve_plan, 0))

    def _bid_curves(self, now: int, believed: Profiles) -> bool:
        """Whether curves were bid from scenarios. That takes prices that are not known, and a week of their past."""
        run = self._run
        problem = self._problem(now, believed)
        scenarios: list[Scenario] = []
        prices = {market.price_per_mwh for market in problem.case[Market] if market.bids_curve}
        if not prices & run.knowledge.expected.keys():
            return False
        past = run.knowledge.past(now, [name for name in run.knowledge.expected if name in run.knowledge.published])

        def planner(problem: Problem, state: State) -> Plan:
            problem = with_price_scenarios(problem, past, run.knowledge.settings.scenarios)
            if not problem.scenarios:
                raise StoppedError("There are no scenarios.")
            scenarios[:] = problem.scenarios
            return self._planner(problem, state)

        try:
            result = self._planned(problem, now, self._day.stop, planner, relaxes_ends=False)[0].result
        except (InfeasibleError, StoppedError):
            self._record.flat_bids += 1
            return False
        self._book.bid(problem.case, now, self._day.sold_to, positions_in(result, scenarios))
        self._book.offer(problem.case, now, self._day.sold_to, _offers_in(result))
        return True

    def _orders(self, now: int, stop: int, believed: Profiles, is_bid: bool = False) -> Orders:
        """The orders of a new plan, which with ``is_bid`` is also bid. If there is none, today's set points are run."""
        problem = self._problem(now, believed)
        try:
            new_plan, self._window = self._planned(problem, now, stop, self._planner, relaxes_ends=True)
        except (InfeasibleError, StoppedError) as error:
            self._record.failed(now - self._day.first, error)
            self._window = replace(self._window, ahead={})
            return Orders.without_a_plan(problem.case.changed(self._window.after.elements), problem.options.flow)
        assert new_plan.schedule is not None
        orders = Orders.of(new_plan.schedule.dispatch, problem.options.flow)
        if is_bid:
            position = Position(problem.case.horizon, pd.DataFrame(orders.expected.get(POSITIONS, {})), 1.0)
            self._book.bid(problem.case, now, self._day.sold_to, [position])
            self._book.offer(problem.case, now, self._day.sold_to, orders.expected.get(OFFERS, {}))
        return orders

    def _operate(self, now: int, believed: Profiles, orders: Orders) -> None:
        """Run the step ``now`` on what really happened, record it, and advance the state."""
        run = self._run
        state = self._window.after
        steps = min(round(DISPATCH_AHEAD_H / run.truth.horizon.step_h) + 1, self._day.seen_to - now)
        profiles = run.knowledge.in_real_time(now, {name: values[:steps] for name, values in believed.items()})
        true = run.truth.window(now, self._day.sold_to)
        self._book.decide_offers(true, now, now + 1)
        case = replace(run.truth, horizon=run.knowledge.horizon(now, profiles, steps))
        case = self._book.applied(case, now, closes_reserve=True).changed(state.elements)
        options = run.problem.options
        keeps_units = _is_as_planned(case, orders)
        step = run_step(case, orders.window(0, steps), state.pipes, options.flow, options.solver, keeps_units)
        step = replace(step, costs=settled(step.costs, case, true, step.tables.get(POSITIONS, {})))
        self._record.add(step, orders)
        after = advance(replace(run.problem, case=case), state, None, _result_of(step, run.problem, case))
        self._window = replace(self._window, after=after)

    def _best_offset(self) -> int:
        """The offset that would have been best on the last days. Each day's scores are carried on for reuse."""
        run = self._run
        midnights = run.calendar.midnights
        past = midnights[midnights <= self._day.first][-PAST_DAYS - 1 :].tolist()
        known = self._carried.get("scores", {})
        shares = self._carried.get("shares", {})
        days = {str(midnight): known.get(str(midnight), {"shares": shares}) for midnight in past[:-1]}
        self._carried["scores"] = days

        def score(offset_k: int) -> Score:
            for (first, stop), scores in zip(pairwise(past), days.values(), strict=True):
                if str(offset_k) not in scores:
                    case = Book().applied(run.problem.case.window(first, stop), first, closes_reserve=True)
                    options = run.problem.options
                    scores[str(offset_k)] = score_of(
                        lowered(case, offset_k), scores["shares"], options.flow, options.solver
                    )
            return np.sum([scores[str(offset_k)] for scores in days.values()], axis=0).tolist()

        self._carried["offset_k"] = best_offset(score, self._carried.get("offset_k", 0)) if days else 0
        return self._carried["offset_k"]


def _offers_in(result: Result) -> dict[str, Floats]:
    return {str(name): mw.to_numpy() for name, mw in result.tables.get(OFFERS, {}).items()}


def _is_as_planned(case: Case, orders: Orders) -> bool:
    """Whether this step's positions are the plan's. If a curve has cleared elsewhere, other units must run."""
    planned: Mapping[str, Floats] = orders.expected.get(POSITIONS, {})
    markets = [market for market in case[Market] if market.bids_curve and market.name in planned]
    cleared = case.horizon.series(market.fixed_p_mw or np.nan for market in markets)[:, 0]
    pairs = zip(markets, cleared, strict=True)
    return not any(abs(mw - planned[market.name][0]) > (market.lot_mw or 1e-3) for market, mw in pairs)


def _result_of(step: Step, problem: Problem, case: Case) -> Result:
    times = case.horizon.times[:1]
    tables = {
        name: pd.DataFrame(np.array(list(columns.values())).T, times, list(columns))
        for name, columns in step.tables.items()
        if not name.startswith(("pipe_", "node_", "line_", "bus_"))  # they are large, and no state follows from them
    }
    return Result(problem.study, tables, {"steps": 1, "step_minutes": 60 * case.horizon.step_h}, end=step.pipes)
