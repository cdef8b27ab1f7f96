"""Several profile files, joined on true time for a period, and curves of a profile."""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

ZONE = "Europe/Copenhagen"
STUDY = """
profiles = [
  { file = "prices.csv", where = { PriceArea = "DK1" }, columns = { price = "SpotPriceEUR" } },
  { file = "forecast.csv", time_zone = "Europe/Copenhagen" },
]
curves = [{ name = "load", of = "outdoor", points = [[10, 0], [0, 1]] }]
[power]
markets = [{ name = "spot", bus = "b", price_per_mwh = "price", max_buy_mw = 99 }]
loads = [{ name = "town", bus = "b", p_mw = 10, profile = "load" }]
"""


@pytest.fixture
def folder(tmp_path):
    """Over the autumn clock change. The price is the hour's number, from the 26th at 00:00 UTC."""
    hours = pd.date_range("2024-10-26", periods=72, freq="h")
    rows = [
        f"{t:%Y-%m-%d %H:%M};{area};{n + more},0"
        for n, t in enumerate(hours)
        for area, more in (("DK1", 0), ("DK2", 500))
    ]
    (tmp_path / "prices.csv").write_text("\n".join(["HourUTC;PriceArea;SpotPriceEUR", *rows[::-1]]))
    quarters = pd.date_range("2024-10-27", periods=120, freq="15min", tz=ZONE)
    rows = [f"{t:%d.%m.%Y %H:%M},{n % 4 * 2}" for n, t in enumerate(quarters)]
    (tmp_path / "forecast.csv").write_text("\n".join(["Time,Outdoor", *rows]))
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_files_meet_on_true_time(folder):
    result = gh.solve(gh.read_study(folder, begin="2024-10-27", hours=25))
    assert [f"{t:%H%z}" for t in result.load_p_mw.index[[0, 2, 3, 24]]] == ["00+0200", "02+0200", "02+0100", "23+0100"]
    assert result.cost == pytest.approx(7 * sum(range(22, 47)))
    assert result.notes == ["forecast.csv has values every 15 minutes, which are averaged over steps of 60 minutes."]


def test_coarser_files_are_held_and_a_period_may_begin_within_a_row(folder):
    study = gh.read_study(folder, begin="2024-10-27 02:30+01:00", hours=1, step_minutes=15)
    assert (study.profiles.price.tolist(), study.profiles.outdoor.tolist()) == ([25, 25, 26, 26], [4, 6, 0, 2])
    assert "prices.csv has values every 60 minutes, which are held" in gh.solve(study).notes[0]
    assert gh.read_study(folder, begin="2024-10-27 00:15", hours=2).profiles.price.tolist() == [22.25, 23.25]


def test_without_a_period_the_shared_time_is_taken_and_named(folder):
    result = gh.solve(gh.read_study(folder))
    assert result.steps == 30
    assert any("ends at 2024-10-28 05:00+01:00, with the last whole step of forecast.csv" in n for n in result.notes)


@pytest.mark.parametrize(
    ("file", "old", "new", "hours", "cause"),
    [
        ("forecast.csv", "", "", 36, r"forecast.csv: it ends at 2024-10-28 05:00\+01:00"),
        (
            "forecast.csv",
            "27.10.2024 07:15,2\n",
            "",
            24,
            r"forecast.csv: there is no row from 2024-10-27 07:15\+01:00 to .* 07:30",
        ),
        ("prices.csv", "DK1;30,0", "DK1;", 24, r'prices.csv: "price" has no number from 2024-10-27 07:00\+01:00'),
        (
            "prices.csv",
            "HourUTC",
            "Hour start",
            24,
            "prices.csv: its times have no zone, but those of forecast.csv have",
        ),
        ("prices.csv", "SpotPriceEUR", "SpotPrice", 24, 'no column "SpotPriceEUR". Did you mean "SpotPrice"'),
        ("forecast.csv", "Outdoor", "price", 24, 'it has a column "price", and so has prices.csv'),
        ("study.toml", '"outdoor"', '"outdor"', 24, 'curve "load": of is "outdor", but there is no such profile'),
        ("study.toml", "[10, 0]", "[0, 0]", 24, "two corners or more"),
        ("study.toml", "", "", 1.5, "1.5 hours are no whole number of steps of 60 minutes"),
    ],
)
def test_what_is_missing_is_named_and_never_filled(folder, file, old, new, hours, cause):
    edit(folder / file, old, new)
    with pytest.raises(gh.InputError, match=cause):
        gh.read_study(folder, begin="2024-10-27", hours=hours)


