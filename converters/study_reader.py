"""Reading a study file, with the tables and networks that it names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from gridheat.converters.element_table import element_rows
from gridheat.converters.history import drawn
from gridheat.converters.import_report import report_of
from gridheat.converters.network_files import import_heat, import_power
from gridheat.converters.profile_files import scenario_profiles, set_profiles
from gridheat.errors import Fault, InputError, suggest
from gridheat.files import STUDY_FILE
from gridheat.graphs.networks import HeatNetwork, Network, PowerNetwork
from gridheat.graphs.scenarios import MOST_SCENARIOS, scenarios_of, uncertainty_of
from gridheat.graphs.study import Study
from gridheat.graphs.tables import Tables
from gridheat.graphs.validation import MOST_SUGGESTIONS, make_case
from gridheat.reading import read_toml, refusal
from gridheat.schema.fields import Element, Place, describe
from gridheat.schema.heat import HeatSettings
from gridheat.schema.horizon import make_horizon
from gridheat.schema.power import PowerSettings
from gridheat.schema.rows import Row, fields_of, unknown_key
from gridheat.schema.study import StudySettings
from gridheat.tables.joining import Source, extended
from gridheat.tables.options import SPELLING_KEYS, chosen_columns, spelling_of
from gridheat.tables.period import Period
from gridheat.tables.sheet import Spelling, read_sheet
from gridheat.tables.time_table import read_time_table
from gridheat.tables.times import zone_name

FORMAT = 1
_TOP_KEYS = [
    "format",
    *fields_of(StudySettings),
    "profiles",
    "curves",
    "measurements",
    "scenarios",
    "uncertainty",
    "power",
    "heat",
    "coupling",
]
_HISTORY_KEYS = ("history", "errors", "count", "draws", "seed")
_PROFILE_KEYS = ("columns", "extends")
_FILE_KEYS = ["file", *SPELLING_KEYS]


def read_study(
    path: str | Path, *, begin: str | date | None = None, hours: float | None = None, step_minutes: float | None = None
) -> Study:
    """Read a study file, or the ``study.toml`` in a folder.

    Every element is checked. Whether each consumer reaches a station is checked only when the study
    is used, so that it can still be completed in Python.

    Args:
        begin, hours, step_minutes: The period, as for :meth:`Study.period`. Profile files may have gaps outside it.

    Raises:
        InputError: with every fault that was found.
    """
    path = Path(path)
    if mistake := _not_a_study(path):
        raise refusal(path, mistake)
    if os.path.isdir(path):
        path /= STUDY_FILE
    return _Reader(path).read(Period(begin, hours, step_minutes))


def _not_a_study(path: Path) -> str:
    """What to do instead, if ``path`` is one of the things that are mistaken for a study."""
    if os.path.isdir(path):
        if os.path.lexists(path / STUDY_FILE) or not os.path.isfile(path / "summary.json"):
            return ""
        return f"holds a result, not a study. The study that was solved is in {path / 'study'}."
    ending = path.suffix.lower() if os.path.isfile(path) else ""
    if ending in (".csv", ".xlsx"):
        return f"is a table, not a study. Give the {STUDY_FILE} that names it."
    if ending in (".json", ".m", ".mat", ".geojson", ".gpkg", ".shp", ".zip"):
        return "is no study file (TOML). If it holds a network, make a study of it with gridheat convert."
    return ""


def _misplaced(key: str) -> str:
    """TOML gives a line to the heading above it, so a setting typed at the end lands in the last element."""
    homes = {
        "at the top, above the first heading": ["format", *fields_of(StudySettings), "profiles", "curves", "scenarios"],
        "directly under [heat]": fields_of(HeatSettings),
        "directly under [power]": fields_of(PowerSettings),
    }
    found = [home for home, keys in homes.items() if key in keys]
    return f" As a setting, it goes {' or '.join(found)}." if found else ""


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.place = path, str(path)
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.unread: set[str] = set()  # the sections of which a part could not be read

    def read(self, period: Period) -> Study:
        document = read_toml(self.path, self.place, self.notes)
        self._check_format(document.get("format", FORMAT))
        self._check_keys(document, _TOP_KEYS, "")
        study = Study(**{key: document[key] for key in fields_of(StudySettings) if key in document})
        study._store["origins"] = {("", ""): self.place}
        if "power" in document:
            study.power = self._network(PowerNetwork, self._section(document, "power"))
        if "heat" in document:
            study.heat = self._network(HeatNetwork, self._section(document, "heat"))
        coupling = self._section(document, "coupling")
        self._check_keys(coupling, [kind.table for kind in study._kinds], "[coupling]")
        self._add_lists(study, coupling, "coupling")
        study.curves, study.measurements = document.get("curves", []), self._section(document, "measurements")
        self._check_keys(
            study.measurements, [*SPELLING_KEYS, "columns", "factors", "tag_column", "value_column"], "[measurements]"
        )
        with self._reading("profiles"):
            if "profiles" in document:
                set_profiles(study, self._sources(document["profiles"]), period)
            else:
                study._take_imported_profiles()
                study = study.period(period.begin, period.hours, period.step_minutes) if period else study
        try:
            make_case(study, connected=False)
        except InputError as error:
            self.faults += [fault for fault in error.faults if not self._follows_from_unread(fault)]
        if not self.faults:
            with self._reading("scenarios"):
                self._add_scenarios(study, document, period)
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))
        if self.notes:
            network = study.power if study.heat is None else study.heat
            assert network is not None
            report_of(network, self.place).warnings += self.notes
        return study

    def _add_scenarios(self, study: Study, document: Row, period: Period) -> None:
        """Their files are cut to a period that was asked for, and are on the study's clock unless they have a zone."""
        rows, study.uncertainty = document.get("scenarios", []), self._section(document, "uncertainty")
        history = {key: study.uncertainty.pop(key) for key in _HISTORY_KEYS if key in study.uncertainty}
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise refusal(
                self.place,
                'scenarios must be a list like [{ name = "calm", probability = 0.3, profiles = "calm.csv" }].',
            )
        horizon = make_horizon(study.profiles)
        zone, cut = zone_name(horizon.times.tz), period or isinstance(document.get("profiles"), list)
        for row in rows[: MOST_SCENARIOS + 1]:
            self._check_keys(row, ["name", "probability", "profiles"], f'scenario "{row.get("name")}"')
            profiles = None
            if "profiles" in row and len(rows) <= MOST_SCENARIOS:
                sources = self._sources(row["profiles"], zone)
                study._store["origins"]["scenarios", str(row.get("name"))] = ", ".join(own.place for own in sources)
                profiles = scenario_profiles(sources, horizon, bool(cut))
            study.scenarios.append(
                {"name": row.get("name"), "probability": row.get("probability"), "profiles": profiles}
            )
        if history and (rows or "history" not in history):
            cause = "give scenarios or a history, not both." if rows else f"{min(history)} needs a history."
            raise refusal(self.place, cause, "[uncertainty]")
        if history:
            numbers = (history.get(key, own) for key, own in (("count", 5), ("draws", 1000), ("seed", 0)))
            study.scenarios = drawn(study, self._sources(history["history"])[0], history.get("errors"), *numbers)
        uncertainty_of(study)
        scenarios_of(study)

    def _sources(self, given: Any, zone: str | None = None) -> list[Source]:
        sources, faults, named = list[Source](), list[Fault](), list[str]()
        for own in given if isinstance(given, list) and given else [given]:
            columns, goes_on = (own.pop(key, None) if isinstance(own, dict) else None for key in _PROFILE_KEYS)
            try:
                path, place, spelling = self._file(own, "profiles")
                spelling = replace(spelling, time_zone=spelling.time_zone or zone)
                frame = read_time_table(path, place=place, spelling=spelling, notes=self.notes)
                source, named = (
                    chosen_columns(Source(place, frame), columns),
                    [*named, *filter(None, [spelling.time_zone])],
                )
                if goes_on not in (None, True, False):
                    raise refusal(self.place, "extends must be true or false.", "profiles")
                if goes_on and any(name in source.frame for earlier in sources for name in earlier.frame):
                    sources = [part for earlier in sources for part in extended(earlier, source)]
                else:
                    sources.append(source)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        return [
            Source(own.place, own.frame.tz_convert(named[0])) if named and own.frame.index.tz else own
            for own in sources
        ]

    @contextmanager
    def _reading(self, section: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults += error.faults
            self.unread.add(section)

    def _follows_from_unread(self, fault: Fault) -> bool:
        words = {"power": "bus", "heat": "node", "profiles": "profile"}
        return any(f"there is no such {words[name]}." in fault.cause for name in self.unread & words.keys())

    def _fault(self, cause: str, element: str = "") -> None:
        self.faults.append(Fault(cause, element, self.place))

    def _check_format(self, number: Any) -> None:
        if number.__class__ is int and number > FORMAT:
            cause = f"has format {number}, and this gridheat reads format {FORMAT}. Upgrade gridheat."
            raise refusal(self.place, cause)
        if number.__class__ is not int or number < 1:
            self._fault(f"format is {number!r}, but must be {FORMAT}.")

    def _check_keys(self, given: Row, known: list[str], element: str) -> None:
        for key in (key for key in given if key not in known):
            listed = element in ("[power]", "[heat]", "[coupling]") and isinstance(given[key], list | dict | str)
            own_kind = " A kind of unit of your own must be registered first (--components)." * listed
            self._fault(unknown_key(key, known) + (_misplaced(key) or own_kind), element)

    def _section(self, parent: Row, key: str, within: str = "") -> Row:
        section = parent.get(key, {})
        if isinstance(section, dict):
            return section
        hint = f' To import a network, put file = "{section}" in it.' if isinstance(section, str) else ""
        self._fault(f"{key} must be a section that starts with [{within}{key}].{'' if within else hint}")
        self.unread.add(key)
        return {}

    def _network(self, network_type: type[Any], section: Row) -> Any:
        title, settings = network_type._settings.table, fields_of(network_type._settings)
        tables = [kind.table for kind in network_type._kinds]
        self._check_keys(section, [*settings, *tables, "file", "change", "remove"], f"[{title}]")
        network = network_type()
        if "file" in section:
            with self._reading(title):
                importer = import_power if title == "power" else import_heat
                network = importer(section, self.path.parent, self.place)
        network.graph |= {key: section[key] for key in settings if key in section}
        network.graph.setdefault("origins", {})["", ""] = self.place
        for verb, edit in (("remove", self._remove), ("change", self._change)):
            lists = self._section(section, verb, f"{title}.")
            self._check_keys(lists, tables, f"[{title}.{verb}]")
            for kind in network._kinds:
                if kind.table in lists and title not in self.unread:
                    with self._reading(verb):
                        edit(network, kind, lists[kind.table])
        self._add_lists(network, section, title)
        return network

    def _add_lists(self, tables: Tables, section: Row, title: str) -> None:
        for kind in tables._kinds:
            if kind.table not in section:
                continue
            imported = dict(tables._rows(kind)) if "file" in section else {}
            with self._reading(title):
                seen = set()
                for row, origin in self._rows(kind, section[kind.table]):
                    name = str(row.get(kind.key))
                    if name in imported or (name in seen and issubclass(kind, Place) and kind.key in row):
                        hint = f" To change the imported one, list it under [{title}.change]."
                        cause = f"there is another {kind.noun} of that {kind.key}.{hint * (name in imported)}"
                        self.faults.append(Fault(cause, describe(kind, name), origin))
                        continue
                    seen.add(name)
                    try:
                        tables._put(kind, row, origin)
                    except InputError as error:
                        self.faults += error.faults

    def _rows(self, kind: type[Element], given: Any) -> list[tuple[Row, str]]:
        """The rows of a list or of a table file, each with its place and with known keys only."""
        if isinstance(given, str) or (isinstance(given, dict) and "file" in given):
            sheet = read_sheet(*self._file(given, kind.table), kind.table)
            listed = element_rows(sheet, kind, self.faults)
            self.notes += sheet.notes
            return listed
        if not isinstance(given, list) or not all(isinstance(row, dict) for row in given):
            cause = f'{kind.table} must be a file name, or a list like [{{ {kind.key} = "a", ... }}].'
            raise refusal(self.place, cause)
        known, rows = fields_of(kind), []
        for number, row in enumerate(given, 1):
            element = describe(kind, row[kind.key]) if kind.key in row else f"{kind.noun} number {number}"
            self._check_keys(row, list(known), element)
            if kind.key in row:
                rows.append(({key: value for key, value in row.items() if key in known}, self.place))
            else:
                self._fault(f"{kind.key} is missing.", element)
        return rows

    def _file(self, given: Any, key: str) -> tuple[Path, str, Spelling]:
        options = dict(given) if isinstance(given, dict) else {"file": given}
        self._check_keys(options, _FILE_KEYS + [*_PROFILE_KEYS] * (key == "profiles"), key)
        name = options.pop("file", None)
        if not isinstance(name, str):
            raise refusal(self.place, f"{key} must be the name of a CSV or xlsx file.")
        return self.path.parent / name.replace("\\", "/"), name, spelling_of(options, self.place, key)

    def _change(self, network: Network, kind: type[Element], given: Any) -> None:
        rows, changes = dict(network._rows(kind)), dict[str, Row]()
        for row, origin in self._rows(kind, given):
            if name := self._find(kind, rows, row.pop(kind.key, ""), origin):
                if name in changes:
                    self.faults.append(Fault("it is changed twice.", describe(kind, name), origin))
                changes[name] = row
                network.graph["origins"][kind.table, name] = origin
        try:
            network._change(kind, changes)
        except InputError:
            raise
        except ValueError as error:  # a new end that can name no bus or node
            raise refusal(self.place, str(error), kind.table) from None

    def _remove(self, network: Network, kind: type[Element], given: Any) -> None:
        if not isinstance(given, list):
            raise refusal(self.place, f"{kind.table} to remove must be a list of names.")
        rows = dict(network._rows(kind))
        for wanted in given:
            if name := self._find(kind, rows, wanted, self.place):
                network._drop(kind, name, rows.pop(name))

    def _find(self, kind: type[Element], rows: dict[str, Row], wanted: object, origin: str) -> str | None:
        """The imported element of that name, or else the only one with that label."""
        if str(wanted) in rows:
            return str(wanted)
        labelled = [name for name, row in rows.items() if row.get("label") == str(wanted)]
        if len(labelled) == 1:
            return labelled[0]
        hint = suggest(wanted, rows) if len(self.faults) < MOST_SUGGESTIONS else ""
        cause = (
            f"that is the label of both {labelled[0]} and {labelled[1]}. Give the name."
            if labelled
            else f"the imported network has no such {kind.noun}.{hint}"
        )
        self.faults.append(Fault(cause, describe(kind, wanted), origin))
        return None
