"""Checking a study against the schema and against itself. All faults are reported at once."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from gridheat.components.base import Component, HeatUnit
from gridheat.components.options import Heater, Scheduled
from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.buildings import fill_in_buildings
from gridheat.graphs.connectivity import heat_faults
from gridheat.graphs.forecasts import with_forecasts
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.networks import HeatNetwork, Network, PowerNetwork, as_number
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
from gridheat.schema.heat import Consumer, HeatSettings, Node, Pipe, Station
from gridheat.schema.horizon import Horizon, make_horizon, nominal_hour
from gridheat.schema.power import Bus, PowerSettings
from gridheat.schema.reserve import ReserveTerms
from gridheat.schema.rows import R, Row, fields_of, parse, unknown_key
from gridheat.schema.study import StudySettings
from gridheat.schema.transfers import Exchanger, Shunt
from gridheat.tables.marks import HUGE

MOST_SUGGESTIONS = 20  # each one searches all known names
ProfileUse = tuple[type[Record], str, str]  # a kind, its field, and the profile that this names
_BOOKKEEPING = ("origins", "edge_order", "import_report", "imported_profiles", "source", "name")  # in a network's graph
# Settings of [heat] that a consumer takes only by the rules for substations and for buildings.
_NOT_COPIED = (
    "return_c",
    "exchanger_kw_per_k",
    "min_flow_factor",
    "max_flow_factor",
    "comfort_band_k",
    "building_time_constant_h",
)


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
            if not any(_profile_fault(horizon, *use, "") for use in self._uses):
                case = dataclasses.replace(self._first, horizon=horizon)
                if not _unit_faults(case):
                    return case
        checker = _Checker(study, nominal=False)  # which also names each element that a profile does not suit
        self._first, self._uses = checker.case(connected=False), list(checker.profile_faults)
        return self._first


def horizon_of(study: Study) -> Horizon:
    """With its forecasts and curves."""
    horizon = make_horizon(study.profiles, study._origin("profiles"))
    return with_curves(with_forecasts(with_mark_notes(horizon, study), study), study.curves, study._origin(""))


class _Checker:
    def __init__(self, study: Study, nominal: bool) -> None:
        self.study = study
        self.faults: list[Fault] = []
        self.pipes_known = True  # false once a fault hides part of the heat network
        self.networks = {"bus": self._network("power", PowerNetwork), "node": self._network("heat", HeatNetwork)}
        self.places = {word: self._places(word) for word in self.networks}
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
            self.faults += [*transfer_faults(case)] or [*heat_faults(case), *pressure_faults(case)]
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))
        return case

    def _parsed(self) -> Case:
        study, (power, heat) = self.study, self.networks.values()
        top = {name: getattr(study, name) for name in fields_of(StudySettings)}
        settings = self._record(StudySettings, top, "", study._origin("")) or StudySettings()
        power_settings, heat_settings = (self._settings(power, PowerSettings), self._settings(heat, HeatSettings))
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
        for word, kind in (("bus", Bus), ("node", Node)):
            if not elements[kind] and self._has(word):
                elements[kind] = [kind(place) for place in self.places[word].values()]
        if study.heat is not None:
            self._list_stations(elements)
        case = Case(settings, power_settings, heat_settings, self.horizon or nominal_hour(), elements, origins)
        self.faults += fill_in_buildings(case)
        _fill_in(case)
        if self.pipes_known and study.heat is not None:
            fill_in_transfers(case)
            self.faults += fill_in_boosters(case)
            case = dataclasses.replace(case, remote_tanks=remote_tanks(case))
            limit_tanks_supply(case)
        self.faults += _limit_faults(case)
        self.faults += _unit_faults(case) if self.horizon and not self.faults else ()
        return case

    def _has(self, word: str) -> bool:
        return (self.study.power if word == "bus" else self.study.heat) is not None

    def _network(self, name: str, expected: type[Network]) -> Network:
        network = getattr(self.study, name)
        if network is None:
            return expected()
        if not isinstance(network, expected):
            hint = f" Wrap it: {expected.__name__}(graph)." if type(network) in (nx.Graph, nx.MultiGraph) else ""
            raise InputError(f"{name} must be a {expected.__name__}, not a {type(network).__name__}.{hint}")
        return network

    def _places(self, word: str) -> dict[str, Hashable]:
        """The known buses or nodes. A network with none is the one place that most of its units name."""
        network = self.networks[word]
        if len(network):
            places = {str(node): node for node in network}
            for name in (name for name, n in Counter(map(str, network)).items() if n > 1):
                self.faults.append(Fault("it stands twice, as a number and as a text.", f'{word} "{name}"'))
            return places
        rows = [row for tables in (network, self.study) for kind in tables._kinds for _, row in tables._rows(kind)]
        named = Counter(str(row[word]) for row in rows if word in row)
        return {name: as_number(name) for name, _ in named.most_common(1)}

    def _settings(self, network: Network, kind: type[R]) -> R:
        known, place = fields_of(kind), network._origin(kind.table)
        for key in network.graph.keys() - {*known, *_BOOKKEEPING, *(own.table for own in network._kinds)}:
            self.faults.append(Fault(unknown_key(key, known), kind.noun, place))
        row = {key: value for key, value in network.graph.items() if key in known and value is not None}
        return self._record(kind, row, kind.noun, place) or kind()

    def _elements(self, tables: Tables, kind: type[Element]) -> list[Any]:
        elements, seen = [], set()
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
        causes, misplaced = [], False
        for name, word in references:
            value = row.get(name)
            if value is None:
                continue
            if word == "profile":
                if cause := self._profile_fault(kind, name, value):
                    causes.append(cause)
            elif (place := self._place(kind, word, value)) is None:
                causes.append(self._unknown_place(word, name, value))
                misplaced = True
            elif place is not value:
                row = row | {name: place}
        record, own = parse(kind, row)
        return None if misplaced else record, own + causes

    def _place(self, kind: type[Record], word: str, value: Any) -> Hashable | None:
        """The bus or node that ``value`` names. A power operator's own study names stations freely."""
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        if self._has(word):
            return self.places[word].get(text)
        return as_number(text) if word == "node" or kind is Station else None

    def _unknown_place(self, word: str, name: str, value: object) -> str:
        if not self._has(word):
            return f'{name} is "{value}", but the study has no [power].'
        hint = suggest(value, self.places[word]) if len(self.faults) < MOST_SUGGESTIONS else ""
        if not len(self.networks[word]):
            hint += f" Without {'lines, list the buses' if word == 'bus' else 'pipes, list the nodes'}."
        return f'{name} is "{value}", but there is no such {word}.{hint}'

    def _profile_fault(self, kind: type[Record], name: str, value: object) -> str | None:
        is_column = name.endswith("profile")
        if self.horizon is None or not (is_column or (isinstance(value, str) and not _is_number(value))):
            return None
        key = (kind, name, str(value))
        if key not in self.profile_faults:
            self.profile_faults[key] = _profile_fault(self.horizon, *key, self._file_of(str(value)))
        return self.profile_faults[key]

    def _file_of(self, column: str) -> str:
        origins = self.study._store.get("origins", {})
        is_curve = any(row["name"] == column for row in (*self.study.curves, *self.study.forecasts))
        return "" if is_curve else origins.get(("profiles", column)) or self.study._origin("profiles")

    def _list_stations(self, elements: dict[type[Element], list[Any]]) -> None:
        listed = {station.node for station in elements[Station]}
        kinds = [*Study._kinds, *(kind for kind in UNITS if issubclass(kind, HeatUnit))]
        heated = dict.fromkeys(unit.node for kind in kinds for unit in elements[kind])
        heated |= dict.fromkeys(own.to_node for kind in (Exchanger, Shunt) for own in elements[kind])
        elements[Station] += [Station(node) for node in heated if node not in listed]


