"""What pipe storage is worth in a study: no storage, the paper's Case 1 and its Case 2."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Literal

from gridheat.errors import InfeasibleError, InputError, StoppedError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.results.comparison import Comparison
from gridheat.results.result import Result
from gridheat.runs.baseline import solve_today, todays_case
from gridheat.runs.solving import Options, raise_if_interrupted, solve_here
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow, Station
from gridheat.solvers.clock import Clock
from gridheat.topology.controls import adjustable_stations
from gridheat.topology.district import districts

SPLIT = "The stations' shares of the flow are optimised in every case, so that no case is credited with that."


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
        extend, solver, progress: As for :func:`solve`.

    Raises:
        InfeasibleError: only if no case is feasible. Otherwise such a case is listed in ``failures``.
    """
    if flow not in (None, "constant", "follow-load", "self-regulating"):
        raise InputError(f'flow is "{flow}", but must be "constant" or "follow-load", or "self-regulating".')
    if isinstance(study, Study) and study.heat is None:
        raise InputError("The study has no [heat], so there is no pipe storage to compare.")
    refuse_scenarios(study, "A comparison")
    case = make_case(study)
    modes, errors = _modes(case, case.flow_mode(flow)), list[InfeasibleError | StoppedError]()
    free_split = any(len(adjustable_stations(district)) > 1 for district in districts(case))

    def attempt(as_today: bool = False, **mode: Any) -> Result | str:
        split = free_split and mode["flow"] in ("constant", "follow-load")
        options = Options(time_limit=time_limit, extend=extend, solver=solver, free_split=split, **mode)
        try:
            return _solved(study, case, options, as_today, progress)
        except (InfeasibleError, StoppedError) as error:
            errors.append(error)
            return _in_words(error)

    cases = {title: attempt(**mode) for title, mode in modes.items()}
    if len(errors) == len(modes):
        raise errors[-1]
    solved = [title for title, own in cases.items() if benders and isinstance(own, Result)]
    return Comparison(str(study.name), cases, {title: attempt(method="benders", **modes[title]) for title in solved})


def _solved(study: Study, case: Case, options: Options, as_today: bool, progress: bool | None) -> Result:
    """Today's set points may take two solves, which share the time limit."""
    began, clock = time.perf_counter(), Clock(options.time_limit)

    def solve(own: Case) -> Result:
        return solve_here(study, own, options.within(clock), None, progress, time.perf_counter())

    result = solve_today(todays_case(case), solve) if as_today else solve(case)
    raise_if_interrupted(result.notes)
    result.summary["seconds"] = time.perf_counter() - began
    if options.free_split:
        result.summary["notes"] = [*(note for note in result.notes if note.code != "equal_flows"), SPLIT]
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
    known = all(station.supply_c is not None for station in case[Station])
    return {"Today's set points": {"flow": flow, "as_today": True}} | modes if known else modes
