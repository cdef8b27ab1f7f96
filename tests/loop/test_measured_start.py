"""A start from measurements sets what each column says, as a meter reads it."""

import highspy
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import codes, column, near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.loop.observing.observe import observe
from gridheat.loop.problem import Problem
from gridheat.tables import sheet


def readings(hours=24, **columns):
    """Every 15 minutes up to the start of the small studies. Two underscores stand for the dot."""
    times = pd.date_range(end="2024-01-16 23:45", periods=4 * hours, freq="15min", name="time")
    return pd.DataFrame({name.replace("__", "."): values for name, values in columns.items()}, times)


def wood_and_gas(step_minutes=60, **wood):
    """10 MW for six steps. Gas costs 40."""
    study = plant([0] * 6, [10] * 6, step_minutes)
    wood = {"min_heat_mw": 5, "max_heat_mw": 8, "ramp_mw_per_h": 1, "committable": True} | wood
    study.heat.add_boiler("wood", "n", fuel_cost_per_mwh=10, **wood)
    return study


def state_of(study, measured, table, name):
    return observe(Problem.of(study, None), measured).elements[table][name]


def test_a_unit_that_is_measured_on_does_not_keep_the_studys_output():
    result = gh.solve(wood_and_gas(initial_on=False, initial_heat_mw=0, min_down_h=4), start=readings(wood__on=1))
    assert (column(result, "boiler_heat_mw", "wood"), result.cost) == (near([8] * 6), near(6 * (80 + 80)))
    assert "state_assumed" in codes(result)


@pytest.mark.parametrize(("last", "noted"), [(0, False), (2, True), (4, False)])
def test_a_unit_that_is_running_up_goes_to_its_least_output(last, noted):
    result = gh.solve(wood_and_gas(min_up_h=3), start=readings(wood__heat_mw=[0] * 95 + [last]))
    assert column(result, "boiler_heat_mw", "wood") == near([5, 6, 7, 8, 8, 8])
    assert ("ramp_exceeded" in codes(result)) == noted


@pytest.mark.parametrize(("mw", "first"), [(4.7, 5), (4.5, 5), (8.6, 8)])
def test_a_reading_beyond_a_units_limits_does_not_stop_it(mw, first):
    result = gh.solve(wood_and_gas(15, min_up_h=8, min_down_h=6), start=readings(wood__heat_mw=mw))
    assert (result.boiler_heat_mw["wood"].iloc[0], result.boiler_on["wood"].min()) == (near(first), 1)
    assert f"starts at {mw} MW" in " ".join(result.notes)


def dear_engine(**fields):
    """Five MW cost 250 an hour, or 270 while the engine must run."""
    study = plant([5] * 6)
    study.power.add_generator("engine", "b", min_p_mw=2, max_p_mw=5, cost_per_mwh=60, committable=True, **fields)
    return study


DAY = pd.date_range("2024-01-16", periods=96, freq="15min")


@pytest.mark.parametrize(
    ("rows", "hours_left"),
    [
        ("2024-01-16 00:00,0\n2024-01-16 14:00,1\n2024-01-16 23:55,1", 0),
        ("2024-01-16 00:00,0\n2024-01-16 14:00,1", 0),
        ("2024-01-02 00:00,OFF\n2024-01-03 14:00,On", 0),
        ("2024-01-16 00:00,false\n2024-01-16 22:00,true", 2),
        ("\n".join(f"{time},running" for time in DAY if not 18 <= time.hour < 22), 0),
        ("\n".join(f"{time},{'ein' if time.hour == 23 else 'aus'}" for time in DAY), 3),
    ],
)
def test_a_switch_may_be_logged_on_change_with_gaps_and_in_words(tmp_path, rows, hours_left):
    (tmp_path / "log.csv").write_text(f"time,engine.on\n{rows}\n")
    assert gh.solve(dear_engine(min_up_h=4), start=tmp_path / "log.csv").cost == near(1500 + 20 * hours_left)


