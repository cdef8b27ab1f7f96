"""The time series that a pandapower net may carry in ``net.profiles``, as those of SimBench do."""

from __future__ import annotations

import pandas as pd

from gridheat.converters.conversion import Conversion
from gridheat.schema.fields import Element
from gridheat.schema.rows import Row
from gridheat.tables.time_table import read_time_frame

PROFILE_TABLES = tuple(f"profiles.{name}" for name in ("load", "renewables", "powerplants", "storage"))


class Profiles:
    """Each is a factor on its element's power. An element's ``profile`` names its column, a load's less "_pload"."""

    def __init__(self, work: Conversion) -> None:
        self._work, self._tables = work, {n: work.source.tables[n] for n in PROFILE_TABLES if n in work.source.tables}
        self._columns: dict[str, tuple[str, str]] = {}
        self._users: dict[str, dict[str, str]] = {}

    def find(self, table: str, row: Row) -> tuple[str, str] | None:
        """The table and the column of an element's profile."""
        own = {"load": PROFILE_TABLES[:1], "storage": PROFILE_TABLES[3:]}.get(table, PROFILE_TABLES[1:3])
        names = f"{row.get('profile')}_pload", str(row.get("profile"))
        return next(((t, name) for t in own for name in names if name in self._tables.get(t, ())), None)

    def use(self, kind: type[Element], table: str, name: str, row: Row) -> None:
        if found := self.find(table, row):
            column = found[1] if self._columns.setdefault(found[1], found) == found else ".".join(found)
            self._columns[column] = found
            self._users.setdefault(kind.table, {})[name] = column
        elif "profile" in row:
            self._work.note("warnings", "net.profiles does not hold the profile of", name)

    def finish(self) -> None:
        work, parts = self._work, []
        for table in dict.fromkeys(table for table, _ in self._columns.values()):
            own = {old: new for new, (of, old) in self._columns.items() if of == table}
            given = self._tables[table].filter(["time", *own]).rename(columns=own)
            parts.append(read_time_frame(given, f"{work.origin}, {table}", work.report.assumed))
            if table in PROFILE_TABLES[1:3] and (parts[-1] < 0).any(axis=None):
                work.report.assumed.append(f"Values below 0 in {table} are taken as 0.")
                parts[-1] = parts[-1].clip(lower=0)
        if any(not part.index.equals(parts[0].index) for part in parts):
            work.refuse("", "the tables of net.profiles do not all have the same times.")
        elif parts:
            work.network.graph["imported_profiles"] = pd.concat(parts, axis=1), self._users
            work.report.read.append(
                f"{len(self._columns):,} profiles of {len(parts[0]):,} steps. A study takes them if it has none."
            )
