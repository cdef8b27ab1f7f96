"""Downloads open as they come. Their layouts are tried with made-up values, and the samples are read in place."""

import json
import re
from contextlib import suppress

import look_alikes as made
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from look_alikes import DOWNLOADS, HOURS, VALUES

import gridheat as gh
from gridheat.tables.downloads import read_time_table
from gridheat.tables.sheet import Spelling

MARKET = '[power]\nmarkets = [{ name = "m", bus = "b", price_per_mwh = "x", max_buy_mw = 1 }]\n'


def read(folder, content, where=None, notes=None):
    (folder / "download").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_time_table(folder / "download", spelling=Spelling(where=where), notes=notes)


def in_a_study(folder, file, column, more="", **period):
    entry = f"{{ file = '{file}', columns = {{ x = '{column}' }}{more} }}"
    (folder / "study.toml").write_text(f"profiles = {entry}\n{MARKET}", encoding="utf-8")
    return gh.read_study(folder, **period).profiles.x


def assert_has_the_values(column):
    assert (column.index.tz_convert("UTC").tolist(), column.tolist()) == (HOURS.tolist(), VALUES)


SAVED_AGAIN = {
    "as it comes": str.encode,
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "as UTF-16": lambda text: text.encode("utf-16"),
    "as Windows-1252": lambda text: text.replace("\r", "").replace("\n", "\r\n").encode("cp1252"),
    "with empty lines": lambda text: f"\n\n{text}\n\n".encode(),
    "zipped": lambda text: made.zipped(download=text),
}


@pytest.mark.parametrize("saved", SAVED_AGAIN)
@pytest.mark.parametrize("publisher", DOWNLOADS)
def test_each_publishers_layout(tmp_path, publisher, saved):
    text, column, where = DOWNLOADS[publisher]
    assert_has_the_values(read(tmp_path, SAVED_AGAIN[saved](text), where)[column])


@pytest.mark.parametrize("publisher", ["Open-Meteo's CSV", "the DWD's observations"])
def test_a_table_that_a_spreadsheet_saved_again(tmp_path, publisher):
    text, column, _ = DOWNLOADS[publisher]
    rows = [[cell.strip() for cell in re.split("[,;]", line)] for line in text.splitlines()]
    german = [
        [re.sub(r"^(\d{4})-(\d\d)-(\d\d)T", r"\3.\2.\1 ", cell.replace(".", ",")) for cell in row] for row in rows
    ]
    padded = [(row + [""] * 6)[:6] for row in german]
    assert_has_the_values(read(tmp_path, "\r\n".join(";".join(row) for row in padded))[column])
    cells = pd.DataFrame(rows).map(lambda cell: float(cell) if re.fullmatch(r"[-\d.]+", str(cell)) else cell)
    cells.to_excel(tmp_path / "saved.xlsx", header=False, index=False)
    assert_has_the_values(read_time_table(tmp_path / "saved.xlsx")[column])


def test_open_meteo_keeps_its_offset_and_is_shown_on_the_local_clock(tmp_path):
    (tmp_path / "w.csv").write_text(made.open_meteo_csv(), encoding="utf-8")
    column = in_a_study(tmp_path, "w.csv", "temperature_2m")
    assert column.index.strftime("%H").tolist() == ["00", "01", "02", "02", "03", "04", "05", "06"]


def test_open_meteos_blocks_and_places(tmp_path):
    quarters = {"time": ["2026-10-25T00:00", "2026-10-25T00:15", "2026-10-25T00:30", "2026-10-25T00:45"]}
    text = made.open_meteo_json(minutely_15=quarters | {"temperature_2m": [1, 2, 3, 4], "rain": [0, 0, 1, 0]})
    table = read(tmp_path, text, notes=(notes := []))
    assert table.temperature_2m.tolist() == [1, 2, 3, 4, *VALUES[1:]] and 'block = "hourly"' in notes[0]
    assert_has_the_values(read(tmp_path, text, {"block": "hourly"}).temperature_2m)
    two = f"[{made.open_meteo_json(utc_offset_seconds=0)}, {made.open_meteo_json()}]"
    assert_has_the_values(read(tmp_path, two, {"location_id": 1}).temperature_2m)


