"""The one way forward in time."""

from __future__ import annotations

from gridheat.loop.planning.plan import Plan
from gridheat.loop.problem import Problem
from gridheat.results.plant_state import State, state_after
from gridheat.results.result import Result


def advance(problem: Problem, state: State, plan: Plan | None, happened: Result) -> State:
    """The state after what ``happened``: the plan's own result if the forecast came true, or else a simulation.

    ``happened`` covers the first steps of the plan. Where it lacks a table, the plan's is used. So ``plan`` may be None
    if ``happened`` has every table.
    """
    planned = {name: table.iloc[: happened.steps] for name, table in plan.result.tables.items()} if plan else {}
    pipes = happened.pipe_state() if "station_supply_c" in happened.tables else None
    return state_after(problem.case.changed(state.elements), planned | happened.tables, pipes)
