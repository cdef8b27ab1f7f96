"""What is to be planned: a checked study for a period, with its options and fixed decisions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, get_args, get_type_hints

from gridheat.arrays import Floats
from gridheat.components.options import OUTPUT_FIELDS
from gridheat.errors import InputError, suggest
from gridheat.graphs.scenarios import Scenario, scenarios_of
from gridheat.graphs.study import Study, with_fields
from gridheat.graphs.validation import make_case
from gridheat.loop.decisions import with_decisions
from gridheat.results.plant_state import State
from gridheat.results.result import Result, read_result
from gridheat.schema.case import Case, Fields
from gridheat.schema.heat import Flow
from gridheat.solvers.clock import Clock
from gridheat.solvers.stages import HeatModelName
from gridheat.topology.flows import Flows
from gridheat.topology.substations import SetPoints

Method = Literal["central", "benders"]
NO_TIME_S = 1e-9  # a time limit must lie above 0


@dataclass(frozen=True)
class Options:
    """The arguments of :func:`solve` that say how to solve, checked."""

    flow: Flow = "constant"
    method: Method = "central"
    heat_model: HeatModelName = "transport"
    gap: float = 1e-6
    time_limit: float | None = None
    max_rounds: int | None = None
    stabilise: bool = True
    extend: Callable[[Any], object] | None = None
    solver: Any = "highs"
    bids: bool = True
    free_split: bool = False  # the consumers' flows are given, but the stations' are optimised

    def __post_init__(self) -> None:
        for name in ("flow", "method", "heat_model"):
            value = getattr(self, name)
            known = get_args(get_type_hints(Options)[name])
            if value not in known:
                choices = ", ".join(f'"{choice}"' for choice in known)
                raise InputError(f'{name} is "{value}", but must be one of {choices}.{suggest(value, known)}')
        if (self.flow, self.heat_model) == ("self-regulating", "node"):
            raise InputError('Self-regulating flow needs the heat model "transport" or "steady", not "node".')
        if not isinstance(self.gap, Real) or not 1e-9 <= self.gap < 1:
            raise InputError(f"gap is {self.gap}, but must be a share from 1e-9 to below 1.")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and 0 < self.time_limit <= inf):
            raise InputError(f"time_limit is {self.time_limit}, but must be a number of seconds above 0.")
        if self.max_rounds is not None and not (isinstance(self.max_rounds, Integral) and self.max_rounds > 0):
            raise InputError(f"max_rounds is {self.max_rounds}, but must be a whole number above 0.")
        if self.extend is not None and not callable(self.extend):
            raise InputError(f"extend must be a function that takes the model, not a {type(self.extend).__name__}.")
        if self.solver != "highs":
            from gridheat.solvers.pyomo_solvers import find_solver

            find_solver(self.solver)


@dataclass(frozen=True)
class Problem:
    """A checked study for a period, with its options.

    Fixed decisions are in ``case.decided``. The mappings are by heat network, which is named after its first station.

    Attributes:
        scenarios: Those of the study. Without any, its own profiles are the one scenario.
        pipe_gains_mwh: The least by which the heat in a network's pipes must rise: 0 by default, and None for any.
        first_guess: The set points from which the search of a network begins, or flows that are held.
        plan_before: Further set points to begin from: those of the last plan, moved on to this period.
        kept_steps: How many steps will be run, if the others are only a look-ahead.
        reports_bound: Whether the search works out a lower bound.
        held_for: If set, the first guess is kept as the networks' plan, and this is the size of the costs at stake.
        is_todays: Whether ``case.decided`` holds today's set points, and so not the shared decisions of scenarios.
    """

    study: Study
    case: Case
    options: Options
    scenarios: Sequence[Scenario] = ()
    pipe_gains_mwh: Mapping[str, float | None] = field(default_factory=dict)
    first_guess: Mapping[str, SetPoints | Flows] = field(default_factory=dict)
    plan_before: Mapping[str, SetPoints] = field(default_factory=dict)
    kept_steps: int | None = None
    reports_bound: bool = True
    held_for: float | None = None
    is_todays: bool = False

    @classmethod
    def of(
        cls, study: Study, flow: Flow | None, decisions: Result | str | Path | None = None, **options: Any
    ) -> Problem:
        """Check a study and the options. ``flow`` is by default the study's own."""
        case = make_case(study)
        checked = Options(case.flow_mode(flow), **options)
        scenarios = scenarios_of(study)
        if decisions is not None:
            decisions = read_result(decisions) if isinstance(decisions, str | Path) else decisions
            case = with_decisions(case, decisions)
            scenarios = [scenario._replace(case=with_decisions(scenario.case, decisions)) for scenario in scenarios]
        return cls(study, case, checked, scenarios)

    @property
    def has_shared_decisions(self) -> bool:
        return bool(self.case.decided) and not self.is_todays

    def deciding(self, tables: Mapping[str, Mapping[str, Floats]]) -> Problem:
        """With these decisions fixed too."""
        return replace(self, case=replace(self.case, decided={**self.case.decided, **tables}))

    def within(self, clock: Clock, share: float = 1.0) -> Problem:
        """With this share of the time that ``clock`` has left."""
        if self.options.time_limit is None:
            return self
        return replace(self, options=replace(self.options, time_limit=max(share * clock.left(), NO_TIME_S)))

    def alone(self, scenario: Scenario) -> Problem:
        """One of its scenarios as a certain forecast, to be solved centrally and to the end."""
        options = replace(self.options, method="central", max_rounds=None, time_limit=None)
        case = replace(scenario.case, decided={**self.case.decided, **scenario.case.decided})
        return Problem(scenario.study, case, options, pipe_gains_mwh=self.pipe_gains_mwh)

    def starting_from(self, state: State) -> Problem:
        """With the state in its elements' ``initial_…`` fields."""
        scenarios = [scenario._replace(case=_started(scenario.case, state)) for scenario in self.scenarios]
        return replace(
            self, study=self.study_with(state.elements), case=_started(self.case, state), scenarios=scenarios
        )

    def study_with(self, fields: Fields) -> Study:
        """A copy of the study in which these fields are set."""
        return with_fields(self.study, self.case, fields)


def _started(case: Case, state: State) -> Case:
    """The case with the state's fields and notes. Its horizon follows the state if that has the units' outputs."""
    horizon = replace(case.horizon, notes=(*case.horizon.notes, *state.notes))
    field_names = {name for rows in state.elements.values() for values in rows.values() for name in values}
    if horizon.follows == "study" and field_names & set(OUTPUT_FIELDS):
        horizon = replace(horizon, follows="state")
    return replace(case.changed(state.elements), horizon=horizon)
