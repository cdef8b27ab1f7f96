"""A study's scenarios: their checks, and the study that each of them stands for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.networks import PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import ProfileVariants
from gridheat.schema.case import Case
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.schema.rows import Row, fields_of, parse, unknown_key
from gridheat.schema.uncertainty import Uncertainty
from gridheat.tables.joining import when
from gridheat.tables.time_table import NOTES, TEXTS

MOST_SCENARIOS = 1000
ROUNDING = 1e-3  # by which probabilities such as 0.333 may miss 1, for each scenario up to five
FOLDER_NAME = re.compile(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))\w(?:[\w +.%-]{0,58}[\w%])?")
_SHARED = 'shared must be a list that holds "commitment", "supply_c", both or neither.'
_AT_THE_TOP = " Scenarios go at the top, above the first heading."


class Scenario(NamedTuple):
    """``study`` has this scenario's profiles, and no scenarios."""

    name: str
    probability: float
    study: Study
    case: Case


def refuse_scenarios(study: Any, what: str) -> None:
    if getattr(study, "scenarios", None):
        raise InputError(f"{what} takes no scenarios. Leave them out, or solve the study by itself.")


def uncertainty_of(study: Study) -> Uncertainty:
    known = fields_of(Uncertainty)
    settings, causes = parse(Uncertainty, {key: value for key, value in study.uncertainty.items() if key in known})
    causes = [_SHARED if cause.startswith("shared is") else cause for cause in causes]
    for key in study.uncertainty:
        if key not in known:
            causes.append(unknown_key(key, known) + (_AT_THE_TOP if key == "scenarios" else ""))
    if causes or settings is None:
        raise InputError(Fault(cause, Uncertainty.noun, study._origin("")) for cause in causes)
    markets = study.power.elements("markets").values() if isinstance(study.power, PowerNetwork) else ()
    if "shared" not in study.uncertainty and any(market.get("day_ahead") == "curve" for market in markets):
        return replace(settings, shared=())  # commitment and supply are then chosen after the auction
    return settings


def scenarios_of(study: Study) -> list[Scenario]:
    """The study's scenarios, each checked like a study. Probabilities are scaled to add up to exactly 1."""
    if not study.scenarios:
        return []
    if faults := list(_faults(study)):
        raise InputError(faults)
    base = make_horizon(study.profiles)
    variants = ProfileVariants()
    scenarios = []
    total = sum(row["probability"] for row in study.scenarios)
    for row in study.scenarios:
        name = row["name"]
        try:
            variant = _study_of(study, base, row)
            case = replace(variants.case(variant), scenario=name)
            scenarios.append(Scenario(name, row["probability"] / total, variant, case))
        except InputError as error:
            within = f'scenario "{name}"'
            faults += [
                replace(fault, element=", ".join(filter(None, [within, fault.element]))) for fault in error.faults
            ]
    if faults:
        raise InputError(faults)
    return scenarios


def _study_of(study: Study, base: Horizon, row: Row) -> Study:
    place = study._store.get("origins", {}).get(("scenarios", row["name"]), "")
    horizon = replace(base, profiles={}) if row.get("profiles") is None else make_horizon(row["profiles"], place)
    if causes := list(_table_faults(study, base, horizon)):
        raise InputError(Fault(cause, place=place) for cause in causes)
    return with_profiles(study, horizon.profiles, horizon.texts, place)


def with_profiles(study: Study, columns: Mapping[str, Floats], texts: Mapping[str, str], place: str = "") -> Study:
    """The study without scenarios, and with these columns instead of its own. It shares the study's elements."""
    variant = copy(study)
    base = make_horizon(study.profiles)
    variant.scenarios = []
    variant.forecasts = [row for row in study.forecasts if row["name"] not in columns]
    if study.profiles is not None:
        variant.profiles = pd.DataFrame({**base.profiles, **columns}, base.times)
        variant.profiles.attrs = {TEXTS: {**base.texts, **texts}, NOTES: list(base.notes)}
    origins = {("profiles", name): place for name in columns if place}
    variant._coupling = study._store | {"origins": study._store.get("origins", {}) | origins}
    return variant


def _faults(study: Study) -> Iterator[Fault]:
    place = study._origin("")
    rows = study.scenarios
    seen: set[str] = set()
    if len(rows) > MOST_SCENARIOS:
        yield Fault(f"there are {len(rows):,} scenarios, and the limit is {MOST_SCENARIOS:,}.", place=place)
        return
    for number, row in enumerate(rows, 1):
        name, probability = row.get("name"), row.get("probability")
        element = f'scenario "{name}"' if name is not None else f"scenario number {number}"
        if not isinstance(name, str) or not FOLDER_NAME.fullmatch(name):
            yield Fault(
                "its name must suit a folder: a text of up to 60 letters, digits, spaces and _ + - . %", element, place
            )
        elif (folded := unicodedata.normalize("NFKC", name).casefold()) in seen:
            yield Fault("there is another scenario of that name, whatever the letter case.", element, place)
        else:
            seen.add(folded)
        if not _is_share(probability):
            stated = "missing" if probability is None else repr(probability)
            yield Fault(f"probability is {stated}, but must be a number from 0 to 1.", element, place)
    if all(_is_share(row.get("probability")) for row in rows):
        total = float(np.sum([row["probability"] for row in rows]))
        if abs(total - 1) > ROUNDING * min(len(rows), 5) / 2:
            yield Fault(f"the scenarios' probabilities add up to {total:.6g}, but must add up to 1.", place=place)


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1


def _table_faults(study: Study, base: Horizon, scenario: Horizon) -> Iterator[str]:
    def span(horizon: Horizon) -> str:
        return f"{horizon.steps} steps of {horizon.step_h * 60:g} minutes from {when(horizon.times[0])}"

    if (
        (scenario.times.tz is None) != (base.times.tz is None)
        or scenario.steps != base.steps
        or (scenario.times != base.times).any()
    ):
        yield f"its times are not the study's: it has {span(scenario)}, and the study {span(base)}."
    known = {*base.profiles, *(row["name"] for row in study.forecasts)}
    for name in scenario.profiles:
        if name in known:
            continue
        follows = next((row["of"] for row in study.curves if row["name"] == name), None)
        hint = f' That is a curve: give "{follows}" instead.' if follows else suggest(name, base.profiles)
        yield f'its column "{name}" is none of the study\'s profiles.{hint}'
