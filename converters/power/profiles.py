"""The time series that a pandapower net may carry in ``net.profiles``, as those of SimBench do."""

from __future__ import annotations

import pandas as pd

from gridheat.converters.conversion import Conversion
from gridheat.schema.fields import Element
from gridheat.schema.rows import Row
from gridheat.tables.time_table import read_time_frame

_FEED_TABLES = ("profiles.renewables", "profiles.powerplants")
PROFILE_TABLES = ("profiles.load", *_FEED_TABLES, "profiles.storage")


class Profiles:
    """The profiles that a net's elements use, each a factor on its element's power.

    An element's ``profile`` names its column. The column of a load has "_pload" added to that name.
    """

    def __init__(self, conversion: Conversion) -> None:
        self._conversion = conversion
        self._tables = {
            name: conversion.source.tables[name] for name in PROFILE_TABLES if name in conversion.source.tables
        }
        self._columns: dict[str, tuple[str, str]] = {}  # by profile: its table and column in the net
        self._users: dict[str, dict[str, str]] = {}  # by table of the study and element: its profile

    def find(self, table: str, row: Row) -> tuple[str, str] | None:
        """The table and the column of an element's profile."""
        candidates = (f"profiles.{table}",) if table in ("load", "storage") else _FEED_TABLES
        for candidate in candidates:
            for column in (f"{row.get('profile')}_pload", str(row.get("profile"))):
                if column in self._tables.get(candidate, ()):
                    return candidate, column
        return None

    def use(self, kind: type[Element], table: str, name: str, row: Row) -> None:
        if origin := self.find(table, row):
            profile = origin[1]
            if self._columns.get(profile, origin) != origin:  # another table has a column of that name
                profile = ".".join(origin)
            self._columns[profile] = origin
            self._users.setdefault(kind.table, {})[name] = profile
        elif "profile" in row:
            self._conversion.note("warnings", "net.profiles does not hold the profile of", name)

    def finish(self) -> None:
        conversion = self._conversion
        parts = []
        for table in dict.fromkeys(table for table, _ in self._columns.values()):
            names = {column: profile for profile, (home, column) in self._columns.items() if home == table}
            frame = self._tables[table].filter(["time", *names]).rename(columns=names)
            parts.append(read_time_frame(frame, f"{conversion.origin}, {table}", conversion.report.assumed))
            if table in _FEED_TABLES and (parts[-1] < 0).any(axis=None):
                conversion.report.assumed.append(f"Values below 0 in {table} are taken as 0.")
                parts[-1] = parts[-1].clip(lower=0)
        if any(not part.index.equals(parts[0].index) for part in parts):
            conversion.refuse("", "the tables of net.profiles do not all have the same times.")
        elif parts:
            conversion.network.graph["imported_profiles"] = pd.concat(parts, axis=1), self._users
            conversion.report.read.append(
                f"{len(self._columns):,} profiles of {len(parts[0]):,} steps. A study takes them if it has none."
            )