@pytest.mark.parametrize(
    ("content", "where", "advice"),
    [
        (made.nord_pool(), {"area": "dk1"}, 'where = { area = "DK1" }'),
        (made.mosmix("X1", "X2"), {"station": "Ort X2 Süd"}, 'where = { station = "X1" }'),
        (made.entsoe(made.series([1] * 32, minutes=15, sequence=2), made.series(VALUES)), {"sequence": 1}, "sequence"),
        (made.entsoe(made.series([1] * 32, minutes=15), made.series(VALUES)), {"resolution": "PT60M"}, "resolution"),
        (made.entsoe(made.series(VALUES), made.series([1], area="10Y1001A1001A82H")), {"area": "DK1"}, '"DE-LU"'),
    ],
)
def test_where_picks_one_of_several_series(tmp_path, content, where, advice):
    with pytest.raises(gh.InputError, match=re.escape(advice)):
        read(tmp_path, content)
    assert_has_the_values(read(tmp_path, content, where).dropna(axis=1).iloc[:, 0])
    with pytest.raises(gh.InputError, match="no series has that"):
        read(tmp_path, content, dict.fromkeys(where, "elsewhere"))


def test_xml_that_was_copied_from_a_browser(tmp_path):
    line = "This XML file does not appear to have any style information associated with it.\n"
    assert_has_the_values(read(tmp_path, line + made.entsoe().partition("\n")[2]).price)


def test_entsoes_points_that_are_left_out(tmp_path):
    assert read(tmp_path, made.entsoe(*[made.series([5, 5, 6, 6])] * 2)).price.tolist() == [5, 5, 6, 6]
    assert read(tmp_path, made.entsoe(made.series([5, None, 6], curve="A01"))).price.isna().tolist() == [0, 1, 0]


def test_a_step_that_changes_is_held_through_the_finest(tmp_path):
    quarters = made.series([1, 2, 3, 4] * 2, HOURS[-1] + pd.Timedelta(hours=1), 15)
    (tmp_path / "p.xml").write_text(made.entsoe(made.series(VALUES), quarters))
    assert in_a_study(tmp_path, "p.xml", "price").tolist() == [*np.repeat(VALUES, 4), *[1, 2, 3, 4] * 2]
    assert in_a_study(tmp_path, "p.xml", "price", step_minutes=60).tolist() == [*VALUES, 2.5, 2.5]
    later = HOURS.append(HOURS[-1] + pd.to_timedelta([6, 12, 18, 24], unit="h"))
    (tmp_path / "w.json").write_text(made.met_norway(later, [*VALUES, 1, 2, 3, 4]))
    assert in_a_study(tmp_path, "w.json", "air_temperature").tolist()[7:15] == [9] * 6 + [1] * 2