def _references(kind: type[Record]) -> list[tuple[str, str]]:
    """Each field that names something, and whether that is a ``"bus"``, a ``"node"`` or a ``"profile"``."""
    return [(field.name, field.refers_to) for field in fields_of(kind).values() if field.refers_to]


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _profile_fault(horizon: Horizon, kind: type[Record], name: str, column: str, file: str) -> str | None:
    """What is wrong with the profile ``column`` as the field ``name``, if anything."""
    stated = f'{name} is "{column}", but'
    if column not in horizon.profiles:
        neither = "" if name.endswith("profile") else " that is no number, and"
        hint = suggest(column, horizon.profiles) if horizon.profiles else " The study has no profiles."
        return f"{stated}{neither} there is no such profile.{hint}"
    values = horizon.profiles[column]
    stated += f" that column of {file}" if file else " that profile"
    if name.startswith("fixed_") and issubclass(kind, Scheduled | Heater | ReserveTerms):
        text = horizon.texts.get(column) or ("inf" if np.isinf(values).any() else None)
        return text and f'{stated} holds "{text[:40]}", which is no number. Leave a cell empty to make it free.'
    if not np.isfinite(values).all():
        return f"{stated} has no number (it is empty, NaN or text) at {horizon.times[~np.isfinite(values)][0]}."
    if (huge := np.abs(values) > HUGE).any():
        return f"{stated} is {values[huge][0]:g} at {horizon.times[huge][0]}, which only marks a missing value."
    rules = [rule for part in fields_of(kind)[name].parts for rule in getattr(part, "metadata", ())]
    low = max((rule.ge for rule in rules if hasattr(rule, "ge")), default=-np.inf)
    low = 0 if name.endswith("profile") and not kind.signed_profile else low
    high = min((rule.le for rule in rules if hasattr(rule, "le")), default=np.inf)
    above = max((rule.gt for rule in rules if hasattr(rule, "gt")), default=-np.inf)
    breaches = {
        f"at least {low:g}": values < low,
        f"at most {high:g}": values > high,
        f"above {above:g}": values <= above,
    }
    for bound, outside in breaches.items():
        if outside.any():
            return f"{stated} is {values[outside][0]:g} at {horizon.times[outside][0]}; it must be {bound}."
    return None


