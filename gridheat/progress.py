"""Live progress on standard error: a line, or a bar. Where logging is on, it goes to the log instead."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridheat.errors import one_line

log = logging.getLogger("gridheat.progress")


def _is_terminal() -> bool:
    """Whether a line can be rewritten in place. The log's own lines would break into it."""
    return sys.stderr is not None and sys.stderr.isatty() and not log.isEnabledFor(logging.INFO)


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows what is going on: in place in a terminal, and elsewhere line after line.

    If ``wanted`` is None, only a terminal shows it.
    """
    terminal = _is_terminal()
    if log.isEnabledFor(logging.INFO) and not wanted:
        yield lambda words: log.info("%s", one_line(words))
    elif not (terminal if wanted is None else wanted):
        yield lambda _: None
    elif not terminal:
        yield lambda words: print(words, file=sys.stderr, flush=True)
    else:
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("solving") as status:
            yield lambda words: status.update(Text(words))


@contextmanager
def progress_bar(wanted: bool | None, noun: str, total: int, done: int = 0) -> Iterator[Callable[[int, str], None]]:
    """Like :func:`progress_line`, for a known number of tasks. The function takes how many are done, and a label."""
    if wanted is False or not _is_terminal():
        with progress_line(wanted) as tell:
            yield lambda number, label: tell(f"{noun} {number} of {total}: {one_line(label)}")
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    last = TextColumn("{task.description}", markup=False)
    columns = (noun, MofNCompleteColumn(), BarColumn(), TimeRemainingColumn(), last)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda number, label: bar.update(task, completed=number, description=one_line(label))
