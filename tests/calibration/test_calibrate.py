"""Calibration on small networks, whose true values are known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import codes

import gridheat as gh
from gridheat.cli import main
from gridheat.networks.ready import STUDIES
from validation import planted

HOUSES = "near", "hill", "east", "far"
PLANT = [f"plant.{quantity}" for quantity in planted.QUANTITIES]
SUPPLIES = [f"{name}.supply_c" for name in HOUSES]


def village(loss=1.0, delay=1.0, **settings):
    heat = gh.HeatNetwork(**{"flow": "self-regulating", "return_c": 45, "consumer_profile": "heat"} | settings)
    for start, end, diameter_m in zip(("plant", "near", "near", "east"), HOUSES, (0.15, 0.08, 0.1, 0.08), strict=True):
        heat.add_pipe(
            end, start, end, length_m=1200, diameter_m=diameter_m, loss_w_per_m_k=0.3 * loss, delay_factor=delay
        )
        heat.add_consumer(end, end, heat_mw=1.2, flow_kg_s=5)
    heat.add_station("plant", supply_c="supply")
    return gh.Study(heat=heat, profiles=planted.days(3, 0).resample("15min").mean())


def read(truth, signals):
    return planted.readings_of(truth, signals, np.random.default_rng(0))


def factors(fit):
    return fit.parameters.after[["plant.network_loss_factor", "plant.network_delay_factor"]].tolist()


def test_one_pipe_by_hand():
    """Water cools from 90 to 10 + 80 exp(−U L / (m c)). Each of six equal branches has twice the study's U."""
    heat = gh.HeatNetwork()
    for number in range(6):
        heat.add_pipe(f"p{number}", "plant", number, length_m=2000, diameter_m=0.05, loss_w_per_m_k=0.2)
        heat.add_consumer(f"c{number}", number, heat_mw=0.1, flow_kg_s=1)
    heat.add_station("plant", supply_c=70)
    readings = {f"c{number}.supply_c": 10 + 80 * np.exp(-0.4 * 2000 / 4186) for number in range(6)}
    fit = gh.calibrate(heat, pd.DataFrame(readings | {"plant.supply_c": 90}, pd.to_datetime(["2025-01-01"])))
    assert fit.study.heat.table("pipes").loss_w_per_m_k.to_numpy() == pytest.approx(0.4, rel=0.03)
    assert fit.errors.readings.sum() == 2
    assert heat.table("pipes").loss_w_per_m_k.eq(0.2).all()


@pytest.mark.parametrize("flow", ["self-regulating", "constant", "follow-load"])
def test_loss_and_delay_are_found_in_every_flow_mode(flow):
    fit = gh.calibrate(village(flow=flow), read(village(1.5, 1.2, flow=flow), PLANT + SUPPLIES))
    assert factors(fit) == pytest.approx([1.5, 1.2], rel=0.04)
    assert (fit.errors.after[SUPPLIES] < 0.25).all()
    assert (fit.changed, fit.suspects, len(fit.poor_cooling)) == (True, {}, 0)


@pytest.mark.parametrize("meter", ["plant.heat_mw", "plant.flow_kg_s"])
def test_the_plants_sensors_alone(meter):
    fit = gh.calibrate(village(), read(village(1.6, return_c=49), ["plant.supply_c", "plant.return_c", meter]))
    assert factors(fit)[0] == pytest.approx(1.6, rel=0.1)
    assert fit.study.heat.table("consumers").return_c.to_numpy() == pytest.approx(49, abs=0.4)


def test_a_total_load_cannot_tell_the_loss():
    study = village(total_load_mw="total")
    readings = read(village(1.6, return_c=49), PLANT)
    study.profiles["total"] = readings["plant.heat_mw"].ffill().bfill()
    fit = gh.calibrate(study, readings)
    assert (factors(fit)[0], np.isnan(fit.parameters.standard_error["plant.network_loss_factor"])) == (1, True)
    assert fit.parameters.after["plant.network_return_k"] == pytest.approx(4, abs=1)


