"""A result, step by step, through tools that gridheat shares no code with: pandapower and pandapipes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.converters.schedule import Step
from gridheat.errors import InputError, printable
from gridheat.files import staged_folder
from gridheat.graphs.networks import PowerNetwork
from gridheat.graphs.study import Study
from gridheat.progress import progress_bar
from gridheat.results.ac_check import TOLERATED_PERCENT, TOLERATED_PU
from gridheat.results.result import Result
from gridheat.results.storage import write_table
from gridheat.runs.reference_solvers import ac_power_flow, pipe_flow, steady_state
from gridheat.schema.fields import first_few
from gridheat.schema.power import Line

IMPORTED_BRANCH = re.compile(r"(line|trafo|trafo3w|impedance)_\d+(_[hml]v)?")  # as from_pandapower names them
AC_DATA_LOST = (
    "Voltages and currents were not checked, as the grid was converted without its resistances and ratings. "
    "Convert it again, or name a study (--study, study=) whose [power] imports its file."
)
Values = Mapping[str, Mapping[str, float]]  # by table and element
Solver = Callable[[pd.Timestamp], Values | None]  # gives None if it finds no solution for that step
TOLERATED = {  # by quantity: how much is tolerated, and the words for more than that
    "ac_voltage_breach_pu": (TOLERATED_PU, "the voltage lies up to {:.3g} p.u. outside its band"),
    "ac_overload_percent": (TOLERATED_PERCENT, "the loading lies up to {:.3g} % above the rating"),
    "temperature_k": (0.1, "the steady temperature differs from that of pandapipes by up to {:.3g} K"),
    "flow_percent": (1.0, "the flow differs from that of pandapipes by up to {:.3g} %"),
}


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """What the other tools found.

    Attributes:
        tables: A table a quantity, with time as the index and a column an element.
        summary: The worst values. Those of a side that was not checked are missing.
        faults: What failed or could not be checked, in words. The check has ``passed`` if there is nothing.
        notes: What limits the check's meaning.
    """

    tables: dict[str, pd.DataFrame]
    summary: dict[str, float]
    faults: list[str]
    notes: list[str]

    @property
    def passed(self) -> bool:
        return not self.faults

    def write(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write a CSV file a table."""
        with staged_folder(folder, overwrite=overwrite) as scratch:
            for name, table in self.tables.items():
                write_table(table, scratch / f"{name}.csv")

    def __repr__(self) -> str:
        figures = [f"  {name:<36}{value:.4g}" for name, value in self.summary.items()]
        verdict = f"Cross-check {'passed' if self.passed else 'failed'}"
        notes = [f"Note: {note}" for note in self.notes if note not in self.faults]
        return printable("\n".join([verdict, *figures, *self.faults, *notes]))


def cross_check(
    result: Result, *, study: Study | None = None, steps: Iterable[Any] | None = None, progress: bool | None = None
) -> CrossCheck:
    """Run each step through pandapower's AC power flow, and through pandapipes.

    pandapipes knows no delay. So it is compared with gridheat's own steady state at the step's set points,
    which checks hydraulics, losses and mixing.

    Args:
        result: What :func:`solve` or :func:`simulate` gave.
        study: The study that was solved, for a result from a release without ac. That lacks an imported grid's
            resistances, taps and reactive power.
        steps: The steps to check, by number from 0 or by time. By default, all.
        progress: Whether to show a bar of progress. By default it is shown in a terminal.
    """
    if not isinstance(result, Result):
        raise InputError(f"A Result is needed, not a {type(result).__name__}. For a folder, call read_result first.")
    if study is not None:
        if not isinstance(study, Study):
            raise InputError(f"study must be a Study, not a {type(study).__name__}. For a file, call read_study first.")
        result = Result(copy(result.study), result.tables, result.summary)
        result.study.power = study.power or result.study.power
    times = next(iter(result.tables.values())).index
    if steps is not None:
        listed = steps if isinstance(steps, Iterable) and not isinstance(steps, str) else [steps]
        times = times[times.isin([Step(result, step).time for step in listed])]
        if times.empty:
            raise InputError("steps is empty, so there is nothing to check.")
    solvers, notes, unchecked = _reference_solvers(result)
    rows: dict[str, dict[pd.Timestamp, Mapping[str, float]]] = defaultdict(dict)
    failed: dict[str, list[pd.Timestamp]] = defaultdict(list)
    with progress_bar(progress, "step", len(times)) as tell:
        for number, time in enumerate(times, 1):
            for tool, solver in solvers.items():
                if (solution := solver(time)) is None:
                    failed[tool].append(time)
                    continue
                for table, values in solution.items():
                    rows[table][time] = values
            tell(number, str(time))
    tables = {}
    for name, by_time in sorted(rows.items()):
        frame = pd.DataFrame(list(by_time.values()), list(by_time)).reindex(times)
        if frame.notna().any(axis=None):
            tables[name] = frame
    faults = [
        f"{tool} found no solution in {len(at)} of {len(times)} steps, first at {at[0]}." for tool, at in failed.items()
    ]
    is_dc = result.study.power is not None and not result.study.power.graph.get("ac")
    ac_tables = {name: frame for name, frame in tables.items() if name.startswith("ac_")}
    if is_dc and any(_violations(ac_tables)):
        notes.append("With ac = true under [power], a plan keeps the limits of voltage and current.")
    return CrossCheck(tables, dict(_summary(tables)), [*faults, *_violations(tables), *unchecked], notes)


