import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main

HOURS = pd.date_range("2024-01-17", periods=4, freq="h")
SUPPLY = pd.DataFrame({"plant": [90.5, 70, 70, 70]}, HOURS)


@pytest.fixture(scope="module")
def solved():
    return gh.solve(gh.networks.example("p6h6"), flow="follow-load")


def street(profiles=None, **station):
    """Water takes 90 minutes to the house, which cools it by 25 K. Nothing is lost."""
    heat = gh.HeatNetwork(density_kg_m3=1000, heat_capacity_j_kg_k=4000)
    heat.add_pipe("main", "plant", "end", length_m=540, diameter_m=np.sqrt(0.4 / np.pi))
    heat.add_consumer("house", "end", heat_mw=1, flow_kg_s=10, profile=None if profiles is None else "heat")
    heat.add_station("plant", **station)
    return gh.Study(heat=heat, profiles=None if profiles is None else pd.DataFrame({"heat": profiles}, HOURS))


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_a_schedule_comes_out_as_it_was_solved(solved):
    result = gh.simulate(solved.study, solved)
    assert (result.status, result.cost, result.notes) == ("simulated", None, [])
    for table in ("consumer_supply_c", "consumer_return_c", "station_heat_mw", "node_return_c"):
        pd.testing.assert_frame_equal(result.tables[table], solved.tables[table], atol=1e-3)


def test_finer_steps_average_to_the_coarse_ones(solved):
    fine = gh.simulate(solved.study, solved, step_minutes=5)
    assert fine.steps == len(fine.study.profiles) == 288
    assert fine.consumer_supply_c.resample("h").mean().to_numpy() == pytest.approx(solved.consumer_supply_c, abs=1e-3)


def test_a_solved_schedule_can_meet_another_demand(solved, p6h6):
    p6h6.profiles["heat"] *= 1.3
    result = gh.simulate(p6h6, solved)
    assert result.heat_served_mwh == pytest.approx(1.3 * solved.heat_served_mwh)
    assert result.notes[-1].startswith("The study's demand was run")
    assert any(note.startswith("min_return_c is broken by up to") for note in result.notes)


def test_a_pulse_by_hand_cyclic_and_from_a_state():
    cyclic = gh.simulate(street(), station_supply_c=SUPPLY)
    assert cyclic.consumer_supply_c["house"].tolist() == pytest.approx([70, 80.25, 80.25, 70])
    assert cyclic.heat_fed_mwh == pytest.approx(4)
    cold = gh.simulate(street(), station_supply_c=SUPPLY["plant"], start=gh.PipeState.uniform(50, 30), step_minutes=30)
    assert cold.consumer_supply_c["house"].tolist() == pytest.approx([50, 50, 50, 90.5, 90.5, 70, 70, 70])
    assert cold.station_return_c["plant"].tolist() == pytest.approx([30, 30, 30, 25, 25, 25, 65.5, 65.5])


def test_two_halves_are_the_whole(solved):
    def part(rows, start):
        tables = {name: solved.tables[name][rows] for name in ("station_supply_c", "consumer_flow_kg_s")}
        return gh.simulate(solved.study, start=start, **tables)

    first = part(slice(0, 10), solved.pipe_state())
    halves = pd.concat([first.consumer_supply_c, part(slice(10, 24), first.pipe_state()).consumer_supply_c])
    assert halves.to_numpy() == pytest.approx(solved.consumer_supply_c, abs=2e-3)


def test_longer_steps_take_means_and_say_so():
    result = gh.simulate(street([1, 0, 1, 1]), station_supply_c=SUPPLY, step_minutes=80)
    assert result.consumer_heat_mw["house"].tolist() == pytest.approx([0.75, 0.5, 1])
    assert result.notes[0] == "Averaged over steps of 80 minutes: the study's profiles, station_supply_c."


def test_a_consumer_without_flow_gets_nothing_and_has_no_temperature():
    result = gh.simulate(street(supply_c=80), consumer_flow_kg_s=pd.Series([10, 0, 10, 10], HOURS))
    assert result.consumer_supply_c["house"].isna().tolist() == [False, True, False, False]
    assert result.heat_served_mwh == result.heat_fed_mwh == pytest.approx(3)
    assert "unserved" in result.notes[0]


@pytest.mark.parametrize("start", [None, gh.PipeState.uniform(70, 40)])
def test_a_station_with_a_fixed_heat_feeds_just_that(start):
    study = street([1, 0.6, 0.8, 1], supply_c=80)
    study.heat.add_pipe("spur", "works", "end", length_m=90, diameter_m=0.1, loss_w_per_m_k=1, wall_j_per_m_k=5e3)
    study.heat.add_station("works", heat_mw=0.3, flow_kg_s=3)
    result = gh.simulate(study, start=start)
    assert result.station_heat_mw["works"].to_numpy() == pytest.approx(0.3, abs=1e-5)
    assert result.station_supply_c["works"].std() > 1


