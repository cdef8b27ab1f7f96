"""Calls that run side by side: in this process, in local processes, or on a user's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

from gridheat.components.registry import UNITS, register
from gridheat.errors import GridheatError, InputError

T = TypeVar("T")
DIED = "A worker's process died, perhaps for lack of memory. Try fewer workers."


def check_executor(executor: Executor | None, workers: int | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        hint = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise InputError(f"executor must be a concurrent.futures executor, not a {type(executor).__name__}.{hint}")
    if workers is not None and executor is not None:
        raise InputError("Give workers or an executor, not both: an executor has its own number of workers.")
    if workers is not None and not (isinstance(workers, Integral) and workers > 0):
        raise InputError(f"workers is {workers}, but must be a whole number above 0.")


@contextmanager
def open_executor(executor: Executor | None, workers: int | None) -> Iterator[Executor | None]:
    """A pool of ``workers`` processes, or the user's executor, which is left open. None stands for this process."""
    check_executor(executor, workers)
    if workers is None or workers == 1:
        yield executor
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def starmap(executor: Executor | None, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> list[T]:
    """The function's result for each tuple of arguments, in order. The first error cancels the other calls."""
    if executor is None:
        return [function(*arguments) for arguments in calls]
    futures = [submit(executor, function, *arguments) for arguments in calls]
    try:
        return [future.result() for future in futures]
    except BrokenExecutor:
        raise GridheatError(DIED) from None
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def submit(executor: Executor, function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Submit a call together with the user's kinds of unit, which another process has not registered."""
    return executor.submit(_call, _Call(function, arguments))


class _Call:
    """A plain object, which Dask does not take apart."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments
        self.kinds = [kind for kind in UNITS if not kind.__module__.startswith("gridheat.")]


def _call(call: _Call) -> Any:
    for kind in call.kinds:
        if kind not in UNITS:
            register(kind)
    return call.function(*call.arguments)
