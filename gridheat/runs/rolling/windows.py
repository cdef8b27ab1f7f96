"""One window of a rolling run: the levels with which it must end, and the part of it that is kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.storage import Store
from gridheat.errors import InfeasibleError
from gridheat.loop.advance import advance
from gridheat.loop.planning.plan import Plan, plan, verdict
from gridheat.loop.planning.search import raise_if_interrupted, was_stopped
from gridheat.loop.problem import Problem
from gridheat.results.plant_state import State
from gridheat.results.state import water_in
from gridheat.schema.case import SUPPLY_TABLE, Case, Fields
from gridheat.schema.fields import describe
from gridheat.schema.heat import Consumer
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.topology.networks import districts
from gridheat.topology.substations import SetPoints
from gridheat.transport.water import content_mwh

Levels = dict[str, float]  # MWh in each store, each network's pipes and all buildings, by the words that name it
Planner = Callable[[Problem, State], Plan]
BUILDINGS = "the buildings"
HALVINGS = 7  # in the bisection for the highest end level that can be reached
BEYOND_ANY_BAND_K = 50.0  # a final offset that is lowered by so much no longer binds


@dataclass(frozen=True)
class Window:
    """The kept part of a plan.

    Attributes:
        after: The state at its end.
        summary: That of its result. ``"short_mwh"`` names the end levels that were out of reach, and by how much.
        ceilings: The most heat that later windows ask of a network's pipes, once more has proved to be out of reach.
        ahead: Each network's stacked set points in the look-ahead, from which the next search may begin.
    """

    after: State
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)
    ceilings: Levels = field(default_factory=dict)
    ahead: Mapping[str, Floats] = field(default_factory=dict)


class Windows:
    """Plans parts of a problem, whose elements have the state at its start. Steps are counted from its first."""

    def __init__(self, problem: Problem, planner: Planner = plan) -> None:
        self._problem = problem
        self._planner = planner
        case = problem.case
        self._steps = case.horizon.steps
        networks = districts(case.window(0, 1))
        self._pipes = {f'the pipes of station "{district.name}"': district for district in networks}
        self._stores: dict[str, Any] = {
            describe(type(store), vars(store)["name"]): store for store in case.every(Store)
        }
        self._buildings = {consumer.name: consumer for consumer in case[Consumer] if consumer.building_mwh_per_k}

    def opening(self, start: State, stop: int) -> State:
        """The state before the first step. Where that is left open, the first ``stop`` steps are cyclic."""
        unset = {key: store for key, store in self._stores.items() if store.initial_mwh is None}
        cyclic = [name for name, consumer in self._buildings.items() if consumer.initial_offset_k is None]
        state = State(start.pipes)
        if not unset and not cyclic and (state.pipes or not self._pipes):
            return state
        ends = {key: store.final_mwh or 0.0 for key, store in unset.items()}
        end = self._plan(self._part(0, stop), state, ends).result.state()
        levels = self._levels(end)
        offsets = self._offsets(end)
        rooms = {Consumer.table: {name: {"initial_offset_k": offsets[name]} for name in cyclic}} if cyclic else {}
        stores = self._store_fields("initial_mwh", {key: levels[key] for key in unset})
        return State(state.pipes or end.pipes, {**stores, **rooms})

    def solve(self, opening: State, before: Window, first: int, kept: int, stop: int, strict: bool) -> Window:
        """Plan the steps from ``first`` to ``stop``, and keep those before ``kept``. They happen as planned."""
        new_plan, window = self.plan(opening, before, first, kept, stop, strict=strict)
        problem = self._part(first, stop)
        tables = new_plan.result.tables | {"cost_per_h": _cost_table(new_plan, problem.case.window(0, kept - first))}
        return replace(window, after=advance(problem, before.after, new_plan, new_plan.result), tables=tables)

    def plan(
        self,
        opening: State,
        before: Window,
        first: int,
        kept: int,
        stop: int,
        *,
        strict: bool = False,
        problem: Problem | None = None,
        relaxes_ends: bool = True,
    ) -> tuple[Plan, Window]:
        """The plan, and its window before anything has happened in it.

        A ``strict`` window keeps all that a solve of the whole horizon would: its ramps, and the stores' last levels.
        All attempts share one time limit.

        Args:
            problem: These steps as they are expected, if that is not as they are.
            relaxes_ends: Whether end levels that are out of reach give way. If not, they raise ``InfeasibleError``.
        """
        clock = Clock(self._problem.options.time_limit)
        state = before.after
        problem = self._part(first, stop, problem)
        wanted = self._end_levels(opening, before, stop)
        binding = strict and stop == self._steps
        cyclic = [key for key, store in self._stores.items() if binding and store.initial_mwh is None]
        case = problem.case.changed(self._store_fields("max_final_mwh", {key: wanted[key] + 1e-7 for key in cyclic}))
        if strict and first > 0:
            case = replace(case, horizon=replace(case.horizon, follows="window"))
        case = _with_final_offsets(case, self._final_offsets(opening))
        plan_before = {name: _moved_on(ahead, stop - first) for name, ahead in before.ahead.items()}
        problem = replace(problem, case=case, kept_steps=kept - first, plan_before=plan_before)
        short: Levels = {}
        try:
            new_plan = self._plan(problem, state, wanted)
        except InfeasibleError:
            held = {key: wanted[key] for key in self._stores if binding}
            if wanted.keys() == held.keys() or not relaxes_ends:
                raise
            new_plan, short = self._nearest(problem, state, wanted, held, clock)
        # A search that was stopped does not prove that a level is out of reach.
        proven = {} if was_stopped(new_plan.result.summary) else short
        # The ceiling lies below the goal by twice the shortfall, so that the next windows can reach it.
        ceilings = before.ceilings | {key: wanted[key] - 2 * proven[key] for key in self._pipes if key in proven}
        summary = new_plan.result.summary | {"short_mwh": short}
        return new_plan, Window(state, {}, summary, ceilings, set_points_after(new_plan, kept - first))

    def _part(self, first: int, stop: int, expected: Problem | None = None) -> Problem:
        """The problem of these steps. A store's ``max_final_mwh`` holds only at the end of the run."""
        problem = expected or replace(self._problem, case=self._problem.case.window(first, stop))
        uncapped = dict.fromkeys(self._stores) if stop < self._steps else {}
        return replace(problem, case=problem.case.changed(self._store_fields("max_final_mwh", uncapped)))

    def _end_levels(self, opening: State, before: Window, stop: int) -> Levels:
        """The least with which a window is to end. It is tied to the start of the run, so it cannot creep upward.

        Pipes keep what they have, and may give back what they hold beyond their first content. At the end of the run
        they have that content again. A store is on the straight way from its first content to ``final_mwh``,
        or back to its first content if the study leaves that open. A plan's fixed supply leaves the pipes no choice.
        """
        done = stop / self._steps
        first = self._levels(opening)
        now = self._levels(before.after)
        wanted = Levels()
        has_fixed_supply = SUPPLY_TABLE in self._problem.case.decided and self._planner is plan
        if self._problem.options.heat_model == "transport" and (done == 1 or not has_fixed_supply):
            for key in self._pipes:
                wanted[key] = first[key] if done == 1 else min(before.ceilings.get(key, first[key]), now[key])
        for key, store in self._stores.items():
            final = first[key] if None in (store.initial_mwh, store.final_mwh) else store.final_mwh
            wanted[key] = first[key] + (final - first[key]) * done
        if self._buildings:
            wanted[BUILDINGS] = self._buildings_mwh(self._final_offsets(opening))
        return wanted

    def _nearest(
        self, problem: Problem, state: State, wanted: Levels, held: Levels, clock: Clock
    ) -> tuple[Plan, Levels]:
        """Leave the ends free but those ``held``, and raise each in turn toward ``wanted``, by bisection.

        A level that is out of reach takes a search several times as long, and most ends lack little. So the first
        try is just below the goal, and the goals themselves come last.
        Each plan may take half of the time that is left. Where that is too little, an end stays where it has got to.
        """
        best_plan = self._plan(problem.within(clock, 0.5), state, held)
        stopped = False
        whole = replace(problem, kept_steps=None).starting_from(state)
        nearly_reached = []

        def reaches(key: str, level: float) -> bool:
            nonlocal best_plan, stopped
            try:
                best_plan = self._plan(problem.within(clock, 0.5), state, held | {key: level})
            except InfeasibleError:
                return False
            except OutOfTime:
                stopped = True
                return False
            held[key] = level
            return True

        for key, goal in [(key, goal) for key, goal in wanted.items() if key not in held]:
            assert best_plan.schedule is not None
            held[key] = min(self._levels(verdict(whole, state, best_plan.schedule).state())[key], goal)
            if held[key] == goal:
                continue
            high = goal - (goal - held[key]) / 2**HALVINGS
            if reaches(key, high):
                nearly_reached.append(key)
                continue
            for _ in range(HALVINGS):
                level = (held[key] + high) / 2
                if not stopped and not reaches(key, level):
                    high = level
        for key in reversed(nearly_reached):
            if not stopped and held | {key: wanted[key]} != wanted:  # all goals together have failed already
                reaches(key, wanted[key])
        if stopped:
            best_plan.result.summary["status"] = "feasible"
        return best_plan, {key: goal - held[key] for key, goal in wanted.items() if goal - held[key] > 1e-6}

    def _plan(self, problem: Problem, state: State, ends: Levels) -> Plan:
        """Plan with ``ends`` as the least end levels. What it does not name may end empty."""
        final_mwh = {key: ends.get(key, 0.0) for key in self._stores}
        case = problem.case.changed(self._store_fields("final_mwh", final_mwh))
        buildings = [consumer for consumer in case[Consumer] if consumer.name in self._buildings]
        if final := {consumer.name: consumer.final_offset_k or 0.0 for consumer in buildings}:
            lower_k = BEYOND_ANY_BAND_K
            if BUILDINGS in ends:  # all final offsets give way by the same kelvins
                mwh_per_k = self._buildings_mwh(dict.fromkeys(final, 1))
                lower_k = (self._buildings_mwh(final) - ends[BUILDINGS]) / mwh_per_k
            case = _with_final_offsets(case, {name: offset_k - lower_k for name, offset_k in final.items()})
        now = self._levels(state)
        gains = {district.name: ends[key] - now[key] if key in ends else None for key, district in self._pipes.items()}
        new_plan = self._planner(replace(problem, case=case, pipe_gains_mwh=gains), state)
        raise_if_interrupted(new_plan.result.notes)
        return new_plan

    def _levels(self, state: State) -> Levels:
        levels = {key: _initial(state, store, "initial_mwh") for key, store in self._stores.items()}
        if pipes := state.pipes:
            levels |= {key: content_mwh(district, water_in(pipes, district)) for key, district in self._pipes.items()}
        return levels | {BUILDINGS: self._buildings_mwh(self._offsets(state))}

    def _offsets(self, state: State) -> dict[str, float]:
        return {name: _initial(state, consumer, "initial_offset_k") for name, consumer in self._buildings.items()}

    def _final_offsets(self, opening: State) -> dict[str, float]:
        """The buildings' offsets at the end of every window: the study's final ones, or else those at the start."""
        offsets = self._offsets(opening)
        for name, consumer in self._buildings.items():
            if consumer.final_offset_k is not None:
                offsets[name] = consumer.final_offset_k
        return offsets

    def _buildings_mwh(self, offset_k: Mapping[str, float]) -> float:
        buildings = self._buildings.items()
        return float(sum((consumer.building_mwh_per_k or 0.0) * offset_k[name] for name, consumer in buildings))

    def _store_fields(self, name: str, levels: Mapping[str, float | None]) -> Fields:
        """The changes that set the field ``name`` of these stores to their levels."""
        changes: dict[str, dict[str, dict[str, float | None]]] = {}
        for key, level in levels.items():
            changes.setdefault(self._stores[key].table, {})[self._stores[key].name] = {name: level}
        return changes