@pytest.mark.parametrize("values", [[False] * 92 + [True] * 4, ["off"] * 92 + ["on"] * 4])
def test_a_data_frame_may_hold_words_too(values):
    assert gh.solve(dear_engine(min_up_h=4), start=readings(engine__on=values)).cost == near(1560)


@pytest.mark.parametrize("form", ["frame", "wide", "long"])
def test_a_word_that_is_not_understood_is_quoted_and_an_idle_tag_may_be_absent(form, tmp_path):
    study = dear_engine(min_down_h=9)
    start = readings(T1=["Running"] * 90 + ["Tripped"] * 5 + ["Purging"], T2=np.nan)
    study.power.add_battery("cell", "b", capacity_mwh=1, max_charge_mw=1)
    study.measurements = {"columns": {"engine.on": "T1", "cell.energy_mwh": "T2"}}
    if form != "frame":
        table = start if form == "wide" else start.melt(var_name="Tag", ignore_index=False).dropna()
        start = tmp_path / "log.csv"
        table.to_csv(start)
    if form == "long":
        study.measurements |= {"tag_column": "Tag"}
    result = gh.solve(study, start=start)
    assert result.study.power.elements("generators")["engine"]["initial_state_h"] == 1.5
    assert '"Purging" in "T1"' in result.notes[0]
    assert 'The state of battery "cell" is not in' in result.notes[1]


def test_a_reading_at_the_very_start_counts():
    record = readings(engine__on=1)
    record.loc[pd.Timestamp("2024-01-17")] = 0
    numbered = record.reset_index()
    for table in (record, numbered.iloc[[*range(50), 96]], pd.concat([numbered, numbered.tail(1)])):
        assert state_of(dear_engine(), table, "generators", "engine")["initial_on"] is False


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_a_supply_that_reads_a_little_above_its_limit_still_gives_a_plan(flow):
    study = one_pipe([8] * 4, [40] * 4, loss_w_per_m_k=0.3, return_c=45)
    result = gh.solve(study, start=readings(n__supply_c=100.3, n__heat_mw=8.2), flow=flow)
    assert "0.3 K above max_supply_c" in result.notes[0]


def test_the_record_counts_as_far_back_as_the_minimum_times_reach():
    study, record = dear_engine(min_up_h=72), readings(100, engine__p_mw=[0] * 120 + [3] * 280)
    assert gh.solve(study, start=record).cost == near(1540)
    short = gh.solve(study, start=record.iloc[-96:])
    assert (short.cost, codes(short)) == (near(1620), ["state_uncertain"])


def test_noise_own_consumption_and_one_stray_reading_are_no_start():
    output = np.random.default_rng(0).normal(-0.12, 0.02, 96)
    output[-6] = 3
    result = gh.solve(dear_engine(min_up_h=4, min_down_h=2), start=readings(engine__p_mw=output))
    engine = result.study.power.elements("generators")["engine"]
    assert (engine["initial_on"], engine["initial_state_h"], result.cost) == (False, 24, near(1500))
    assert "readings_left_out" in codes(result)


def test_a_switch_overrides_the_output_with_a_note():
    result = gh.solve(dear_engine(), start=readings(engine__on=0, engine__p_mw=3))
    assert result.notes == ['"engine.p_mw" reads 3 MW, which is taken as 0, as the unit is off.']


