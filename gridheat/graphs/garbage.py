"""Keeping Python's cyclic garbage collector out of work that makes an object or more for each element."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause the collector, which would scan all that is built so far again and again. Also a decorator."""
    if not gc.isenabled():  # whoever turned it off turns it on again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
