"""Functions that numba compiles on first use, and keeps on disk. Only self-regulating flow imports them.

They allocate nothing: callers pass every array in. So they need no reference counting, which would cost more than
their arithmetic. numba notices only changes to a function's own file: after editing one, delete the ``*.nbi`` files.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """For a function that Python calls."""
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder that can be written
        return njit(**options)(function)


def inner(function: F) -> F:
    """For a function that only compiled ones call. It is cached as part of them."""
    return njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


@inner
def exp_minus(x: float) -> float:
    """exp(−x), within 1e-8."""
    return 1 - x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24))) if abs(x) < 0.06 else math.exp(-x)