def _reference_solvers(result: Result) -> tuple[dict[str, Solver], list[str], list[str]]:
    """The solvers by name, notes on what limits their check, and faults for what cannot be checked."""
    solvers: dict[str, Solver] = {}
    notes: list[str] = []
    unchecked: list[str] = []
    if (grid := result.study.power) is not None and result.status != "simulated":
        solvers["The AC power flow"] = lambda time: ac_power_flow(result, time)
        if _lacks_ac_data(grid):
            notes.append("The grid has no resistances and no ratings, so it is taken to be lossless.")
        if _was_imported_by_release_without_ac(grid):
            unchecked.append(AC_DATA_LOST)
    if "station_supply_c" in result.tables:
        if find_spec("pandapipes") is not None:
            steady = steady_state(result)
            solvers["pandapipes"] = lambda time: pipe_flow(result, time, steady)
        else:
            notes.append('The heat side was not checked. That needs pandapipes: pip install "gridheat[pandapipes]"')
            unchecked.append(notes[-1])
    if not solvers:
        raise InputError(notes[0] if notes else "The result has neither a scheduled grid nor a heat network.")
    return solvers, notes, unchecked


def _lacks_ac_data(grid: PowerNetwork) -> bool:
    """Whether the grid has lines, none with a resistance or a rating, and no source that could give those."""
    lines = grid.elements(Line.table)
    if not lines or "source" in grid.graph:
        return False
    return not any(line.get("r_pu") or line.get("rating_mva") for line in lines.values())


def _was_imported_by_release_without_ac(grid: PowerNetwork) -> bool:
    """Whether the grid lost its resistances and ratings in an import, as opposed to never having had any.

    Releases without ac dropped them, and a saved grid does not say that it was imported. Only the names that the
    importer gave its lines show it. Such a grid must not pass: a lossless check says nothing of the real one.
    """
    return _lacks_ac_data(grid) and any(IMPORTED_BRANCH.fullmatch(name) for name in grid.elements(Line.table))


def _summary(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, float]]:
    for name, table, reduce in (
        ("lowest_voltage_pu", "ac_voltage_pu", np.nanmin),
        ("highest_voltage_pu", "ac_voltage_pu", np.nanmax),
        ("highest_loading_percent", "ac_loading_percent", np.nanmax),
        ("highest_grid_loss_mw", "ac_loss_mw", np.nanmax),
    ):
        if table in tables:
            yield name, float(reduce(tables[table].to_numpy()))
    for name, quantity in (("temperature_error_k", "temperature_k"), ("flow_error_percent", "flow_percent")):
        if worst := [table.abs().max().max() for key, table in tables.items() if key.endswith(quantity)]:
            yield name, float(max(worst))


def _violations(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for name, table in tables.items():
        sizes = table.abs()
        for quantity, (tolerated, words) in TOLERATED.items():
            if name.endswith(quantity) and len(beyond := sizes.max()[sizes.max() > tolerated]):
                worst = beyond.idxmax()
                where = first_few([f'"{element}"' for element in (worst, *beyond.index.drop(worst))])
                yield f"At {where}, {words.format(beyond.max())} ({name}, worst at {sizes[worst].idxmax()})."