def test_each_kind_is_read_by_either_of_its_outputs():
    study = plant([0] * 2, [10] * 2, wind=[30, 30])
    study.add_heat_pump("pump", "b", "n", max_p_mw=2, cop=3)
    study.add_electric_boiler("rod", "b", "n", max_p_mw=4, efficiency=0.5)
    study.add_chp("chp", "b", "n", region_mw=[(2, 4), (4, 8)], power_loss_per_k=0.01, rated_supply_c=80)
    study.power.add_renewable("park", "b", max_p_mw=1, profile="wind")
    for columns, table, name, fields in (
        ({"pump__heat_mw": 4.5}, "heat_pumps", "pump", {"initial_p_mw": 1.5}),
        ({"pump__p_mw": -1.5}, "heat_pumps", "pump", {"initial_p_mw": 1.5}),
        ({"rod__heat_mw": 1}, "electric_boilers", "rod", {"initial_p_mw": 2}),
        ({"chp__p_mw": 2.4}, "chps", "chp", {"initial_p_mw": 3, "initial_heat_mw": 6}),
        ({"chp__heat_mw": 6}, "chps", "chp", {"initial_p_mw": 3, "initial_heat_mw": 6}),
        ({"park__p_mw": 25}, "renewables", "park", {"initial_p_mw": 25}),
    ):
        assert state_of(study, readings(n__supply_c=90, **columns), table, name) == pytest.approx(fields)


def test_a_store_beyond_its_limits_and_a_column_without_a_state_are_named():
    study = plant([10] * 2)
    study.power.add_battery("cell", "b", capacity_mwh=50, max_charge_mw=20)
    result = gh.solve(study, start=readings(cell__energy_mwh=52, cell__p_mw=1))
    assert [note.split(",")[0] for note in result.notes] == [
        'The content of battery "cell"',
        'No state follows from "cell.p_mw" in the measurements.',
    ]


def test_a_stations_columns_may_be_logged_on_change():
    study = one_pipe([8] * 4, [40] * 4, max_supply_ramp_k_per_h=2)
    every = readings(n__supply_c=[85.0] * 70 + [90.0] * 26, n__heat_mw=8.0)
    changes = every.where(every != every.shift()).dropna(how="all")
    result = gh.solve(study, start=changes)
    assert (result.cost, codes(result)) == (near(gh.solve(study, start=every).cost), ["readings_held"])
    study.measurements = {"on_change": True}
    assert gh.solve(study, start=changes).notes == []


def every_kind(seed):
    """Twelve hours in which prices swing, so that every unit starts, stops and ramps."""
    rng = np.random.default_rng(seed)
    columns = {name: rng.uniform(5, 90, 12) for name in ("gas", "oil", "wood", "waste", "spot")}
    study = plant([12] * 12, rng.uniform(6, 14, 12), **columns, wind=rng.uniform(0.5, 1, 12), air=rng.uniform(0, 9, 12))
    power, heat = study.power, study.heat
    heat.graph |= {"building_mwh_per_k_per_mw": 3, "building_time_constant_h": 20, "comfort_band_k": 0.5}
    heat.graph |= {"min_supply_c": 85, "max_supply_ramp_k_per_h": 5}

    def switched():
        times = {"min_up_h": int(rng.integers(4)), "min_down_h": int(rng.integers(4)), "initial_state_h": 0}
        return {"committable": True, "ramp_mw_per_h": 1.5, **times}

    power.add_market("spot", "b", price_per_mwh="spot", max_buy_mw=30, max_sell_mw=30)
    power.change("generators", "gas", min_p_mw=2, max_p_mw=6, cost_per_mwh="gas", **switched())
    power.add_renewable("park", "b", max_p_mw=4, min_p_mw=1, profile="wind", **switched())
    power.add_battery("cell", "b", capacity_mwh=9, max_charge_mw=2)
    heat.add_boiler("wood", "n", min_heat_mw=1, max_heat_mw=4, fuel_cost_per_mwh="wood", **switched())
    heat.add_waste_heat("works", "n", heat_mw=3, min_heat_mw=1, cost_per_mwh="waste", **switched())
    heat.add_tank("tank", "n", capacity_mwh=9, max_charge_mw=2)
    loss = {"power_loss_per_k": 0.005, "rated_supply_c": 70}
    study.add_chp("chp", "b", "n", region_mw=[(1, 2), (3, 5)], cost_per_mwh="oil", **loss, **switched())
    study.add_electric_boiler("rod", "b", "n", min_p_mw=1, max_p_mw=3, efficiency=0.9, **switched())
    study.add_heat_pump("pump", "b", "n", min_p_mw=0.5, max_p_mw=1, source_c="air", carnot_efficiency=0.5, **switched())
    return study


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([("p_mw", "heat_mw", "on"), ("p_mw",), ("heat_mw",)]), st.booleans())
def test_measurements_taken_from_a_plan_give_back_its_state(seed, metered, on_change):
    study = every_kind(seed)
    result = gh.solve(study.period(hours=10), gap=1e-2)
    columns = {"n.supply_c": result.station_supply_c["n"], "school.offset_k": result.consumer_offset_k["school"]}
    for kind in ("generator", "renewable", "battery", "boiler", "waste", "tank", "chp", "electric_boiler", "heat_pump"):
        has = [q for q in ("p_mw", "heat_mw", "on") if f"{kind}_{q}" in result.tables]
        for quantity in ["energy_mwh"] if kind in ("battery", "tank") else set(has) & set(metered) or has[:1]:
            columns |= dict(result.tables[f"{kind}_{quantity}"].add_suffix(f".{quantity}").items())
    measured, tomorrow = pd.DataFrame(columns).round(9), study.period(study.profiles.index[10])
    if on_change:
        measured, tomorrow.measurements = measured.where(measured != measured.shift()), {"on_change": True}
    found, expected = observe(Problem.of(tomorrow, None), measured).elements, result.state().elements
    assert {table: set(rows) for table, rows in found.items()} == {table: set(rows) for table, rows in expected.items()}
    for table, rows in expected.items():
        for name, fields in rows.items():
            wanted = {field: value for field, value in fields.items() if field != "offset_credit_k_h"}
            assert {field: found[table][name][field] for field in wanted} == pytest.approx(wanted, abs=1e-5), name


