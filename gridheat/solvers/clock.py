"""The time that a run has left, and Ctrl-C, which ends it."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridheat.errors import StoppedError


class OutOfTime(StoppedError):
    def __init__(self, faults: Any = "The time limit was reached before there was a schedule.") -> None:
        super().__init__(faults)


class Clock:
    """The time that is left."""

    def __init__(self, seconds: float | None = None) -> None:
        self.interrupted = False
        self._end = time.monotonic() + (np.inf if seconds is None else seconds)

    def left(self) -> float:
        return self._end - time.monotonic()

    def lift(self) -> None:
        """Allow the few solves that turn the best answer so far into a schedule."""
        self._end = np.inf

    def is_up(self) -> bool:
        return self.left() <= 0

    @contextmanager
    def ending_at_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the time, and a second interrupts as usual. A user's own handler is left alone."""

        def end(*_: object) -> None:
            self.interrupted, self._end = True, -np.inf
            signal.signal(signal.SIGINT, signal.default_int_handler)

        in_main = threading.current_thread() is threading.main_thread()
        if ours := in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, end)
        try:
            yield
        except OutOfTime:
            if self.interrupted:
                raise KeyboardInterrupt from None
            raise
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