def test_what_is_converted_missing_or_preliminary_is_told(tmp_path):
    table = read(tmp_path, made.mosmix(), notes=(notes := []))
    assert (table.TX.isna().sum(), table.TX.iloc[-1], "kelvin" in notes[0]) == (7, 7, True)
    archive = made.zipped(Metadaten="a;b", produkt_tu=made.dwd_observations([-999, *VALUES[1:]]))
    assert read(tmp_path, archive).TT_TU.isna().tolist() == [True] + [False] * 7
    read(tmp_path, made.nord_pool("Preliminary"), {"area": "DK1"}, notes := [])
    assert (notes[0].level, "preliminary" in notes[0]) == ("warning", True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"prices": [1, 2]}', "is JSON, but not that of Open-Meteo"),
        ("<rss><item/></rss>", "is XML with the root <rss>"),
        ("<!DOCTYPE html><html><body>Log in</body></html>", "is a web page"),
        (b"%PDF-1.7\n", "is a PDF document"),
        (b"PAR1\x15\x04", "is a Parquet file"),
        (b"GRIB\0\0\0\x02", "is a GRIB file"),
        (b"\x1f\x8b\x08", "packed with gzip"),
        (made.zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"), "OpenDocument"),
        (made.zipped(a="1", b="2"), "zip archive of 2 files"),
        ('{"error": true, "reason": "Latitude must be in range"}', "Latitude must be"),
        ('{"records": []}', "holds no values"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
            "</Acknowledgement_MarketDocument>",
            "No matching data",
        ),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "has a DOCTYPE"),
        ('<?xml version="1.0"?><!DOCTYPE a SYSTEM "other.dtd"><a/>', "has a DOCTYPE"),
        ("<a>" * 100 + "</a>" * 100, "more than 64 levels"),
        ("[" * 100 + "]" * 100, "more than 64 levels"),
        (made.entsoe(made.series(VALUES)).replace("<end>2026", "<end>9026"), "more than 1,100,000 steps"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_refused_by_its_name(tmp_path, content, words):
    with pytest.raises(gh.InputError, match=f"download.*{re.escape(words)}"):
        read(tmp_path, content)


def fews(*all_series):
    return f"<TimeSeries>{''.join(all_series)}</TimeSeries>"


def fews_series(values, location="a", first_hour=0, **header):
    header = {"locationId": location, "parameterId": "q", "missVal": -999} | header
    parts = "".join(f"<{tag}>{text}</{tag}>" for tag, text in header.items())
    events = "".join(
        f'<event date="2024-01-17" time="{hour:02}:00:00" value="{value}"/>'
        for hour, value in enumerate(values, first_hour)
    )
    return f"<series><header>{parts}</header>{events}</series>"


def test_each_fews_series_has_a_column(tmp_path):
    text = fews(
        fews_series([1], "a"),
        fews_series([2], "b"),
        fews_series([3], "b", parameterId="t", qualifierId="min"),
        fews_series([4], "b", parameterId="t", qualifierId="max"),
        fews_series([5], "c", ensembleMemberIndex=0),
        fews_series([6], "c", ensembleMemberIndex=1),
    )
    expected = {"a": 1, "b.q": 2, "b.t.min": 3, "b.t.max": 4, "c.q.0": 5, "c.q.1": 6}
    assert read(tmp_path, text).iloc[0].to_dict() == expected


def test_the_pieces_of_a_fews_series_are_joined(tmp_path):
    text = fews(fews_series([-999, 2, 3]), fews_series([1, 2, -999, 4]), fews_series([5], first_hour=4))
    assert read(tmp_path, text).to_dict("list") == {"a.q": [1, 2, 3, 4, 5]}


TWICE = {
    "FEWS series": (fews(fews_series([1]), fews_series([2])), '"a.q" has two values for 2024-01-17T00:00'),
    "FEWS events": (fews(fews_series([1, 2]).replace("01:00:00", "00:00:00")), '"a" has two values'),
    "FEWS names": (
        fews(fews_series([1], "a.q"), fews_series([2]), fews_series([3], parameterId="t")),
        'two columns would be named "a.q"',
    ),
    "MOSMIX stations": (made.mosmix("X1", "X1"), '2 series for the station "X1"'),
    "Open-Meteo's tables": (
        made.open_meteo_csv() + "\ntime,rain\n2026-10-25T00:00,1\n2026-10-25T01:00,2\n",
        'a second table of the block "hourly"',
    ),
    "ENTSO-E's values": (
        made.entsoe().replace("</Point>", "<price.amount>99</price.amount></Point>"),
        'a point has two values for "price"',
    ),
    "JSON keys": (made.nord_pool().replace("SE3", "DK1"), '"DK1" stands twice'),
}


@pytest.mark.parametrize("what", TWICE)
def test_no_value_overwrites_another(tmp_path, what):
    content, words = TWICE[what]
    with pytest.raises(gh.InputError, match=re.escape(words)):
        read(tmp_path, content)


def test_both_of_nord_pools_lists_are_read(tmp_path):
    entries = json.loads(made.nord_pool())["multiAreaEntries"]
    text = json.dumps({"multiAreaEntries": entries[:3], "multiIndexEntries": entries[3:]})
    assert_has_the_values(read(tmp_path, text, {"area": "DK1"}).price)


LEFT_OUT = {
    '"b"': fews(fews_series([1]), fews_series([], "b")),
    '"current"': made.open_meteo_json(current_units={"time": "iso8601"}, current={"time": "2026-10-25T00:00"}),
    "Financial_Price": made.entsoe().replace(
        "</Point>", "<Financial_Price><amount>9</amount></Financial_Price></Point>"
    ),
}


@pytest.mark.parametrize("name", LEFT_OUT)
def test_what_is_left_out_is_named(tmp_path, name):
    read(tmp_path, LEFT_OUT[name], notes=(notes := []))
    assert [name in note and "left out" in note for note in notes] == [True]


ODD = ["", "null", "{}", "[]", "[[]]", "true", "-1", "1e999", "9" * 400, '"x"', "0", "2026", "NaN", "<", "\0", "é"]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(list(DOWNLOADS)), st.randoms(use_true_random=False))
def test_damaged_input_gives_a_table_or_an_input_error(tmp_path_factory, publisher, random):
    text, _, where = DOWNLOADS[publisher]
    words = re.split(r'("[^"]*"|(?<=>)[^<]+|[\d.:T-]+)', text)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(words))
        words[at : at + random.choice([1, 1, 1, 2, 7])] = [random.choice([*ODD, random.choice(words)])]
    with suppress(gh.InputError):
        table = read(tmp_path_factory.getbasetemp(), "".join(words), where)
        assert isinstance(table.index, pd.DatetimeIndex) and set(table.dtypes) <= {np.dtype(float)}