def test_a_gap_outside_the_period_does_no_harm(folder):
    edit(folder / "prices.csv", "2024-10-26 05:00;DK1;5,0\n", "")
    assert len(gh.read_study(folder, begin="2024-10-27", hours=6).profiles) == 6


def test_a_file_may_change_its_step_and_a_daily_price_lasts_25_hours(tmp_path):
    times = [
        *pd.date_range("2024-10-26 18:00", periods=6, freq="h", tz=ZONE),
        *pd.date_range("2024-10-27", periods=100, freq="15min", tz=ZONE),
    ]
    (tmp_path / "a.csv").write_text("time,price\n" + "".join(f"{t.isoformat()},1\n" for t in times))
    (tmp_path / "b.csv").write_text("day,load\n2024-10-25,1\n2024-10-26,2\n2024-10-27,3")
    power = STUDY[STUDY.index("[power]") :]
    (tmp_path / "study.toml").write_text(f'profiles = ["a.csv", {{ file = "b.csv", time_zone = "{ZONE}" }}]\n{power}')
    assert gh.read_study(tmp_path).profiles.load.tolist() == [2] * 6 + [3] * 25


def test_a_sold_schedule_may_cover_a_part(folder):
    (folder / "sold.csv").write_text("time UTC,sold\n2024-10-27 10:00,7\n2024-10-27 11:00,7")
    edit(folder / "study.toml", "\n]\ncurves", '"sold.csv"]\ncurves')
    edit(folder / "study.toml", "99 }", '99, fixed_p_mw = "sold" }')
    study = gh.read_study(folder, begin="2024-10-27", hours=25)
    assert study.profiles.sold.notna().sum() == 2
    assert any("sold.csv does not cover the whole period" in note for note in gh.solve(study).notes)


def test_curves_are_flat_beyond_their_ends_and_outlive_writing(p6h6, tmp_path):
    p6h6.profiles["outdoor"] = np.linspace(-20, 26, 24)
    p6h6.add_curve("curve", "outdoor", [(-12, 105), (15, 78)])
    p6h6.heat.add_station("n1", supply_c="curve")
    gh.write_study(p6h6, tmp_path)
    again = gh.read_study(tmp_path)
    assert "curve" not in again.profiles
    assert gh.simulate(again).station_supply_c["n1"].iloc[[0, 10, 23]].tolist() == pytest.approx([105, 93, 78])
    assert gh.simulate(again, step_minutes=30).station_supply_c["n1"].iloc[20] == pytest.approx(93)


def test_a_study_in_code_has_periods_too(p6h6):
    part = p6h6.period("2024-01-17 06:00", 4, 120)
    assert part.profiles.to_numpy() == pytest.approx(p6h6.profiles.iloc[6:10].to_numpy().reshape(2, 2, -1).mean(axis=1))
    for begin, cause in (
        ("soon", "is no date"),
        ("03/04/2024", "may be swapped"),
        ("2024-01-17T06:00Z", "no time zone"),
    ):
        with pytest.raises(gh.InputError, match=cause):
            p6h6.period(begin)


