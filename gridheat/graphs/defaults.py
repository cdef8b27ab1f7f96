"""Filling in the fields that an element leaves open, from the settings of its network."""

from __future__ import annotations

import dataclasses

from gridheat.components.base import Component, HeatUnit
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, HeatSettings, Pipe, Station
from gridheat.schema.rows import fields_of

# Settings of [heat] that a consumer takes only by the rules for substations and for buildings.
_NOT_COPIED = (
    "return_c",
    "exchanger_kw_per_k",
    "min_flow_factor",
    "max_flow_factor",
    "comfort_band_k",
    "building_time_constant_h",
)


def fill_in_defaults(case: Case) -> None:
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
    holds_return = consumer.min_return_c is not None and consumer.min_return_c == consumer.max_return_c
    if consumer.return_c is None and consumer.exchanger_kw_per_k is None and not holds_return:
        values.update(return_c=network.return_c, exchanger_kw_per_k=network.exchanger_kw_per_k)
    for edge in ("min", "max"):
        factor = values[f"{edge}_flow_factor"]
        if factor is None:
            factor = getattr(network, f"{edge}_flow_factor")
        if factor is not None and values[f"{edge}_flow_kg_s"] is None:
            values[f"{edge}_flow_kg_s"] = consumer.flow_kg_s * factor
