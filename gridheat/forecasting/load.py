"""``forecast_load``: a forecast from two tables."""

from __future__ import annotations

import warnings
from datetime import date

import numpy as np
import pandas as pd

from gridheat.forecasting.forecast import forecast
from gridheat.forecasting.inputs import (
    LOAD,
    OPTIONAL,
    OUTDOOR,
    Table,
    on_zone,
    place_of,
    read_source,
    with_standard_names,
)
from gridheat.notes import Notes, at_level, ordered
from gridheat.reading import refusal
from gridheat.tables.joining import when
from gridheat.tables.period import Period
from gridheat.tables.sheet import Sheet, Spelling
from gridheat.tables.times import named_zone, zone_name


def forecast_load(
    history: Table,
    weather: Table,
    *,
    load: str = LOAD,
    outdoor_c: str = OUTDOOR,
    time_zone: str | None = None,
    country: str | None = None,
    begin: str | date | None = None,
    hours: float | None = None,
    step_minutes: float | None = None,
) -> pd.DataFrame:
    """Forecast a heat load. The table has ``heat_mw``, and ``low`` and ``high`` at 10 and 90 %.

    Its ``attrs`` hold the ``"notes"``, and the ``"accuracy"`` on the last weeks beside the naive forecast's.
    Notes that are warnings are also raised as such.

    Args:
        history: A DataFrame or a file with time, the load and the outdoor temperature. Only what lies before the
            period counts. So do ``wind_m_s``, ``sun_w_m2`` and ``holiday``, where both tables have them.
        weather: The outdoor temperature in the period, and in any gap before it.
        load: The header of that column.
        outdoor_c: Likewise.
        time_zone: The clock by which people live, such as ``"Europe/Copenhagen"``. Times without a zone are on it.
        country: Whose public holidays count, such as ``"DK"`` or ``"DE-BY"``. By default, that of the time zone.
        begin: Of the period, as for :meth:`Study.period`. By default, the period is that of ``weather``.
        hours: Its length.
        step_minutes: Its step.

    Raises:
        InputError: if a table cannot be read, the weather has a long gap, or the history has less than a day.
    """
    spelling = Spelling(time_zone=time_zone)
    period = Period(begin, hours, step_minutes)
    notes = Notes()
    zone = named_zone(Sheet("", [], "", spelling))
    headers = {OUTDOOR: outdoor_c} | dict.fromkeys(OPTIONAL)
    past = read_source(history, place_of(history, "the history"), spelling)
    past = with_standard_names(past, headers | {LOAD: load}, (LOAD, OUTDOOR))
    ahead = read_source(weather, place_of(weather, "the weather"), spelling)
    ahead = with_standard_names(ahead, headers, (OUTDOOR,))
    zones = [ahead.frame.index.tz, past.frame.index.tz]
    if zone is None and any(zones):
        if None in zones:
            place = (ahead, past)[zones.index(None)].place
            raise refusal(place, "its times have no zone, but those of the other table have. Give a time_zone.")
        zone = min(zones, key=lambda tz: "/" not in (zone_name(tz) or ""))  # a named local zone, if there is one
    past, ahead = on_zone(past, zone, notes), on_zone(ahead, zone, notes)
    first = ahead.frame.index[0]
    edges = period.edges(period.start(zone) or first, ahead.end, pd.Timedelta(int(ahead.lengths[0])))
    if edges[0] < first or edges[-1] > ahead.end:
        span = f"it runs from {when(first)} to {when(ahead.end)}"
        raise refusal(ahead.place, f"{span}, but the period from {when(edges[0])} to {when(edges[-1])}.")
    result = forecast(past, ahead, edges, country)
    if past.frame[LOAD][edges[0] :].notna().any():
        notes.inform("readings_left_out", f"The load in {past.place} from {when(edges[0])} on was not used.")
    table = pd.DataFrame(np.column_stack([result.load, result.low, result.high]), edges[:-1], [LOAD, "low", "high"])
    table.attrs = {"notes": ordered([*notes, *result.notes]), "accuracy": result.accuracy}
    for note in at_level("warning", table.attrs["notes"]):
        warnings.warn(note, stacklevel=2)
    return table
