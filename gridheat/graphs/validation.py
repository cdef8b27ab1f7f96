"""Checking a study against the schema and against itself. All faults are reported at once."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from gridheat.components.base import Component, HeatUnit
from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.buildings import fill_in_buildings
from gridheat.graphs.connectivity import heat_faults
from gridheat.graphs.defaults import fill_in_defaults
from gridheat.graphs.forecasts import with_forecasts
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.networks import HeatNetwork, Network, PowerNetwork, as_number
from gridheat.graphs.profile_checks import profile_fault
from gridheat.graphs.profile_uses import with_mark_notes
from gridheat.graphs.study import Study
from gridheat.graphs.tables import Tables
from gridheat.graphs.zones import (
    fill_in_boosters,
    fill_in_transfers,
    limit_tanks_supply,
    pressure_faults,
    remote_tanks,
    transfer_faults,
)
from gridheat.schema.case import Case
from gridheat.schema.curves import with_curves
from gridheat.schema.fields import Element, Record, describe
from gridheat.schema.heat import Consumer, HeatSettings, Node, Station
from gridheat.schema.horizon import Horizon, make_horizon, nominal_hour
from gridheat.schema.power import Bus, PowerSettings
from gridheat.schema.rows import R, Row, fields_of, key_of_an_element, parse, unknown_key
from gridheat.schema.study import StudySettings
from gridheat.schema.transfers import Exchanger, Shunt

MOST_SUGGESTIONS = 20  # each one searches all known names
ProfileUse = tuple[type[Record], str, str]  # a kind, its field, and the profile that this names
_BOOKKEEPING = ("origins", "edge_order", "import_report", "imported_profiles", "source", "name")  # in a network's graph


def make_case(study: Study, *, connected: bool = True, nominal: bool = False) -> Case:
    """Check ``study`` and freeze it.

    Args:
        connected: Whether to demand that water can flow from a station to each consumer and back.
        nominal: Whether to ignore the profiles, and make one hour in which each of them is 1.

    Raises:
        InputError: with every fault that was found.
    """
    if not isinstance(study, Study):
        raise InputError(f"A Study is needed, not a {type(study).__name__}. For a file, call read_study first.")
    return _Checker(study, nominal).case(connected)


class ProfileVariants:
    """Makes the cases of studies that differ only in their profiles. Their elements are checked once, and shared."""

    def __init__(self) -> None:
        self._first: Case | None = None
        self._uses: list[ProfileUse] = []

    def case(self, study: Study) -> Case:
        """As from ``make_case``, without the demand that the heat networks are connected."""
        if self._first is not None:
            horizon = horizon_of(study)
            if not any(profile_fault(horizon, *use, "") for use in self._uses):
                case = dataclasses.replace(self._first, horizon=horizon)
                if not _unit_faults(case):
                    return case
        checker = _Checker(study, nominal=False)  # which also names each element that a profile does not suit
        self._first = checker.case(connected=False)
        self._uses = list(checker.profile_faults)
        return self._first


def horizon_of(study: Study) -> Horizon:
    """The study's time grid and profiles, with its forecasts and curves among them."""
    horizon = make_horizon(study.profiles, study._origin("profiles"))
    return with_curves(with_forecasts(with_mark_notes(horizon, study), study), study.curves, study._origin(""))


