"""Notes: what a run has to tell beside its figures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

Level = Literal["info", "warning"]


class Note(str):
    """A sentence for people, which programs tell apart by its code. The words may change between releases.

    Attributes:
        code: What kind of note it is, such as ``"replay_failed"``.
        level: ``"warning"`` if it should be looked at before the schedule is run, or else ``"info"``.
    """

    code: str
    level: Level

    def __new__(cls, text: str, code: str = "other", level: Level = "warning") -> Note:
        note = super().__new__(cls, text)
        note.code = code
        note.level = level
        return note


def info(code: str, text: str) -> Note:
    return Note(text, code, "info")


def warning(code: str, text: str) -> Note:
    return Note(text, code, "warning")


class Notes(list[str]):
    """The notes that a job has gathered so far."""

    def inform(self, code: str, text: str) -> None:
        self.append(info(code, text))

    def warn(self, code: str, text: str) -> None:
        self.append(warning(code, text))


def prefixed(prefix: str, note: Note) -> Note:
    return Note(prefix + note, note.code, note.level)


def ordered(notes: Iterable[str]) -> list[Note]:
    """Each note once, and warnings first. A plain text, such as one of a user's component, counts as a warning."""
    distinct = [note if isinstance(note, Note) else Note(note) for note in dict.fromkeys(notes)]
    return sorted(distinct, key=lambda note: note.level != "warning")


def at_level(level: Level, notes: Iterable[str]) -> list[Note]:
    return [note for note in ordered(notes) if note.level == level]
