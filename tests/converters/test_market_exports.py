"""Made-up prices in the layouts of ENTSO-E, Nord Pool and Energinet, across both clock changes."""

import io

import pandas as pd
import pytest
from small_studies import near, plant

import gridheat as gh
from gridheat.schema.horizon import make_horizon
from gridheat.tables.downloads import read_time_table
from gridheat.tables.sheet import Spelling

ZONE = "Europe/Berlin"


def spans(times):
    return zip(times, times + (times[1] - times[0]), range(len(times)), strict=True)


def with_the_skipped_hour(times):
    """The times on the clock, each with its price. The hour that does not exist is there, and empty."""
    rows = [(t.tz_localize(None), i) for i, t in enumerate(times)]
    clock = pd.date_range(rows[0][0], rows[-1][0], freq=times[1] - times[0])
    rows += [(t, "") for t in clock.difference([t for t, _ in rows])]
    return sorted(rows, key=lambda row: row[0]) if len(rows) > len(times) else rows


def entsoe_before_2025(times):
    step = times[1] - times[0]
    rows = [f'"{t:%d.%m.%Y %H:%M} - {t + step:%d.%m.%Y %H:%M}","{i}","EUR"' for t, i in with_the_skipped_hour(times)]
    return ['"MTU (CET/CEST)","Price","Currency","BZN|DK1"', *rows]


def entsoe(times):
    def spelt(t):
        text = f"{t:%d/%m/%Y %H:%M:%S}"
        is_near_clock_change = 1 <= t.hour <= 3 and t.day > 26 and t.weekday() == 6
        return f"{text} ({t:%Z})" if is_near_clock_change else text

    return [
        '"MTU (CET/CEST)","Area","Price"',
        *(f'"{spelt(a)} - {spelt(b)}","BZN|DK1","{i}"' for a, b, i in spans(times)),
    ]


def entsoe_area_first(times):
    rows = [f'"DK1","{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (CET/CEST)","{i}"' for a, b, i in spans(times)]
    return ['"Area","MTU","Price"', *rows]


def entsoe_utc(times):
    return [
        '"MTU (UTC)","Price"',
        *(f'"{a:%d/%m/%Y %H:%M} - {b:%d/%m/%Y %H:%M}","{i}"' for a, b, i in spans(times.tz_convert("UTC"))),
    ]


def nord_pool_hours(times):
    rows = []
    for t, i in with_the_skipped_hour(times):
        price = "" if i == "" else f"{i},0"
        rows.append(f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};{price}")
    return ["Elspot Prices in EUR/MWh;;", "Data was last updated 31-12-2024;;", ";Hours;Price", *rows]


def nord_pool(times):
    rows = [f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{i}.00" for a, b, i in spans(times)]
    return ["Delivery Start (CET);Delivery End (CET);Price", *rows, "Min:;;0", "Average:;;9"]


def energinet(times):
    rows = [
        f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M};{area};{i + more},0"
        for i, t in enumerate(times)
        for area, more in (("DK2", 7), ("DK1", 0))
    ]
    return ["HourUTC;HourDK;PriceArea;Price", *rows[::-1]]


def numbered(times):
    counts = times.to_series().groupby(times.date).cumcount() + 1
    return ["Price,Date,Period", *(f"{i},{t:%Y-%m-%d},{n}" for i, (t, n) in enumerate(counts.items()))]


def ends(times):
    return ["Price,Interval end (UTC)", *(f"{i},{b:%Y-%m-%d %H:%M}" for _, b, i in spans(times.tz_convert("UTC")))]


def by_pandas(times):
    return pd.DataFrame({"Price": range(len(times))}, times).to_csv().splitlines()


LAYOUTS = [
    entsoe_before_2025,
    entsoe,
    entsoe_area_first,
    entsoe_utc,
    nord_pool_hours,
    nord_pool,
    energinet,
    numbered,
    ends,
    by_pandas,
]


