"""The load forecast on a made-up town, whose true load is known."""

import holidays
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main

ZONE = "Europe/Copenhagen"


def town(first="2023-01-01", end="2024-04-10", step="h", seed=0):
    """``true_mw`` is the load without its noise. It is a tenth lower on Sundays and on public holidays."""
    times = pd.date_range(first, end, freq=step, tz=ZONE, inclusive="left")
    rng = np.random.default_rng(seed)
    days = np.asarray((times - times[0]) / pd.Timedelta(days=1))
    clock = times.hour + times.minute / 60
    spells = sum(rng.uniform(1, 2) * np.sin(2 * np.pi * days / span + rng.uniform(0, 7)) for span in (3.3, 7.9, 17))
    outdoor = 8 - 8 * np.cos(2 * np.pi * (times.dayofyear - 20) / 365) + spells - 2 * np.cos(2 * np.pi * clock / 24)
    resting = (times.dayofweek == 6) | np.isin(times.date, list(holidays.DK(years=[2023, 2024])))
    true = (4 + np.maximum(16 - outdoor, 0)) * (1 + 0.2 * np.exp(-((clock - 7) ** 2) / 3)) * (1 - 0.1 * resting)
    columns = {"heat_mw": true * rng.normal(1, 0.02, len(true)), "outdoor_c": outdoor, "true_mw": true}
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, times)


TOWN = town()


def forecast(history, day="2024-02-06", hours=24, truth=TOWN, **options):
    return gh.forecast_load(history[["heat_mw", "outdoor_c"]], truth[["outdoor_c"]], begin=day, hours=hours, **options)


def error(table, truth=TOWN):
    true = truth.true_mw[table.index]
    return float(np.sqrt(((table.heat_mw - true) ** 2).mean()) / true.mean())


def codes(table):
    return {note.code for note in table.attrs["notes"]}


@pytest.mark.parametrize("day", ["2024-02-06", "2023-08-15", "2024-03-31"], ids=["winter", "summer", "clock change"])
def test_it_finds_the_load_within_an_interval(day):
    table = forecast(TOWN, day)
    assert list(table) == ["heat_mw", "low", "high"]
    assert error(table) < 0.05
    assert ((table.low < table.heat_mw) & (table.heat_mw < table.high)).all()
    assert table.attrs["accuracy"].forecast < table.attrs["accuracy"].naive


@pytest.mark.parametrize("day", ["2024-02-06", "2024-02-06 09:20"])
def test_nothing_after_its_start_can_change_it(day):
    changed, begin = TOWN.copy(), pd.Timestamp(day, tz=ZONE)
    changed.loc[changed.index > begin - pd.Timedelta(hours=1), ["heat_mw", "outdoor_c"]] = 77.0, -30.0
    later_weather = TOWN.copy()
    later_weather.loc[begin + pd.Timedelta(hours=25) :, "outdoor_c"] = 30.0
    pd.testing.assert_frame_equal(forecast(changed, day, truth=later_weather), forecast(TOWN, day))
    changed.loc[begin - pd.Timedelta(hours=6) : begin, "heat_mw"] = 1.1 * TOWN.heat_mw
    assert not forecast(changed, day).equals(forecast(TOWN, day))


@pytest.mark.slow
def test_the_interval_holds_four_loads_in_five():
    tables = pd.concat(forecast(TOWN, day) for day in pd.date_range("2023-10-01", periods=12, freq="13D"))
    assert TOWN.heat_mw[tables.index].between(tables.low, tables.high).mean() == pytest.approx(0.8, abs=0.08)


def test_it_knows_holidays_and_the_local_clock():
    good_friday = forecast(TOWN, "2024-03-29")
    assert error(good_friday) < 0.03
    assert error(forecast(TOWN, "2024-03-29", country="RU")) > 2 * error(good_friday)
    in_summer_time = forecast(TOWN.tz_convert("UTC"), "2024-04-03", time_zone=ZONE)
    assert (in_summer_time.heat_mw / (20 - TOWN.outdoor_c[in_summer_time.index].to_numpy())).idxmax().hour == 7


def test_a_week_after_a_gap_in_quarter_hours():
    hourly = forecast(TOWN[:"2024-02-04 08:00"], hours=168)
    fine = forecast(TOWN[:"2024-02-04 08:00"], hours=168, step_minutes=15)
    assert (len(fine), error(hourly) < 0.04) == (672, True)
    assert fine.heat_mw.resample("h").mean().to_numpy() == pytest.approx(hourly.heat_mw.to_numpy())
    quarters = town("2023-10-01", step="15min")
    assert error(forecast(quarters, truth=quarters), quarters) < 0.04


