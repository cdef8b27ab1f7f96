"""``calibrate``: from a study and a table of measurements to the fitted study."""

from __future__ import annotations

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from gridheat.calibration.fitted_study import Parameter, apply
from gridheat.calibration.outcome import Outcome
from gridheat.calibration.result import Calibration
from gridheat.errors import InputError, suggest
from gridheat.graphs.networks import HeatNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.loop.observing.earlier import earlier_case, known_profiles
from gridheat.loop.observing.measurements import quoted
from gridheat.loop.observing.metered import MeteredNetwork
from gridheat.loop.observing.record import Record
from gridheat.loop.observing.table import MeasurementTable
from gridheat.notes import Notes
from gridheat.progress import progress_line
from gridheat.reading import refusal
from gridheat.schema.case import Case
from gridheat.schema.fields import Record as Fields
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.schema.rows import fields_of
from gridheat.tables.joining import when
from gridheat.topology.networks import districts

MODES = "constant", "follow-load", "self-regulating"
COVERED = 0.95  # of the record's steps; a few gaps in an archive do no harm
NO_SENSORS = 'it has nothing to fit to. That takes a column such as "CONSUMER.supply_c" or "STATION.return_c".'


def calibrate(
    study: Study | HeatNetwork,
    measurements: pd.DataFrame | str | os.PathLike[str],
    *,
    flow: Literal["constant", "follow-load", "self-regulating"] | None = None,
    unseen: float = 1 / 3,
    progress: bool | None = None,
) -> Calibration:
    """Fit the pipes' loss and delay, the substations' returns and the sensors' offsets. ``study`` is not changed.

    Args:
        measurements: A table or a file with time, and any of ``NAME.supply_c``, ``.return_c``, ``.flow_kg_s`` and
            ``.heat_mw`` of stations and consumers. One row is a steady state.
        flow: How consumers without a flow meter behave. By default, as the study says.
        unseen: The share of the record, at its end, that the fit does not see and is judged on.
        progress: Whether to show what is going on. By default it is shown in a terminal.

    Raises:
        InputError: if the study or the table is wrong, or nothing in the table can be compared with the model.
    """
    study = Study(heat=study) if isinstance(study, HeatNetwork) else study
    _check_arguments(study, measurements, flow, unseen)
    case = make_case(study)
    if not case[Station]:
        raise refusal(study._origin(""), "the study has no heat network with a station, and so nothing to calibrate.")
    source = measurements if isinstance(measurements, pd.DataFrame) else Path(measurements)
    table = MeasurementTable(source, case, study.measurements)
    record = Record(table, case)
    notes = Notes()
    networks = _networks(study, case, record, case.flow_mode(flow), notes)
    if len(record.edges) == 2:
        text = f"The readings in {record.place} never change, and are taken as a steady state."
        notes.warn(
            "input_assumed", f"{text} That suits means over many calm hours. One moment of a moving network misleads."
        )
    with progress_line(progress) as show_progress:
        outcomes = [Outcome(network, float(unseen), notes, show_progress) for network in networks]
    fitted = study.copy()
    parameters: list[Parameter] = []
    for outcome in outcomes:
        parameters += apply(outcome, fitted)
    if isinstance(source, Path):
        fitted._files = (*fitted._files, source.absolute())
    return Calibration(fitted, parameters, outcomes, record.faulty, [*table.notes, *record.notes, *notes])


def _check_arguments(study: object, measurements: object, flow: object, unseen: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"study must be a Study, not a {type(study).__name__}. For a file, call read_study first.")
    if not isinstance(measurements, pd.DataFrame | str | os.PathLike):
        raise InputError(f"measurements must be a DataFrame or a path, not a {type(measurements).__name__}.")
    if flow is not None and flow not in MODES:
        raise InputError(f'flow is "{flow}", but must be one of {", ".join(MODES)}.{suggest(flow, MODES)}')
    if not isinstance(unseen, Real) or not 0.05 <= float(unseen) <= 0.9:
        raise InputError(f"unseen is {unseen}, but must be a share from 0.05 to 0.9.")


def _networks(study: Study, case: Case, record: Record, mode: str, notes: Notes) -> list[MeteredNetwork]:
    """The heat networks that have a sensor to compare the model with."""
    known = known_profiles(study, case, record.edges).profiles
    uncovered = {name for name, values in known.items() if np.isfinite(values).mean() < COVERED}
    span = f"the record, which runs from {when(record.edges[0])} to {when(record.edges[-1])}"
    uncovered_loads = uncovered & {case.heat.total_load_mw, *(consumer.profile for consumer in case[Consumer])}
    # With total_load_mw, the demand is that total less the model's own loss, and so cannot be used to fit the loss.
    has_load = not uncovered_loads and case.heat.total_load_mw is None
    networks = []
    unfitted = []
    for district in districts(earlier_case(study, case, record.edges)):
        network = MeteredNetwork(district, record, mode, has_load) if record.has_any(district) else None
        if network is None or not network.sensors:
            unfitted.append(district.name)
        elif uncovered_loads and not network.has_measured_load:
            names = quoted(sorted(map(str, uncovered_loads)))
            cause = f"the study's {names} does not cover {span}, so the load is not known."
            raise record.refusal(f"{cause} Extend that profile, or add each station's flow_kg_s or heat_mw.")
        else:
            networks.append(network)
    if not networks:
        raise record.refusal(NO_SENSORS + "".join(f' "{name}": {why}' for name, why in record.faulty.items()))
    if unfitted:
        notes.inform(
            "not_fitted", f"No sensor can be compared in the network of {quoted(unfitted)}. It stays as it was."
        )
    if repeated := uncovered & _profiles_of([case.heat, *case[Pipe], *case[Consumer]]):
        text = f"The study's {quoted(sorted(repeated))} does not cover {span}."
        notes.warn("input_assumed", f"{text} Its first day was repeated there.")
    return networks


def _profiles_of(records: Iterable[Fields]) -> set[str]:
    """The names of the profiles that these elements or settings refer to."""
    values = (
        getattr(record, field.name)
        for record in records
        for field in fields_of(type(record)).values()
        if field.refers_to == "profile"
    )
    return {value for value in values if isinstance(value, str)}