def test_a_fixed_heat_that_nothing_carries_off_is_refused():
    with pytest.raises(gh.InputError, match="never settles"):
        gh.simulate(street(heat_mw=2))


def test_given_station_flows_replace_the_settings():
    study = street(supply_c=80)
    study.heat.add_station("end", supply_c=60, flow_share=0.5)
    assert gh.simulate(study, station_flow_kg_s={"end": 2}).consumer_supply_c.iloc[0, 0] == pytest.approx(76)
    scaled = gh.simulate(study, station_flow_kg_s={"plant": 1, "end": 3})
    assert scaled.station_flow_kg_s.iloc[0].tolist() == pytest.approx([2.5, 7.5])
    assert "scaled" in scaled.notes[0]


def test_a_network_without_pipes_or_without_consumers():
    heat = gh.HeatNetwork()
    heat.add_station("plant", supply_c=80)
    assert gh.simulate(heat, station_supply_c=SUPPLY).heat_fed_mwh == 0
    heat.add_consumer("house", "plant", heat_mw=1, flow_kg_s=10)
    for start in (None, gh.PipeState.uniform(70, 40)):
        assert gh.simulate(heat, consumer_flow_kg_s=SUPPLY["plant"], start=start).heat_fed_mwh == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, 'station "plant": it has no supply temperature'),
        ({"station_supply_c": {"plnt": 80}}, 'no station "plnt". Did you mean "plant"'),
        ({"station_supply_c": 353.15}, r"is 353\.15, but must be from -60 to 250"),
        ({"station_supply_c": SUPPLY.where(SUPPLY < 80)}, "no number for it from 00:00 to 01:00"),
        ({"station_supply_c": SUPPLY.shift(2, "h")}, "the study's profiles cover only"),
        ({"station_supply_c": SUPPLY.drop(HOURS[1])}, "station_supply_c: time must rise in equal steps"),
        ({"station_supply_c": SUPPLY.reset_index(drop=True)}, "must be time"),
        ({"station_supply_c": [80, 80]}, "must be a number"),
        ({"station_supply_c": SUPPLY, "consumer_flow_kg_s": SUPPLY["plant"][:2]}, "but station_supply_c runs"),
        ({"station_supply_c": {"x": 1}, "consumer_flow_kg_s": -1}, r'(?s)no station "x".*is -1'),
        ({"station_supply_c": 80, "step_minutes": 7}, "no whole number of steps"),
        ({"station_supply_c": 80, "step_minutes": float("nan")}, "at least one second"),
        ({"flow": "variable"}, 'flow is "variable"'),
        ({"schedule": SUPPLY}, "must be a Result or a folder"),
        ({"schedule": "nowhere"}, "is no folder"),
        ({"station_supply_c": 80, "start": 70}, "must be a PipeState"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(gh.InputError, match=message):
        gh.simulate(street([1] * 4), **arguments)


@pytest.mark.parametrize(
    "text",
    [
        "Plan for Wednesday\n\nZeit;Plant\n"
        + "".join(f"17.01.2024 0{h}:00;{c}\n" for h, c in enumerate(["90,5", 70, 70, 70])),
        "hour,plant\n0,90.5\n1,70\n2,70\n3,70\n",
        SUPPLY.tz_localize("Europe/Berlin").to_csv(),
    ],
)
def test_a_folder_of_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "Station_Supply_C.CSV").write_text(text, encoding="utf-16")
    (tmp_path / "consumer_flows.csv").write_text("time,house\n")
    result = gh.simulate(street([1] * 4), tmp_path)
    assert result.consumer_supply_c["house"].tolist() == pytest.approx([70, 80.25, 80.25, 70])
    assert "Not read, as a schedule has no such table: consumer_flows.csv." in result.notes


def test_the_command_runs_a_result_folder_and_writes_one(tmp_path, solved):
    solved.write(tmp_path / "plan", report=False)
    arguments = ["simulate", "p6h6", "--schedule", tmp_path / "plan", "--step-minutes", 30, "--out", tmp_path / "run"]
    assert run(*arguments).exit_code == 0
    result = gh.read_result(tmp_path / "run")
    assert (result.steps, result.heat_loss_mwh) == (48, pytest.approx(solved.heat_loss_mwh, rel=1e-3))
    assert run(*arguments).exit_code == run("simulate", "p6h6").exit_code == 2


def test_the_command_takes_a_pandapipes_file(shared, tmp_path):
    path = shared / "data/versions/pandapipes-0.10.0-small-heat.json"
    assert run("simulate", path, "--out", tmp_path / "run", "--no-report").exit_code == 0
    assert gh.read_result(tmp_path / "run").station_return_c.iloc[0, 0] + 273.15 == pytest.approx(320.41, abs=0.1)
