"""The plan for the control room, in the workbook and at the top of the page."""

import openpyxl
import pandas as pd
import pytest
from small_studies import profiles

import gridheat as gh
from gridheat.report.timeline import Timeline


def timeline(start, zone, steps, minutes):
    times = pd.date_range(start, periods=steps, freq=pd.Timedelta(minutes=minutes), tz=zone)
    return Timeline({"any": pd.DataFrame(index=times)}, {"steps": steps, "step_minutes": minutes})


def test_what_one_scenario_buys_does_not_cancel_what_another_sells(tmp_path):
    """The load is 40 MW. A calm day in five buys 30 MW at 80, and the other days sell 50 MW at 30."""
    power = gh.PowerNetwork()
    power.add_load("town", "b", p_mw=40)
    power.add_renewable("wind", "b", max_p_mw=100, profile="wind")
    power.add_market("spot", "b", price_per_mwh="price", max_buy_mw=100, max_sell_mw=100)
    study = gh.Study(power, profiles=profiles(wind=[0.5], price=[50]), currency="EUR")
    study.add_scenario("calm", 0.2, profiles(wind=[0.1], price=[80]))
    study.add_scenario("storm", 0.8, profiles(wind=[0.9], price=[30]))
    gh.solve(study).write(tmp_path)
    titles, row = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Markets"].values
    assert dict(zip(titles[1:], row[1:], strict=True)) == {
        "spot: expected buy (MW)": 6,
        "spot: expected sell (MW)": 40,
        "spot: expected price (EUR/MWh)": 40,
    }
    assert "and buy 6.00&nbsp;MWh" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("start", "zone", "words"),
    [
        ("2024-10-27 01:00", "Europe/Berlin", ["at 01:00", "at 02:00 CEST", "at 02:00 CET", "at 03:00"]),
        ("2024-04-06 21:00", "America/Santiago", ["at 21:00", "at 22:00", "at 23:00 -03", "at 23:00 -04"]),
    ],
)
def test_an_hour_that_comes_twice_is_named_with_its_clock(start, zone, words):
    time = timeline(start, zone, 4, 60)
    assert [time.words(step) for step in range(4)] == words


def test_steps_are_told_apart_by_their_day_and_by_their_seconds():
    assert timeline("2024-10-26 23:00", "Europe/Berlin", 6, 60).words(4) == "on Sun at 02:00 CET"
    assert [timeline("2024-01-17", None, 2, 0.5).label(step) for step in (0, 1)] == ["00:00:00", "00:00:30"]
