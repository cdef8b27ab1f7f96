"""What pipe storage is worth in a study: no storage, the paper's Case 1 and its Case 2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

from gridheat.errors import InfeasibleError, InputError, StoppedError
from gridheat.graphs.study import Study
from gridheat.results.comparison import Comparison
from gridheat.results.result import Result
from gridheat.runs.solve import solve


def compare(
    study: Study,
    *,
    flow: Literal["constant", "follow-load"] = "constant",
    benders: bool = True,
    time_limit: float | None = None,
    extend: Callable[[Any], object] | None = None,
    solver: Any = "highs",
    progress: bool | None = None,
) -> Comparison:
    """Solve a study without pipe storage, with it, and with variable flow too.

    Args:
        flow: The flows of the first two cases.
        benders: Whether to solve each case by Benders decomposition as well, which takes much longer.
        time_limit: Seconds for each solve.
        extend, solver, progress: As for :func:`solve`.

    Raises:
        InfeasibleError: only if no case is feasible. Otherwise such a case is listed in ``failures``.
    """
    if flow not in ("constant", "follow-load"):
        raise InputError(f'flow is "{flow}", but must be "constant" or "follow-load".')
    if isinstance(study, Study) and study.heat is None:
        raise InputError("The study has no [heat], so there is no pipe storage to compare.")
    modes: dict[str, dict[str, Any]] = {
        "No pipe storage": {"flow": flow, "heat_model": "steady"},
        f"{flow.capitalize()} flow": {"flow": flow},
        "Variable flow": {"flow": "variable"},
    }
    errors: list[InfeasibleError | StoppedError] = []

    def attempt(**options: Any) -> Result | str:
        try:
            return solve(study, time_limit=time_limit, extend=extend, solver=solver, progress=progress, **options)
        except (InfeasibleError, StoppedError) as error:
            errors.append(error)
            more = f" ({len(error.faults) - 1} more)" if len(error.faults) > 2 else ""
            causes = " ".join(map(str, error.faults[: 1 if more else 2]))
            return f"{'Infeasible' if isinstance(error, InfeasibleError) else 'Stopped'}. {causes}{more}"

    cases = {title: attempt(**mode) for title, mode in modes.items()}
    if len(errors) == len(modes):
        raise errors[-1]
    solved = [title for title, case in cases.items() if benders and isinstance(case, Result)]
    return Comparison(str(study.name), cases, {title: attempt(method="benders", **modes[title]) for title in solved})
