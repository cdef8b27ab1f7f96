"""Splitting a study into the power operator's own and the heat operator's own."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, TypeVar

import pandas as pd

from gridheat.errors import InputError
from gridheat.graphs.networks import HeatNetwork, Network, PowerNetwork
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.loop.observing.table import options_for
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import Node, Pipe, Station
from gridheat.schema.ports import Port
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import Pump
from gridheat.topology.district import District
from gridheat.topology.networks import districts

N = TypeVar("N", bound=Network)
Rows = Mapping[type[Element], Iterable[Row]]
Named = dict[type[Element], dict[str, Row]]
ANY_BUS = "grid"  # the heat operator needs to know that a pump is on the grid, but not where


def split(study: Study, *, by_network: bool = False) -> tuple[Study, ...]:
    """The power operator's study, and then the heat operator's: ``power, heat = split(study)``.

    Each has only its own elements and profile columns. Both have the time grid, the names of the coupled
    stations, the study's name, the currency and the price of CO2.

    Args:
        by_network: Give each separate heat network a study of its own: ``power, *heats = split(...)``.

    Raises:
        InputError: if the study is wrong, or nothing couples a grid and a heat network in it.
    """
    refuse_scenarios(study, "A run between two operators")
    case = make_case(study)
    if study.power is None or study.heat is None or not case.ports():
        raise InputError("There is nothing to split: that takes [power], [heat], and a unit that couples them.")
    if waiting := [station for station in case[Station] if station.coupled]:
        raise InputError(case.fault(waiting[0], "it is coupled already. Only a heat operator's own study sets that."))
    rows: Named = {kind: dict(study.heat._rows(kind)) for kind in HeatNetwork._kinds}
    rows[Station] = {
        str(station.node): _station(rows[Station].get(str(station.node), {}), station, case)
        for station in case[Station]
        if station.node in study.heat or not len(study.heat)  # not one that only stands for a transfer
    }
    parts = _by_network(case, rows) if by_network else [_without_names(rows)]
    if len(parts) > 1 and case.heat.total_load_mw is not None:
        raise InputError("total_load_mw is shared by all heat networks, so they cannot each get a study of their own.")
    heats = [_operator_study(study, case, None, _network(study.heat, part)) for part in parts]
    return _power_study(study, study.power, case), *heats


def _without_names(rows: Named) -> Rows:
    return {kind: by_name.values() for kind, by_name in rows.items()}


def _power_study(study: Study, grid: PowerNetwork, case: Case) -> Study:
    """The grid and the coupling units. A station's ``pump_bus`` becomes a pump, so that the grid keeps its load."""
    power = _network(grid, {kind: [row for _, row in grid._rows(kind)] for kind in grid._kinds})
    units: dict[type[Element], list[Row]] = {kind: [row for _, row in study._rows(kind)] for kind in study._kinds}
    listed = {pump.node for pump in case[Pump]}
    names = {pump.name for pump in case[Pump]}
    for node, bus in case.pump_buses().items():
        if node not in listed:
            name = f"pump_{node}"
            while name in names:
                name += "_"
            names.add(name)
            units[Pump].append({"name": name, "bus": bus, "node": node})
    return _operator_study(study, case, power, None, units)


def _station(row: Row, station: Station, case: Case) -> Row:
    """A station's row for the heat operator, with what couples it to the grid."""
    ports = case.ports()
    marks: Row = {"coupled": True} if Port(str(station.node), "heat") in ports else {}
    if further := [port.quantity for port in ports if port.station == str(station.node) and port.is_further]:
        marks["ports"] = " ".join(further)
    if station.node in case.pump_buses():
        marks["pump_bus"] = ANY_BUS
    return row | {"node": station.node} | marks


def _by_network(case: Case, rows: Named) -> list[Rows]:
    """A network that nothing couples has no coupling variables, so it stays with the first that has."""
    coupled = {port.station for port in case.ports()}
    networks = districts(case)
    groups = []
    uncoupled = []
    for district in networks:
        if any(str(station.node) in coupled for station in district.stations):
            groups.append([district])
        else:
            uncoupled.append(district)
    groups[0] += uncoupled
    reached = {pipe.name for district in networks for pipe in district.case[Pipe]}
    if unused := sorted(rows[Pipe].keys() - reached):
        warnings.warn(f'{len(unused)} pipes that no station reaches are left out, such as "{unused[0]}".', stacklevel=3)
    return [_rows_of(group, rows) for group in groups]


def _rows_of(networks: Sequence[District], rows: Named) -> Rows:
    nodes = {str(node) for district in networks for side in (district.supply, district.return_) for node in side.nodes}
    kept: Named = {Node: {name: row for name, row in rows[Node].items() if name in nodes}}
    for kind in HeatNetwork._kinds[1:]:
        kept[kind] = {}
        for element in (element for district in networks for element in district.case[kind]):
            name = str(getattr(element, element.key))
            if name not in rows[kind]:  # what stands for a transfer
                continue
            one_sided = isinstance(element, Pipe) and element.side != "both" and name not in kept[kind]
            kept[kind][name] = rows[kind][name] | ({"side": vars(element)["side"]} if one_sided else {})
    return _without_names(kept)


def _network(whole: N, rows: Rows) -> N:
    """Built anew from the schema's fields, so that no report of an import and no other attribute comes along."""
    settings: Any = whole._settings
    part = type(whole)(**{name: whole.graph[name] for name in fields_of(settings) if name in whole.graph})
    for kind, rows_of_kind in rows.items():
        for row in rows_of_kind:
            part._put(kind, deepcopy(row))
    return part


def _operator_study(
    whole: Study, case: Case, power: PowerNetwork | None, heat: HeatNetwork | None, units: Rows | None = None
) -> Study:
    profiles = None if whole.profiles is None else pd.DataFrame(dict(case.horizon.profiles), case.horizon.times)
    study = Study(power, heat, profiles, name=whole.name, currency=whole.currency, co2_cost_per_t=whole.co2_cost_per_t)
    for kind, rows in (units or {}).items():
        for row in rows:
            study._put(kind, deepcopy(row))
    case = make_case(study)
    study.measurements = deepcopy(options_for(case, whole.measurements))
    if profiles is not None:
        used = _profiles_in(case)
        study.profiles = profiles[[name for name in profiles if name in used]].copy()
    return study


def _profiles_in(case: Case) -> set[object]:
    records: list[Any] = [case.settings, case.power, case.heat]
    for elements in case.elements.values():
        records += elements
    return {
        getattr(record, name)
        for record in records
        for name, field in fields_of(record.__class__).items()
        if field.refers_to == "profile"
    }
