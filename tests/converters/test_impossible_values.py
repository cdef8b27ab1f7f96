"""Marks for missing data, infinities, formulas without a value and times of 24:00 never pass unsaid."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

CURVE = 'curves = [{ name = "price", of = "outdoor", points = [[-12, 100], [16, 15]] }]\n'
POWER = """[power]
markets = [{ name = "m", bus = "b", price_per_mwh = "price", max_buy_mw = 9 }]
loads = [{ name = "l", bus = "b", p_mw = 1 }]
"""


def study(folder, table, top="", options="", **period):
    (folder / "p").write_bytes(table.encode() if isinstance(table, str) else table)
    (folder / "study.toml").write_text(f'profiles = {{ file = "p"{options} }}\n{top}{POWER}')
    return gh.read_study(folder, **period)


def quarters(odd, name="outdoor"):
    times = pd.date_range("2026-01-14", periods=8, freq="15min")
    return pd.DataFrame({name: [9, 9, 9, 9, 9, odd, 9, 9]}, times).to_csv(index_label="time")


@pytest.mark.parametrize("mark", [-999, -9999.9, 9999, -32768, 9.96921e36])
@pytest.mark.parametrize("reading", ["as it is", "averaged", "averaged in Python", "through a curve"])
def test_a_mark_for_a_missing_value_is_named(tmp_path, mark, reading):
    name, top = ("outdoor", CURVE) if reading == "through a curve" or mark > 1e9 else ("price", "")
    read = study(tmp_path, quarters(mark, name), top, step_minutes=60 if reading == "averaged" else None)
    notes = gh.solve(read.period(step_minutes=60) if "Python" in reading else read).notes
    assert [note.level for note in notes if "a common mark for a missing value" in note] == ["warning"]


def test_a_true_high_price_and_a_column_that_is_not_used_get_no_note(tmp_path):
    table = "time,price,other\n2026-01-14 00:00,999,1\n2026-01-14 01:00,450,-999\n"
    assert gh.solve(study(tmp_path, table)).notes == []


@pytest.mark.parametrize("odd", ["inf", "-inf", "", "#N/A"])
@pytest.mark.parametrize("step_minutes", [None, 60])
def test_what_is_no_number_passes_neither_a_curve_nor_an_average(tmp_path, odd, step_minutes):
    with pytest.raises(gh.InputError, match=r"has no number.* 2026-01-14 01:"):
        study(tmp_path, quarters(odd), CURVE, step_minutes=step_minutes)
    in_python = study(tmp_path, quarters(9), CURVE)
    in_python.profiles.iloc[5] = float(odd) if "inf" in odd else np.nan
    with pytest.raises(gh.InputError, match=r"has no number.* 2026-01-14 01:"):
        gh.solve(in_python.period(step_minutes=step_minutes))


def workbook(saved_values, calculated):
    """As a library writes it, with these values for its formulas. A spreadsheet program would drop the request."""
    table = {
        "time": pd.date_range("2026-01-15", periods=2, freq="h"),
        "dkk": [0, 1500],
        "price": ["=B2/7.5", "=B3/7.5"],
    }
    pd.DataFrame(table).to_excel(raw := io.BytesIO(), index=False, engine="openpyxl")
    values = iter(saved_values)
    with zipfile.ZipFile(raw) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = re.sub(r"</f><v ?/>|</f><v></v>", lambda _: f"</f><v>{next(values)}</v>", old.read(name).decode())
            new.writestr(name, text.replace('fullCalcOnLoad="1"', "") if calculated else text)
    return packed.getvalue()


def test_formulas_that_were_never_calculated(tmp_path):
    with pytest.raises(gh.InputError, match=r"row 2: the formula =B2/7\.5 has no saved value"):
        study(tmp_path, workbook([0, 0], calculated=False))
    assert study(tmp_path, workbook([0, 200], calculated=False)).profiles.price.tolist() == [0, 200]
    assert study(tmp_path, workbook([0, 0], calculated=True)).profiles.price.tolist() == [0, 0]


def test_hours_up_to_24_are_the_ends_of_steps(tmp_path):
    rows = "".join(f"14.01.2026 {hour:02}:00;{hour}\n" for hour in range(1, 25))
    read = study(tmp_path, f"Zeit;price\n{rows}")
    assert read.profiles.price["2026-01-14 00:00"] == 1
    assert "end of each step" in gh.solve(read).notes[0]
    with_midnight = study(tmp_path, f"Zeit;price\n14.01.2026 00:00;0\n{rows}")
    assert with_midnight.profiles.price["2026-01-15 00:00"] == 24
    assert "24:00 is read as the start" in gh.solve(with_midnight).notes[0]
    with pytest.raises(gh.InputError, match="is no time"):
        study(tmp_path, f"Zeit;price\n{rows}14.01.2026 24:30;1\n")


def test_a_file_that_keeps_one_offset_through_the_clock_change(tmp_path):
    clock = pd.date_range("2026-10-24", periods=72, freq="h")
    table = pd.DataFrame({"price": (clock.hour - 2) % 24}, clock).to_csv(index_label="time")
    local = study(tmp_path, table, options=', time_zone = "Europe/Copenhagen"', begin="2026-10-26", hours=4)
    assert "shows no clock change" in gh.solve(local).notes[0]
    fixed = study(tmp_path, table, options=', time_zone = "UTC+2"').profiles
    assert fixed.price.tolist() == fixed.index.tz_convert("UTC").hour.tolist()


def test_utc_goes_before_the_local_time_in_any_order(tmp_path):
    table = "price;HourDK;HourUTC\n5;2025-01-24 01:00;2025-01-24 00:00\n6;2025-01-24 02:00;2025-01-24 01:00\n"
    assert study(tmp_path, table).profiles.index[0] == pd.Timestamp("2025-01-24 00:00Z")


def test_a_fill_value_is_no_price_and_a_negative_mark_is_told_beside_high_prices(tmp_path):
    with pytest.raises(gh.InputError, match=r"is 1e\+36 at 2026-01-14 01:15.*marks a missing value"):
        study(tmp_path, quarters(1e36, "price"))
    table = "time,price\n2026-01-14 00:00,-999\n2026-01-14 01:00,450\n"
    assert "is -999 at 2026-01-14 00:00" in gh.solve(study(tmp_path, table)).notes[0]
