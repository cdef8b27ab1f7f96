"""Putting what a fit found into a study, and listing each value before and after."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridheat.calibration.outcome import Outcome
from gridheat.calibration.parameters import OFFSET
from gridheat.graphs.study import Study
from gridheat.loop.observing.metered import K_PER_LOG_UA
from gridheat.loop.observing.table import offsets_of
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.schema.transfers import Exchanger
from gridheat.topology.substations import held_return

PIPE_FIELDS = {"loss": "loss_w_per_m_k", "delay": "delay_factor"}
WHOLE_FIELDS = {"loss": "network_loss_factor", "delay": "network_delay_factor", "return_k": "network_return_k"}
CURVE_SPAN_C = 0, 200


class Parameter(NamedTuple):
    name: str
    before: float
    after: float
    standard_error: float


def apply(outcome: Outcome, study: Study) -> list[Parameter]:
    """Write the fitted values into ``study``, and list them. One that is not determined has no standard error."""
    assert study.heat is not None
    parameters = [*_whole_network(outcome)]
    pipes: dict[str, dict[str, Any]] = {}
    for kind, field in PIPE_FIELDS.items():
        changes = getattr(outcome.changes, kind)
        for pipe, change, error in zip(outcome.network.pipes, changes, _standard_errors(outcome, kind), strict=True):
            before = after = getattr(pipe, field)
            if change and before:
                after = _rounded(before * np.exp(change))
                pipes.setdefault(pipe.name, {})[field] = after
            parameters.append(Parameter(f"{pipe.name}.{field}", before, after, after * error))
    study.heat._change(Pipe, pipes)
    return [*parameters, *_substations(outcome, study), *_offsets(outcome, study)]


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _standard_errors(outcome: Outcome, kind: str) -> list[float]:
    count = len(getattr(outcome.changes, kind))
    if not outcome.determined[kind]:
        return [np.nan] * count
    blocks = (np.eye(min(500, count - first), count, first) for first in range(0, count, 500))  # to save memory
    return [error for block in blocks for error in outcome.spreads(kind, block)[1].tolist()]


def _whole_network(outcome: Outcome) -> Iterator[Parameter]:
    for kind, field in WHOLE_FIELDS.items():
        name, weights = f"{outcome.network.district.name}.{field}", outcome.weights(kind)
        changes = getattr(outcome.changes, kind)
        error = float(outcome.spreads(kind, weights[None])[1][0]) if outcome.determined[kind] else np.nan
        if kind != "return_k":
            factor = 1 + float(weights @ np.expm1(changes))
            yield Parameter(name, 1.0, factor, factor * error)
        elif outcome.network.regulates:
            yield Parameter(name, 0.0, float(weights @ changes), error)


def _substations(outcome: Outcome, study: Study) -> list[Parameter]:
    """Write the fitted returns and exchangers into ``study``. A return that follows a profile is listed by its mean."""
    if not outcome.network.regulates:
        return []
    assert study.heat is not None
    district = outcome.network.district
    parameters = []
    changed: dict[str, dict[str, Any]] = {}
    shifts = np.round(outcome.changes.return_k, 2).tolist()
    exchangers = {exchanger.name: exchanger.kw_per_k for exchanger in district.case[Exchanger]}
    for consumer, shift_k, error_k in zip(
        district.consumers, shifts, _standard_errors(outcome, "return_k"), strict=True
    ):
        if before := exchangers.get(consumer.name, consumer.exchanger_kw_per_k):
            after = _rounded(before * np.exp(-shift_k / K_PER_LOG_UA)) if shift_k else before
            field = "kw_per_k" if consumer.name in exchangers else "exchanger_kw_per_k"
            fields: dict[str, Any] = {field: after}
            parameters.append(Parameter(f"{consumer.name}.{field}", before, after, after * error_k / K_PER_LOG_UA))
        elif (held := held_return(consumer)) is not None:
            before = float(district.horizon.series([held]).mean())
            keys = ("min_return_c", "max_return_c") if consumer.return_c is None else ("return_c",)
            fields = dict.fromkeys(keys, _shifted(held, shift_k, study))
            parameters.append(Parameter(f"{consumer.name}.return_c", before, before + shift_k, error_k))
        else:
            continue
        if shift_k:
            changed[consumer.name] = fields
    study.heat._change(Exchanger, {name: changed.pop(name) for name in exchangers.keys() & changed.keys()})
    study.heat._change(Consumer, changed)
    return parameters


def _shifted(return_c: float | str, shift_k: float, study: Study) -> float | str:
    """``return_c`` raised by ``shift_k``. For a profile, add a curve that raises it, and return the curve's name."""
    if not isinstance(return_c, str):
        return round(return_c + shift_k, 2)
    if not shift_k:
        return return_c
    name = f"{return_c} {shift_k:+.2f} K"
    if all(row["name"] != name for row in study.curves):
        study.add_curve(name, return_c, [[celsius, round(celsius + shift_k, 2)] for celsius in CURVE_SPAN_C])
    return name


def _offsets(outcome: Outcome, study: Study) -> Iterator[Parameter]:
    """Write the sensors' offsets into ``study``. They add to its old ones, which the readings already allow for."""
    network, posterior = outcome.network, outcome.fit.posterior
    stations = [network.header(Station, i, "supply_c") for i in range(len(network.district.stations))]
    sensors = [sensor.name if sensor.quantity.endswith("_c") else "" for sensor in network.sensors]
    offsets = offsets_of(study.measurements)
    groups = ("supply_k", stations, outcome.changes.supply_k), (OFFSET, sensors, outcome.offsets)
    for group, headers, fitted_k in groups:
        errors = posterior.spreads({group: np.eye(len(headers))})[1]
        for header, offset_k, error_k in zip(headers, fitted_k.tolist(), errors.tolist(), strict=True):
            if header:
                before = offsets.get(header, 0.0)
                yield Parameter(f"{header}.offset_k", before, round(before + offset_k, 2), error_k)
                if offset_k:
                    offsets[header] = round(before + offset_k, 2)
                    study.measurements["offsets"] = offsets
