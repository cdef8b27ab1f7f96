"""One window of a rolling run: where it starts, with what it must end, and the part of it that is kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridheat.algebra.system import Readout
from gridheat.components.base import CONTENT
from gridheat.components.registry import UNITS
from gridheat.components.storage import Store
from gridheat.errors import InfeasibleError
from gridheat.graphs.study import Study
from gridheat.model.heat.formulation import EndConditions
from gridheat.results.assembly import assemble
from gridheat.results.checks import replay_set_points
from gridheat.results.state import PipeState, water_in
from gridheat.runs.carry_over import CarryOver, Fields, fields_after, with_fields
from gridheat.runs.solving import Options, find_schedule, raise_if_interrupted
from gridheat.schema.case import Case
from gridheat.schema.fields import describe
from gridheat.schema.heat import Consumer
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.heat_model import HeatModel
from gridheat.solvers.stages import HeatPlan, Plan, Schedule
from gridheat.topology.district import districts
from gridheat.topology.flows import Circuit
from gridheat.transport.simulator.replay import replay
from gridheat.transport.water import Water, content_mwh

Levels = Mapping[str, float]  # MWh in each store, each network's pipes and all buildings, by the words that name it
BUILDINGS = "the buildings"
HALVINGS = 7
BEYOND_ANY_BAND_K = 50.0


@dataclass(frozen=True)
class Window:
    """The kept part. ``summary["short_mwh"]`` names the end levels that were out of reach, and by how much."""

    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]
    after: CarryOver


class Windows:
    """Solves parts of a study's horizon. Steps are counted from the study's first."""

    def __init__(self, study: Study, case: Case, options: Options) -> None:
        self._study, self._case, self._options = study, case, options
        self._ports, self._districts = case.ports(), districts(replace(case, horizon=case.horizon.window(0, 1)))
        self._pipes = [f'the pipes of station "{district.name}"' for district in self._districts]
        self._stores: dict[str, Any] = {describe(type(s), vars(s)["name"]): s for s in case.every(Store)}
        self._pipes_store = options.heat_model == "transport"
        self._buildings = {own.name: own for own in case[Consumer] if own.building_mwh_per_k}

    def opening(self, start: PipeState | None, stop: int) -> CarryOver:
        """The state before the first step. Where the study leaves it open, the first ``stop`` steps are cyclic."""
        waters = [] if start is None else [water_in(start, district) for district in self._districts]
        unset = {key: store for key, store in self._stores.items() if store.initial_mwh is None}
        cyclic = [name for name, own in self._buildings.items() if own.initial_offset_k is None]
        if not unset and not cyclic and len(waters) == len(self._districts):
            return CarryOver(waters)
        ends = {key: store.final_mwh or 0.0 for key, store in unset.items()}
        plan = self._schedule(self._part(CarryOver(), 0, stop), waters, ends, self._options).plan
        levels, offsets = self._store_levels(plan), _last_offsets(plan)
        fields = {Consumer.table: {name: {"initial_offset_k": offsets[name]} for name in cyclic}} if cyclic else {}
        return CarryOver(
            waters or [_water_after(heat, None) for heat in plan.heat],
            {**self._set("initial_mwh", {key: levels[key] for key in unset}), **fields},
        )

    def solve(self, opening: CarryOver, before: CarryOver, first: int, kept: int, stop: int, strict: bool) -> Window:
        """Solve the steps from ``first`` to ``stop``, and keep those before ``kept``.

        A ``strict`` window keeps all that a solve of the whole horizon would: its ramps, and the stores' last levels.
        All that is tried for it shares the time limit.
        """
        options, clock = self._options, Clock(self._options.time_limit)
        case, wanted = self._part(before, first, stop), self._wanted(opening, before, stop)
        binding = strict and stop == self._case.horizon.steps
        cyclic = [key for key, store in self._stores.items() if binding and store.initial_mwh is None]
        case = with_fields(case, self._set("max_final_mwh", {key: wanted[key] + 1e-7 for key in cyclic}))
        case = _with_final_offsets(replace(case, continues=strict and first > 0), self._final_offsets(opening))
        short: Levels = {}
        try:
            schedule = self._schedule(case, before.waters, wanted, options)
        except InfeasibleError:
            held = {key: wanted[key] for key in self._stores if binding}
            if wanted.keys() == held.keys():
                raise
            schedule, short = self._nearest(case, before.waters, wanted, held, clock)
        case = self._part(before, first, kept)
        schedule = replace(schedule, plan=_shortened(schedule.plan, case))
        flow = options.flow if self._districts else None
        result = assemble(
            self._study, case, schedule, before.waters, flow=flow, method=options.method, heat_model=options.heat_model
        )
        waters = [water_in(result.pipe_state(), district) for district in self._districts]
        proven = short if schedule.status != "feasible" else {}  # a search that was stopped may just not have got there
        # As far again below what was reached, so that the next windows do not run into the same wall.
        ceilings = {key: wanted[key] - 2 * proven[key] for key in self._pipes if key in proven}
        return Window(
            result.tables | {"cost_per_h": _cost_table(schedule.plan, case)},
            result.summary | {"short_mwh": short},
            CarryOver(waters, fields_after(case, result.tables), {**before.ceilings, **ceilings}),
        )

    def _part(self, before: CarryOver, first: int, stop: int) -> Case:
        case = with_fields(replace(self._case, horizon=self._case.horizon.window(first, stop)), before.fields)
        early = dict.fromkeys(self._stores if stop < self._case.horizon.steps else ())
        return with_fields(case, self._set("max_final_mwh", early))

    def _wanted(self, opening: CarryOver, before: CarryOver, stop: int) -> Levels:
        """The least with which a window is to end. It is tied to the start of the run, so it cannot creep upward.

        Pipes keep what they have, and may give back what they hold beyond their first content. At the end of the run
        they have that content again. A store is on the straight way from its first content to ``final_mwh``,
        or back to its first content if the study leaves that open.
        """
        done, wanted = stop / self._case.horizon.steps, dict[str, float]()
        if self._pipes_store:
            first, now = self._pipe_levels(opening.waters), self._pipe_levels(before.waters)
            for key, level in first.items():
                wanted[key] = level if done == 1 else min(before.ceilings.get(key, level), now[key])
        for key, store in self._stores.items():
            initial = opening.fields.get(store.table, {}).get(store.name, {}).get("initial_mwh", store.initial_mwh)
            final = initial if None in (store.initial_mwh, store.final_mwh) else store.final_mwh
            wanted[key] = initial + (final - initial) * done
        return wanted | ({BUILDINGS: self._in_buildings(self._final_offsets(opening))} if self._buildings else {})

    def _final_offsets(self, opening: CarryOver) -> dict[str, float]:
        """Each window ends as the run must."""
        first = opening.fields.get(Consumer.table, {})
        initial = {name: first.get(name, vars(own))["initial_offset_k"] for name, own in self._buildings.items()}
        return {
            name: initial[name] if own.final_offset_k is None else own.final_offset_k
            for name, own in self._buildings.items()
        }

    def _in_buildings(self, offset_k: Mapping[str, float]) -> float:
        return float(sum(vars(own)["building_mwh_per_k"] * offset_k[name] for name, own in self._buildings.items()))

    def _with_buildings_at(self, case: Case, level: float | None) -> Case:
        """All final offsets give way by the same kelvins, or altogether if there is no ``level``."""
        final = {own.name: own.final_offset_k or 0.0 for own in case[Consumer] if own.name in self._buildings}
        if not final:
            return case
        mwh_per_k = self._in_buildings(dict.fromkeys(final, 1))
        lower_k = BEYOND_ANY_BAND_K if level is None else (self._in_buildings(final) - level) / mwh_per_k
        return _with_final_offsets(case, {name: k - lower_k for name, k in final.items()})

    def _nearest(
        self, case: Case, waters: list[Water], wanted: Levels, held: dict[str, float], clock: Clock
    ) -> tuple[Schedule, Levels]:
        """Leave the ends free but those ``held``, and raise each in turn toward ``wanted``, by bisection.

        Each solve may take half of the time that is left. Where that is too little, an end stays where it has got to.
        """

        def solve(ends: Levels) -> Schedule:
            return self._schedule(case, waters, ends, self._options.within(clock, 0.5))

        schedule, stopped = solve(held), False
        for key, goal in [(key, goal) for key, goal in wanted.items() if key not in held]:
            low, high = min(self._levels(schedule.plan, waters)[key], goal), goal
            for attempt in range(HALVINGS + 1):
                if low == goal:
                    break
                level = (low + high) / 2 if attempt else goal
                try:
                    schedule, low = solve(held | {key: level}), level
                except InfeasibleError:
                    high = level
                except OutOfTime:
                    stopped = True
                    break
            held[key] = low
        short = {key: goal - held[key] for key, goal in wanted.items() if goal - held[key] > 1e-6}
        return replace(schedule, status="feasible") if stopped else schedule, short

    def _schedule(self, case: Case, waters: list[Water], ends: Levels, options: Options) -> Schedule:
        """What ``ends`` does not name may end empty."""
        case = with_fields(case, self._set("final_mwh", {key: ends.get(key, 0.0) for key in self._stores}))
        case = self._with_buildings_at(case, ends.get(BUILDINGS))
        conditions: list[EndConditions | None] = [None] * len(self._districts)
        if self._pipes_store and waters:
            now = self._pipe_levels(waters)
            gains = [ends[key] - now[key] if key in ends else None for key in self._pipes]
            conditions = list(map(EndConditions, waters, gains))
        models = [HeatModel(d, self._ports, own) for d, own in zip(districts(case), conditions, strict=True)]
        schedule = find_schedule(case, models, options, lambda _: None)
        raise_if_interrupted(schedule.notes)
        return schedule

    def _set(self, field: str, levels: Mapping[str, float | None]) -> Fields:
        changes: dict[str, dict[str, dict[str, float | None]]] = {}
        for key, level in levels.items():
            changes.setdefault(self._stores[key].table, {})[self._stores[key].name] = {field: level}
        return changes

    def _levels(self, plan: Plan, waters: list[Water]) -> Levels:
        pipes = self._pipe_levels(list(map(_water_after, plan.heat, waters)))
        return {**pipes, **self._store_levels(plan), BUILDINGS: self._in_buildings(_last_offsets(plan))}

    def _pipe_levels(self, waters: list[Water]) -> Levels:
        return dict(zip(self._pipes, map(content_mwh, self._districts, waters), strict=True))

    def _store_levels(self, plan: Plan) -> Levels:
        tables = _whole(plan).tables
        return {
            describe(kind, name): float(level)
            for kind in UNITS
            if issubclass(kind, Store)
            for names, values in tables.get(kind.table_of(CONTENT.name), ())
            for name, level in zip(names, values[:, -1], strict=True)
        }


def _with_final_offsets(case: Case, offset_k: Mapping[str, float]) -> Case:
    return with_fields(case, {Consumer.table: {name: {"final_offset_k": k} for name, k in offset_k.items()}})


def _water_after(heat: HeatPlan, start: Water | None) -> Water:
    how = heat.operation
    if how.set_points:
        water = replay_set_points(heat.circuit, how.set_points, start).replay.end
    else:
        water = replay(heat.circuit.district, how.flows, how.supply_c, how.served_mw, start, keep_end=True).end
    assert water is not None
    return water


def _last_offsets(plan: Plan) -> dict[str, float]:
    parts = _whole(plan).tables.get("consumer_offset_k", ())
    return {str(name): float(last) for names, values in parts for name, last in zip(names, values[:, -1], strict=True)}


def _whole(plan: Plan) -> Readout:
    whole = Readout()
    for readout in (plan.power, *(heat.readout for heat in plan.heat)):
        whole.add(readout)
    return whole


def _cost_table(plan: Plan, case: Case) -> pd.DataFrame:
    rates: dict[str, Any] = {}
    for kind, costs in _whole(plan).step_costs:
        rates[kind] = rates.get(kind, 0.0) + costs / case.horizon.step_h
    return pd.DataFrame(rates, case.horizon.times)


def _shortened(plan: Plan, case: Case) -> Plan:
    """The first steps of a plan, as many as ``case`` has."""
    steps = case.horizon.steps

    def cut(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{field.name: cut(getattr(value, field.name)) for field in fields(value)})
        return value[..., :steps] if isinstance(value, np.ndarray) else value

    def cut_readout(readout: Readout) -> Readout:
        tables = {table: [(names, cut(values)) for names, values in parts] for table, parts in readout.tables.items()}
        step_costs = [(kind, cut(costs)) for kind, costs in readout.step_costs]
        costs = {kind: float(sum(own.sum() for name, own in step_costs if name == kind)) for kind in readout.costs}
        return replace(readout, tables=tables, costs=costs, step_costs=step_costs)

    heat = [
        replace(own, circuit=Circuit(district), operation=cut(own.operation), readout=cut_readout(own.readout))
        for own, district in zip(plan.heat, districts(case), strict=True)
    ]
    return replace(plan, power=cut_readout(plan.power), heat=heat)
