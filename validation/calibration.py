"""Calibration on three measured networks. Every figure comes from readings that the fit has not seen."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation import pongau, verbier
from validation.findings import Figure, Findings, Plot, rmse
from validation.materials import stepped, wall_j_per_m_k, water_at

METHOD = (
    "Each fitted study is simulated afresh, and its sensors' offsets are added. Pongau is fitted on the first half of "
    "its week, and compared on the second as above. In Verbier, each third of the substations' supply sensors is left "
    "out in turn. The RSE laboratory is fitted on each of its six runs, and compared on the other five after their "
    "first six minutes. Its insulation is not known: the study starts with 0.3 W/(m K) and a room at 15 °C."
)
CREDIT = (
    f"{pongau.CREDIT} {verbier.CREDIT} "
    "The RSE test facility, by Muro Alvarado, Sassaroli and colleagues at Ricerca sul Sistema Energetico (MIT)."
)
LAB_STEP_S = 6.0
LAB_SETTLING_S = 360  # left out of each run's error
LAB_CONSUMERS = ("c1", "c2", "c3", "c4")


def as_sensors_read(study: gh.Study, supply_c: pd.DataFrame) -> pd.DataFrame:
    offsets = study.measurements.get("offsets", {})
    return supply_c + [offsets.get(f"{name}.supply_c", 0) for name in supply_c]


def supply_at_consumers(study: gh.Study, station: str, first_c: float) -> pd.DataFrame:
    """``study`` holds the station's supply as its sensor read it."""
    assert study.heat is not None and study.profiles is not None
    read_c = study.profiles[study.heat.elements("stations")[station]["supply_c"]]
    true_c = read_c - study.measurements.get("offsets", {}).get(f"{station}.supply_c", 0)
    start = gh.PipeState.uniform(first_c, first_c)
    result = gh.simulate(study, flow="follow-load", start=start, station_supply_c=true_c.to_frame(station))
    return as_sensors_read(study, result.consumer_supply_c)


def on_pongau(data: Path, findings: Findings) -> None:
    folder = data / "network_ait_pongau"
    readings = pd.read_csv(folder / "measurements.csv")
    study = pongau.branch(pd.read_csv(folder / "pipes.csv"), readings)
    assert study.profiles is not None
    columns = {f"t{n}_c": f"point{n}.supply_c" for n in (1, 2, 3, 4)}
    fit = gh.calibrate(study, study.profiles[list(columns)].rename(columns=columns), flow="follow-load", unseen=0.5)
    later = readings[readings.time_s >= study.profiles.time_s.iloc[-fit.errors.readings.max()]]
    for stage, simulated, targets in (("before", study, (np.inf, np.inf)), ("after", fit.study, (1.05, 1.55))):
        supply_c = supply_at_consumers(simulated, "point1", readings.t1_c[0])
        for point, target in zip((2, 3), targets, strict=True):
            model = np.interp(later.time_s, study.profiles.time_s, supply_c[f"point{point}"])
            error = rmse(model, later[f"t{point}_c"])
            findings.figures[f"Pongau, point {point}, RMSE {stage}"] = Figure(error, "K", high=target)
    for field in ("loss", "delay"):
        factor = fit.parameters.after[f"point1.network_{field}_factor"]
        findings.figures[f"Pongau, factor on the {field}"] = Figure(factor, "")


