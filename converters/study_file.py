"""A study file while it is read: its keys and sections, the tables that it names, and the faults so far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridheat.errors import Fault, InputError
from gridheat.reading import refusal
from gridheat.schema.fields import Record
from gridheat.schema.heat import HeatSettings
from gridheat.schema.power import PowerSettings
from gridheat.schema.rows import Row, fields_of, key_of_an_element, unknown_key
from gridheat.schema.study import StudySettings
from gridheat.tables.options import SPELLING_KEYS, spelling_of
from gridheat.tables.sheet import Spelling

PROFILE_KEYS = ("columns", "extends", "repeats")
_FURTHER_KEYS = {"profiles": PROFILE_KEYS, "history": PROFILE_KEYS[:1]}
_LISTS = ("profiles", "curves", "forecasts", "scenarios")


class StudyFile:
    """Gathers faults, so that all of them can be reported at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.place = str(path)
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.unread: set[str] = set()  # the sections of which a part could not be read

    @contextmanager
    def reading(self, section: str) -> Iterator[None]:
        """Keep the faults of a refusal, and go on without the rest of ``section``."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults
            self.unread.add(section)

    def follows_from_unread(self, fault: Fault) -> bool:
        """Whether ``fault`` only misses a bus, node or profile of a section that could not be read."""
        words = {"power": "bus", "heat": "node", "profiles": "profile"}
        return any(f"there is no such {words[name]}." in fault.cause for name in self.unread & words.keys())

    def fault(self, cause: str, element: str = "") -> None:
        self.faults.append(Fault(cause, element, self.place))

    def check_keys(self, row: Row, known: list[str], element: str, kinds: Sequence[type[Record]] = ()) -> None:
        """``kinds`` are those of the elements that a section holds."""
        for key, value in row.items():
            if key in known:
                continue
            hint = _misplaced(key)
            if not hint and (cause := key_of_an_element(key, kinds)):
                self.fault(cause, element)
                continue
            may_list_units = element in ("[power]", "[heat]", "[coupling]") and isinstance(value, list | dict | str)
            if may_list_units and not hint:
                hint = " A kind of unit of your own must be registered first (--components)."
            self.fault(unknown_key(key, known) + hint, element)

    def section(self, parent: Row, key: str, within: str = "") -> Row:
        section = parent.get(key, {})
        if isinstance(section, dict):
            return section
        cause = f"{key} must be a section that starts with [{within}{key}]."
        if isinstance(section, str) and not within:
            cause += f' To import a network, put file = "{section}" in it.'
        self.fault(cause)
        self.unread.add(key)
        return {}

    def table(self, entry: Any, key: str) -> tuple[Path, str, Spelling]:
        """The path, the name and the spelling of the table that is given as a name, or as ``{ file = ... }``."""
        options = dict(entry) if isinstance(entry, dict) else {"file": entry}
        self.check_keys(options, ["file", *SPELLING_KEYS, *_FURTHER_KEYS.get(key, ())], key)
        name = options.pop("file", None)
        if not isinstance(name, str):
            raise refusal(self.place, f"{key} must be the name of a CSV or xlsx file.")
        return self.path.parent / name.replace("\\", "/"), name, spelling_of(options, self.place, key)


def _misplaced(key: str) -> str:
    """Advice on where ``key`` belongs, if it is a setting.

    TOML gives a line to the heading above it, so a setting typed at the end lands in the last element.
    """
    homes = {
        "at the top, above the first heading": {"format", *fields_of(StudySettings), *_LISTS} - {"name"},
        "directly under [heat]": fields_of(HeatSettings),
        "directly under [power]": fields_of(PowerSettings),
    }
    places = [home for home, keys in homes.items() if key in keys]
    return f" As a setting, it goes {' or '.join(places)}." if places else ""
