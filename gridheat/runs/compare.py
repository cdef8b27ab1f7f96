"""What pipe storage is worth in a study: no storage, the paper's Case 1 and its Case 2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from gridheat.errors import InfeasibleError, InputError, StoppedError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.plan import plan
from gridheat.loop.planning.search import raise_if_interrupted
from gridheat.loop.problem import Problem
from gridheat.notes import info, ordered
from gridheat.progress import progress_line
from gridheat.results.comparison import Comparison
from gridheat.results.plant_state import State
from gridheat.results.result import Result
from gridheat.runs.baseline import LIMITS_LIFTED, at_todays_set_points, broken_limits, plan_today
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow, Station
from gridheat.topology.controls import adjustable_stations
from gridheat.topology.networks import districts

SPLIT = info("shares_optimised", "The stations' shares of the flow are optimised in every case, so none is credited.")


def compare(
    study: Study,
    *,
    flow: Literal["constant", "follow-load", "self-regulating"] | None = None,
    benders: bool = True,
    time_limit: float | None = None,
    extend: Callable[[Any], object] | None = None,
    solver: Any = "highs",
    progress: bool | None = None,
) -> Comparison:
    """Solve a study without pipe storage, with it, and with variable flow too.

    Where stations share the flow, their shares are optimised in all three cases. With self-regulating flow the cases
    are today's set points, if every station has a ``supply_c``, and the best ones without and with pipe storage.

    Args:
        flow: The flows of the first two cases, or ``"self-regulating"``. By default the study's own, or constant.
        benders: Whether to solve each case by Benders decomposition as well, which takes much longer.
        time_limit: Seconds for each solve.
        extend: As for :func:`solve`.
        solver: Likewise.
        progress: Likewise.

    Raises:
        InfeasibleError: only if no case is feasible. Otherwise such a case is listed in ``failures``.
    """
    if flow not in (None, "constant", "follow-load", "self-regulating"):
        raise InputError(f'flow is "{flow}", but must be "constant" or "follow-load", or "self-regulating".')
    if isinstance(study, Study) and study.heat is None:
        raise InputError("The study has no [heat], so there is no pipe storage to compare.")
    refuse_scenarios(study, "A comparison")
    problem = Problem.of(study, flow, time_limit=time_limit, extend=extend, solver=solver)
    modes = _modes(problem.case, problem.options.flow)
    errors = list[InfeasibleError | StoppedError]()
    free_split = any(len(adjustable_stations(district)) > 1 for district in districts(problem.case))

    def attempt(as_today: bool = False, **mode: Any) -> Result | str:
        has_given_flows = mode["flow"] in ("constant", "follow-load")
        options = replace(problem.options, free_split=free_split and has_given_flows, **mode)
        try:
            return _solved(replace(problem, options=options), as_today, progress)
        except (InfeasibleError, StoppedError) as error:
            errors.append(error)
            return _in_words(error)

    cases = {title: attempt(**mode) for title, mode in modes.items()}
    if len(errors) == len(modes):
        raise errors[-1]
    solved = [title for title, outcome in cases.items() if isinstance(outcome, Result)]
    by_benders = {title: attempt(method="benders", **modes[title]) for title in solved} if benders else {}
    return Comparison(str(study.name), cases, by_benders)


def _solved(problem: Problem, as_today: bool, progress: bool | None) -> Result:
    with progress_line(progress) as tell:
        if as_today:
            result = plan_today(at_todays_set_points(problem), State(), Means(tell)).result
        else:
            result = plan(problem, State(), Means(tell)).result
    raise_if_interrupted(result.notes)
    notes = broken_limits(result, problem.case)
    outdated = {LIMITS_LIFTED.code}
    if problem.options.free_split:
        notes.append(SPLIT)
        outdated.add("equal_flows")
    result.summary["notes"] = ordered([*(note for note in result.notes if note.code not in outdated), *notes])
    return result


def _in_words(error: InfeasibleError | StoppedError) -> str:
    first, *others = map(str, error.faults)
    causes = f"{first} ({len(others)} more)" if len(others) > 1 else " ".join([first, *others])
    return f"{'Infeasible' if isinstance(error, InfeasibleError) else 'Stopped'}. {causes}"


def _modes(case: Case, flow: Flow) -> dict[str, dict[str, Any]]:
    """The options of each case, by its title."""
    flow = "constant" if flow == "variable" else flow
    modes: dict[str, dict[str, Any]] = {
        "No pipe storage": {"flow": flow, "heat_model": "steady"},
        f"{flow.capitalize()} flow": {"flow": flow},
    }
    if flow != "self-regulating":
        return modes | {"Variable flow": {"flow": "variable"}}
    if all(station.supply_c is not None or str(station.node) in case.remote_tanks for station in case[Station]):
        return {"Today's set points": {"flow": flow, "as_today": True}} | modes
    return modes
