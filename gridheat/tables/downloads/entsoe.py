"""The market documents of ENTSO-E's transparency platform: prices, and quantities such as load."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from xml.etree.ElementTree import Element

import pandas as pd

from gridheat.reading import refusal
from gridheat.tables.downloads.records import Keys, frame_of_records, picked, refuse_several, without_where
from gridheat.tables.sheet import MOST_ROWS, Sheet
from gridheat.xml_reading import text_in

HOLDS_UNTIL_THE_NEXT = "A03"  # the curve type in which a point that repeats the last is left out
_KEYS = {
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
    "contract": ("contract_MarketAgreement.type",),
    "currency": ("currency_Unit.name",),
    "psrType": ("MktPSRType", "psrType"),
    "businessType": ("businessType",),
    "direction": ("flowDirection.direction",),
}
# The areas whose codes do not begin with their names.
_AREAS = {"82H": "DE-LU", "44P": "SE1", "45N": "SE2", "46L": "SE3", "47J": "SE4", "48H": "NO5", "39I": "EE"}


class _Period(NamedTuple):
    element: Element
    holds: bool  # whether a point holds until the next


def from_xml(root: Element, sheet: Sheet) -> pd.DataFrame | None:
    if not root.tag.endswith("_MarketDocument"):
        return None
    if root.tag.startswith("Acknowledgement"):
        raise refusal(sheet.place, f"ENTSO-E sent no data, but this answer: {text_in(root, 'Reason', 'text')[:300]}")
    periods = [
        (_keys(series, period), _Period(period, text_in(series, "curveType") == HOLDS_UNTIL_THE_NEXT))
        for series in root.iter("TimeSeries")
        for period in series.iter("Period")
    ]
    chosen = picked(periods, sheet) if periods else []
    refuse_several([_without_resolution(keys) for keys, _ in chosen], sheet)
    points = (point for _, period in chosen for point in period.element.iter("Point"))
    if nested := sorted({child.tag[:40] for point in points for child in point if len(child)}):
        sheet.notes.append(f"Nested parts of the points in {sheet.place} are left out: {', '.join(nested[:8])}.")
    rows: dict[datetime, tuple[Keys, dict[str, str]]] = {}
    count = 0
    for keys, period in chosen:
        for start, values in _steps(period, sheet):
            count += 1
            if count > MOST_ROWS:
                raise refusal(sheet.place, f"has more than {MOST_ROWS:,} steps, which is the limit.")
            earlier = rows.setdefault(start, (keys, values))
            if earlier != (keys, values):  # an exact repeat is no fault: the platform often sends a series twice
                refuse_several([earlier[0], keys], sheet)
                raise refusal(sheet.place, f"it has two values for {start:%Y-%m-%d %H:%M} UTC.")
    records = [{"time": start.isoformat(), **values} for start, (_, values) in sorted(rows.items())]
    return frame_of_records(records, without_where(sheet))


def _keys(series: Element, period: Element) -> Keys:
    """What tells this series from the others. One of a link between areas has an area at each end."""
    codes = [(child.text or "").strip() for child in series if child.tag.endswith("_Domain.mRID")]
    keys = {key: _area_names(code) for key, code in zip(("area", "other_area"), dict.fromkeys(codes), strict=False)}
    keys |= {key: [text] for key, tags in _KEYS.items() if (text := text_in(series, *tags))}
    resolution = text_in(period, "resolution")
    return {"sequence": ["1"], **keys, "resolution": [resolution, resolution.strip("PTM")]}


def _without_resolution(keys: Keys) -> Keys:
    return {key: spellings for key, spellings in keys.items() if key != "resolution"}


def _area_names(code: str) -> list[str]:
    """The usual name of an area, where that is known, and its EIC code."""
    if code.startswith("10Y1001A1001A") and code[-3:] in _AREAS:
        return [_AREAS[code[-3:]], code]
    match = re.match(r"10Y(?:(DK|NO)-(\d)|([A-Z]{2})-)", code)
    return ["".join(filter(None, match.groups())), code] if match else [code]


def _steps(period: _Period, sheet: Sheet) -> Iterator[tuple[datetime, dict[str, str]]]:
    start, end = (_time(text_in(period.element, "timeInterval", edge), sheet) for edge in ("start", "end"))
    resolution = text_in(period.element, "resolution")
    if not (match := re.fullmatch(r"PT([1-9]\d{0,3})([MH])", resolution)):
        raise refusal(sheet.place, f'its resolution is "{resolution[:20]}", but must be minutes or hours, like PT15M.')
    step = timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1))
    count = (end - start) // step
    points: dict[int, dict[str, str]] = {}
    if count > MOST_ROWS:
        raise refusal(sheet.place, f"has more than {MOST_ROWS:,} steps, which is the limit.")
    for point in period.element.iter("Point"):
        position = text_in(point, "position")
        if not re.fullmatch("[0-9]{1,9}", position) or not 1 <= int(position) <= count or int(position) in points:
            cause = f'the position "{position[:20]}" stands twice, or is not one of its {max(count, 0)} steps.'
            raise refusal(sheet.place, cause, f"the period from {start:%Y-%m-%d %H:%M} UTC")
        points[int(position)] = _values(point, sheet)
    values = dict[str, str]()
    for number in range(count):
        values = points.get(number + 1, values if period.holds else {})
        yield start + number * step, values


def _values(point: Element, sheet: Sheet) -> dict[str, str]:
    """By the name of its column, each plain value of a point."""
    values: dict[str, str] = {}
    for leaf in point:
        if leaf.tag == "position" or len(leaf):
            continue
        name = leaf.tag.removesuffix(".amount")
        text = (leaf.text or "").strip()
        if values.setdefault(name, text) != text:
            raise refusal(sheet.place, f'a point has two values for "{name[:40]}".')
    return values


def _time(text: str, sheet: Sheet) -> datetime:
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise refusal(sheet.place, f'a period begins or ends at "{text[:40]}", which is no time.') from None