@pytest.mark.parametrize("hours", [(0, 3, 6, 9, 12), (0, 2, 5, 8, 11)])
def test_a_forecast_every_three_hours_crosses_the_clock_change(folder, hours):
    rows = ["26.10.2024 18:00,0", "26.10.2024 21:00,0", *(f"27.10.2024 {hour:02}:00,{hour}" for hour in hours)]
    (folder / "forecast.csv").write_text("\n".join(["Time,Outdoor", *rows]))
    outdoor = gh.read_study(folder, begin="2024-10-27", hours=7).profiles.outdoor.tolist()
    assert outdoor == ([0, 0, 0, 0, 3, 3, 3] if hours[1] == 3 else [0, 0, 0, 2, 2, 2, 5])


def test_a_forecast_goes_on_where_an_export_ends(folder):
    (folder / "prices.csv").write_text(
        "HourUTC;PriceArea;SpotPriceEUR\n2024-10-27 05:00;DK1;7\n2024-10-27 06:00;DK1;8\n2024-10-27 07:00;DK1;-"
    )
    (folder / "guess.csv").write_text("time UTC,price\n" + "\n".join(f"2024-10-27 0{hour}:00,50" for hour in range(10)))
    edit(folder / "study.toml", "\n]\ncurves", '{ file = "guess.csv", extends = true }]\ncurves')
    study = gh.read_study(folder, begin="2024-10-27 06:00", hours=4)
    assert study.profiles.price.tolist() == [7, 8, 50, 50]
    assert any('"price" is that of guess.csv' in note for note in gh.solve(study).notes)


def profile_of(folder, profiles, files, **period):
    """The study's profiles. Each file has the column x, and is given as values by time of day."""
    for name, rows in files.items():
        (folder / name).write_text("time,x\n" + "".join(f"2024-01-17 {time},{x}\n" for time, x in rows))
    load = '{ name = "l", bus = "b", p_mw = 1, profile = "x" }'
    (folder / "study.toml").write_text(f"profiles = {profiles}\n[power]\nloads = [{load}]")
    return gh.read_study(folder, step_minutes=60, **period).profiles


@pytest.mark.parametrize("hours", [(0, 2, 1, 3, 4, 5, 6, 6), (6, 6, 5, 4, 3, 2, 1, 0)])
def test_rows_in_any_order_may_repeat_a_time_outside_the_period(tmp_path, hours):
    files = {"a.csv": [(f"{hour:02}:00", hour) for hour in hours]}
    assert profile_of(tmp_path, '"a.csv"', files, hours=4).x.tolist() == [0, 1, 2, 3]
    with pytest.raises(gh.InputError, match="06:00 stands twice"):
        profile_of(tmp_path, '"a.csv"', files, hours=7)


def test_a_sold_schedule_may_not_repeat_a_time(folder):
    (folder / "sold.csv").write_text("time UTC,sold\n2024-10-27 10:00,7\n2024-10-27 10:00,2\n2024-10-27 11:00,7")
    edit(folder / "study.toml", "\n]\ncurves", '"sold.csv"]\ncurves')
    edit(folder / "study.toml", "99 }", '99, fixed_p_mw = "sold" }')
    with pytest.raises(gh.InputError, match=r"sold.csv: 2024-10-27 11:00\+01:00 stands twice"):
        gh.read_study(folder, begin="2024-10-27", hours=25)


def test_an_hourly_forecast_takes_over_within_its_hour_and_fills_no_gap(tmp_path):
    profiles = '["a.csv", { file = "b.csv", extends = true }]'
    quarters = [(f"{n // 4:02}:{n % 4 * 15:02}", 10) for n in range(6)]
    files = {"a.csv": quarters, "b.csv": [(f"{hour:02}:00", 50) for hour in range(8)]}
    assert profile_of(tmp_path, profiles, files, hours=3).x.tolist() == [10, 30, 50]
    with pytest.raises(gh.InputError, match="no row from 2024-01-17 01:30 to 2024-01-17 02:00"):
        profile_of(tmp_path, profiles, files | {"b.csv": files["b.csv"][2:]}, hours=3)
