"""Filling in what the layers leave open: flows from loads, diameters from flows, losses from diameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

import networkx as nx

from gridheat.converters.gis.catalogue import CATALOGUE, diameter_for, diameter_of, loss_of
from gridheat.converters.import_report import ImportReport, tell
from gridheat.schema.heat import HeatSettings
from gridheat.schema.rows import Row

STAND_IN_DN = 100


def complete_consumers(rows: list[Row], spread_k: float, full_load_h: float, report: ImportReport) -> None:
    """Give each consumer the ``heat_mw`` and ``flow_kg_s`` that it lacks."""
    annual: list[str] = []
    unknown: list[str] = []
    usual_spread: list[str] = []
    stated_spread: list[str] = []
    for row in rows:
        energy, hot, cold = (row.pop(key, None) for key in ("annual_mwh", "supply_c", "return_c"))
        if cold and "exchanger_kw_per_k" not in row:  # 0 stands for a return that is not known
            row["return_c"] = cold
        if "heat_mw" not in row:
            (unknown if energy is None else annual).append(row["name"])
            row["heat_mw"] = (energy or 0) / full_load_h
        if "flow_kg_s" not in row:
            stated = hot is not None and isinstance(cold, int | float) and hot > cold
            if row["heat_mw"]:
                (stated_spread if stated else usual_spread).append(row["name"])
            spread = hot - cold if stated else spread_k
            row["flow_kg_s"] = row["heat_mw"] * 1e6 / (HeatSettings.heat_capacity_j_kg_k * spread)
    tell(report.assumed, f"Heat is the annual demand over {full_load_h:,g} full-load hours", annual)
    tell(report.assumed, f"Flow is for a spread of {spread_k:g} K", usual_spread)
    tell(report.assumed, "Flow is for the consumer's own supply and return temperatures", stated_spread)
    tell(report.warnings, 'No load was found (name its column, as heat_kw = "..."), so these draw nothing', unknown)


def complete_pipes(
    pipes: list[Row], consumers: list[Row], plants: list[Hashable], gradient_pa_m: float, report: ImportReport
) -> set[str]:
    """Give each pipe the diameter and the loss that it lacks. Returns the names of the pipes to leave out."""
    flows = _design_flows(pipes, consumers, plants) if any("diameter_m" not in row for row in pipes) else {}
    unused = _unused(pipes, flows, {*plants, *(row["node"] for row in consumers)})
    what = "Left out, as they have no diameter and no consumer needs them. Give one to keep a loop"
    tell(report.warnings, what, (row["name"] for row in pipes if row["name"] in unused))
    nominal: list[str] = []
    sized: list[str] = []
    idle: list[str] = []
    unsized: list[str] = []
    lossless: list[str] = []
    for row in pipes:
        name = row["name"]
        if name in unused:
            continue
        dn = row.pop("dn", None)
        if "diameter_m" in row:
            pass
        elif dn is not None:
            row["diameter_m"] = diameter_of(dn)
            nominal.append(name)
        elif name in flows:
            row["diameter_m"] = diameter_for(flows[name], gradient_pa_m)
            (sized if flows[name] else idle).append(name)
        else:
            row["diameter_m"] = diameter_of(STAND_IN_DN)
            unsized.append(name)
        if "loss_w_per_m_k" not in row:
            row["loss_w_per_m_k"] = loss_of(row["diameter_m"])
            lossless.append(name)
    tell(report.assumed, "Inner diameter from DN, by the catalogue", nominal)
    tell(report.assumed, f"Sized from the loads for at most {gradient_pa_m:g} Pa/m", sized)
    tell(report.assumed, f"DN {min(CATALOGUE)}, being on no consumer's shortest way from a plant", idle)
    tell(report.assumed, "Heat loss of a steel pipe with standard insulation, by the catalogue", lossless)
    tell(report.warnings, f"No diameter, and no plant or loads to size them by, so DN {STAND_IN_DN} stands in", unsized)
    return unused


def _unused(pipes: list[Row], flows: dict[str, float], terminals: set[Hashable]) -> set[str]:
    """Routes without a diameter that no consumer needs, and that would close a loop and so draw water round it.

    Dead ends are kept, as they carry no water.
    """
    idle = [row for row in pipes if flows.get(row["name"]) == 0 and "diameter_m" not in row and "dn" not in row]
    if not idle:
        return set()
    spare = {row["name"] for row in idle}
    whole = nx.MultiGraph()
    whole.add_edges_from((row["from_node"], row["to_node"], row["name"]) for row in pipes)
    bridges = {name for a, b in nx.bridges(whole) for name in whole[a][b]}
    kept = nx.MultiGraph()
    joined = nx.utils.UnionFind()
    for row in sorted(pipes, key=lambda row: (row["name"] in spare, row["length_m"])):
        ends = row["from_node"], row["to_node"]
        if row["name"] not in spare or joined[ends[0]] != joined[ends[1]]:
            kept.add_edge(*ends, row["name"])
            joined.union(*ends)
    tips = [node for node, degree in kept.degree if degree == 1]
    while tips:
        if (tip := tips.pop()) not in terminals and kept.degree(tip) == 1:
            ((_, inner, name),) = kept.edges(tip, keys=True)
            if name in spare and name not in bridges:
                kept.remove_node(tip)
                tips.append(inner)
    return spare - {name for *_, name in kept.edges(keys=True)}


def _design_flows(pipes: list[Row], consumers: list[Row], plants: list[Hashable]) -> dict[str, float]:
    """The flow in each pipe that a plant reaches, if every consumer is fed by the shortest way."""
    drawn: dict[Hashable, float] = Counter()  # type: ignore[assignment]
    for row in consumers:
        drawn[row["node"]] += max(row["flow_kg_s"], 0)
    if not plants or not any(drawn.values()):
        return {}
    graph = nx.Graph()
    root = object()  # a node above all plants
    graph.add_edges_from(((root, plant) for plant in plants), weight=0, name="")
    for row in sorted(pipes, key=lambda row: -row["length_m"]):  # of parallel pipes, the shortest stays
        graph.add_edge(row["from_node"], row["to_node"], weight=max(row["length_m"], 1e-6), name=row["name"])
    before, distances = nx.dijkstra_predecessor_and_distance(graph, root)
    flows = {row["name"]: 0.0 for row in pipes if row["from_node"] in distances}
    for node in reversed(list(distances)[1:]):
        flows[graph[before[node][0]][node]["name"]] = drawn[node]
        drawn[before[node][0]] += drawn[node]
    return flows
