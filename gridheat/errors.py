"""The exceptions that gridheat raises. Each carries the exit code of the command line."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

MOST_FAULTS_SHOWN = 40


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong: its cause, the element, and the file and row it came from."""

    cause: str
    element: str = ""
    place: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.place, self.element) if part)
        return f"{where}: {self.cause}" if where else self.cause


class GridheatError(Exception):
    """The root of gridheat's exceptions. ``faults`` lists everything that was found."""

    exit_code = 1

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:MOST_FAULTS_SHOWN]]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS_SHOWN} more")
        return "\n".join(lines)


class InputError(GridheatError, ValueError):
    """A study, a file or an argument is wrong."""

    exit_code = 2


class InfeasibleError(GridheatError):
    """No schedule keeps every limit. ``faults`` says which limits are in the way."""

    exit_code = 3


class StoppedError(GridheatError):
    """The search stopped before it had a schedule that keeps every limit."""

    exit_code = 4


def one_line(text: str) -> str:
    """Users' text without line breaks, or the other control characters that would steer a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def printable(text: object) -> str:
    """Like :func:`one_line`, but it keeps its lines."""
    return "\n".join(map(one_line, str(text).split("\n")))


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that names the known word nearest to ``word``, or an empty text if none is near.

    An import may split a line into pieces, which it names ``NAME_0``, ``NAME_1`` and so on. For ``NAME``, the first
    piece is suggested, even if another word is spelt more like it.
    """
    by_lower_case = {str(name).lower(): name for name in known}
    first_piece = f"{word}_0".lower()
    if first_piece in by_lower_case:
        nearest = first_piece
    elif matches := get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5):
        nearest = matches[0]
    else:
        return ""
    return f' Did you mean "{by_lower_case[nearest]}"?'