def read(lines, tmp_path, notes=None, **spelling):
    (tmp_path / "prices.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_time_table(tmp_path / "prices.csv", spelling=Spelling(**spelling), notes=notes)


@pytest.mark.parametrize("source", ["file", "named zone", "frame"])
@pytest.mark.parametrize(
    ("first", "minutes"), [("2024-03-30", 60), ("2024-10-26", 60), ("2025-03-29", 15), ("2025-10-25", 15)]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_price_is_at_its_true_time(layout, first, minutes, source, tmp_path):
    minutes = 60 if layout is nord_pool_hours else minutes
    times = pd.date_range(
        first, pd.Timestamp(first) + pd.Timedelta(days=3), freq=f"{minutes}min", tz=ZONE, inclusive="left"
    )
    lines = layout(times)
    if source == "frame":
        if layout is nord_pool_hours:
            lines = lines[2:]  # without its titles
        frame = pd.read_csv(io.StringIO("\n".join(lines)), sep=";" if ";" in lines[0] else ",")
        horizon = make_horizon(frame[frame.PriceArea == "DK1"] if layout is energinet else frame)
        prices = pd.Series(horizon.profiles["Price"], horizon.times)
    else:
        where = {"pricearea": "dk1"} if layout is energinet else None
        prices = read(lines, tmp_path, where=where, time_zone=ZONE if source == "named zone" else None)["Price"]
    assert (list(prices.index), prices.tolist()) == (list(times), list(range(len(times))))


def around(day, zone, minutes=60):
    """The steps of ``day`` and of the days before and after it."""
    middle = pd.Timestamp(day)
    first, stop = ((middle + pd.Timedelta(days=days)).tz_localize(zone) for days in (-1, 2))
    return pd.date_range(first, stop, freq=f"{minutes}min", inclusive="left")


@pytest.mark.parametrize(
    ("zone", "day", "minutes"),
    [
        ("Europe/Tallinn", "2024-03-31", 60),
        ("Europe/Tallinn", "2024-10-27", 15),
        ("Europe/Dublin", "2024-03-31", 15),
        ("Europe/Dublin", "2024-10-27", 60),
        ("Europe/Berlin", "1980-04-06", 60),
        ("America/Chicago", "2024-11-03", 60),
        ("America/Santiago", "2024-04-06", 60),  # the day's last hour comes twice
        ("America/Santiago", "2024-09-08", 60),  # midnight is skipped
        ("Asia/Jerusalem", "2024-03-29", 60),  # a Friday
        ("Australia/Lord_Howe", "2024-10-06", 30),  # by half an hour
    ],
)
def test_numbered_steps_follow_the_clock_changes_of_any_zone(zone, day, minutes, tmp_path):
    times = around(day, zone, minutes)
    prices = read(numbered(times), tmp_path, time_zone=zone)["Price"]
    assert (list(prices.index), prices.tolist()) == (list(times), list(range(len(times))))


@pytest.mark.parametrize("place", ["header", "title", "column"])
def test_numbered_steps_follow_the_zone_that_the_table_names(place, tmp_path):
    times = around("2024-03-31", "Europe/Tallinn")
    header, *rows = numbered(times)
    tables = {
        "header": [header.replace("Date", "Date (EET)"), *rows],
        "title": ["All times in EET", header, *rows],
        "column": [f"{header},Zone", *(f"{row},EET" for row in rows)],
    }
    assert list(read(tables[place], tmp_path, time_zone=ZONE).index) == list(times)


@pytest.mark.parametrize(("zone", "day"), [("America/New_York", "2024-11-03"), ("Australia/Sydney", "2024-10-06")])
def test_numbered_steps_without_a_zone_follow_a_common_rule(zone, day, tmp_path):
    times = around(day, zone)
    assert list(read(numbered(times), tmp_path).index) == list(times)


@pytest.mark.parametrize(("zone", "day"), [("UTC", "2024-03-31"), (ZONE, "2024-03-17")])
def test_numbered_steps_that_end_an_hour_early_are_no_clock_change(zone, day, tmp_path):
    times = around(day, zone)[:47]
    assert list(read(numbered(times), tmp_path, time_zone=zone).index) == list(times)


@pytest.mark.parametrize("layout", [entsoe, entsoe_utc, nord_pool, entsoe_area_first])
def test_a_summer_day_whose_date_could_be_swapped(layout, tmp_path):
    times = pd.date_range("2024-07-05", periods=20, freq="h", tz=ZONE) + pd.Timedelta(hours=2)
    assert list(read(layout(times), tmp_path).index) == list(times)


def test_several_areas_are_named_and_where_picks_one(tmp_path):
    read_lines = energinet(pd.date_range("2024-01-17", periods=3, freq="h", tz=ZONE))
    with pytest.raises(gh.InputError, match=r'where = \{ PriceArea = "DK1" \}'):
        read(read_lines, tmp_path)
    text = """profiles = { file = "prices.csv", where = { PriceArea = "%s" } }
        [power]
        loads = [{ name = "l", bus = 1, p_mw = 1 }]
        markets = [{ name = "m", bus = 1, price_per_mwh = "Price", max_buy_mw = 2 }]"""
    (tmp_path / "study.toml").write_text(text % "DK2")
    assert gh.solve(gh.read_study(tmp_path)).cost == near(7 + 8 + 9)
    (tmp_path / "study.toml").write_text(text % "SE4")
    with pytest.raises(gh.InputError, match=r'no row has that\. There are "DK1", "DK2"'):
        gh.read_study(tmp_path)


@pytest.mark.parametrize(
    ("header", "counts", "minutes"),
    [
        ("quarter hour", (1, 2, 3), 15),
        ("Viertelstunde", (0, 1, 2), 15),
        ("half-hour", (1, 2, 3), 30),
        ("step (5 min)", (1, 2, 3), 5),
        ("15min", (0, 15, 30), 15),
        ("minute", (0, 10, 20), 10),
        ("Hour of year", (1, 2, 3), 60),
        ("day", (1, 2, 3), 1440),
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_a_header_gives_the_length_of_a_counted_step(header, counts, minutes, first, tmp_path):
    rows = [(header, "load"), *((count, 7) for count in counts)]
    table = read([",".join(map(str, row if first else row[::-1])) for row in rows], tmp_path)
    assert (table.index[1] - table.index[0], table["load"].tolist()) == (pd.Timedelta(minutes=minutes), [7] * 3)


def test_what_is_assumed_or_left_out_is_named(tmp_path):
    notes = []
    read(["time,load", *(f"01/{month:02}/2024,1" for month in range(1, 13))], tmp_path, notes)
    rows = ["2024-01-17 00:00;1,5 MW", "2024-01-17 01:00;2 MW", "Summe;3,5 MW", "Source: our meters"]
    assert read(["time;load", *rows], tmp_path, notes)["load"].tolist() == [1.5, 2]
    for note, words in zip(notes, ("day_first", 'row 4 ("Summe"), row 5', '"load" is in MW'), strict=True):
        assert words in note
    with pytest.raises(gh.InputError, match='"1,5 MW" and "2 kW"'):
        read(["time;load", rows[0], "2024-01-17 01:00;2 kW"], tmp_path)


def test_a_frame_is_read_like_a_file_and_the_result_has_the_notes():
    study = plant([0])
    times = ["27.10.2024 01:00", "27.10.2024 02:00", "27.10.2024 02:00", "Total"]
    study.profiles = pd.DataFrame({"load": ["1,5", "2", "3", "6,5"], "when": times})
    result = gh.solve(study)
    assert (result.cost, len(result.notes)) == (near(6.5 * 50), 2)


def test_element_tables_take_units_in_cells_a_total_and_where(tmp_path):
    rows = ["name;bus;p_mw;# year;Remarks", "a;1;500 kW;2025;new", "b;1;1,5 MW;2025", "a;1;9;2024", "Total;;11;"]
    (tmp_path / "loads.csv").write_text("\n".join(rows))
    (tmp_path / "study.toml").write_text('[power]\nloads = { file = "loads.csv", where = { year = 2025 } }')
    power = gh.read_study(tmp_path).power
    assert power.table("loads").p_mw.to_dict() == {"a": 0.5, "b": 1.5}
    assert '("Total") is a total' in power.graph["import_report"].warnings[0]


@pytest.mark.parametrize(
    "lines",
    [
        ["Datum;von;Zeitzone von;bis;p", "30.06.2024;21:30;UTC;22:00;1", "30.06.2024;22:00;UTC;22:30;2"],
        ["All times in UTC", "time,p", "2024-06-30 21:30,1", "2024-06-30 22:00,2"],
        ["Year,Month,Day,Hour,Minute,p", "2024,6,30,23,30,1", "2024,7,1,0,0,2"],
        ["p,Date,Hour,Minute", "1,2024-06-30,23,30", "2,2024-07-01,0,0"],
    ],
)
def test_the_parts_of_a_time_may_stand_apart(lines, tmp_path):
    prices = read(lines, tmp_path, time_zone=ZONE)["p"]
    assert prices.to_dict() == dict(
        zip(pd.date_range("2024-06-30 23:30", periods=2, freq="30min", tz=ZONE), (1, 2), strict=True)
    )


def test_spans_sums_and_periods_that_need_a_word(tmp_path):
    notes = []
    read(["time;p", "13.06.2024 00:00 - 13.06.2024 00:15;4"], tmp_path, notes)
    assert read(["hour;p", "1;1,5", "2;2", ";3,5"], tmp_path, notes)["p"].tolist() == [1.5, 2]
    assert ("lasts 15 minutes" in notes[0], "the sums" in notes[1]) == (True, True)
    with pytest.raises(gh.InputError, match="row 4: the time is missing"):
        read(["hour;p", "1;1", "2;2", ";7"], tmp_path)
    with pytest.raises(gh.InputError, match='"Period" does not say how long'):
        read(["Date,Period,p", "2024-06-13,1,5", "2024-06-13,2,5"], tmp_path)


def hours_of(tmp_path, header, times, notes=None):
    (tmp_path / "a.csv").write_text(f"{header},x\n" + "".join(f"{time},1\n" for time in times))
    return [time.isoformat(" ", "minutes") for time in read_time_table(tmp_path / "a.csv", notes=notes).index]


@pytest.mark.parametrize(
    ("ends", "starts"),
    [
        ("01:00 04:00 05:00 06:00 07:00", "00:00 03:00 04:00 05:00 06:00"),
        ("01:00 02:00 03:00 04:00 05:00 05:15 05:30", "00:00 01:00 02:00 03:00 04:00 05:00 05:15"),
        ("03:00 02:00 01:00 01:00", "02:00 01:00 00:00 00:00"),
        ("01:00", "00:00"),
    ],
)
def test_each_end_goes_back_by_its_own_step(tmp_path, ends, starts):
    times = hours_of(tmp_path, "time ending", [f"2024-01-17 {end}" for end in ends.split()])
    assert times == [f"2024-01-17 {start}" for start in starts.split()]


@pytest.mark.parametrize(("layout", "order"), [("%m/%d/%Y %H:%M", "month"), ("%d/%m/%Y %H:%M", "day")])
def test_uneven_times_are_read_as_days_in_a_row_and_not_as_months(tmp_path, layout, order):
    times, notes = ["2024-03-04 22:00", "2024-03-04 23:10", "2024-03-05 00:00", "2024-03-05 02:00"], []
    assert hours_of(tmp_path, "time", pd.to_datetime(times).strftime(layout), notes) == times
    assert [f"with the {order} first" in note for note in notes] == [True]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("HourUTC", [45308, 45308.041667], ["2024-01-17 00:00+00:00", "2024-01-17 01:00+00:00"]),
        ("hour", [26280, 26280.25], ["2002-12-31 00:00", "2002-12-31 00:15"]),
        ("date,15 min", ["2024-01-17,0", "2024-01-17,15"], ["2024-01-17 00:00", "2024-01-17 00:15"]),
    ],
)
def test_numbers_are_times_by_their_size_as_well_as_their_header(tmp_path, header, cells, expected):
    assert hours_of(tmp_path, header, cells) == expected


def test_times_without_summer_time_are_standard_time_in_the_south_too(tmp_path):
    times = pd.date_range("2024-10-06", periods=5, freq="h")
    assert hours_of(tmp_path, "time (Australia/Sydney)", times)[0] == "2024-10-06 00:00+10:00"