@pytest.mark.parametrize(
    "value", [np.nan, 0.0, 12.345, 9999.0, -5.0], ids=["gap", "dead", "frozen", "huge", "negative"]
)
def test_faults_of_the_meter_are_left_out_with_a_note(value):
    faulty = TOWN.copy()
    faulty.loc["2024-01-20":"2024-01-29", "heat_mw"] = value
    faulty.loc["2024-02-05 10:00":"2024-02-05 19:00", "heat_mw"] = value
    table = forecast(faulty[:"2024-02-05"])
    assert error(table) < 0.04
    assert any(note.code == "readings_left_out" and "2024-01-20" in note for note in table.attrs["notes"])


def test_a_spike_in_the_last_reading_does_not_move_it():
    spiky = TOWN[:"2024-02-05"].copy()
    spiky.iloc[-1, 0] *= 2.2
    assert error(forecast(spiky)) < 0.04


def test_a_growing_town_is_taken_as_it_is_today():
    grown = TOWN.copy()
    grown[["heat_mw", "true_mw"]] *= np.linspace(1, 1.3, len(grown))[:, None]
    table = forecast(grown, "2024-04-03", truth=grown)
    assert error(table, grown) < 0.04
    assert "load_changed" in codes(table)


def test_a_short_history_and_unknown_weather_are_told_and_stay_sensible():
    with pytest.warns(UserWarning, match="only 5 days"):
        assert error(forecast(TOWN["2024-02-01":])) < 0.12
    frost = TOWN.copy()
    frost.loc["2023-10-20":, "outdoor_c"] -= 20
    with pytest.warns(UserWarning, match="colder than any"):
        table = forecast(TOWN["2023-06-01":], "2023-10-20", hours=72, truth=frost).iloc[48:]
    true = (20 - frost.outdoor_c[table.index]).mean()
    assert table.low.mean() < true < table.high.mean() < 2 * true


@pytest.mark.parametrize(
    ("history", "options", "words"),
    [
        (TOWN["2024-02-05 12:00":], {}, "needs a day at least"),
        (TOWN["2024-03-01":], {}, "from the years before"),
        (TOWN, {"load": "heat"}, "heat_mw"),
        (TOWN, {"country": "Denmark!"}, "must be a code"),
        (TOWN, {"day": "2024-04-09 12:00"}, "the weather"),
    ],
)
def test_bad_input_is_named(history, options, words):
    with pytest.raises(gh.InputError, match=words):
        forecast(history, **options)


def test_the_command_reads_files_as_they_were_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local = TOWN["2023-11-01":"2024-02-06"].tz_localize(None).rename_axis("Tid").round(3)
    local[:"2024-02-05"].rename(columns={"heat_mw": "Last"}).to_csv("archive.csv", sep=";", decimal=",")
    local["2024-02-06":][["outdoor_c"]].to_csv("weather.csv")
    line = f"forecast archive.csv weather.csv --load last --time-zone {ZONE} --out load.csv".split()
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert "and the naive one by" in done.stdout
    expected = forecast(TOWN["2023-11-01":].round(3), truth=TOWN.round(3))
    assert pd.read_csv("load.csv").heat_mw.to_numpy() == pytest.approx(expected.heat_mw.to_numpy())
    assert CliRunner().invoke(main, line).exit_code == 2
    assert CliRunner().invoke(main, [*line[:-1], "archive.csv", "--overwrite"]).exit_code == 2


@pytest.mark.filterwarnings("ignore:The last usable load")
@pytest.mark.parametrize("hours", [30, 60, 72])
def test_a_meter_that_is_dead_until_the_start(hours):
    history = TOWN[:"2024-02-05"].copy()
    history.iloc[-hours:, 0] = 0
    assert error(forecast(history)) < 0.04


@pytest.mark.parametrize(
    ("column", "factor", "words"),
    [
        (0, 0.5, "times what its weather"),
        (0, 1000, "times what its weather|last usable"),
        (1, 0, "outdoor temp|last usable"),
    ],
)
def test_a_fault_in_the_last_days_is_warned_of(column, factor, words):
    history = TOWN["2023-12-01":"2024-02-05"].copy()
    history.iloc[-100:, column] *= factor
    with pytest.warns(UserWarning, match=words):
        forecast(history, truth=TOWN["2024-02-06":])


def test_kilowatts_are_converted_and_a_counter_is_refused():
    history, weather = TOWN["2024-01-01":"2024-02-05"], TOWN["2024-02-06":"2024-02-06"]
    in_kw = history.assign(**{"Last [kW]": 1000 * history.heat_mw}).drop(columns="heat_mw")
    pd.testing.assert_frame_equal(
        gh.forecast_load(in_kw, weather, load="Last [kW]"), gh.forecast_load(history, weather)
    )
    with pytest.raises(gh.InputError, match="counter"):
        gh.forecast_load(history.assign(heat_mw=history.heat_mw.cumsum()), weather)
