"""One time limit for several solves in a row."""

from __future__ import annotations

from dataclasses import replace

from gridheat.runs.solving import Options
from gridheat.solvers.clock import Clock

NO_TIME_S = 1e-9  # a time limit must lie above 0


def within(options: Options, clock: Clock, share: float = 1.0) -> Options:
    """The options of a solve that may take this share of the time that ``clock`` has left."""
    if options.time_limit is None:
        return options
    return replace(options, time_limit=max(share * clock.left(), NO_TIME_S))