def _fill_in(case: Case) -> None:
    """Give each element the network's value for every field that it leaves open."""
    shared = dataclasses.asdict(case.heat)
    for consumer in case[Consumer]:
        _fill_in_substation(consumer, case.heat)
    for kind in (Pipe, Consumer, Station):
        defaults = {name: shared[name] for name in fields_of(kind) if name in shared and name not in _NOT_COPIED}
        if kind is Consumer:
            defaults["profile"] = case.heat.consumer_profile
        for element in case.elements[kind]:
            values = vars(element)  # the checker made these objects, and nobody else has seen them yet
            for name, value in defaults.items():
                if values[name] is None:
                    values[name] = value
            if kind is not Pipe and values["return_node"] is None:
                values["return_node"] = values["node"]
    for unit in case.every(Component):
        vars(unit).update(unit.inherited(case.heat if isinstance(unit, HeatUnit) else case.power))


def _fill_in_substation(consumer: Consumer, network: HeatSettings) -> None:
    """A consumer's own kind of substation goes before the network's. Equal return limits are a held return."""
    values = vars(consumer)
    holds = consumer.min_return_c is not None and consumer.min_return_c == consumer.max_return_c
    if consumer.return_c is None and consumer.exchanger_kw_per_k is None and not holds:
        values.update(return_c=network.return_c, exchanger_kw_per_k=network.exchanger_kw_per_k)
    for edge in ("min", "max"):
        factor = values[f"{edge}_flow_factor"]
        factor = getattr(network, f"{edge}_flow_factor") if factor is None else factor
        if factor is not None and values[f"{edge}_flow_kg_s"] is None:
            values[f"{edge}_flow_kg_s"] = consumer.flow_kg_s * factor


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
