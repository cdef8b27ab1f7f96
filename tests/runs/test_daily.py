"""The daily run: a start from measurements, the baseline, and the plan for the control room."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.graphs.validation import make_case
from gridheat.loop.observing.observe import state_from
from gridheat.loop.planning import plan as planning
from gridheat.loop.problem import Problem
from gridheat.runs.baseline import add_baseline, at_todays_set_points, plan_today
from gridheat.solvers import clock

ZONE = "Europe/Copenhagen"
STUDY = """
currency = "EUR"
profiles = [
  { file = "prices.csv", where = { PriceArea = "DK1" }, columns = { price = "SpotPriceEUR" } },
  { file = "forecast.xlsx", time_zone = "Europe/Copenhagen" },
]
curves = [
  { name = "curve", of = "outdoor", points = [[-12, 105], [15, 78]] },
  { name = "load", of = "outdoor", points = [[-12, 1], [18, 0]] },
]
[power]
markets = [{ name = "spot", bus = "b", price_per_mwh = "price", max_buy_mw = 99 }]
[heat]
flow = "self-regulating"
return_c = 45
min_supply_c = 75
pipes = [{ name = "main", from_node = "plant", to_node = "town", length_m = 1000, diameter_m = 0.3 }]
consumers = [{ name = "=town", node = "town", heat_mw = 20, flow_kg_s = 100, profile = "load" }]
stations = [{ node = "plant", label = "=1+1", supply_c = "curve" }]
[coupling]
electric_boilers = [{ name = "=rod", bus = "b", node = "plant", max_p_mw = 50 }]
"""


@pytest.mark.slow
def test_the_command_over_the_autumn_clock_change(tmp_path, monkeypatch):
    """At 3 °C the curve gives 90 °C, and the town draws 10 MW. Nothing is lost, so today costs 10 MW × the prices."""
    monkeypatch.chdir(tmp_path)
    hours = pd.date_range("2024-10-26 22:00", periods=30, freq="h")
    prices = 40 + 30 * (np.arange(30) % 6)
    rows = [
        f"{t:%Y-%m-%dT%H:%M},{area},{p * k}"
        for t, p in zip(hours, prices, strict=True)
        for area, k in (("DK1", 1), ("DK2", 3))
    ]
    (tmp_path / "prices.csv").write_text("\n".join(["HourUTC,PriceArea,SpotPriceEUR", *rows]))
    quarters = pd.date_range("2024-10-27", periods=100, freq="15min", tz=ZONE).tz_localize(None)
    pd.DataFrame({"outdoor": np.tile([1, 2, 4, 5], 25)}, quarters.rename("time")).to_excel("forecast.xlsx")
    pd.DataFrame(
        {"plant.supply_c": 90, "plant.heat_mw": 10}, pd.date_range("2024-10-26", periods=144, freq="10min", name="time")
    ).to_csv("scada.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    command = "solve . --from 2024-10-27 --hours 25 --step-minutes 60 --start scada.csv --baseline --out tomorrow"
    run = CliRunner().invoke(main, command.split())
    assert run.exit_code == 0, run.output
    result = gh.read_result("tomorrow")
    assert (result.steps, result.baseline_cost) == (25, pytest.approx(10 * prices[:25].sum(), rel=1e-6))
    assert result.saving == pytest.approx(result.baseline_cost - result.cost + result.savings["stored_heat"])
    assert result.savings["power"] > 100 * abs(result.savings["fuel"] + result.savings["stored_heat"])

    book = openpyxl.load_workbook("tomorrow/plan.xlsx")
    assert book.sheetnames == ["Set points", "Units", "Markets", "Costs", "Notes"]
    header, *rows = book["Set points"].values
    assert header == (f"From ({ZONE})", "plant (=1+1): supply (°C)", "Clock", "Remark")
    assert [(f"{row[0]:%H:%M}", row[2]) for row in rows[2:5]] == [("02:00", "CEST"), ("02:00", "CET"), ("03:00", "CET")]
    assert [row[1] for row in rows] == result.station_supply_c["plant"].round(1).tolist()
    assert book["Units"]["B1"].value == "=rod: power (MW)"
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    page = (tmp_path / "tomorrow/report.html").read_text()
    places = [
        page.index(words)
        for words in ("Saves", "Set the supply to", ">Buy<", "Closest to its limit", "02:00 CET", 'id="map"')
    ]
    assert places == sorted(places)
    times = result.figure("power_price").data[0].x
    assert (sorted(times) == list(times), times[4][11:16]) == (True, "03:00")


def test_the_report_draws_the_wall_clock_in_spring():
    study = plant([1] * 23, price=[50] * 16 + [200] + [50] * 6)
    study.power.change("generators", "gas", cost_per_mwh="price")
    study.profiles.index = pd.date_range("2019-03-31", periods=23, freq="h", tz="Europe/Berlin")
    trace = gh.solve(study).figure("power_price").data[0]
    assert trace.x[int(np.argmax(trace.y))] == "2019-03-31T17:00:00"


def started(study, start, flow=None):
    return state_from(Problem.of(study, flow), start)


def known_day(study, **options):
    """A simulated day, its measurements every 5 minutes, and the study of the next day."""
    stations, times = list(study.heat.elements("stations")), study.profiles.index
    hours = np.arange(288) / 12
    supply_c = pd.DataFrame(
        {name: 82 + 3 * np.sin(hours / (2 + i)) for i, name in enumerate(stations)},
        pd.date_range(times[0], periods=288, freq="5min"),
    )
    run = gh.simulate(study, station_supply_c=supply_c, **options)
    measured = run.station_supply_c.add_suffix(".supply_c").join(run.station_heat_mw.add_suffix(".heat_mw"))
    both = study.copy()
    both.profiles = pd.concat([study.profiles, (study.profiles * 0.9).shift(freq="24h")])
    return run, measured, both.period(times[0] + pd.Timedelta(hours=24), 24)


def largest_difference_k(first, second):
    """Between the mean temperatures of any pipe."""

    def mean_c(rows):
        return ((rows[:, 1] - rows[:, 0]) * (rows[:, 2] + rows[:, 3]) / 2).sum()

    return max(
        abs(mean_c(rows) - mean_c(second._pipes[side][name]))
        for side, pipes in first._pipes.items()
        for name, rows in pipes.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["self-regulating", "constant", "follow-load"])
def test_measurements_of_a_known_day_give_its_pipe_state(flow):
    run, measured, tomorrow = known_day(gh.networks.example("ring"), flow=flow)
    assert largest_difference_k(started(tomorrow, measured, flow).pipes, run.pipe_state()) <= 0.2
    holes = measured.mask(np.random.default_rng(0).random(measured.shape) < 0.05)
    holes.iloc[-9, 0] = 140
    state = started(tomorrow, holes, flow)
    assert largest_difference_k(state.pipes, run.pipe_state()) <= 0.5
    assert [note[:6] for note in state.notes] == ["Spikes", "Gaps o"]


@pytest.mark.slow
def test_on_two_sites_the_load_is_found_from_the_measured_heat(shared):
    run, measured, tomorrow = known_day(gh.read_study(shared / "studies/two_sites"))
    tomorrow._earlier = ()
    assert largest_difference_k(started(tomorrow, measured).pipes, run.pipe_state()) <= 0.2
    holes = measured.mask(np.random.default_rng(0).random(measured.shape) < 0.05)
    assert largest_difference_k(started(tomorrow, holes).pipes, run.pipe_state()) <= 0.5


def yesterday(hours=24, ending="2024-01-17", **columns):
    return pd.DataFrame(columns, pd.date_range(end=ending, periods=6 * hours + 1, freq="10min")[:-1])


def test_what_is_wrong_with_measurements_is_said():
    study, steady = one_pipe([8] * 4, [40] * 4, hours=3), {"n.supply_c": 90.0, "n.heat_mw": 8.0}
    assert gh.solve(study, start=yesterday(**steady)).notes == []
    for measured, words in (
        (yesterday(2, **steady), "2 hours are too short to flush the pipes"),
        (yesterday(ending="2024-01-16 11:00", **steady), "that of 2024-01-16 11:00, 13 hours before the run begins"),
        (yesterday(**steady, **{"n.suply": 1}), "were not used: 'n.suply'. Did you mean"),
    ):
        assert words in " ".join(gh.solve(study, start=measured).notes)
    gap = yesterday(**steady)
    gap.iloc[60:80, 1] = np.nan
    for measured, cause in (
        (gap, 'column "n.heat_mw": it has no usable reading from 2024-01-16 10:00 to 2024-01-16 13:20'),
        (yesterday(**steady | {"n.heat_mw": 8000}), "Is it in another unit"),
        (yesterday(ending="2024-01-19", **steady), "the plan needs some from before"),
        (yesterday(TT_104=90), 'no column names an element and its quantity, like "n.supply_c"'),
    ):
        with pytest.raises(gh.InputError, match=cause):
            gh.solve(study, start=measured)


def test_ramps_minimum_times_and_stores_hold_from_the_measured_state():
    study = plant([100] * 4, [30] * 4)
    study.heat.graph["max_supply_ramp_k_per_h"] = 5
    study.heat.add_tank("tank", "n", capacity_mwh=50, max_charge_mw=20)
    study.add_heat_pump("pump", "b", "n", max_p_mw=1, source_c=5, carnot_efficiency=0.5)
    study.power.add_generator("coal", "b", max_p_mw=90, cost_per_mwh=10, ramp_mw_per_h=20)
    study.add_chp("oil", "b", "n", region_mw=[(5, 5), (9, 9)], cost_per_mwh=900, committable=True, min_up_h=3)
    measured = yesterday(**{"N.Supply_C": 100, "coal.p_mw": 15, "oil.p_mw": 0.01, "tank.energy_mwh": 35})
    measured.loc["2024-01-16 23:00":, "oil.p_mw"] = 7
    result = gh.solve(study, start=measured)
    assert result.station_supply_c["n"].tolist() == near([95, 90, 85, 80])
    assert result.generator_p_mw["coal"].tolist() == near([35, 55, 75, 90])
    assert (result.chp_on["oil"].tolist(), result.tank_energy_mwh["tank"].iloc[-1]) == ([1, 1, 0, 0], near(35))
    assert "initial_p_mw" not in study.power.elements("generators")["coal"]


def test_an_old_state_is_named_and_the_ramp_holds_from_it(tmp_path):
    study = one_pipe([8] * 11, [40] * 11, loss_w_per_m_k=0.4, max_supply_ramp_k_per_h=5)
    gh.simulate(study, station_supply_c=100).pipe_state().write(tmp_path / "state.json")
    study.profiles = study.profiles.shift(freq="24h")
    result = gh.solve(study, start=tmp_path / "state.json")
    assert result.station_supply_c["n"].iloc[:2].tolist() == near([95, 90])
    assert "13 hours before the run begins" in result.notes[0]


@pytest.mark.parametrize("flow", ["constant", "variable", "self-regulating"])
@pytest.mark.parametrize("method", ["central", "benders"])
def test_a_price_on_changes_calms_the_supply(flow, method):
    """Each kelvin up and down again moves 0.4 MWh to an hour in which that is 1 cheaper, at most."""
    study = one_pipe([8] * 6, [40, 41] * 3, hours=0.5, return_c=60, supply_change_cost_per_k=0.001)
    swinging = gh.solve(study, flow=flow, method=method)
    moved_k = swinging.station_supply_c["n"].diff().abs().sum()
    assert (moved_k > 10, swinging.costs["supply_changes"]) == (True, near(0.001 * moved_k))
    study.heat.graph["supply_change_cost_per_k"] = 2
    assert gh.solve(study, flow=flow, method=method).station_supply_c["n"].diff().abs().sum() == near(0, 0.01)


def test_the_saving_is_split_by_cause():
    """At one price, all that a plan can save is the loss of hotter water."""
    study = one_pipe([8] * 4, [40] * 4, loss_w_per_m_k=0.5)
    study.heat.add_station("n", supply_c=95, pump_cost_per_mwh=100)
    result, today = gh.solve(study, baseline=True), gh.simulate(study)
    assert result.baseline_cost == near(40 * today.heat_fed_mwh + 100 * today.station_pump_mw.sum().sum())
    lost = 40 * (today.heat_loss_mwh - result.heat_loss_mwh)
    assert result.savings == near(dict.fromkeys(result.savings, 0) | {"heat_loss": lost})
    assert lost > 10


def test_heat_that_the_baseline_leaves_in_the_pipes_is_priced():
    study = one_pipe([8] * 6, [40] * 6)
    study.heat.add_station("n", supply_c=95)
    result = gh.solve(study, baseline=True, start=gh.PipeState.uniform(80, 60))
    assert (result.baseline_cost - result.cost, result.saving) == (near(40 * 2 * 0.4 * 15, 0.1), near(0))


def test_todays_set_points_may_break_a_limit_or_have_no_schedule():
    study = one_pipe([8] * 4, [40] * 4)
    with pytest.raises(gh.InputError, match='station "n": a baseline needs its supply_c'):
        gh.solve(study, baseline=True)
    study.heat.add_station("n", supply_c=68)
    result = gh.solve(study, baseline=True)
    assert result.notes == ['At today\'s set points, min_supply_c is broken by up to 2 K at consumer "school".']
    study.heat.change("boilers", "boiler", max_supply_c=80)
    study.heat.change("stations", "n", supply_c=90)
    result = gh.solve(study, baseline=True)
    assert (result.baseline_cost, result.notes[0][:20]) == (None, "There is no baseline")


def test_a_baseline_that_runs_out_of_time_does_not_blame_the_units():
    study = one_pipe([8] * 4, [40] * 4)
    study.heat.add_station("n", supply_c=80)
    plan = gh.solve(study)
    add_baseline(plan, make_case(study), lambda: gh.solve(study, time_limit=1e-9))
    assert plan.notes[0].startswith("There is no baseline, as its search was stopped. The time limit")


def test_in_a_comparison_both_solves_of_todays_set_points_share_the_time_limit(monkeypatch):
    """Each solve takes 25 s here."""
    study = one_pipe([8] * 4, [40] * 4, return_c=40)
    find = planning.search
    limits = []
    study.heat.add_station("n", supply_c=68)

    def slowly(problem, *rest):
        limits.append(problem.options.time_limit)
        return find(problem, *rest)

    monkeypatch.setattr(clock, "_now", lambda: 25.0 * len(limits))
    monkeypatch.setattr(planning, "search", slowly)
    gh.compare(study, flow="self-regulating", benders=False, time_limit=100)
    assert limits[:3] == [100, 75, 100]


@pytest.mark.parametrize("flow", ["self-regulating", pytest.param("variable", marks=pytest.mark.slow)])
def test_the_baseline_keeps_a_given_share(flow):
    study = gh.networks.example("ring")
    today = plan_today(at_todays_set_points(Problem.of(study, flow)), gh.State()).result
    assert today.station_supply_c.to_numpy() == pytest.approx(np.tile([90, 85], (24, 1)))
    assert (today.station_flow_kg_s["river"] / today.station_flow_kg_s.sum(axis=1)).tolist() == near([0.2] * 24)


@pytest.mark.slow
def test_mornings_in_a_row_hold_in_one_simulation(shared):
    from validation import week

    assert week.compare(shared / "data", days=3).missed() == {}


def test_an_export_with_its_own_tags_and_units_needs_no_editing(tmp_path):
    study = one_pipe([8] * 4, [40] * 4, max_supply_ramp_k_per_h=1, loss_w_per_m_k=0.5)
    study.profiles = study.profiles.shift(freq="-12D")
    rows = [f"04/01/2024 {minute // 60:02}:{minute % 60:02};95,5;8000;1" for minute in range(0, 1440, 20)]
    (tmp_path / "scada.csv").write_text("\n".join(["Zeit;TT 104;Q1;valve", *rows]))
    with pytest.raises(gh.InputError, match=r"day_first = true under \[measurements\]"):
        gh.solve(study, start=tmp_path / "scada.csv")
    with gh.write_study(study, tmp_path).open("a") as file:
        file.write('[measurements]\nday_first = true\ncolumns = { n.supply_c = "TT104", "n.heat_mw" = "Q1" }\n')
        file.write('factors = { "n.heat_mw" = 0.001 }')
    result = gh.solve(gh.read_study(tmp_path), start=tmp_path / "scada.csv")
    assert (result.station_supply_c["n"].iloc[0], len(result.notes)) == (near(94.5), 1)


def test_uneven_readings_in_the_repeated_hour_keep_their_order(tmp_path):
    study = plant([1] * 2)
    study.power.add_battery("cells", "b", capacity_mwh=9, max_charge_mw=9)
    study.profiles.index = pd.date_range("2025-10-26 03:00", periods=2, freq="h", tz=ZONE)
    rows = [
        f"2025-10-26 {time},{mwh}"
        for time, mwh in (("01:40", 1), ("02:11", 1), ("02:52", 2), ("02:09", 3), ("02:50", 4))
    ]
    (tmp_path / "scada.csv").write_text("\n".join(["time,cells.energy_mwh", *rows]))
    assert gh.solve(study, start=tmp_path / "scada.csv").study.power.elements("batteries")["cells"]["initial_mwh"] == 4


def test_an_export_with_a_row_for_each_tag(tmp_path):
    study = one_pipe([8] * 4, [40] * 4, max_supply_ramp_k_per_h=1, loss_w_per_m_k=0.5)
    yesterday(TT=95, Q=8).rename_axis("time").melt(var_name="Tag", ignore_index=False).to_csv(tmp_path / "long.csv")
    with pytest.raises(gh.InputError, match="give tag_column"):
        gh.solve(study, start=tmp_path / "long.csv")
    study.measurements = {"tag_column": "Tag", "columns": {"n.supply_c": "TT", "n.heat_mw": "Q"}}
    assert gh.solve(study, start=tmp_path / "long.csv").station_supply_c["n"].iloc[0] == near(94)


def test_a_flow_meter_shows_that_a_station_is_idle():
    """Its sensor goes cold while the meter creeps at a thousandth of the nominal flow."""
    study = one_pipe([8] * 4, [40] * 4, max_supply_ramp_k_per_h=5)
    measured = yesterday(**{"n.supply_c": [90.0] * 138 + [60.0] * 6, "n.flow_kg_s": [100.0] * 138 + [0.1] * 6})
    assert started(study, measured).elements["stations"]["n"]["initial_supply_c"] == 90


def test_the_longest_gap_is_named_though_a_shorter_one_ends_the_record():
    measured = yesterday(**{"n.supply_c": 90.0, "n.heat_mw": 8.0})
    measured.iloc[[*range(60, 69), -1], 0] = np.nan
    assert started(one_pipe([8] * 4, [40] * 4), measured).notes[0].startswith("Gaps of up to 90 minutes")


def test_an_empty_table_of_measurements_is_bad_input_in_a_study_with_a_zone():
    study = one_pipe([8] * 4, [40] * 4)
    study.profiles = study.profiles.tz_localize(ZONE)
    with pytest.raises(gh.InputError, match="it has no readings"):
        gh.solve(study, start=yesterday(**{"n.supply_c": 90.0}).iloc[:0])


def test_frozen_sensors_old_gaps_and_wrong_meters_are_named():
    study, noise = one_pipe([8] * 4, [40] * 4), np.random.default_rng(0).normal(0, 0.1, 288)
    measured = yesterday(48, **{"n.supply_c": 90 + noise, "n.heat_mw": 16 + noise})
    measured.iloc[-60:, 0] = 97
    measured.iloc[20:50, 1] = np.nan
    notes = " ".join(gh.solve(study, start=measured).notes)
    for words in ("a long gap ends", "stands still from", "2 times the study's"):
        assert words in notes
    study = plant([1] * 2)
    study.power.add_generator("engine", "b", max_p_mw=10, committable=True)
    with pytest.raises(gh.InputError, match="Is it in another unit"):
        gh.solve(study, start=yesterday(**{"engine.p_mw": [0] * 136 + [7000] * 8}))
