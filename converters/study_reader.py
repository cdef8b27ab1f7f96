"""Reading a study file, with the tables and networks that it names."""

from __future__ import annotations

import os
from datetime import date
from pathlib import Path
from typing import Any

from gridheat.converters.history import bids_curve, scenarios_from
from gridheat.converters.import_report import report_of
from gridheat.converters.profile_files import read_archives, read_sources, scenario_profiles, set_profiles
from gridheat.converters.study_elements import add_lists, read_network
from gridheat.converters.study_file import StudyFile
from gridheat.errors import InputError
from gridheat.files import STUDY_FILE, files_read
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.scenarios import MOST_SCENARIOS, scenarios_of, uncertainty_of
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.reading import read_toml, refusal
from gridheat.schema.backtest import BacktestSettings
from gridheat.schema.horizon import make_horizon
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import StudySettings
from gridheat.staging import undo_cut_off_moves
from gridheat.tables.options import SPELLING_KEYS
from gridheat.tables.period import Period
from gridheat.tables.times import zone_name

FORMAT = 1
_TOP_KEYS = ["format", *fields_of(StudySettings), "profiles", "curves", "measurements", "scenarios", "uncertainty"]
_TOP_KEYS += ["forecasts", "backtest", "power", "heat", "coupling"]
_MEASUREMENT_KEYS = ["on_change", *SPELLING_KEYS, "columns", "factors", "offsets", "tag_column", "value_column"]
_HISTORY_KEYS = ("history", "errors", "count", "draws", "seed")


def read_study(
    path: str | Path, *, begin: str | date | None = None, hours: float | None = None, step_minutes: float | None = None
) -> Study:
    """Read a study file, or the ``study.toml`` in a folder.

    Every element is checked. Whether each consumer reaches a station is checked only when the study
    is used, so that it can still be completed in Python.

    Args:
        begin: Of the period, as for :meth:`Study.period`. Profile files may have gaps outside it.
        hours: Its length.
        step_minutes: Its step.

    Raises:
        InputError: with every fault that was found.
    """
    path = Path(path)
    undo_cut_off_moves(path if os.path.isdir(path) else path.parent)
    if mistake := _not_a_study(path):
        raise refusal(path, mistake)
    if os.path.isdir(path):
        path /= STUDY_FILE
    with collection_paused(), files_read() as paths:
        study = _read(StudyFile(path), Period(begin, hours, step_minutes))
    study._files = tuple(paths)
    return study


def _not_a_study(path: Path) -> str:
    """What to do instead, if ``path`` is one of the things that are mistaken for a study."""
    if os.path.isdir(path):
        if os.path.lexists(path / STUDY_FILE) or not os.path.isfile(path / "summary.json"):
            return ""
        return f"holds a result, not a study. The study that was solved is in {path / 'study'}."
    ending = path.suffix.lower() if os.path.isfile(path) else ""
    if ending in (".csv", ".xlsx"):
        return f"is a table, not a study. Give the {STUDY_FILE} that names it."
    if ending in (".esdl", ".json", ".m", ".mat", ".geojson", ".gpkg", ".shp", ".zip"):
        return "is no study file (TOML). If it holds a network, make a study of it with gridheat convert."
    return ""


