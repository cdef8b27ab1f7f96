"""What ``solve`` does before and after a plan that bids a curve."""

from __future__ import annotations

import numpy as np

from gridheat.components.market import Market
from gridheat.converters.history import BID_COUNT, has_price_history, scenarios_from
from gridheat.graphs.study import Study
from gridheat.loop.problem import Problem
from gridheat.notes import Notes
from gridheat.results.result import Result, add_notes
from gridheat.schema.case import Case

NO_PRICES = "Give scenarios of its price, or let its profile file reach back at least a week."
NOT_DRAWN = "A run with a baseline, or between two operators, has no scenarios. Bid without those."


def open_curves(case: Case) -> list[Market]:
    """The markets on which a curve is to be bid in some step."""
    return [market for market in case[Market] if market.bids_curve and market.open_steps(case.horizon).any()]


def with_price_scenarios(problem: Problem) -> Study | None:
    """The study with scenarios from its prices' own past, if it needs some and has none."""
    if problem.scenarios or not open_curves(problem.case) or not has_price_history(problem.study):
        return None
    study = problem.study.copy()
    study.scenarios = scenarios_from(study, None, None, BID_COUNT)
    return study


def add_bid_notes(result: Result, problem: Problem, may_draw: bool) -> None:
    """Make the result's bids, and warn of each that is the same at any price."""
    notes = Notes()
    markets = [] if problem.case.decided else open_curves(problem.case)
    for market in markets:
        prices = [scenario.case.horizon.series([market.price_per_mwh]) for scenario in problem.scenarios]
        if len(prices) < 2 or not np.ptp(prices, axis=0).any():
            advice = NO_PRICES if may_draw else NOT_DRAWN
            notes.warn("bid_flat", f'The bid on "{market.name}" is the same at any price. {advice}')
        result._bids = result._made_bids(notes)
    add_notes(result, *notes)