def set_points_after(window_plan: Plan, kept: int) -> dict[str, Floats]:
    """By network, the stacked set points of the steps after the first ``kept``, if it has any."""
    if window_plan.schedule is None:
        return {}
    ahead = {}
    for heat in window_plan.schedule.dispatch.heat:
        set_points = heat.operation.set_points
        if set_points and set_points.supply_c.shape[1] > kept:
            ahead[heat.circuit.district.name] = set_points.stacked()[:, kept:]
    return ahead


def _moved_on(ahead: Floats, steps: int) -> SetPoints:
    """The look-ahead, repeated as far as need be."""
    return SetPoints.of(ahead[:, np.arange(steps) % ahead.shape[1]])


def _initial(state: State, element: Any, name: str) -> float:
    """A field as the state sets it, or else the study."""
    return state.elements.get(element.table, {}).get(element.name, vars(element))[name] or 0.0


def _with_final_offsets(case: Case, offset_k: Mapping[str, float]) -> Case:
    return case.changed({Consumer.table: {name: {"final_offset_k": k} for name, k in offset_k.items()}})


def _cost_table(window_plan: Plan, kept: Case) -> pd.DataFrame:
    assert window_plan.schedule is not None
    rates: dict[str, Any] = {}
    for kind, costs in window_plan.schedule.dispatch.readout().step_costs:
        rates[kind] = rates.get(kind, 0.0) + costs[: kept.horizon.steps] / kept.horizon.step_h
    return pd.DataFrame(rates, kept.horizon.times)
