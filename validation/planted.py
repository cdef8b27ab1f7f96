"""Calibration on random networks, into which faults were planted."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import gridheat as gh
from gridheat.networks.generated import random_heat_network, winter_profiles
from validation.findings import Figure, Findings, Plot

METHOD = (
    "Each network has 12 to 40 pipe pairs. Half have loops, and a third a second plant. The true one loses 0.7 to 1.8 "
    "times as much and is 0.85 to 1.3 times as slow, each pipe differs from that by 10 % and 5 %, and its returns "
    "differ by up to 4 K and each by 2 K more. It is simulated for four days in steps of 5 minutes. The fit gets means "
    "of 15 minutes with noise and gaps, from the plants and from a third of the substations or from all. One supply "
    "sensor is off by 2 to 4 K. The supply is then compared at every substation, on a day with other weather."
)
CREDIT = "Made up."
QUANTITIES = "supply_c", "return_c", "flow_kg_s", "heat_mw"
NOISE_K = 0.15  # the standard deviation of a temperature
METER_NOISE = 0.01  # that of a flow or a heat, as a share of the reading
GAPS = 0.03  # the share of readings that are missing
FITTED_FIELDS = ("pipes", "loss_w_per_m_k"), ("pipes", "delay_factor"), ("consumers", "return_c")


class Planted(NamedTuple):
    study: gh.Study
    truth: gh.Study
    readings: pd.DataFrame
    wrong_sensor: str


def days(count: int, seed: int) -> pd.DataFrame:
    """Profiles of ``count`` days in steps of 5 minutes: the load, and a swinging supply for each of two plants."""
    profiles = winter_profiles(288 * count, 5, seed=seed)[["heat"]]
    rng = np.random.default_rng([seed, 2])
    hours = np.arange(len(profiles)) / 12
    for name in ("supply", "second_supply"):
        waves = [rng.uniform(1, 4) * np.sin(2 * np.pi * hours / period + rng.uniform(0, 7)) for period in (5, 11, 24)]
        profiles[name] = 88 + sum(waves)
    return profiles.assign(heat=profiles.heat * rng.uniform(0.35, 0.8))


def readings_of(truth: gh.Study, signals: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """The signals as a SCADA system would store them: means of 15 minutes, with noise and gaps."""
    result = gh.simulate(truth)
    columns = {}
    for signal in signals:
        name, quantity = signal.split(".")
        table = f"station_{quantity}" if name in result.station_supply_c else f"consumer_{quantity}"
        means = result.tables[table][name].resample("15min").mean()
        noise = rng.normal(size=len(means))
        noisy = means + NOISE_K * noise if quantity.endswith("_c") else means * (1 + METER_NOISE * noise)
        columns[signal] = noisy.mask(rng.random(len(means)) < GAPS)
    return pd.DataFrame(columns)


def planted(seed: int) -> Planted:
    rng = np.random.default_rng([seed, 3])
    pipes = int(rng.integers(12, 41))
    heat = random_heat_network(pipes, pipes * 2 // 3, seed=seed, heat_mw=pipes * 0.4, loops=2 * (seed % 2))
    heat.graph |= {"flow": "self-regulating", "return_c": 45}
    heat.add_station("n0", supply_c="supply")
    if seed % 3 == 2:
        heat.add_station("n3", supply_c="second_supply", flow_share=0.25)
    study = gh.Study(heat=heat, profiles=days(4, seed))
    true = heat.copy()
    loss = rng.uniform(0.7, 1.8)
    delay = rng.uniform(0.85, 1.3)
    warmer_k = rng.uniform(-4, 4)
    for name, pipe in heat.elements("pipes").items():
        lost = pipe["loss_w_per_m_k"] * loss * rng.lognormal(0, 0.1)
        true.change("pipes", name, loss_w_per_m_k=lost, delay_factor=delay * rng.lognormal(0, 0.05))
    consumers = list(heat.elements("consumers"))
    for name in consumers:
        true.change("consumers", name, return_c=45 + warmer_k + rng.normal(0, 2))
    truth = gh.Study(heat=true, profiles=study.profiles)
    has_meters = seed % 4 > 1
    sensed = consumers if has_meters else list(rng.choice(consumers, max(len(consumers) // 3, 4), replace=False))
    signals = [f"{name}.{quantity}" for name in heat.elements("stations") for quantity in QUANTITIES]
    measured = QUANTITIES if has_meters else ("supply_c",)
    signals += [f"{name}.{quantity}" for name in sensed for quantity in measured]
    readings = readings_of(truth, signals, rng)
    wrong_sensor = f"{rng.choice(sensed)}.supply_c"
    readings[wrong_sensor] += rng.uniform(2, 4) * rng.choice([-1, 1])
    return Planted(study, truth, readings, wrong_sensor)


def _supply_c(study: gh.Study, profiles: pd.DataFrame) -> pd.DataFrame:
    """The supply at the study's consumers, under other profiles."""
    return gh.simulate(gh.Study(heat=study.heat, profiles=profiles)).consumer_supply_c


