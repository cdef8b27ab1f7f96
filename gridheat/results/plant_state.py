"""The whole state of the plant at one moment, and its file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError
from gridheat.files import read_json, write_json
from gridheat.results.state import PipeState
from gridheat.schema.case import Case, Fields
from gridheat.schema.heat import Consumer, Station
from gridheat.topology.district import District
from gridheat.topology.networks import districts

FORMAT = 1
ROUNDING_K_H = 1e-4  # so that what one plan just kept, the next can keep too


@dataclass(frozen=True, repr=False)
class State:
    """All that the past leaves: the water, stores, rooms, each unit's output and hours on or off, the last supply.

    Get one from ``result.state()`` or :meth:`read`, and pass it as ``start``.

    Attributes:
        pipes: The water in the pipes, if it is known.
        elements: By table and name, the fields that it sets: ``elements["tanks"]["east"]["initial_mwh"]``.
        time: When it holds.
        notes: What had to be assumed to find it. A run that starts from it tells them.
    """

    pipes: PipeState | None = None
    elements: Fields = field(default_factory=dict)
    time: pd.Timestamp | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.time is not None:
            object.__setattr__(self, "time", pd.Timestamp(self.time))

    @classmethod
    def read(cls, path: str | Path) -> State:
        """Read what :meth:`write` or ``--write-state`` wrote."""
        return cls._of(read_json(Path(path), "a state", FORMAT), Path(path))

    @classmethod
    def _of(cls, document: Mapping[str, Any], path: Path) -> State:
        try:
            elements = _swapped(document["elements"], "inf", inf)
            time = datetime.fromisoformat(document["time"]) if document.get("time") else None
        except (KeyError, TypeError, ValueError, AttributeError):
            cause = "is no state: it needs elements, which holds fields by table and name, and a time in ISO 8601."
            raise InputError(Fault(cause, place=str(path))) from None
        return cls(PipeState._of(document["pipes"], path) if document.get("pipes") else None, elements, time)

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the state as JSON."""
        time = self.time and self.time.isoformat()
        pipes = self.pipes and self.pipes._document()
        elements = _swapped(self.elements, inf, "inf")  # JSON has no infinity
        write_json(Path(path), {"format": FORMAT, "time": time, "elements": elements, "pipes": pipes}, overwrite)

    def __repr__(self) -> str:
        counts = [f"{table}: {len(rows)}" for table, rows in self.elements.items()]
        return f"<State at {self.time}, {'with' if self.pipes else 'without'} the pipes; {', '.join(counts)}>"


def _swapped(elements: Fields, old: Any, new: Any) -> Fields:
    """A copy in which each field that is ``old`` is ``new``."""

    def swapped(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {key: new if value == old else value for key, value in fields.items()}

    return {table: {name: swapped(fields) for name, fields in rows.items()} for table, rows in elements.items()}


def state_after(case: Case, tables: Mapping[str, pd.DataFrame], pipes: PipeState | None) -> State:
    """The state after the last row of ``tables``, a schedule from the start of ``case``."""
    step_h = case.horizon.step_h
    elements = dict[str, dict[str, Any]]()
    if pipes is not None:
        elements[Station.table] = {name: {"initial_supply_c": celsius} for name, celsius in pipes._supply_c.items()}
    if "station_flow_kg_s" in tables and any(station.max_share_ramp_per_h is not None for station in case[Station]):
        for district in districts(case.window(0, 1)):
            last_kg_s = tables["station_flow_kg_s"][district.station_names].to_numpy()[-1]
            for name, share in ramped_shares(district, last_kg_s).items():
                elements.setdefault(Station.table, {}).setdefault(name, {})["initial_flow_share"] = share
    if "consumer_offset_k" in tables:
        elements[Consumer.table] = _buildings_after(case, tables["consumer_offset_k"])
    for kind in UNITS:
        columns = {}  # by quantity and unit
        for quantity in kind.quantities:
            if (table := tables.get(kind.table_of(quantity.name))) is not None:
                columns[quantity] = dict(zip(table, table.to_numpy().T, strict=True))
        for unit in case.elements.get(kind, ()):
            schedule = {quantity: values[unit.name] for quantity, values in columns.items() if unit.name in values}
            if schedule and (fields := unit.state_after(schedule, step_h)):
                elements.setdefault(kind.table, {})[unit.name] = fields
    steps = max(map(len, tables.values()), default=case.horizon.steps)
    return State(pipes, elements, case.horizon.window(0, steps).end)


def ramped_shares(district: District, flow_kg_s: Floats) -> dict[str, float]:
    """The stations' shares of these flows, if a ramp starts from them."""
    flow_kg_s = np.where(district.zones.is_tank[:, 0], flow_kg_s, np.maximum(flow_kg_s, 0))
    has_ramp = any(station.max_share_ramp_per_h is not None for station in district.stations)
    if len(flow_kg_s) < 2 or not flow_kg_s.any() or not has_ramp:
        return {}
    shares = district.zones.shares(flow_kg_s[:, None], equal=True)[:, 0]
    return dict(zip(district.station_names, shares.tolist(), strict=True))


def _buildings_after(case: Case, offset_k: pd.DataFrame) -> dict[str, Any]:
    last = offset_k.iloc[-1].to_dict()
    sums = (offset_k.sum() * case.horizon.step_h + ROUNDING_K_H).to_dict()
    credits = {consumer.name: consumer.offset_credit_k_h for consumer in case[Consumer]}
    return {name: {"initial_offset_k": last[name], "offset_credit_k_h": credits[name] + sums[name]} for name in last}
