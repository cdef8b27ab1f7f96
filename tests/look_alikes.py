"""Made-up values in the layouts in which publishers send theirs."""

import io
import json
import zipfile

import pandas as pd

HOURS = pd.date_range("2026-10-24 22:00", periods=8, freq="h", tz="UTC")  # summer time ends at the fourth
VALUES = [4.5, 3.25, -1.5, 0.0, 2.0, 2.0, 7.75, 9.0]


def stamps(layout, hours=HOURS, offset_h=0):
    return (hours + pd.Timedelta(hours=offset_h)).strftime(layout).tolist()


def open_meteo_json(**more):
    hourly = {"time": stamps("%Y-%m-%dT%H:%M", offset_h=2), "temperature_2m": VALUES}
    place = {"latitude": 55.5, "utc_offset_seconds": 7200, "timezone": "Europe/Copenhagen"}
    return json.dumps(place | {"hourly_units": {"time": "iso8601"}, "hourly": hourly} | more)


def open_meteo_csv():
    rows = [f"{time},{value}" for time, value in zip(stamps("%Y-%m-%dT%H:%M", offset_h=2), VALUES, strict=True)]
    top = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation"
    return "\n".join([top, "55.5,9.1,60.0,7200,Europe/Copenhagen,GMT+2", "", "time,temperature_2m (°C)", *rows, ""])


def met_norway(hours=HOURS, values=VALUES):
    rain = {"next_1_hours": {"summary": {"symbol_code": "rain"}, "details": {"precipitation_amount": 0.4}}}
    series = [
        {"time": time, "data": {"instant": {"details": {"air_temperature": value}}, **rain}}
        for time, value in zip(stamps("%Y-%m-%dT%H:%M:%SZ", hours), values, strict=True)
    ]
    return json.dumps({"type": "Feature", "properties": {"meta": {}, "timeseries": series}})


def nord_pool(state="Final"):
    entries = [
        {"deliveryStart": start, "entryPerArea": {"DK1": value, "SE3": 1.0}}
        for start, value in zip(stamps("%Y-%m-%dT%H:%M:%SZ"), VALUES, strict=True)
    ]
    return json.dumps({"multiAreaEntries": entries, "areaStates": [{"state": state, "areas": ["DK1", "SE3"]}]})


def energinet():
    local = HOURS.tz_convert("Europe/Copenhagen").strftime("%Y-%m-%dT%H:%M:%S")
    records = [
        {"TimeDK": clock, "TimeUTC": utc, "PriceArea": area, "DayAheadPriceEUR": value * factor}
        for utc, clock, value in zip(stamps("%Y-%m-%dT%H:%M:%S"), local, VALUES, strict=True)
        for area, factor in (("DK1", 1), ("DK2", 2))
    ]
    return json.dumps({"total": 16, "records": records[::-1]})


def series(values, start=HOURS[0], minutes=60, sequence=1, curve="A03", area="10YDK-1--------W"):
    """A value of None is left out, and so is one that repeats the last in a curve of type A03."""
    end = start + pd.Timedelta(minutes=minutes * len(values))
    points = "".join(
        f"<Point><position>{at}</position><price.amount>{value}</price.amount></Point>"
        for at, (value, before) in enumerate(zip(values, [None, *values], strict=False), 1)
        if value is not None and (curve, value) != ("A03", before)
    )
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f'<TimeSeries><in_Domain.mRID codingScheme="A01">{area}</in_Domain.mRID><out_Domain.mRID>{area}'
        f"</out_Domain.mRID><{tag}>{sequence}</{tag}><curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def entsoe(*parts):
    body = "\n".join(parts or [series(VALUES)])
    root = "Publication_MarketDocument"
    return f'<?xml version="1.0" encoding="utf-8"?>\n<{root} xmlns="urn:iec62325.351:made-up">\n{body}\n</{root}>\n'


def mosmix(*stations):
    steps = "".join(f"<dwd:TimeStep>{time}</dwd:TimeStep>" for time in stamps("%Y-%m-%dT%H:%M:%S.000Z"))
    forecasts = {"TTT": " ".join(f"{value + 273.15:.2f}" for value in VALUES), "TX": "- " * 7 + "280.15"}
    values = "".join(
        f'<dwd:Forecast dwd:elementName="{name}"><dwd:value> {text}</dwd:value></dwd:Forecast>'
        for name, text in forecasts.items()
    )
    places = "".join(
        f"<kml:Placemark><kml:name>{name}</kml:name><kml:description>ORT {name} SÜD</kml:description>"
        f"<kml:ExtendedData>{values}</kml:ExtendedData></kml:Placemark>"
        for name in stations or ["X1"]
    )
    return f'<?xml version="1.0"?><kml:kml xmlns:dwd="a" xmlns:kml="b">{steps}{places}</kml:kml>'


def dwd_observations(values=VALUES):
    rows = [f"   999;{time};    3;{value:6};eor" for time, value in zip(stamps("%Y%m%d%H"), values, strict=True)]
    return "\r\n".join(["STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor", *rows, ""])


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return packed.getvalue()


# Each gives VALUES at HOURS: its text, the column, and what ``where`` must say.
DOWNLOADS = {
    "Open-Meteo's JSON": (open_meteo_json(), "temperature_2m", None),
    "Open-Meteo's CSV": (open_meteo_csv(), "temperature_2m (°C)", None),
    "MET Norway": (met_norway(), "air_temperature", None),
    "Nord Pool": (nord_pool(), "price", {"area": "DK1"}),
    "Energinet": (energinet(), "DayAheadPriceEUR", {"PriceArea": "DK1"}),
    "ENTSO-E": (entsoe(), "price", None),
    "MOSMIX": (mosmix(), "TTT", None),
    "the DWD's observations": (dwd_observations(), "TT_TU", None),
}
