"""One measurement, in a process of its own: ``python jobs.py JOB FOLDER REPEATS OPTIONS``.

The peers run this file in their own environments, so it imports each tool only inside its job. A job loads its input,
and gives the function that is timed. That function gives the answer by which tools are compared.
"""

from __future__ import annotations

import gc
import json
import logging
import re
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Timed = Callable[[], Any]


def solve(folder: Path, **options: Any) -> Timed:
    import gridheat as gh

    study = gh.read_study(folder)
    solving = gh.solve  # its imports are not timed, as a peer's are not
    return lambda: solving(study, **options).summary


def stopped(folder: Path, **options: Any) -> Timed:
    import gridheat as gh

    timed = solve(folder, **options)

    def run() -> Any:
        try:
            return timed()["status"]
        except gh.StoppedError:
            return "no schedule"

    return run


def read_solve_write(folder: Path) -> Timed:
    import gridheat as gh

    def run() -> Any:
        result = gh.solve(gh.read_study(folder))
        result.write(folder / "out", overwrite=True)
        return result.summary

    return run


def pypsa(folder: Path, is_export: bool = False) -> Timed:
    import pypsa

    network = pypsa.Network(folder) if is_export else _pypsa_network(folder)

    def run() -> Any:
        network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
        return {"cost": float(network.objective), "version": pypsa.__version__}

    return run


def _pypsa_network(folder: Path) -> Any:
    import pandas as pd
    import pypsa

    lines, units, loads = (
        pd.read_csv(folder / f"peer_{name}.csv", index_col=0) for name in ("lines", "units", "loads")
    )
    network = pypsa.Network(snapshots=range(len(loads)))
    network.add("Bus", sorted({*lines.bus0, *lines.bus1}))
    network.add("Line", lines.index, **lines)
    network.add("Generator", units.index, **units)
    network.add("Load", loads.columns, bus=loads.columns, p_set=loads)
    return network


def power_flows(folder: Path) -> Timed:
    """One after the other, with numba. Gives the highest voltage."""
    import pandapower
    import pandas as pd

    net = pandapower.from_json(str(folder / "net.json"))
    sgen, load = (pd.read_csv(folder / f"peer_{table}.csv").to_numpy() for table in ("sgen", "load"))
    mvar_per_mw = net.load.q_mvar / net.load.p_mw

    def run() -> Any:
        highest = 0.0
        for fed, drawn in zip(sgen, load, strict=True):
            net.sgen["p_mw"], net.load["p_mw"], net.load["q_mvar"] = fed, drawn, drawn * mvar_per_mw
            pandapower.runpp(net)
            highest = max(highest, net.res_bus.vm_pu.max())
        return highest

    return run


def pandapipes(folder: Path) -> Timed:
    """Steady states one after the other, with the set points of each step."""
    import pandapipes

    net = pandapipes.from_json(str(folder / "net.json"))
    steps = json.loads((folder / "steps.json").read_text())

    def run() -> Any:
        for step in steps:
            for table, column, values in step:
                net[table][column] = values
            pandapipes.pipeflow(net)
        return {"junction_c": (net.res_junction.t_k - 273.15).tolist(), "version": pandapipes.__version__}

    return run


def backtest(folder: Path, **options: Any) -> Timed:
    import gridheat as gh

    study = gh.read_study(folder)
    return lambda: {"failed": float(gh.backtest(study, **options).figures.failed_plans.sum())}


def egret(folder: Path, gap: float) -> Timed:
    """Its tight model of a PGLib day."""
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.environ import SolverFactory, value

    day = create_ModelData(str(folder / "day.json"))

    def run() -> Any:
        model = create_tight_unit_commitment_model(day)
        SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": gap})
        return {"cost": value(model.TotalCostObjective)}

    return run


def main(job: str, folder: str, repeats: str, options: str) -> None:
    logging.disable(logging.WARNING)
    run = globals()[job](Path(folder), **json.loads(options))
    seconds = []
    for _ in range(int(repeats) + 1):  # the first run warms up, unless it is the only one
        gc.collect()
        began = time.perf_counter()
        answer = run()
        seconds.append(time.perf_counter() - began)
    # ru_maxrss would start from the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()) if sys.platform == "linux" else None
    peak_mb = int(peak[1]) / 1024 if peak else float("nan")
    print(json.dumps({"seconds": statistics.median(seconds[1:] or seconds), "peak_mb": peak_mb, "answer": answer}))


if __name__ == "__main__":
    main(*sys.argv[1:])
