"""Tables as people save them give the same values as clean ones, or a message that names the cause."""

import io
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridheat as gh
from gridheat import reading
from gridheat.tables.downloads import read_time_table
from gridheat.tables.sheet import Spelling

PIPES = "name,from_node,to_node,length_m,diameter_m,label\np1,Süd,2,1250.5,0.15,Straße\np2,2,007,80,0.125,NA\n"
EXPECTED = {
    "p1": {"from_node": "Süd", "to_node": 2, "length_m": 1250.5, "diameter_m": 0.15, "label": "Straße"},
    "p2": {"from_node": 2, "to_node": "007", "length_m": 80, "diameter_m": 0.125, "label": "NA"},
}
EXPECTED = {name: {"name": name} | row for name, row in EXPECTED.items()}
GERMAN = PIPES.replace(",", ";").replace(".", ",")


def read_pipes(folder, data, entry='"pipes.csv"'):
    (folder / "pipes.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "study.toml").write_text(f"[heat]\npipes = {entry}\n")
    return gh.read_study(folder).heat


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


CELLS = [
    ["Name", "From node", "To node", "Length (m)", "Diameter [mm]", "Label"],
    ["p1", "Süd", 2.0, 1250.5, 150, "Straße"],
    ["p2", 2, "007", "80", 125, "NA"],
]
SPELLINGS = {
    "clean": PIPES,
    **{name: PIPES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": PIPES.replace("\n", "\r\n"),
    "cr": PIPES.replace("\n", "\r"),
    "tabs": PIPES.replace(",", "\t"),
    "bars": PIPES.replace(",", "|"),
    "spaces": PIPES.replace(",", " , "),
    "semicolons": PIPES.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1250", "1.250"),
    "thousands, spaced": GERMAN.replace("1250", "1\xa0250"),
    "thousands, quoted": PIPES.replace("1250.5", '"1,250.5"'),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Pipes of the town, as built, 2024\n\n" + GERMAN,
    "empty rows and columns": ";;\n" + GERMAN.replace("\n", ";;\n;;;\n\n"),
    "index": ",name" + PIPES[4:].replace("\np1", "\n0,p1").replace("\np2", "\n1,p2"),
    "headers": PIPES.replace("from_node", " From Node").replace("length_m", "LENGTH (m)"),
    "units": PIPES.replace("diameter_m", "diameter_mm").replace("0.15", "150").replace("0.125", "125"),
    "a row of units": PIPES.replace("diameter_m,label", "diameter,label\n-,-,-,[m],mm,")
    .replace("0.15", "150")
    .replace("0.125", "125"),
    "whole numbers with a point": PIPES.replace(",2,", ",2.0,", 1),
    "a stray byte": PIPES.encode().replace("ß".encode(), b"\xdf"),
    "xlsx with a sheet of remarks": workbook(Remarks=[["As built"]], Sheet1=CELLS),
    "comments": PIPES.replace("label", "label,# note").replace("NA", "NA,new\n# the end"),
    "xlsx": workbook(Sheet1=[["Title"], [], *CELLS], Empty=[]),
    "xlsx with other sheets": workbook(Notes=[["x"]], Pipes=CELLS),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_pipes(tmp_path, spelling):
    assert read_pipes(tmp_path, SPELLINGS[spelling]).elements("pipes") == EXPECTED


def test_an_assumed_code_page_is_reported_and_can_be_named(tmp_path):
    assert "Windows-1252" in read_pipes(tmp_path, PIPES.encode("cp1252")).graph["import_report"].warnings[0]
    polish = PIPES.replace("Straße", "Łódź").encode("cp1250")
    heat = read_pipes(tmp_path, polish, '{ file = "pipes.csv", encoding = "cp1250" }')
    assert heat.elements("pipes")["p1"]["label"] == "Łódź"


def test_a_number_with_two_readings_is_refused_until_the_mark_is_named(tmp_path):
    table = "name;from_node;to_node;length_m;diameter_mm\np;a;b;1.250;150\n"
    with pytest.raises(gh.InputError, match=r"row 2: .1\.250. .* may be 1\.25 or 1250"):
        read_pipes(tmp_path, table)
    heat = read_pipes(tmp_path, table, '{ file = "pipes.csv", decimal = "," }')
    assert heat.elements("pipes")["p"]["length_m"] == 1250
    assert read_pipes(tmp_path, table.replace("150", "150,5")).elements("pipes")["p"]["length_m"] == 1250


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PIPES.replace("length_m", "lenght_m"), 'row 1: "lenght_m" is not a known key. Did you mean "length_m"'),
        (PIPES.replace("0.125", "0,125"), "row 3: .* has no name"),
        (PIPES.replace("Straße", '"Straße'), "row 2: a quote"),
        (PIPES.replace("label", "label\n,,,km,m"), 'row 2: the unit "km" contradicts the header "length_m"'),
        (PIPES.replace("label", "length_km"), "two columns give length_m"),
        (PIPES.replace("80", "n/a"), 'row 3, pipe "p2": length_m is "n/a"'),
        (PIPES.replace("p2", "p1"), "row 3, .*another pipe"),
        (b"", "is empty"),
        (b"\x89PNG\0\0\0\rIHDR" * 3, "not a text file|not valid"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        (b"PK\x03\x04 broken", "damaged"),
        (workbook(A=CELLS, B=CELLS), "has the sheets A, B"),
        (workbook(A=[*CELLS, ["p3", 1, 2, 5, 100, "=A1"]]), "row 4: the formula =A1 has no saved value"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, data, message):
    with pytest.raises(gh.InputError, match=message):
        read_pipes(tmp_path, data)


def test_files_past_the_size_limit_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(reading.MOST_BYTES + 10**6)
    with pytest.raises(gh.InputError, match="the limit is 500 MB"):
        read_time_table(tmp_path / "large.csv")
    monkeypatch.setattr("gridheat.tables.sheet.MOST_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    with pytest.raises(gh.InputError, match="unpacks to more than"):
        read_time_table(tmp_path / "packed.xlsx")


def read_times(folder, times, header="time,heat", **spelling):
    lines = [f'"{time}",{i}' for i, time in enumerate(times)]
    (folder / "profiles.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    return read_time_table(folder / "profiles.csv", spelling=Spelling(**spelling))


HOURS = pd.date_range("2024-03-04", periods=30, freq="h")


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H.%M Uhr",
        "%d/%m/%Y %H:%M",
        "%d-%m-%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I %p",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%d. März %Y %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
        "%Y-%m-%d %H:%M-%H:59",
    ],
)
def test_date_spellings(tmp_path, layout):
    assert read_times(tmp_path, HOURS.strftime(layout)).index.equals(HOURS)


def test_day_and_month_that_could_be_swapped_are_refused_until_the_order_is_named(tmp_path):
    times = HOURS[:24].strftime("%d/%m/%Y %H:%M")
    with pytest.raises(gh.InputError, match="may be 4 March or 3 April"):
        read_times(tmp_path, times)
    assert read_times(tmp_path, times, day_first=True).index.equals(HOURS[:24])
    assert read_times(tmp_path, times, day_first=False).index[0] == pd.Timestamp("2024-04-03")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York"])
@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z"])
@pytest.mark.parametrize("start", ["2024-03-09", "2024-10-26"])
def test_days_of_23_and_25_hours(tmp_path, zone, layout, start):
    true = pd.date_range(start, periods=24 * 24 * 2, freq="30min", tz=zone)
    read = read_times(tmp_path, true.strftime(layout))
    assert read.index.tz_convert("UTC").equals(true.tz_convert("UTC"))
    assert read["heat"].tolist() == list(range(len(true)))


def test_a_row_of_units_and_negative_numbers(tmp_path):
    (tmp_path / "p.csv").write_text("time,a,b\n,-,furlongs\n00:00,(1.5),2.5-\n01:00,−3,１．５\n", encoding="utf-8")
    assert read_time_table(tmp_path / "p.csv").to_dict("list") == {"a": [-1.5, -3], "b": [-2.5, 1.5]}


def test_a_missing_hour_is_no_clock_change(tmp_path):
    profiles = read_times(tmp_path, HOURS.delete(2))
    assert profiles.index.equals(HOURS.delete(2))


def test_other_forms_of_the_time_column(tmp_path):
    day = pd.date_range("2000-01-01 22:00", periods=4, freq="h")
    assert read_times(tmp_path, ["22:00", "23:00", "24:00", "01:00"]).index.equals(day)
    assert read_times(tmp_path, [22, 23, 24, 25], "Hour,heat").index.equals(day)
    assert read_times(tmp_path, [round(36526 + h / 24, 5) for h in range(22, 26)]).index.equals(day)
    assert read_times(tmp_path, day.as_unit("s").asi8).index.equals(day.tz_localize("UTC"))
    assert read_times(tmp_path, day[::-1])["heat"].tolist() == [3, 2, 1, 0]
    with pytest.raises(gh.InputError, match='row 2: "1" is no time'):
        read_times(tmp_path, [1, 2, 3], "step,heat")
    with pytest.raises(gh.InputError, match='row 4: "later" is no time'):
        read_times(tmp_path, [*day[:2], "later"])
    with pytest.raises(gh.InputError, match='row 2: "2000-13-01 21:00" is no time'):
        read_times(tmp_path, ["2000-13-01 21:00", *day])


@pytest.mark.parametrize(
    "data",
    [
        b"Export of 4 March\n04.03.2024\n\nDatum;Zeit;Heat;17\n;;[-];MW\n"
        b"04.03.2024;00:00;0,5;1\n04.03.2024;01:00;75%;\n",
        b",time,Heat,17\n0,2024-03-04,.5,1\n1,2024-03-04 01:00,7.5e-1,n/a\n",
        workbook(
            A=[["t", "Heat", 17], [datetime(2024, 3, 4), 0.5, 1], [datetime(2024, 3, 4, 0, 59, 59, 999000), 0.75]]
        ),
        workbook(
            A=[
                [],
                [None, "d", "t", "Heat", 17],
                *([None, datetime(2024, 3, 4), time(h), v, w] for h, v, w in ((0, 0.5, 1), (1, "0,75", None))),
            ]
        ),
    ],
    ids=["title, units, date and time apart", "index", "xlsx", "xlsx, indented, date and time apart"],
)
def test_layouts_of_profiles(tmp_path, data):
    (tmp_path / "p").write_bytes(data)
    expected = pd.DataFrame({"Heat": [0.5, 0.75], "17": [1, np.nan]}, HOURS[:2].rename("time"))
    pd.testing.assert_frame_equal(read_time_table(tmp_path / "p"), expected, check_freq=False, check_index_type=False)
