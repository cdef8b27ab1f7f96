"""The grid: balance in each island (eq. 22) and its locational marginal prices."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Limit, Solution
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault
from gridheat.model.power.ac_network import AcNetwork
from gridheat.model.power.lines import LineLimits
from gridheat.schema.power import Bus
from gridheat.topology.grid import Grid


def add_network(system: System) -> LineLimits | None:
    if not system.case[Bus]:
        return None
    grid = Grid(system.case)
    steps = system.steps
    injection = of_units = system.total(system.power_feeds, grid.buses)
    if system.case.has_ac_grid():
        system.ac_network = AcNetwork(system, grid)
        injection += system.total([system.ac_network.loss_feed], grid.buses)
    elif system.case.power.ac:
        system.notes.warn("input_unused", "The grid has no lines, so ac does nothing. Reactive power is not balanced.")
    ac = system.ac_network
    net = injection.summed(grid.island, grid.islands, steps)
    balance = system.add_rows("balance", net, 0, 0, Limit(lambda *violation: _imbalance(system, grid, *violation)))
    limits = LineLimits(system, grid, injection)

    def prices(solution: Solution) -> Floats:
        """The cost of one more MWh of load. An island with nothing to dispatch has no price."""
        by_island = solution.marginal_costs(balance).reshape(-1, steps)
        local = limits.congestion(solution) + (ac.prices(solution) if ac else 0)
        return (by_island[grid.island] + local) / system.horizon.step_h

    system.report("bus_price", grid.buses, None, prices)
    system.report("bus_injection_mw", grid.buses, of_units if ac else limits.injection_variables, of_units.at)
    if grid.lines:
        system.report("line_flow_mw", grid.lines, limits.flow_variables, ac.line_flows if ac else limits.flows)
    system.balances.append(balance)
    return limits


def _imbalance(system: System, grid: Grid, island: int, steps: Ints, violation: Floats) -> Fault:
    buses = [bus for bus, its_island in zip(system.case[Bus], grid.island, strict=True) if its_island == island]
    noun = "buses" if len(buses) > 1 else "bus"
    part = "the grid" if grid.islands == 1 else f"its island of {len(buses)} {noun}"
    when = system.horizon.describe(steps)
    # The shortfall is made up at the island's reference bus. Elsewhere, line limits might stand in the way.
    has_limits = any(line.limit_mw < np.inf for line in grid.lines)
    where = f' at bus "{buses[0].name}"' if len(buses) > 1 and has_limits else ""
    if violation[0] < 0:
        cause = f"{part} lacks up to {up(-violation.min())} MW {when}. Add that much generation{where}"
        cause += "." if system.case.power.shedding_cost_per_mwh else ", or set shedding_cost_per_mwh in [power]."
    else:
        cause = f"{part} has up to {up(violation.max())} MW too much {when}. "
        cause += "Lower its units' least power by that much, make them committable, or add a market that buys it."
    fault = system.case.fault(buses[0], cause)
    return Fault(cause, "[power]", fault.place) if grid.islands == 1 else fault