def test_a_supply_that_never_moved_tells_no_delay():
    truth = village(1.5, 1.3)
    truth.profiles["supply"] = 85.0
    fit = gh.calibrate(village(), read(truth, PLANT + SUPPLIES))
    assert factors(fit) == [pytest.approx(1.5, rel=0.05), 1]
    assert any(note.code == "not_fitted" and "never moved" in note for note in fit.notes)
    assert fit.study.heat.table("pipes").delay_factor.eq(1).all()


def test_a_fit_that_is_no_better_on_unseen_readings_changes_nothing():
    """The pipes are wet for two days, and dry again on the third."""
    wet, dry = (read(village(loss), PLANT + SUPPLIES) for loss in (1.6, 1.0))
    for readings in (dry, pd.concat([wet[:"2024-01-18"], dry["2024-01-19":]])):
        fit = gh.calibrate(village(), readings)
        assert (fit.changed, "fit_rejected" in codes(fit), fit.study.measurements) == (False, True, {})
        assert fit.study.heat.elements("pipes") == village().heat.elements("pipes")
        assert fit.errors.after.equals(fit.errors.before)


def test_the_unseen_part_does_not_move_the_fit():
    readings = read(village(1.5), PLANT + SUPPLIES)
    changed = readings.copy()
    changed.loc["2024-01-19 06:00":, SUPPLIES] += 0.3
    assert factors(gh.calibrate(village(), changed)) == pytest.approx(factors(gh.calibrate(village(), readings)))


@pytest.mark.parametrize("sensor", ["east.supply_c", "plant.supply_c"])
def test_a_wrong_sensor_is_named_and_corrected(sensor):
    readings = read(village(1.3), PLANT + SUPPLIES)
    readings[sensor] += 3
    fit = gh.calibrate(village(), readings)
    assert list(fit.suspects) == [sensor]
    assert fit.study.measurements["offsets"][sensor] == pytest.approx(3, abs=0.3)
    assert factors(fit)[0] == pytest.approx(1.3, rel=0.1)
    again = gh.calibrate(fit.study, readings)
    assert (again.changed, again.suspects) == (False, {})


def test_a_sensor_of_another_place_and_a_dead_one_are_named():
    readings = read(village(1.3), PLANT + SUPPLIES)
    readings["hill.supply_c"] = readings["hill.supply_c"].to_numpy()[::-1]
    readings["far.return_c"] = 0.0
    fit = gh.calibrate(village(), readings)
    assert set(fit.suspects) == {"hill.supply_c", "far.return_c"}
    assert factors(fit)[0] == pytest.approx(1.3, rel=0.1)


@pytest.mark.parametrize("quantities", [("return_c",), ("flow_kg_s", "heat_mw")])
def test_a_substation_that_cools_badly_is_named_with_its_extra_flow(quantities):
    truth = village()
    truth.heat.change("consumers", "hill", return_c=60)
    fit = gh.calibrate(village(), read(truth, PLANT + [f"{name}.{q}" for name in HOUSES for q in quantities]))
    extra = (gh.simulate(truth).consumer_flow_kg_s - gh.simulate(village()).consumer_flow_kg_s).hill.mean()
    assert (list(fit.poor_cooling.index), fit.suspects) == (["hill"], {})
    assert fit.poor_cooling.extra_flow_kg_s["hill"] == pytest.approx(extra, rel=0.1)
    assert fit.study.heat.elements("consumers")["hill"]["return_c"] == pytest.approx(60, abs=0.5)


def test_exchangers_and_returns_that_follow_a_profile():
    study, truth = (village(secondary_supply_c=60, secondary_return_c=38, return_c="back") for _ in range(2))
    for variant, kw_per_k, back_c in ((study, 70, 40), (truth, 45, 43)):
        variant.heat.change("consumers", "east", exchanger_kw_per_k=kw_per_k)
        variant.profiles["back"] = back_c + 5 * variant.profiles.heat
    fit = gh.calibrate(study, read(truth, PLANT + [f"{name}.return_c" for name in HOUSES]))
    assert fit.parameters.after["east.exchanger_kw_per_k"] == pytest.approx(45, rel=0.05)
    assert (gh.simulate(fit.study).consumer_return_c - gh.simulate(truth).consumer_return_c).abs().max(axis=None) < 0.3


