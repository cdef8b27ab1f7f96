"""How each of Pyomo's solvers is told its limits, and how it tells where it ended."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, inf, isfinite
from typing import Any

# What solvers call their time limit and their relative gap. Others run with their own settings.
_OPTIONS = {
    "highs": ("time_limit", "mip_rel_gap"),
    "cbc": ("sec", "ratio"),
    "glpk": ("tmlim", "mipgap"),
    "scip": ("limits/time", "limits/gap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex_direct": ("timelimit", "mip_tolerances_mipgap"),
    "cplex_persistent": ("timelimit", "mip_tolerances_mipgap"),
}
NO_LIMIT_S = 1e9  # for a solver that would otherwise keep the limit of its last solve


@contextmanager
def limited(solver: Any, name: str, seconds: float, mip_gap: float | None) -> Iterator[dict[str, Any]]:
    """Yield the arguments of ``solve``. Options that the user has set win, and are afterwards as they were."""
    family = next((family for family in _OPTIONS if family in name or family in _class_of(solver)), "")
    user_options = dict(getattr(solver, "options", None) or {})
    whole_seconds = None
    if isfinite(seconds):
        whole_seconds = ceil(seconds)
    elif family == "highs":
        whole_seconds = int(NO_LIMIT_S)
    wanted: dict[str, Any] = dict(zip(_OPTIONS.get(family, ()), (whole_seconds, mip_gap), strict=False))
    if family == "cbc" and whole_seconds:
        wanted["timeMode"] = "elapsed"  # by default it counts the processor's time
    options = {key: value for key, value in wanted.items() if value is not None and key not in user_options}
    try:
        yield {"options": user_options | options} if options else {}
    finally:
        if options and (kept := getattr(solver, "options", None)) is not None:
            for key in (key for key in options if key in kept):
                del kept[key]


def _class_of(solver: Any) -> str:
    """Pyomo wraps its newer interfaces in classes that have no name of their own."""
    return " ".join(kind.__name__.lower() for kind in type(solver).__mro__)


def ending(solver: Any, name: str, results: Any) -> tuple[str, float]:
    """The termination condition, in which a gap that is reached counts as optimal, and the lower bound."""
    condition, bound = str(results.solver.termination_condition), results.problem.lower_bound
    log = str(getattr(solver, "_log", ""))
    if condition == "feasible":
        condition = "optimal" if "MIP GAP TOLERANCE REACHED" in log else "maxTimeLimit"
        bound = next(reversed(re.findall(r"mip = +\S+ >= +(-?\d\S*)", log)), bound)  # GLPK gives it only there
    if "scip" in name and "gap limit reached" in str(results.solver.message):
        condition = "optimal"
    if isinstance(dual_bound := getattr(results.solver, "dual_bound", None), float):
        bound = dual_bound
    if "cbc" in name and re.search(r"^Result - Optimal solution found\s*$", log, re.MULTILINE):
        bound = results.problem.upper_bound  # Pyomo would give the root's bound
    return condition, -inf if bound is None else float(bound)
