"""The groups of targets for grids: a plan with ac beside pandapower's power flows, and SciGRID beside PyPSA."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import gridheat as gh
from benchmarks.measuring import SHARED, Ratio, agree, have_data, measure, saved
from validation.feeders import sunny_day


def ac(scratch: Path) -> Iterator[Ratio]:
    import pandapower

    study = sunny_day()
    folder = saved(study, scratch / "oberrhein")
    result = gh.solve(study)
    net = gh.to_pandapower(result, 0)
    pandapower.to_json(net, str(folder / "net.json"))
    powers = {"sgen": result.renewable_p_mw, "load": result.load_p_mw}
    for table, p_mw in powers.items():
        p_mw[net[table].gridheat_name].to_csv(folder / f"peer_{table}.csv", index=False)
    ours, peer = measure("solve", folder, 3), measure("power_flows", folder, 3)
    agree("the highest voltage", peer.answer - result.bus_vm_pu.max().max(), 1e-4)
    yield Ratio(
        "mv_oberrhein, 96 steps with ac: against pandapower's 96 power flows", ours.seconds, peer.seconds, "s", 1
    )


def scigrid(scratch: Path) -> Iterator[Ratio]:
    if not have_data("SciGRID"):
        return
    folder = SHARED / "data/pypsa_scigrid_de/scigrid-de"
    ours = measure("solve", saved(gh.from_pypsa(folder), scratch / "scigrid"), 3)
    peer = measure("pypsa", folder, 2, is_export=True)
    agree("SciGRID's cost", ours.answer["cost"] / peer.answer["cost"] - 1, 1e-6)
    yield Ratio(f"SciGRID: time against PyPSA {peer.answer['version']}", ours.seconds, peer.seconds, "s", 0.2)