def cold_rooms(max_p_mw, **fields):
    study = plant([0] * 6, [4] * 6)
    study.heat.remove("boilers", "boiler")
    study.add_electric_boiler("rod", "b", "n", max_p_mw=max_p_mw)
    study.heat.change("consumers", "school", flow_kg_s=60, return_c=45, **fields)
    study.heat.change("consumers", "school", building_mwh_per_k=3, building_time_constant_h=24, comfort_band_k=0.5)
    return study


@pytest.mark.parametrize("flow", ["constant", "variable", "self-regulating"])
def test_rooms_below_their_band_are_reheated_from_where_they_are(flow):
    result = gh.solve(cold_rooms(20), start=readings(school__offset_k=-2), flow=flow)
    kept, extra_mw = np.exp(-1 / 24), result.consumer_extra_mw["school"].iloc[0]
    offset_k = column(result, "consumer_offset_k", "school")
    assert offset_k[0] == near(-2 * kept + 24 * (1 - kept) * extra_mw / 3)
    assert (offset_k[0], min(offset_k[1:])) == near((-0.94, -0.5), 0.01)
    assert "rooms_outside_band" in codes(result)


def test_cold_rooms_are_neither_a_debt_nor_a_saving():
    assert gh.solve(cold_rooms(4.2), start=readings(school__offset_k=-0.5)).cost == near(1200)
    result = gh.solve(cold_rooms(4.2), start=readings(school__offset_k=-2))
    assert (result.cost, codes(result).count("rooms_outside_band")) == (near(1200), 2)
    with pytest.raises(gh.InfeasibleError, match=r"reheat_mw|lack up to"):
        gh.solve(cold_rooms(4.2, reheat_mw=1), start=readings(school__offset_k=-2))
    warm = gh.solve(cold_rooms(4.2), start=readings(school__offset_k=2))
    assert (warm.consumer_offset_k["school"] <= 2 * np.exp(-np.arange(1, 7) / 24) + 1e-6).all()


