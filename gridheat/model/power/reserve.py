"""The reserve that the units hold together (eq. 26–28), as far as it can be delivered."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx
import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.system import System
from gridheat.arrays import Bools, Floats, Ints, cells_of
from gridheat.components.link import Link
from gridheat.components.market import Market
from gridheat.errors import Fault
from gridheat.graphs.connectivity import components
from gridheat.model.power.lines import LineLimits
from gridheat.schema.reserve import DIRECTIONS
from gridheat.topology.grid import Grid


def add_reserve(system: System, lines: LineLimits | None, direction: str) -> None:
    needed = system.horizon.series([getattr(system.case.power, f"reserve_{direction}_mw")])
    reserves = [part for part in system.reserves if part.direction == direction and (part.product or needed.any())]
    held = [(part.buses, part.mw) for part in reserves if not part.product]  # for the requirement
    with_sold = [(part.buses, part.mw) for part in reserves]
    market_bus = None if needed.any() else next((market.bus for market in system.case[Market]), None)
    remote = lines is not None and _deliver(system, lines, with_sold, DIRECTIONS[direction], market_bus)
    if not needed.any():
        return

    def explain(_: int, steps: Ints, violation: Floats) -> Fault:
        reached = down(max((needed[0, steps] + violation).min(), 0))
        remedy = "widen their limits or ramps"
        if remote:
            remedy += ". Reserve counts only as far as it can reach the main load"
        if system.called_heat[direction]:
            remedy += ". A call that changes heat needs boilers or tanks at the station"
            remedy += " with the room and the ramp for it"
        if not held:
            remedy = "give a unit holds_reserve = true: by default, only generators hold any"
        return Fault(
            f"the units lack up to {up(-violation.min())} MW of {direction}ward reserve "
            f"{system.horizon.describe(steps)}. "
            f"Lower reserve_{direction}_mw to {reached}, or {remedy}.",
            "[power]",
            system.case.origins.get(("generators", ""), ""),
        )

    total = system.total([([""] * len(buses), values) for buses, values in held], [""])
    system.add_rows(f"reserve_{direction}", total, needed, np.inf, Limit(explain, 0.3))


def _deliver(
    system: System, lines: LineLimits, held: list[tuple[list[Hashable], Affine]], sign: float, market_bus: Hashable
) -> bool:
    """Reserve must reach the meshed part with the most load, within the spare capacity of radial lines and links.

    Reserve that is only sold must reach the ``market_bus`` instead. Says whether any is held outside that main zone.
    """
    if not held:
        return False
    grid = lines.grid
    steps = system.steps
    links = system.case[Link]
    zone, radial = _zones(grid, np.isfinite(lines.lowest[:, 0]) | np.isfinite(lines.highest[:, 0]))
    zone_of = {bus: int(zone[grid.node[i]]) for i, bus in enumerate(grid.buses)}
    net_mw = system.total(system.power_feeds, grid.buses).offset.reshape(-1, steps).sum(axis=1)
    main = int(np.argmax(np.bincount(zone[grid.node], np.maximum(-net_mw, 0) + 1e-9)))
    main = zone_of.get(market_bus, main)
    holding = {zone_of[bus] for buses, _ in held for bus in buses}
    if not holding - {main}:
        return False
    ends = {i: (zone_of[link.from_bus], zone_of[link.to_bus]) for i, link in enumerate(links)}
    ends = {i: pair for i, pair in ends.items() if pair[0] != pair[1]}
    kept = holding | {main, *(end for pair in ends.values() for end in pair)}
    tree = nx.Graph(list(radial))
    while leaves := [node for node, degree in tree.degree if degree <= 1 and node not in kept]:
        tree.remove_nodes_from(leaves)
    feeds = [([zone_of[bus] for bus in buses], values * sign) for buses, values in held]
    if pairs := [pair for pair in radial if tree.has_edge(*pair)]:
        moved = system.add_variables("reserve_flow", len(pairs))
        feeds += [([a for a, _ in pairs], -moved), ([b for _, b in pairs], moved)]
        shares = [(number, line, share) for number, pair in enumerate(pairs) for line, share in radial[pair]]
        row, line, share = map(np.array, zip(*shares, strict=True))
        flow = lines.flow_variables(cells_of(line, steps)) + moved[cells_of(row, steps)] * np.repeat(share, steps)
        bounds = np.repeat(lines.lowest[line], steps), np.repeat(lines.highest[line], steps)
        system.add_rows("reserve_flow_limits", flow, *bounds, lines.limit(cells_of(line, steps)))
    if ends:
        moved = system.add_variables("reserve_sent", len(ends))
        chosen = [links[i] for i in ends]
        arriving = moved * system.horizon.series(link.efficiency for link in chosen)
        feeds += [([a for a, _ in ends.values()], -moved), ([b for _, b in ends.values()], arriving)]
        sent = Affine.of(system.block.links.p_mw)[cells_of(np.array(list(ends)), steps)]
        least = system.horizon.series(link.min_p_mw for link in chosen)
        most = system.horizon.series(link.max_p_mw for link in chosen)
        system.add_rows("reserve_sent_limits", sent + moved, least, most)
    zones = sorted((kept | set(tree)) - {main})
    system.add_rows("reserve_leaves", system.total(feeds, [*zones, main])[np.arange(len(zones) * steps)], 0, 0)
    if cut_off := holding - nx.node_connected_component(nx.Graph([*radial, *ends.values(), (main, main)]), main):
        buses = dict.fromkeys(f'"{bus}"' for holders, _ in held for bus in holders if zone_of[bus] in cut_off)
        system.notes.warn(
            "reserve_cut_off", f"Units that are cut off from the main load hold no reserve: at bus {', '.join(buses)}."
        )
    return True


def _zones(grid: Grid, limited: Bools) -> tuple[Ints, dict[tuple[int, int], list[tuple[int, float]]]]:
    """A zone for each node, and between two zones the parallel lines, each with its share of a transfer."""
    ends = [tuple(pair) for pair in grid.ends.T.tolist()]
    bridges = {frozenset(pair) for pair in nx.bridges(nx.Graph(ends))}
    bridges &= {frozenset(pair) for pair, is_limited in zip(ends, limited, strict=True) if is_limited}
    crossing = np.array([frozenset(pair) in bridges for pair in ends], bool)
    zone = components(grid.nodes, *grid.ends[:, ~crossing])
    between: dict[tuple[int, int], list[int]] = {}
    for line in np.flatnonzero(crossing).tolist():
        start, end = sorted(zone[grid.ends[:, line]].tolist())
        between.setdefault((start, end), []).append(line)
    radial = {}
    for pair, parallel in between.items():
        susceptance = np.array([1 / grid.lines[i].x_pu for i in parallel])
        shares = susceptance / susceptance.sum() * np.where(zone[grid.ends[0, parallel]] == pair[0], 1, -1)
        radial[pair] = list(zip(parallel, shares.tolist(), strict=True))
    return zone, radial
