"""The networks of a study file: the elements that it lists, and its changes to an imported network."""

from __future__ import annotations

from typing import Any

from gridheat.converters.element_table import element_rows
from gridheat.converters.network_files import import_heat, import_power
from gridheat.converters.study_file import StudyFile
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.networks import Network
from gridheat.graphs.tables import Tables
from gridheat.graphs.validation import MOST_SUGGESTIONS
from gridheat.reading import refusal
from gridheat.schema.fields import Element, Place, describe
from gridheat.schema.rows import Row, fields_of
from gridheat.tables.sheet import read_sheet


def read_network(file: StudyFile, network_type: type[Any], section: Row) -> Any:
    title = network_type._settings.table
    settings = fields_of(network_type._settings)
    tables = [kind.table for kind in network_type._kinds]
    file.check_keys(section, [*settings, *tables, "file", "change", "remove"], f"[{title}]", network_type._kinds)
    network = network_type()
    if "file" in section:
        with file.reading(title):
            importer = import_power if title == "power" else import_heat
            network = importer(section, file.path.parent, file.place)
    network.graph |= {key: section[key] for key in settings if key in section}
    network.graph.setdefault("origins", {})["", ""] = file.place
    for verb, edit in (("remove", _remove), ("change", _change)):
        lists = file.section(section, verb, f"{title}.")
        file.check_keys(lists, tables, f"[{title}.{verb}]")
        for kind in network._kinds:
            if kind.table in lists and title not in file.unread:
                with file.reading(verb):
                    edit(file, network, kind, lists[kind.table])
    add_lists(file, network, section, title)
    return network


def add_lists(file: StudyFile, tables: Tables, section: Row, title: str) -> None:
    for kind in tables._kinds:
        if kind.table not in section:
            continue
        imported = dict(tables._rows(kind)) if "file" in section else {}
        with file.reading(title):
            seen = set()
            for row, origin in _rows(file, kind, section[kind.table]):
                name = str(row.get(kind.key))
                if name in imported or (name in seen and issubclass(kind, Place) and kind.key in row):
                    cause = f"there is another {kind.noun} of that {kind.key}."
                    if name in imported:
                        cause += f" To change the imported one, list it under [{title}.change]."
                    file.faults.append(Fault(cause, describe(kind, name), origin))
                    continue
                seen.add(name)
                try:
                    tables._put(kind, row, origin)
                except InputError as error:
                    file.faults += error.faults


def _rows(file: StudyFile, kind: type[Element], entry: Any) -> list[tuple[Row, str]]:
    """The rows of a list or of a table file, each with its place and with known keys only."""
    if isinstance(entry, str) or (isinstance(entry, dict) and "file" in entry):
        sheet = read_sheet(*file.table(entry, kind.table), kind.table)
        listed = element_rows(sheet, kind, file.faults)
        file.notes += sheet.notes
        return listed
    if not isinstance(entry, list) or not all(isinstance(row, dict) for row in entry):
        cause = f'{kind.table} must be a file name, or a list like [{{ {kind.key} = "a", ... }}].'
        raise refusal(file.place, cause)
    known = fields_of(kind)
    rows = []
    for number, row in enumerate(entry, 1):
        element = describe(kind, row[kind.key]) if kind.key in row else f"{kind.noun} number {number}"
        file.check_keys(row, list(known), element)
        if kind.key in row:
            rows.append(({key: value for key, value in row.items() if key in known}, file.place))
        else:
            file.fault(f"{kind.key} is missing.", element)
    return rows


def _change(file: StudyFile, network: Network, kind: type[Element], entry: Any) -> None:
    rows = dict(network._rows(kind))
    changes: dict[str, Row] = {}
    for row, origin in _rows(file, kind, entry):
        if name := _find(file, kind, rows, row.pop(kind.key, ""), origin):
            if name in changes:
                file.faults.append(Fault("it is changed twice.", describe(kind, name), origin))
            changes[name] = row
            network.graph["origins"][kind.table, name] = origin
    try:
        network._change(kind, changes)
    except InputError:
        raise
    except ValueError as error:  # a new end that can name no bus or node
        raise refusal(file.place, str(error), kind.table) from None


def _remove(file: StudyFile, network: Network, kind: type[Element], names: Any) -> None:
    if not isinstance(names, list):
        raise refusal(file.place, f"{kind.table} to remove must be a list of names.")
    rows = dict(network._rows(kind))
    for wanted in names:
        if name := _find(file, kind, rows, wanted, file.place):
            network._drop(kind, name, rows.pop(name))


def _find(file: StudyFile, kind: type[Element], rows: dict[str, Row], wanted: object, origin: str) -> str | None:
    """The imported element of that name, or else the only one with that label."""
    if str(wanted) in rows:
        return str(wanted)
    labelled = [name for name, row in rows.items() if row.get("label") == str(wanted)]
    if len(labelled) == 1:
        return labelled[0]
    if labelled:
        cause = f"that is the label of both {labelled[0]} and {labelled[1]}. Give the name."
    else:
        hint = suggest(wanted, rows) if len(file.faults) < MOST_SUGGESTIONS else ""
        cause = f"the imported network has no such {kind.noun}.{hint}"
    file.faults.append(Fault(cause, describe(kind, wanted), origin))
    return None
