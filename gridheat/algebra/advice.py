"""Numbers in the advice on an infeasible study. They are rounded so that following the advice is enough."""

from __future__ import annotations

from math import ceil, floor, isfinite, log10


def up(value: float, digits: int = 3) -> str:
    """``value`` as text, rounded up to ``digits`` significant digits, or to a whole number if it has more."""
    if not value or not isfinite(value):
        return f"{value + 0.0:g}"
    last_place = 10.0 ** min(floor(log10(abs(value))) + 1 - digits, 0)
    return f"{ceil(value / last_place - 1e-8) * last_place + 0.0:.10g}"


def down(value: float, digits: int = 3) -> str:
    """As :func:`up`, but rounded down."""
    return f"{0.0 - float(up(-value, digits)):.10g}"
