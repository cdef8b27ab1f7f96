"""What the importers of pandapower and pandapipes nets share while they fill a network."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from gridheat.converters.import_report import report_of, tell
from gridheat.converters.panda_tables import Source, label_of
from gridheat.errors import Fault, InputError
from gridheat.graphs.networks import Network
from gridheat.schema.fields import Element
from gridheat.schema.rows import Row, fields_of


class Conversion:
    """An import in progress: the source net, the network made from it, the report and the faults so far."""

    def __init__(self, source: Source, network: Network, place_table: str) -> None:
        self.source = source
        self.network = network
        self.origin = Path(source.place).name
        self.report = report_of(network, f"{self.origin} ({source.package} {source.values.get('version', '')})")
        self.report.warnings += source.notes
        self.faults: list[Fault] = []
        self.place_table = place_table
        self.places = source.rows(place_table)
        self.live = {index for index, row in self.places.items() if row.get("in_service", True)}
        self._remarks: dict[tuple[str, str], list[object]] = defaultdict(list)
        network.graph |= {"source": source, "origins": {("", ""): self.origin}}
        if not self.live:
            raise InputError(Fault(f"has no {place_table} in service.", place=source.place))
        for index in self.places.keys() - self.live:
            self.note("skipped", "Out of service", f"{place_table} {index}")

    def note(self, part: str, what: str, name: object) -> None:
        """Name an element in a part of the report. Those with the same ``what`` share a sentence."""
        self._remarks[part, what].append(name)

    def refuse(self, name: str, cause: str) -> None:
        self.faults.append(Fault(cause, name, self.source.place))

    def stop_at_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def in_service(self, table: str, *ends: str) -> Iterator[tuple[str, Row]]:
        """The name and row of each element of ``table`` that is in service, and whose ``ends`` are."""
        for index, row in self.source.rows(table).items():
            name = f"{table}_{index}"
            if not self.has_ends(name, row, *ends):
                continue
            if not row.get("in_service", True):
                self.note("skipped", "Out of service", name)
            elif not all(row[end] in self.live for end in ends):
                part = "warnings" if row.get("p_mw") or row.get("qext_w") else "skipped"
                self.note(part, f"Left out, being at a {self.place_table} that is out of service", name)
            else:
                yield name, row | {end: int(row[end]) for end in ends} | {"index": index}

    def has_ends(self, name: str, row: Row, *ends: str) -> bool:
        unknown = [end for end in ends if row.get(end) not in self.places]
        for end in unknown:
            self.refuse(name, f"{end} is {row.get(end, 'empty')}, but there is no such {self.place_table}.")
        return not unknown

    def put(self, kind: type[Element], row: Row, /, **fields: Any) -> None:
        """Add an element with the label of ``row``, leaving out fields that are at their default."""
        known = fields_of(kind)
        stated = {key: value for key, value in fields.items() if known[key].required or value != known[key].default}
        self.network._put(kind, stated | {"label": label_of(row)}, self.origin)

    def finish(self, understood: Collection[str], columns: Mapping[str, str]) -> None:
        """Complete the report, which then names the tables that are not ``understood`` and the unread columns.

        ``columns`` holds, by table, a regular expression for the columns that the importer reads.
        """
        self.stop_at_faults()
        used = {name: len(frame) for name, frame in self.source.tables.items() if len(frame)}
        counts = (f"{n:,} {name}" for name, n in used.items() if name in understood and "geodata" not in name)
        self.report.read += [f"Rows: {', '.join(counts)}.", f"They became {self.network._counts()}."]
        for (part, what), names in self._remarks.items():
            tell(getattr(self.report, part), what, names)
        if "controller" in used:
            self.report.warnings.append("Controllers are not run: set points and taps are as they were saved.")
        unread = [
            f"{table}.{name}"
            for table, read in columns.items()
            for name, cells in self.source.tables.get(table, {}).items()
            if not re.fullmatch(f"name|in_service|(?:std_)?type|geo|{read}", str(name)) and _holds_data(cells)
        ]
        tell(self.report.skipped, "Columns that play no part here", unread)
        others = [name for name in used if name not in understood and name != "controller"]
        tell(self.report.skipped, "Tables that play no part here", others)


def _holds_data(cells: Any) -> bool:
    """Whether any cell holds more than zero, False or an empty text."""
    return any(not isinstance(cell, int | float | str) or cell not in (0, "") for cell in cells.dropna().tolist())
