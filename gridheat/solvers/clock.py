"""The time that a run has left, and Ctrl-C, which ends it."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridheat.errors import StoppedError
from gridheat.solvers.stages import Again, Linear, Request, Start, Trial

LATE_S = 0.5  # finishing may run so far past the limit


def _now() -> float:
    """Compiling happens once, and cannot be cut short. If it counted, a first run would get no schedule."""
    stopwatch = getattr(sys.modules.get("gridheat.compiled"), "COMPILING", None)  # numba is imported only if needed
    return time.monotonic() - (stopwatch.seconds if stopwatch else 0.0)


class OutOfTime(StoppedError):
    def __init__(self, faults: Any = "The time limit was reached before there was a schedule.") -> None:
        super().__init__(faults)


class Clock:
    """The time that is left. A search ends early enough for its best answer to be settled and replayed."""

    def __init__(self, seconds: float | None = None, replays: int = 1) -> None:
        self._replays = replays
        self.interrupted = False
        self._seconds = np.inf if seconds is None else seconds
        self._end = _now() + self._seconds
        self._lifts = 0
        self._kept_s = 0.0
        self._building_s: dict[type, float] = {}  # by kind of request, how long the last one took to build

    @property
    def is_limited(self) -> bool:
        return self._seconds < np.inf

    def left(self) -> float:
        """The seconds that a solve may take."""
        return np.inf if self._lifts else self._left()

    def is_up(self) -> bool:
        return self.left() <= 0

    def is_over(self) -> bool:
        """Whether the time would be up, if it were not lifted."""
        return self._left() <= 0

    @contextmanager
    def lifted(self, wanted: bool = True) -> Iterator[None]:
        """Allow the few solves that turn the best answer so far into a schedule."""
        self._lifts += wanted
        try:
            yield
        finally:
            self._lifts -= wanted

    @contextmanager
    def keeping_back(self, share: float) -> Iterator[None]:
        """For a while, the time ends sooner by this share of the limit."""
        self._kept_s = share * self._seconds if self.is_limited else 0.0
        try:
            yield
        finally:
            self._kept_s = 0.0

    @contextmanager
    def building(self, request: Request) -> Iterator[None]:
        """Building a stage cannot be cut short. So it does not begin once the time is up, unless it is the last."""
        is_last = isinstance(request, Again)
        if self.is_up() and not is_last:
            raise OutOfTime
        began = _now()
        with self.lifted(is_last):
            yield
        self._building_s[type(request)] = _now() - began

    def _left(self) -> float:
        """The time to the limit, less what finishing will take.

        A replay takes about twice as long as building an exact stage. A linear stage may be under way at the end.
        """
        built = self._building_s
        exact_s = built.get(Trial, built.get(Start, 0.0))
        finishing_s = 2 * (built.get(Linear, exact_s / 2) + self._replays * exact_s)
        early_s = min(max(finishing_s - LATE_S, 0), self._seconds / 2)
        return self._end - early_s - self._kept_s - _now()

    @contextmanager
    def ending_at_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the time, and a second interrupts as usual. A user's own handler is left alone."""

        def end(*_: object) -> None:
            self.interrupted = True
            self._end = -np.inf
            signal.signal(signal.SIGINT, signal.default_int_handler)

        in_main = threading.current_thread() is threading.main_thread()
        takes_over = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if takes_over:
            signal.signal(signal.SIGINT, end)
        try:
            yield
        except OutOfTime:
            if self.interrupted:
                raise KeyboardInterrupt from None
            raise
        finally:
            if takes_over:
                signal.signal(signal.SIGINT, signal.default_int_handler)