@pytest.mark.parametrize("flow", ["constant", "variable"])
def test_a_plan_that_is_todays_operation_saves_nothing(flow):
    study = one_pipe([10] * 6, [30, 30, 30, 90, 90, 90], building_mwh_per_k_per_mw=7.5)
    study.heat.graph |= {"building_time_constant_h": 24, "comfort_band_k": 0.5}
    study.heat.add_station("n", supply_c=90, min_supply_c=90, max_supply_c=90)
    result = gh.solve(study, start=gh.PipeState.uniform(90, 65), baseline=True, flow=flow)
    assert (result.cost < 3500, result.saving) == (True, near(0, 0.5))


def test_split_gives_each_operator_the_columns_of_its_own_elements():
    study = plant([0] * 2, [10] * 2)
    study.add_heat_pump("pump", "b", "n", max_p_mw=1, cop=3)
    study.heat.add_tank("tank", "n", capacity_mwh=100, max_charge_mw=5)
    columns = {"tank": {"energy_mwh": "LT1"}, "pump.p_mw": "JT2"}
    study.measurements = {"columns": columns, "factors": {"tank.energy_mwh": 1 / 3.6}, "day_first": True}
    power, heat = gh.split(study)
    assert power.measurements == {"columns": {"pump.p_mw": "JT2"}, "factors": {}, "day_first": True}
    assert state_of(heat, readings(LT1=90.0), "tanks", "tank") == {"initial_mwh": near(25)}


def test_a_written_model_holds_the_decisions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = plant([0] * 2, [10] * 2)
    study.add_heat_pump("pump", "b", "n", max_p_mw=2, min_p_mw=1, cop=3, committable=True)
    gh.solve(study).write("plan", report=False)
    study.power.change("generators", "gas", cost_per_mwh=400)
    gh.write_study(study, "study")
    run = CliRunner().invoke(main, ["solve", "study", "--decisions", "plan", "--write-model", "model.lp"])
    model = highspy.Highs()
    model.silent()
    model.readModel("model.lp")
    model.run()
    assert (model.getObjectiveValue(), "1,360.00" in run.output) == (near(2 * (400 + 7 * 40)), True)


def test_an_export_with_a_row_for_each_tag_is_parsed_once(tmp_path, monkeypatch):
    study = plant([10] * 2)
    parsed = []
    parse = sheet._csv_rows
    for number in range(5):
        study.power.add_generator(f"g{number}", "b", max_p_mw=9)
    wide = readings(1, **{f"T{number}": number for number in range(9)})
    wide.melt(var_name="Tag", ignore_index=False).to_csv(tmp_path / "long.csv")
    study.measurements = {"tag_column": "tag", "columns": {f"g{number}.p_mw": f"t{number}" for number in range(5)}}
    monkeypatch.setattr(sheet, "_csv_rows", lambda *arguments: parsed.append(1) or parse(*arguments))
    assert (state_of(study, tmp_path / "long.csv", "generators", "g3"), parsed) == ({"initial_p_mw": 3}, [1])


def test_an_outage_is_named_where_it_leaves_no_schedule():
    study = plant([0] * 2, [10] * 2, available=[1, 0])
    study.power.change("generators", "gas", max_p_mw=0)
    study.power.add_market("spot", "b", price_per_mwh=50, max_sell_mw=9, fixed_p_mw=-4)
    study.add_chp("engine", "b", "n", region_mw=[(2, 2), (4, 4)], profile="available", committable=True)
    with pytest.raises(gh.InfeasibleError, match=r'(?s)market "spot".*CHP "engine": it has an outage from 01:00 to 02'):
        gh.solve(study)
    study.change("chps", "engine", profile=None, min_down_h=2)
    with pytest.raises(
        gh.InfeasibleError, match='CHP "engine": it has stopped, and min_down_h keeps it off from 00:00'
    ):
        gh.solve(study, start=readings(engine__p_mw=[4] * 94 + [0] * 2))
