"""A line of live progress on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows what is going on. With None, only a terminal gets it; a log gets line after line."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (terminal if wanted is None else wanted):
        yield lambda _: None
    elif not terminal:
        yield lambda words: print(words, file=sys.stderr, flush=True)
    else:
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("solving") as status:
            yield lambda words: status.update(Text(words))