def _read(file: StudyFile, period: Period) -> Study:
    document = read_toml(file.path, file.place, file.notes)
    _check_format(file, document.get("format", FORMAT))
    file.check_keys(document, _TOP_KEYS, "")
    study = Study(**{key: document[key] for key in fields_of(StudySettings) if key in document})
    study._store["origins"] = {("", ""): file.place}
    if "power" in document:
        study.power = read_network(file, PowerNetwork, file.section(document, "power"))
    if "heat" in document:
        study.heat = read_network(file, HeatNetwork, file.section(document, "heat"))
    coupling = file.section(document, "coupling")
    file.check_keys(coupling, [kind.table for kind in study._kinds], "[coupling]")
    add_lists(file, study, coupling, "coupling")
    study.curves = document.get("curves", [])
    study.measurements = file.section(document, "measurements")
    study.backtest = file.section(document, "backtest")
    file.check_keys(study.backtest, list(fields_of(BacktestSettings)), "[backtest]")
    file.check_keys(study.measurements, _MEASUREMENT_KEYS, "[measurements]")
    with file.reading("profiles"):
        study.forecasts = _forecast_rows(file, document.get("forecasts", []))
        try:
            study = _with_profiles(file, study, document, period)
            read_archives(file, study)
        except InputError:
            study.forecasts = []
            raise
    try:
        make_case(study, connected=False)
    except InputError as error:
        file.faults += [fault for fault in error.faults if not file.follows_from_unread(fault)]
    if not file.faults:
        with file.reading("scenarios"):
            _add_scenarios(file, study, document, period)
    if file.faults:
        raise InputError(dict.fromkeys(file.faults))
    if file.notes:
        network = study.power if study.heat is None else study.heat
        assert network is not None
        report_of(network, file.place).warnings += file.notes
    return study


def _forecast_rows(file: StudyFile, rows: Any) -> list[Row]:
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        cause = 'forecasts must be a list like [{ name = "load", history = "archive.csv", outdoor_c = "outdoor" }].'
        raise refusal(file.place, cause)
    return rows


def _with_profiles(file: StudyFile, study: Study, document: Row, period: Period) -> Study:
    if "profiles" in document:
        set_profiles(study, read_sources(file, document["profiles"]), period)
        return study
    study._take_imported_profiles()
    return study.period(period.begin, period.hours, period.step_minutes) if period else study


def _check_format(file: StudyFile, number: Any) -> None:
    if number.__class__ is int and number > FORMAT:
        cause = f"has format {number}, and this gridheat reads format {FORMAT}. Upgrade gridheat."
        raise refusal(file.place, cause)
    if number.__class__ is not int or number < 1:
        file.fault(f"format is {number!r}, but must be {FORMAT}.")


def _add_scenarios(file: StudyFile, study: Study, document: Row, period: Period) -> None:
    """Read the listed scenarios, or draw them from a history.

    Their files are cut to a period that was asked for, and are on the study's clock unless they have a zone.
    """
    rows = document.get("scenarios", [])
    study.uncertainty = file.section(document, "uncertainty")
    history = {key: study.uncertainty.pop(key) for key in _HISTORY_KEYS if key in study.uncertainty}
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        cause = 'scenarios must be a list like [{ name = "calm", probability = 0.3, profiles = "calm.csv" }].'
        raise refusal(file.place, cause)
    horizon = make_horizon(study.profiles)
    zone = zone_name(horizon.times.tz)
    cut = bool(period) or isinstance(document.get("profiles"), list)
    for row in rows[: MOST_SCENARIOS + 1]:
        file.check_keys(row, ["name", "probability", "profiles"], f'scenario "{row.get("name")}"')
        profiles = None
        if "profiles" in row and len(rows) <= MOST_SCENARIOS:
            sources = read_sources(file, row["profiles"], zone)
            study._store["origins"]["scenarios", str(row.get("name"))] = ", ".join(source.place for source in sources)
            profiles = scenario_profiles(sources, horizon, cut)
        study.scenarios.append({"name": row.get("name"), "probability": row.get("probability"), "profiles": profiles})
    if history:
        if rows:
            raise refusal(file.place, "give scenarios or a history, not both.", "[uncertainty]")
        # Load forecasts and the prices of a bid curve bring their own past errors.
        if "history" not in history and ("errors" in history or not (study.forecasts or bids_curve(study))):
            raise refusal(file.place, f"{min(history)} needs a history.", "[uncertainty]")
        source = read_sources(file, history.pop("history"))[0] if "history" in history else None
        study.scenarios = scenarios_from(study, source, history.pop("errors", None), **history)
    uncertainty_of(study)
    scenarios_of(study)
