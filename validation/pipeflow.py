"""Steady states beside those of pandapipes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridheat as gh
from gridheat.converters.heat.water import KELVIN
from gridheat.networks.generated import random_study
from validation import verbier
from validation.findings import Figure, Findings, Plot

METHOD = (
    "pipeflow with Colebrook friction beside simulate, at every node with flow and in every pipe. Bad Muskau is the "
    "author's own file, in which the water's properties change with its temperature. The others are exported from "
    "gridheat with constant properties; the random meshes have 40 pipe pairs, 6 loops, and two stations at 95 and "
    "80 °C. Those with held returns have one station, and heat consumers with qext_w and treturn_k. A difference of "
    "flow is a share of the pipe's flow, or of 1 % of the largest flow if that is more."
)
CREDIT = "Bad Muskau: DistrictHeatingSim, by Jonas Pfeiffer, Hochschule Zittau/Görlitz (MIT)."
MESHES = 20
HELD_MESHES = 5
Pairs = Mapping[str, pd.DataFrame]  # by quantity: gridheat's values and those of pandapipes, in two columns


def bad_muskau(data: Path) -> Pairs:
    import pandapipes

    path = next((data / "pandapipes_districtheatingsim").glob("bad_muskau_two_plants*.json"))
    net = pandapipes.from_json(str(path))
    result = gh.simulate(gh.from_pandapipes(path))
    pandapipes.pipeflow(net, mode="sequential", friction_model="colebrook", iter=100, use_numba=False)
    nodes = [str(index) for index in net.junction.index]
    pipes = [f"pipe_{index}" for index in net.pipe.index]
    return _paired(result, net, nodes, pipes, ("", ""))


def exported(result: gh.Result) -> Pairs:
    import pandapipes

    net = gh.to_pandapipes(result)
    pandapipes.pipeflow(net, use_numba=False)
    return _paired_by_side(result, net)


def random_mesh(seed: int) -> gh.Result:
    study = random_study(40, seed=seed, loops=6, steps=1)
    assert study.heat is not None
    study.heat.add_station("n37", flow_share=0.3)
    return gh.simulate(study, station_supply_c={"n0": 95, "n37": 80})


def held_returns(seed: int) -> Pairs:
    """A random mesh whose consumers hold their returns. pandapipes is given only those, and their heat."""
    import pandapipes

    study = random_study(40, seed=seed, loops=6, steps=1)
    rng = np.random.default_rng(seed)
    assert study.heat is not None
    study.heat.add_station("n0", supply_c=95)
    returns = {name: rng.uniform(40, 60) for name in study.heat.elements("consumers")}
    for name, celsius in returns.items():
        study.heat.change("consumers", name, return_c=celsius)
    net = gh.to_pandapipes(gh.simulate(study))  # at nominal flows, which are then taken away
    net.heat_consumer["controlled_mdot_kg_per_s"] = np.nan
    net.heat_consumer["treturn_k"] = net.heat_consumer.gridheat_name.map(returns) + KELVIN
    pandapipes.pipeflow(net, mode="bidirectional", iter=200, use_numba=False)
    return _paired_by_side(gh.simulate(study, flow="self-regulating"), net)


def _paired_by_side(result: gh.Result, net: Any) -> Pairs:
    """Pairs the values of a net that gridheat exported, whose junctions and pipes know their side and name."""
    nodes, pipes = (table.side + table.gridheat_name for table in (net.junction, net.pipe))
    return _paired(result, net, nodes, pipes, ("supply", "return"))


def _paired(result: gh.Result, net: Any, nodes: Any, pipes: Any, prefixes: tuple[str, str]) -> Pairs:
    def pair(tables: tuple[str, str], theirs: pd.Series, names: Any) -> pd.DataFrame:
        sides = zip(tables, prefixes, strict=True)
        ours = pd.concat([result.tables[table].iloc[0].add_prefix(prefix) for table, prefix in sides]).dropna()
        other = theirs.set_axis(names)
        return pd.DataFrame({"gridheat": ours, "pandapipes": other[other.index.notna()]}).dropna()

    return {
        "temperature": pair(("node_supply_c", "node_return_c"), net.res_junction.t_k - KELVIN, nodes),
        "flow": pair(("pipe_flow_kg_s", "pipe_return_flow_kg_s"), net.res_pipe.mdot_from_kg_per_s, pipes),
    }


def _largest_flow_error(flow: pd.DataFrame) -> float:
    """As a share of the pipe's flow, or of 1 % of the largest flow if that is more."""
    size = flow.pandapipes.abs()
    return float(((flow.gridheat - flow.pandapipes).abs() / np.maximum(size, 0.01 * size.max())).max())


def errors(name: str, runs: list[Pairs]) -> dict[str, Figure]:
    kelvin = max((run["temperature"].gridheat - run["temperature"].pandapipes).abs().max() for run in runs)
    shares = [_largest_flow_error(run["flow"]) for run in runs]
    return {
        f"{name}, largest difference of temperature": Figure(kelvin, "K", high=0.1),
        f"{name}, largest difference of flow": Figure(100 * max(shares), "%", high=1),
    }


def compare(data: Path) -> Findings:
    findings = Findings("Steady states beside pandapipes", METHOD, CREDIT)
    town = bad_muskau(data)
    findings.figures |= errors("Bad Muskau with two plants", [town])
    findings.figures |= errors(f"{MESHES} random meshes", [exported(random_mesh(seed)) for seed in range(MESHES)])
    held = [held_returns(seed) for seed in range(HELD_MESHES)]
    findings.figures |= errors(f"{HELD_MESHES} meshes with held returns", held)
    findings.figures |= errors("Verbier", [exported(gh.simulate(verbier.network(data)))])
    celsius = town["temperature"]
    lines = {"nodes": (celsius.pandapipes, celsius.gridheat - celsius.pandapipes)}
    findings.plots.append(Plot("Bad Muskau", "pandapipes, °C", "gridheat less pandapipes, K", lines, ("nodes",)))
    return findings
