"""A study: the two networks, the units that couple them, and the profiles."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from copy import deepcopy
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.components.chp import Chp
from gridheat.components.electric_boiler import ElectricBoiler
from gridheat.components.heat_pump import HeatPump
from gridheat.components.registry import SECTIONS
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.networks import HeatNetwork, Network, PowerNetwork
from gridheat.graphs.profile_uses import price_profiles, profile_uses
from gridheat.graphs.tables import Tables, adder, renamed
from gridheat.schema.case import Case, Fields
from gridheat.schema.fields import Element
from gridheat.schema.horizon import make_horizon
from gridheat.schema.rows import Row
from gridheat.schema.study import Pump
from gridheat.tables.joining import Source, join
from gridheat.tables.period import Period
from gridheat.tables.sheet import Spelling
from gridheat.tables.time_table import TEXTS
from gridheat.tables.times import zone_name


class Study(Tables):
    """Everything that a schedule depends on. Solving never changes it.

    Args:
        power: The grid, if there is one.
        heat: The district-heating networks, if there are any.
        profiles: A column a profile, with time in equal steps as the index or as a column. It is read like a file.
            Without profiles the study is one hour long, unless its grid was imported with some.
        name: Shown with the results.
        currency: Shown with costs.
        co2_cost_per_t: The price of CO2: a number, or the name of a profile.
    """

    _kinds = SECTIONS["coupling"]
    _earlier: Sequence[Source] = ()  # what its profile files hold of the days before its period
    _files: tuple[Path, ...] = ()  # the files from which it was read

    add_chp = adder(Chp)
    add_electric_boiler = adder(ElectricBoiler)
    add_heat_pump = adder(HeatPump)
    add_pump = adder(Pump)

    def __init__(
        self,
        power: PowerNetwork | None = None,
        heat: HeatNetwork | None = None,
        profiles: pd.DataFrame | None = None,
        *,
        name: str = "Study",
        currency: str = "",
        co2_cost_per_t: float | str = 0.0,
    ) -> None:
        self.power = power
        self.heat = heat
        self.profiles = profiles
        self.name = name
        self.currency = currency
        self.co2_cost_per_t = co2_cost_per_t
        self.curves: list[Row] = []
        self.forecasts: list[Row] = []
        self.measurements: Row = {}
        self.scenarios: list[Row] = []
        self.uncertainty: Row = {}
        self.backtest: Row = {}
        self._coupling: dict[str, Any] = {}
        self._take_imported_profiles()

    def _take_imported_profiles(self) -> None:
        """An imported grid may bring a table of profiles, and for each element the name of its column."""
        if self.profiles is None and isinstance(self.power, Network) and "imported_profiles" in self.power.graph:
            table, columns = self.power.graph["imported_profiles"]
            self.profiles = table.copy()
            for kind in self.power._kinds:
                rows = dict(self.power._rows(kind))
                changes = {
                    name: {"profile": column}
                    for name, column in columns.get(kind.table, {}).items()
                    if name in rows and "profile" not in rows[name]
                }
                self.power._change(kind, changes)

    @property
    def _store(self) -> dict[str, Any]:
        return self._coupling

    def _rows(self, kind: type[Element]) -> list[tuple[str, Row]]:
        rows = super()._rows(kind)
        for network, place in ((self.power, "bus"), (self.heat, "node")):
            if isinstance(network, Network) and (new := network._former_names()):
                rows = [(name, renamed(kind, row, place, new)) for name, row in rows]
        return rows

    def add_curve(self, name: str, of: str, points: Sequence[Sequence[float]]) -> None:
        """A profile that follows the profile ``of`` through ``points``, and is flat beyond their ends."""
        self.curves.append({"name": name, "of": of, "points": points})

    def add_forecast(self, name: str, history: pd.DataFrame | str | Path, **keys: str) -> None:
        """A profile that is forecast from ``history`` and the study's weather. ``keys`` are those of a study file."""
        from gridheat.forecasting.inputs import place_of, read_source

        zone = zone_name(make_horizon(self.profiles).times.tz)
        archive = read_source(history, place_of(history, "the history"), Spelling(time_zone=zone))
        self.forecasts.append({"name": name, "history": archive, **keys})

    def add_scenario(self, name: str, probability: float, profiles: pd.DataFrame | None = None) -> None:
        """The columns of ``profiles`` replace the study's. The dict ``uncertainty`` holds the settings."""
        self.scenarios.append({"name": name, "probability": probability, "profiles": profiles})

    def period(
        self, begin: str | date | None = None, hours: float | None = None, step_minutes: float | None = None
    ) -> Study:
        """A copy for a part of this study's time, or with another step. Profiles are averaged or held to fit.

        Args:
            begin: On the profiles' clock, unless it has a zone. ``"today"`` and ``"tomorrow"`` mean midnight.
            hours: True hours, whatever the clocks do. By default, to the end of the profiles.
        """
        study = self.copy()
        period = Period(begin, hours, step_minutes)
        if self.profiles is None:
            study.profiles = period.without_profiles()
            return study

        def cut(profiles: pd.DataFrame, place: str) -> tuple[pd.DataFrame, list[Source]]:
            horizon = make_horizon(profiles, place)
            frame = pd.DataFrame(dict(horizon.profiles), horizon.times)
            frame.attrs[TEXTS] = dict(horizon.texts)
            source = Source(place or "the profiles", frame)
            return join([source], period, (), profile_uses(self).sparse, price_profiles(self))

        study.profiles, earlier = cut(self.profiles, self._origin("profiles"))
        for row in study.scenarios:
            if row.get("profiles") is not None:
                row["profiles"] = cut(row["profiles"], f'scenario "{row["name"]}"')[0]
        study._earlier = [*earlier, *self._earlier]
        return study

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A study that an earlier release pickled lacks the newer attributes."""
        defaults: Row = {
            "curves": [],
            "forecasts": [],
            "measurements": {},
            "scenarios": [],
            "uncertainty": {},
            "backtest": {},
        }
        vars(self).update(defaults | state)

    def copy(self) -> Study:
        """A copy that can be changed without changing this study."""
        try:
            with collection_paused():
                return pickle.loads(pickle.dumps(self))  # several times as fast
        except (pickle.PicklingError, AttributeError, TypeError):
            return deepcopy(self)

    def __repr__(self) -> str:
        steps = 1 if self.profiles is None else len(self.profiles)
        noun = "step" if steps == 1 else "steps"
        lines = [f"Study {self.name!r}: {steps} {noun}"]
        for title, tables in (("power", self.power), ("heat", self.heat), ("coupling", self)):
            if tables is not None and tables._counts():
                lines.append(f"  {title}: {tables._counts()}")
        return "\n".join(lines)


def with_fields(study: Study, case: Case, fields: Fields) -> Study:
    """A copy of the study of ``case`` in which these fields are set. It cannot hold a transfer's own station."""
    study = study.copy()
    for kind in case.elements:
        if not fields.get(kind.table):
            continue
        owner = next(part for part in (study.power, study.heat, study) if part is not None and kind in part._kinds)
        listed = dict(owner._rows(kind))
        known = listed.keys() | set(map(str, study.heat if study.heat else fields[kind.table]))
        changes = {name: dict(values) for name, values in fields[kind.table].items() if name in known}
        for name in changes:
            if name not in listed:  # a station that only its units imply
                owner._put(kind, {kind.key: name})
        owner._change(kind, changes)
    return study