def on_verbier(data: Path, findings: Findings) -> None:
    heat = verbier.network(data)
    measured = pd.read_csv(data / "network_verbier/measurements.csv", index_col="id")
    names = list(heat.elements("consumers"))
    plants = {f"{node}.supply_c": row["supply_c"] for node, row in heat.elements("stations").items()}
    before = gh.simulate(heat).consumer_supply_c.iloc[0]
    after = pd.Series(np.nan, names)
    for left_out in np.array_split(np.random.default_rng(0).permutation(names), 3):
        seen = {f"{name}.supply_c": measured.t_supply_c[name] for name in names if name not in left_out}
        fitted = gh.calibrate(heat, pd.DataFrame(plants | seen, pd.to_datetime(["2024-01-01"]))).study
        offsets = fitted.measurements.get("offsets", {})
        true_c = {name.removesuffix(".supply_c"): celsius - offsets.get(name, 0) for name, celsius in plants.items()}
        after[left_out] = gh.simulate(fitted, station_supply_c=true_c).consumer_supply_c.iloc[0][left_out]
    errors_before = (before - measured.t_supply_c[names]).abs()
    errors_after = (after - measured.t_supply_c[names]).abs()
    for statistic, measure in (("median", pd.Series.median), ("mean", pd.Series.mean)):
        before_k, after_k = measure(errors_before), measure(errors_after)
        findings.figures[f"Verbier, {statistic} error before"] = Figure(before_k, "K")
        findings.figures[f"Verbier, {statistic} error after"] = Figure(after_k, "K", high=before_k)


def lab_run(path: Path) -> pd.DataFrame:
    run = pd.read_csv(path)
    flows = run.filter(like="_m3_h").clip(lower=0) * water_at(60)["density_kg_m3"] / 3600
    flows["bypass_flow_m3_h"] *= run.end_bypass_opening > 0  # its meter shows noise while it is shut
    return stepped(run.join(flows.rename(columns=lambda name: name.replace("m3_h", "kg_s"))), LAB_STEP_S)


def lab(folder: Path) -> gh.HeatNetwork:
    heat = gh.HeatNetwork(ground_c=15, flow="follow-load", **water_at(60))
    for start, end, length_m, inner_m, wall_m in pd.read_csv(folder / "pipes.csv").itertuples(index=False):
        wall = wall_j_per_m_k(inner_m, wall_m, 7850 * 445.0)
        heat.add_pipe(end, start, end, length_m=length_m, diameter_m=inner_m, loss_w_per_m_k=0.3, wall_j_per_m_k=wall)
    heat.add_station("plant", supply_c="plant_supply_c")
    for name in (*LAB_CONSUMERS, "bypass"):
        heat.add_consumer(name, name, heat_mw=0, flow_kg_s=1, profile=f"{name}_flow_kg_s")
    return heat


def lab_error(study: gh.Study, run: pd.DataFrame) -> float:
    study = study.copy()
    study.profiles = run
    model = supply_at_consumers(study, "plant", run.plant_supply_c.iloc[0])[list(LAB_CONSUMERS)]
    misses = model - run[[f"{name}_supply_c" for name in LAB_CONSUMERS]].to_numpy()
    return float(np.sqrt((misses[run.time_s > LAB_SETTLING_S] ** 2).mean(axis=None)))


def on_the_lab(data: Path, findings: Findings) -> None:
    folder = data / "network_rse_lab"
    heat = lab(folder)
    runs = [lab_run(path) for path in sorted(folder.glob("run_*.csv"))]
    before = [lab_error(gh.Study(heat=heat), run) for run in runs]
    pairs = []
    for seen in runs:
        readings = seen.filter(like="_supply_c").rename(columns=lambda name: name.replace("_", ".", 1))
        fitted = gh.calibrate(gh.Study(heat=heat, profiles=seen), readings).study
        pairs += [(error, lab_error(fitted, run)) for run, error in zip(runs, before, strict=True) if run is not seen]
    table = pd.DataFrame(pairs, columns=["before", "after"])
    findings.figures["RSE, mean RMSE of the other runs before"] = Figure(table.before.mean(), "K")
    findings.figures["RSE, mean RMSE of the other runs after"] = Figure(
        table.after.mean(), "K", high=table.before.mean()
    )
    findings.figures["RSE, pairs of runs that got better, of 30"] = Figure((table.after < table.before).sum(), "")
    ends = [0, table.before.max()]
    lines = {"pairs of runs": (table.before, table.after), "equal": (ends, ends)}
    findings.plots.append(
        Plot("RSE laboratory, RMSE on another run", "before, K", "after, K", lines, ("pairs of runs",))
    )


def compare(data: Path) -> Findings:
    findings = Findings("Calibration on measured networks", METHOD, CREDIT)
    for part in (on_pongau, on_verbier, on_the_lab):
        part(data, findings)
    return findings