@settings(max_examples=150)
@given(st.sampled_from(list(DOWNLOADS)[:1] + list(DOWNLOADS)[2:5]), st.randoms(use_true_random=False))
def test_json_of_another_shape_gives_a_table_or_an_input_error(tmp_path_factory, publisher, random):
    text, _, where = DOWNLOADS[publisher]
    parent = document = json.loads(text)
    while isinstance(parent[key := random.choice(list(parent) if isinstance(parent, dict) else [0, -1])], dict | list):
        if not parent[key] or random.random() < 0.3:
            break
        parent = parent[key]
    parent[key] = random.choice([None, {}, [], [[]], [{}], True, -1, 1e308, 10**400, "x", "", "9999-12-31T23:00Z"])
    with suppress(gh.InputError):
        assert isinstance(read(tmp_path_factory.getbasetemp(), json.dumps(document), where).index, pd.DatetimeIndex)


@pytest.mark.parametrize(
    ("file", "column", "more", "rows", "first"),
    [
        ("dwd_mosmix_l_n4333.kmz", "TTT", "", 247, "2020-11-06 04:00Z"),
        ("dwd_mosmix_s.kmz", "TTT", "", 240, "2020-03-13 10:00Z"),
        ("dwd_station_current.csv", "Temperatur (2m)", "", 25, "2020-04-05 08:00Z"),
        ("dwd_station_hourly_tu.txt", "TT_TU", "", 5, "2018-09-15 00:00Z"),
        ("energidataservice_afrrreservesnordic.csv", "aFRR_UpCapPriceEUR", "", 48, "2024-10-26 00:00Z"),
        ("energidataservice_elspotprices.csv", "SpotPriceEUR", "", 48, "2024-10-26 00:00Z"),
        ("energidataservice_prodex.json", "SolarPower", ", where.PriceArea = 'DK1'", 50, "2025-02-21 15:05Z"),
        ("energidataservice_regulatingbalancepowerdata.csv", "ImbalancePriceEUR", "", 48, "2024-10-26 00:00Z"),
        ("entsoe_de_a03_two_sequences.xml", "price", ", where.sequence = 1", 48, "2024-10-05 22:00Z"),
        ("entsoe_de_a03_two_sequences.xml", "price", ", where.sequence = 2", 192, "2024-10-05 22:00Z"),
        ("entsoe_es_a03_hourly_then_15min.xml", "price", "", 384, "2025-09-28 22:00Z"),
        ("entsoe_fr_a01.xml", "price", "", 48, "2023-05-06 22:00Z"),
        ("met_norway_complete.json", "air_temperature", "", 217, "2020-07-20 11:00Z"),
        ("nordpool_portal_se3.json", "price", "", 24, "2024-11-04 23:00Z"),
        ("open_meteo_forecast.csv", "temperature_2m", "", 168, "2025-12-17 00:00Z"),
        ("open_meteo_forecast.json", "temperature_2m", "", 72, "2026-03-01 23:00Z"),
        ("open_meteo_three_blocks.csv", "temperature_2m", "", 672, "2024-01-09 00:00Z"),
        ("smard_de_daily.csv", "Belgien", ", time_zone = 'Europe/Berlin'", 7, "2018-12-31 23:00Z"),
        ("smard_en_hourly_clock_change.csv", "Denmark 1", "", 49, "2024-10-25 22:00Z"),
        ("smard_en_imbalance.csv", "Price", ", time_zone = 'Europe/Berlin'", 96, "2024-12-11 23:00Z"),
    ],
)
def test_the_samples(shared, tmp_path, file, column, more, rows, first):
    period = {"hours": 5} if "hourly_tu" in file else {}  # most of its rows were cut out
    values = in_a_study(tmp_path, shared / "data/download_samples" / file, column, more, **period)
    assert (len(values), values.index[0], values.notna().all()) == (rows, pd.Timestamp(first), True)
    assert column != "TTT" or values.between(-30, 30).all()


def test_fahrenheit_becomes_celsius(tmp_path):
    in_json = made.open_meteo_json(hourly_units={"temperature_2m": "°F"})
    for text, column in (
        (in_json, "temperature_2m"),
        (made.open_meteo_csv().replace("°C", "°F"), "temperature_2m (°C)"),
    ):
        assert read(tmp_path, text)[column].tolist() == pytest.approx([(value - 32) / 1.8 for value in VALUES])
