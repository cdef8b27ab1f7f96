"""Many studies side by side."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from gridheat.errors import GridheatError, InfeasibleError, InputError, StoppedError, suggest
from gridheat.graphs.study import Study
from gridheat.loop.executors import check_executor, submit
from gridheat.loop.planning.search import raise_if_interrupted
from gridheat.loop.problem import Options
from gridheat.progress import progress_bar
from gridheat.results.result import Result
from gridheat.runs.solve import solve

Source = Study | str | os.PathLike[str]
Outcome = Result | GridheatError
FIGURES = (
    "cost",
    "curtailed_mwh",
    "heat_loss_mwh",
    "load_shed_mwh",
    "heat_shed_mwh",
    "co2_t",
    "seconds",
    "replay_passed",
)
_SOLVE_ARGUMENTS = ("start", "baseline", "decisions", "value_of_information")  # that are not among the Options
_FAILURES = {InputError: "bad input", InfeasibleError: "infeasible", StoppedError: "stopped"}


@dataclass(frozen=True, repr=False)
class Batch:
    """What :func:`solve_many` found, in the order of the studies.

    Attributes:
        results: The result of each study that has one, by name.
        errors: The error of each other study, by name.
        summary: A row for every study, with its status, its main figures and its error.
    """

    results: dict[Hashable, Result]
    errors: dict[Hashable, GridheatError]
    summary: pd.DataFrame

    def __repr__(self) -> str:
        return f"Batch: {len(self.results)} solved, {len(self.errors)} failed\n{self.summary}"


def solve_many(
    studies: Mapping[Any, Source] | Iterable[Source],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Solve each study. One that fails, or whose process dies, does not stop the others.

    Args:
        studies: Studies or the paths of study files: by name, or in a list, where their names are their positions.
        executor: Any ``concurrent.futures`` executor, such as a Dask client's ``get_executor()``. It is left open.
        workers: The number of local processes, if there is no executor. By default, one a core.
        progress: Whether to show a progress bar. By default it is shown in a terminal.
        options: Arguments of :func:`solve`, for all studies alike.

    Raises:
        InputError: if an argument is wrong. A study's own errors go into the batch.
    """
    if isinstance(studies, Study | str | os.PathLike) or not isinstance(studies, Iterable):
        raise InputError(f"studies must be a list or a dict of studies, not a {type(studies).__name__}.")
    named = dict(studies) if isinstance(studies, Mapping) else dict(enumerate(studies))
    by_name = dict(outcomes(named, options, executor, workers, progress))
    ordered = [(name, by_name[name]) for name in named]
    return Batch(
        {name: outcome for name, outcome in ordered if isinstance(outcome, Result)},
        {name: outcome for name, outcome in ordered if isinstance(outcome, GridheatError)},
        summary_table({name: summary_row(outcome) for name, outcome in ordered}),
    )


def outcomes(
    studies: Mapping[Any, Source],
    options: Mapping[str, Any],
    executor: Executor | None,
    workers: int | None,
    progress: bool | None,
) -> Iterator[tuple[Any, Outcome]]:
    """Each study's name and outcome, as soon as it is there."""
    _check(options, executor, workers)
    jobs = {name: _absolute(study) for name, study in studies.items()}
    options = {name: _absolute(value) if name in ("start", "decisions") else value for name, value in options.items()}
    running = _in_processes(jobs, options, workers) if executor is None else _on_executor(executor, jobs, options)
    with progress_bar(progress, "study", len(jobs)) as tell:
        for done, (name, outcome) in enumerate(running, 1):
            tell(done, str(name))
            yield name, outcome


def summary_row(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, GridheatError):
        status = next((status for kind, status in _FAILURES.items() if isinstance(outcome, kind)), "failed")
        return {"status": status, "error": str(outcome)}
    return {key: outcome.summary[key] for key in ("status", *FIGURES)} | {"error": ""}


def summary_table(rows: Mapping[Any, Mapping[str, Any]]) -> pd.DataFrame:
    index = pd.Index(list(rows), name="study", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, ["status", *FIGURES, "error"])


def _check(options: Mapping[str, Any], executor: Executor | None, workers: int | None) -> None:
    known = [*(field.name for field in fields(Options) if field.name != "free_split"), *_SOLVE_ARGUMENTS]
    for name in options.keys() - set(known):
        raise InputError(f'"{name}" is no option of a batch.{suggest(name, known)}')
    to_check = {name: value for name, value in options.items() if name not in _SOLVE_ARGUMENTS}
    if to_check.get("flow") is None:  # each study's own
        to_check.pop("flow", None)
    Options(**to_check)
    check_executor(executor, workers)


def _absolute(value: Any) -> Any:
    """A worker may have another working directory. What is no path stays as it is."""
    return os.path.abspath(value) if isinstance(value, str | os.PathLike) else value


def _solve_one(study: Source, options: Mapping[str, Any]) -> Outcome:
    """Runs in the worker. Whatever goes wrong comes back as an error that can be pickled."""
    from gridheat.converters.study_reader import read_study

    try:
        result = solve(read_study(study) if isinstance(study, str) else study, progress=False, **options)  # type: ignore[arg-type]
        raise_if_interrupted(result.notes)
        return result
    except Exception as error:
        return _failed(error)


def _failed(error: BaseException) -> GridheatError:
    if isinstance(error, GridheatError):
        return error.with_traceback(None)
    if isinstance(error, BrokenExecutor):
        return GridheatError("Its process died, perhaps for lack of memory. Try fewer workers, or a smaller study.")
    return GridheatError(f"{type(error).__name__}: {error}")


def _on_executor(
    executor: Executor, jobs: Mapping[Any, Source], options: Mapping[str, Any]
) -> Iterator[tuple[Any, Outcome]]:
    """One dead worker breaks a whole process pool. What the pool then drops is solved in processes of our own."""
    running: dict[Future[Outcome], Any] = {}
    left = dict(jobs)
    try:
        for name, study in jobs.items():
            try:
                running[submit(executor, _solve_one, study, options)] = name
            except BrokenExecutor:
                break
            except Exception as error:
                del left[name]
                yield name, _failed(error)
        for future in as_completed(running):
            name = running.pop(future)
            try:
                outcome = future.result()
            except BrokenExecutor:
                continue
            except (Exception, CancelledError) as error:
                outcome = _failed(error)
            del left[name]
            yield name, outcome
    finally:
        for future in running:
            future.cancel()
    yield from _in_processes(left, options, 1)


def _in_processes(
    jobs: Mapping[Any, Source], options: Mapping[str, Any], workers: int | None
) -> Iterator[tuple[Any, Outcome]]:
    """Each process is a pool of its own, so that its death loses only the study that it was solving.

    loky's processes, unlike the standard library's, need no ``if __name__ == "__main__"`` in the user's script.
    """
    from loky import ProcessPoolExecutor, cpu_count

    waiting = list(jobs)[::-1]
    most = workers or cpu_count()
    idle: list[Any] = []
    running: dict[Future[Outcome], tuple[Any, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < most:
                pool = idle.pop() if idle else ProcessPoolExecutor(1)
                name = waiting.pop()
                try:
                    running[submit(pool, _solve_one, jobs[name], options)] = name, pool
                except BrokenExecutor:  # it died between two studies
                    waiting.append(name)
            future = next(as_completed(running))
            name, pool = running.pop(future)
            if (error := future.exception()) is None:
                idle.append(pool)
            else:
                pool.shutdown(kill_workers=True)
            yield name, future.result() if error is None else _failed(error)
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