@pytest.mark.parametrize(
    ("signals", "options", "words"),
    [
        (PLANT[:1], {}, "nothing to fit to"),
        (PLANT, {"unseen": 1}, "unseen is 1"),
        (PLANT, {"flow": "konstant"}, "constant"),
        (PLANT[:1] + SUPPLIES, {}, '"heat" does not cover the record'),
    ],
)
def test_bad_input_is_named(signals, options, words):
    with pytest.raises(gh.InputError, match=words):
        gh.calibrate(village(), read(village(), signals).shift(-30, "D"), **options)


@pytest.mark.slow
@pytest.mark.parametrize("absent", [["flow_kg_s"], ["flow_kg_s", "heat_mw"], ["flow_kg_s", "return_c"]])
def test_the_bundled_example_with_fewer_of_the_plants_meters(absent):
    readings = pd.read_csv(STUDIES / "history/scada.csv").drop(columns=[f"plant.{quantity}" for quantity in absent])
    fit = gh.calibrate(gh.networks.example("history"), readings)
    assert factors(fit) == pytest.approx([1.5, 1.15], rel=0.1)
    assert list(fit.suspects) == ["school.supply_c"]


def test_a_plant_whose_readings_contradict_each_other_is_refused():
    readings = read(village(), PLANT + SUPPLIES)
    with pytest.raises(gh.InputError, match="t/h"):
        gh.calibrate(village(), readings.assign(**{"plant.flow_kg_s": 3.6 * readings["plant.flow_kg_s"]}))
    with pytest.raises(gh.InputError, match="swapped"):
        gh.calibrate(village(), readings.rename(columns={PLANT[0]: PLANT[1], PLANT[1]: PLANT[0]}))


def test_each_morning_drift_is_warned_of():
    readings = read(village(1.6), PLANT + SUPPLIES)[:"2024-01-18"]
    tomorrow = village().period("2024-01-19", 3)
    drifted = gh.simulate(tomorrow, start=readings)
    assert "model_drift" in codes(drifted)
    assert "input_unused" not in codes(drifted)
    fitted = gh.calibrate(village(), readings).study.period("2024-01-19", 3)
    assert {"model_agrees", "model_drift"} & set(codes(gh.simulate(fitted, start=readings))) == {"model_agrees"}


def test_the_command_writes_a_study_for_any_day_and_keeps_its_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    run("example history --out utility")
    before = {path: path.read_bytes() for path in Path("utility").iterdir()}
    line = "calibrate utility --measurements utility/scada.csv --out"
    done = run(f"{line} fitted")
    assert "school.supply_c" in done.stdout
    assert json.loads(Path("fitted/calibration/summary.json").read_text())["changed"]
    fitted = gh.read_study("fitted", begin="2025-01-25", hours=2)
    assert fitted.forecasts[0]["name"] == "load"
    assert fitted.heat.table("pipes").loss_w_per_m_k["main"] == pytest.approx(1.5 * 0.42, rel=0.1)
    assert [run(f"{line} {out}").exit_code for out in ("fitted", "utility --overwrite")] == [2, 2]
    with pytest.raises(gh.InputError, match="is an input"):
        gh.calibrate(gh.read_study("utility"), "utility/scada.csv").write("utility", overwrite=True)
    assert before == {path: path.read_bytes() for path in Path("utility").iterdir()}


def test_users_text_stays_text(tmp_path):
    study, name = village(), "=<script>alert(1)</script>"
    study.heat.add_consumer(name, "far", heat_mw=0.1, flow_kg_s=1)
    readings = read(study, PLANT + SUPPLIES).assign(**{f"{name}.supply_c": lambda table: table["far.supply_c"] + 4})
    gh.calibrate(study, readings).write(tmp_path)
    assert "<script>alert" not in (tmp_path / "calibration/report.html").read_text(encoding="utf-8")
    assert f"'{name}" in (tmp_path / "calibration/suspects.csv").read_text(encoding="utf-8-sig")


@pytest.mark.slow
def test_twenty_random_networks():
    assert not planted.compare(Path()).missed()