class _Checker:
    def __init__(self, study: Study, nominal: bool) -> None:
        self.study = study
        self.faults: list[Fault] = []
        self.pipes_known = True  # false once a fault hides part of the heat network
        self.networks = {"bus": self._network("power", PowerNetwork), "node": self._network("heat", HeatNetwork)}
        self.places = {noun: self._places(noun) for noun in self.networks}
        self.horizon: Horizon | None = None
        self.profile_faults: dict[ProfileUse, str | None] = {}
        try:
            self.horizon = None if nominal else horizon_of(study)
        except InputError as error:
            self.faults += error.faults

    @collection_paused()
    def case(self, connected: bool) -> Case:
        case = self._parsed()
        if connected and self.pipes_known:
            if faults := list(transfer_faults(case)):
                self.faults += faults
            else:
                self.faults += [*heat_faults(case), *pressure_faults(case)]
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))
        return case

    def _parsed(self) -> Case:
        study = self.study
        power, heat = self.networks.values()
        top = {name: getattr(study, name) for name in fields_of(StudySettings)}
        settings = self._record(StudySettings, top, "", study._origin("")) or StudySettings()
        power_settings = self._settings(power, PowerSettings)
        heat_settings = self._settings(heat, HeatSettings)
        if study.power is None and study.heat is None:
            self.faults.append(Fault("the study has neither [power] nor [heat].", place=study._origin("")))
        for key in study._store.keys() - {"origins", *(kind.table for kind in study._kinds)}:
            self.faults.append(Fault(unknown_key(key, [kind.table for kind in study._kinds]), "[coupling]"))
        elements: dict[type[Element], list[Any]] = {}
        origins: dict[tuple[str, str], str] = {}
        for tables in (power, heat, study):
            origins |= tables._store.get("origins", {})
            for kind in tables._kinds:
                origins[kind.table, ""] = tables._origin(kind.table)
                elements[kind] = self._elements(tables, kind)
        for noun, kind in (("bus", Bus), ("node", Node)):
            if not elements[kind] and self._has_network(noun):
                elements[kind] = [kind(place) for place in self.places[noun].values()]
        if study.heat is not None:
            self._list_stations(elements)
        case = Case(settings, power_settings, heat_settings, self.horizon or nominal_hour(), elements, origins)
        self.faults += fill_in_buildings(case)
        fill_in_defaults(case)
        if self.pipes_known and study.heat is not None:
            fill_in_transfers(case)
            self.faults += fill_in_boosters(case)
            case = dataclasses.replace(case, remote_tanks=remote_tanks(case))
            limit_tanks_supply(case)
        self.faults += _limit_faults(case)
        if self.horizon and not self.faults:
            self.faults += _unit_faults(case)
        return case

    def _has_network(self, noun: str) -> bool:
        """Whether the study has the network of a ``"bus"``, or of a ``"node"``."""
        return (self.study.power if noun == "bus" else self.study.heat) is not None

    def _network(self, name: str, expected: type[Network]) -> Network:
        network = getattr(self.study, name)
        if network is None:
            return expected()
        if not isinstance(network, expected):
            hint = f" Wrap it: {expected.__name__}(graph)." if type(network) in (nx.Graph, nx.MultiGraph) else ""
            raise InputError(f"{name} must be a {expected.__name__}, not a {type(network).__name__}.{hint}")
        return network

    def _places(self, noun: str) -> dict[str, Hashable]:
        """The known buses or nodes. A network with none is the one place that most of its units name."""
        network = self.networks[noun]
        if len(network):
            places = {str(node): node for node in network}
            for name, count in Counter(map(str, network)).items():
                if count > 1:
                    self.faults.append(Fault("it stands twice, as a number and as a text.", f'{noun} "{name}"'))
            return places
        rows = [row for tables in (network, self.study) for kind in tables._kinds for _, row in tables._rows(kind)]
        named = Counter(str(row[noun]) for row in rows if noun in row)
        return {name: as_number(name) for name, _ in named.most_common(1)}

    def _settings(self, network: Network, kind: type[R]) -> R:
        known = fields_of(kind)
        place = network._origin(kind.table)
        tables = [element_kind.table for element_kind in network._kinds]
        for key in network.graph.keys() - {*known, *_BOOKKEEPING, *tables}:
            cause = key_of_an_element(key, network._kinds) or unknown_key(key, known)
            self.faults.append(Fault(cause, kind.noun, place))
        row = {key: value for key, value in network.graph.items() if key in known and value is not None}
        return self._record(kind, row, kind.noun, place) or kind()

    def _elements(self, tables: Tables, kind: type[Element]) -> list[Any]:
        elements = []
        seen = set()
        references = _references(kind)
        for name, row in tables._rows(kind):
            element, causes = self._parse(kind, row, references)
            if name in seen and kind not in (Bus, Node):
                causes.append(f"there is another {kind.noun} of that name.")
            seen.add(name)
            if causes:
                place = tables._origin(kind.table, name)
                self.faults += [Fault(cause, describe(kind, name), place) for cause in causes]
            if element is not None:
                elements.append(element)
            elif kind is not Consumer and (kind in HeatNetwork._kinds or kind in Study._kinds):
                self.pipes_known = False
        return elements

    def _record(self, kind: type[R], row: Row, element: str, place: str) -> R | None:
        record, causes = self._parse(kind, row, _references(kind))
        self.faults += [Fault(cause, element, place) for cause in causes]
        return record

    def _parse(self, kind: type[R], row: Row, references: list[tuple[str, str]]) -> tuple[R | None, list[str]]:
        causes = []
        misplaced = False
        for name, refers_to in references:
            value = row.get(name)
            if value is None:
                continue
            if refers_to == "profile":
                if cause := self._profile_fault(kind, name, value):
                    causes.append(cause)
            elif (place := self._place(kind, refers_to, value)) is None:
                causes.append(self._unknown_place(refers_to, name, value))
                misplaced = True
            elif place is not value:
                row = row | {name: place}
        record, field_causes = parse(kind, row)
        return (None if misplaced else record), field_causes + causes

    def _place(self, kind: type[Record], noun: str, value: Any) -> Hashable | None:
        """The bus or node that ``value`` names. A power operator's own study names stations freely."""
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        if self._has_network(noun):
            return self.places[noun].get(text)
        return as_number(text) if noun == "node" or kind is Station else None

    def _unknown_place(self, noun: str, name: str, value: object) -> str:
        if not self._has_network(noun):
            return f'{name} is "{value}", but the study has no [power].'
        hint = suggest(value, self.places[noun]) if len(self.faults) < MOST_SUGGESTIONS else ""
        if not len(self.networks[noun]):
            hint += f" Without {'lines, list the buses' if noun == 'bus' else 'pipes, list the nodes'}."
        return f'{name} is "{value}", but there is no such {noun}.{hint}'

    def _profile_fault(self, kind: type[Record], name: str, value: object) -> str | None:
        is_column = name.endswith("profile")
        if self.horizon is None or not (is_column or (isinstance(value, str) and not _is_number(value))):
            return None
        key = (kind, name, str(value))
        if key not in self.profile_faults:
            self.profile_faults[key] = profile_fault(self.horizon, *key, self._file_of(str(value)))
        return self.profile_faults[key]

    def _file_of(self, column: str) -> str:
        """The file that a profile came from. A curve or a forecast has none."""
        origins = self.study._store.get("origins", {})
        is_derived = any(row["name"] == column for row in (*self.study.curves, *self.study.forecasts))
        return "" if is_derived else origins.get(("profiles", column)) or self.study._origin("profiles")

    def _list_stations(self, elements: dict[type[Element], list[Any]]) -> None:
        """Add a station for each node that a unit or a transfer heats, unless the study lists one there."""
        listed = {station.node for station in elements[Station]}
        kinds = [*Study._kinds, *(kind for kind in UNITS if issubclass(kind, HeatUnit))]
        heated = dict.fromkeys(unit.node for kind in kinds for unit in elements[kind])
        heated |= dict.fromkeys(transfer.to_node for kind in (Exchanger, Shunt) for transfer in elements[kind])
        elements[Station] += [Station(node) for node in heated if node not in listed]


def _references(kind: type[Record]) -> list[tuple[str, str]]:
    """Each field that names something, and whether that is a ``"bus"``, a ``"node"`` or a ``"profile"``."""
    return [(field.name, field.refers_to) for field in fields_of(kind).values() if field.refers_to]


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _unit_faults(case: Case) -> list[Fault]:
    return [case.fault(unit, cause) for unit in case.every(Component) for cause in unit.faults_in(case)]


def _limit_faults(case: Case) -> Iterator[Fault]:
    if any(case.heat.faults()):
        return
    for element in (*case[Station], *case[Consumer]):
        causes = list(element._ordered("min_supply_c", "max_supply_c"))
        if isinstance(element, Consumer):
            causes += element._ordered("min_return_c", "max_return_c")
        yield from (case.fault(element, cause) for cause in causes)
