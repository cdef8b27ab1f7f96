"""Functions that numba compiles on first use, and keeps on disk. Only the searches that need them import them.

They allocate nothing: callers pass every array in. So they need no reference counting, which would cost more than
their arithmetic.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp"}, "_nrt": False, "no_cfunc_wrapper": True}


class _Stopwatch(event.Listener):
    """The time in which any thread has been compiling."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0  # compilations under way
        self._began = 0.0
        self._lock = threading.Lock()

    def on_start(self, _: object) -> None:
        with self._lock:
            if not self._depth:
                self._began = time.monotonic()
            self._depth += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self.seconds += time.monotonic() - self._began


COMPILING = _Stopwatch()
event.register("numba:compile", COMPILING)


class _MendingCache(FunctionCache):
    """A file that is cut off or damaged is compiled anew, and one that cannot be written is done without."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, code)


def compiled(function: F) -> F:
    """For a function that Python calls."""
    # The name is the cache's key. Numba alone would renew the cache only when the function's own file changes.
    function.__qualname__ += f"_{_digest()}"
    dispatcher = njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # there is no folder that can be written
        dispatcher._cache = _MendingCache(function)
    return dispatcher


@cache
def _digest() -> str:
    """A hash of every file whose code or constants may be compiled in."""
    root = Path(__file__).parent
    paths = sorted(path for folder in ("topology", "transport") for path in (root / folder).rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in (Path(__file__), *paths))).hexdigest()[:12]


def inner(function: F) -> F:
    """For a function that only compiled ones call. It is cached as part of them."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@inner
def exp_minus(x: float) -> float:
    """exp(−x), within 1e-8."""
    return 1 - x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24))) if abs(x) < 0.06 else math.exp(-x)