def judged(seed: int) -> dict[str, float]:
    """Errors of the fit against the truth. Those in standard errors tell whether its intervals are honest."""
    study, truth, readings, wrong_sensor = planted(seed)
    assert study.heat is not None and truth.heat is not None
    fit = gh.calibrate(study, readings)
    other_day = days(1, seed + 1000)
    before = _supply_c(study, other_day)
    after = _supply_c(fit.study, other_day)
    true = _supply_c(truth, other_day)
    listed = fit.parameters.dropna()
    tables = {field: truth.heat.table(table)[field] for table, field in FITTED_FIELDS}
    true_values = pd.concat([column.add_suffix(f".{field}") for field, column in tables.items()])
    z = ((listed.after - true_values) / listed.standard_error).dropna().astype(float).abs()
    lengths = truth.heat.table("pipes").length_m
    catalogue = study.heat.table("pipes").loss_w_per_m_k
    loss_factor = fit.parameters.loc["n0.network_loss_factor"]
    true_factor = (tables["loss_w_per_m_k"] @ lengths) / (catalogue @ lengths)
    return {
        "loss_percent": 100 * abs(loss_factor.after / true_factor - 1),
        "loss_z": abs(loss_factor.after - true_factor) / loss_factor.standard_error,
        "before_k": float(np.sqrt(((before - true) ** 2).mean(axis=None))),
        "after_k": float(np.sqrt(((after - true) ** 2).mean(axis=None))),
        "is_named": wrong_sensor in fit.suspects,
        "wrongly_named": len(fit.suspects.keys() - {wrong_sensor}),
        "within_one": (z <= 1).mean(),
        "within_two": (z <= 2).mean(),
    }


def compare(data: Path, count: int = 20) -> Findings:
    findings = Findings(f"Calibration of {count} random networks", METHOD, CREDIT)
    table = pd.DataFrame(map(judged, range(count)))
    findings.figures = {
        "Error of the network's loss, median": Figure(table.loss_percent.median(), "%"),
        "Error of the network's loss, largest": Figure(table.loss_percent.max(), "%", high=10),
        "RMSE of the supply on another day, before, largest": Figure(table.before_k.max(), "K"),
        "RMSE of the supply on another day, after, largest": Figure(table.after_k.max(), "K", high=0.3),
        "Wrong sensors that were not named": Figure(count - table.is_named.sum(), "", high=0),
        "Sound sensors that were named": Figure(table.wrongly_named.sum(), ""),
        "True values within one standard error (68 % claimed)": Figure(100 * table.within_one.mean(), "%", 55, 85),
        "True values within two (95 % claimed)": Figure(100 * table.within_two.mean(), "%", 88, 100),
        "Networks' true loss within two standard errors": Figure(100 * (table.loss_z <= 2).mean(), "%", 80, 100),
    }
    lines = {"networks": (table.before_k, table.after_k)}
    findings.plots.append(Plot("RMSE of the supply on another day", "before, K", "after, K", lines, ("networks",)))
    return findings
