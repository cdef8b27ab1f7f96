"""The local clock, and the days on which people do not work."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from gridheat.arrays import Bools
from gridheat.errors import InputError
from gridheat.tables.times import zone_name

_COUNTRY_CODE = 'country is "{}", but must be a code such as "DK", or one with a region such as "DE-BY".'


def country_of(times: pd.DatetimeIndex) -> str | None:
    """The code of the country in which the time zone of ``times`` lies, if there is one."""
    return _countries_by_zone().get(zone_name(times.tz) or "")


@cache
def _countries_by_zone() -> dict[str, str]:
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8").splitlines()
    rows = (line.split("\t") for line in lines if not line.startswith("#"))
    return {row[2]: row[0] for row in rows}


def public_holidays(clock: pd.DatetimeIndex, country: str) -> Bools:
    """For each time of a wall clock, whether its day is a public holiday."""
    import holidays

    code, _, region = str(country).upper().partition("-")
    years = range(clock[0].year, clock[-1].year + 1)
    try:
        days = holidays.country_holidays(code, subdiv=region or None, years=years)
    except NotImplementedError:
        raise InputError(_COUNTRY_CODE.format(country)) from None
    return np.isin(clock.to_numpy().astype("datetime64[D]"), np.array(list(days), "datetime64[D]"))
