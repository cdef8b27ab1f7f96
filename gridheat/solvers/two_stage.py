"""The extensive form of a two-stage program: the power sides of all scenarios, tied by non-anticipativity rows.

To a coordinator it is one power side. Each scenario's costs are weighted, and its ports carry its name.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.algebra.system import Readout, System
from gridheat.arrays import Floats, cells_of
from gridheat.components.market import Market
from gridheat.model.power import PowerSide
from gridheat.schema.case import SUPPLY_TABLE
from gridheat.schema.ports import SUPPLY, Port
from gridheat.schema.uncertainty import Uncertainty

MOST_RISK_WEIGHT = 0.999  # the expected cost still breaks ties
LEAST_PROBABILITY = 1e-6
SQUARE_TOLERANCE = 1e-4
POSITIONS = "positions on curves"


def weights(probabilities: Floats, settings: Uncertainty) -> Floats:
    """The weight of each scenario's cost in the objective, beside the CVaR."""
    return np.maximum(probabilities, LEAST_PROBABILITY) * (1 - min(settings.cvar_weight, MOST_RISK_WEIGHT))


def cvar(costs: Floats, probabilities: Floats, level: float) -> float:
    """The mean of the dearest outcomes that together have the probability 1 − ``level``."""
    order = np.argsort(-costs)
    within = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - level), prepend=0)
    return float(within @ costs[order] / within.sum())


class TwoStage(PowerSide):
    """``shared`` names the elements of each table of the power side that all scenarios have in common.

    Args:
        further: For each scenario, any system beside its power side whose costs are its own.
        networks: For each heat network of any scenario, the number of that scenario.
        switches: The ports of the heat units' commitment, if that is shared.
    """

    gives_prices = False

    def __init__(
        self,
        sides: Sequence[System],
        further: Sequence[Sequence[System]],
        networks: Sequence[int],
        probabilities: Floats,
        settings: Uncertainty,
        shared: dict[str, list[str]],
        switches: Sequence[Port],
    ) -> None:
        super().__init__(replace(sides[0].case, elements={}, scenario=""))
        self.ports = [self.port_for(port, side) for side in sides for port in side.ports]
        self._supplies = [port for port in sides[0].ports if port.quantity == SUPPLY and SUPPLY_TABLE in shared]
        self._sides = sides
        self._further = further
        self._networks = np.array(networks, int)
        self._shared = shared
        self._probabilities = probabilities
        self._level = settings.cvar_level
        self._risk_weight = min(settings.cvar_weight, MOST_RISK_WEIGHT)
        self._risk: Any = None  # the block of the present stage
        self.block.coupling = variables(len(self.ports), self.steps, 0)
        size = len(sides[0].block.coupling)
        for number, side in enumerate(sides):
            coupling = Affine.of(self.block.coupling)[number * size + np.arange(size)]
            self.attach("ports", Rows(coupling - Affine.of(side.block.coupling), 0, 0))
            for port in self._supplies:
                self.attach("supply_within", Rows(_of_ports(side, [port]), *side.case.supply_range([port.station])))
            for curve in side.curves:
                stations = [self.port_for(Port(station, SUPPLY), side).station for station in curve.stations]
                self.curves.append(replace(curve, stations=stations))
        self._tie(self, [[*self._values(side), _of_ports(side, switches)] for side in sides])
        self._curves = [market for market in sides[0].case[Market] if market.bids_curve]
        for market in self._curves:
            self._keep_falling(market)

    def port_for(self, port: Port, units: System) -> Port:
        return port._replace(station=f"{port.station} in {units.case.scenario}")

    def links(self, heat_costs: Sequence[Any], supply_is_free: bool) -> list[System]:
        """Supply temperatures that are fixed are equal already, but for rounding."""
        system = System(self.case)
        if supply_is_free:
            self._tie(system, [[_of_ports(side, self._supplies)] for side in self._sides])
        if self._risk_weight:
            self._add_cvar(system, heat_costs)
        return [system]

    def unseen_risk(self, solution: Solution, heat_costs: Sequence[float]) -> float:
        if not self._risk_weight:
            return 0.0
        of_power = [sum(map(solution.value, self._costs(number))) for number in range(len(self._sides))]
        weighted = of_power + np.bincount(self._networks, heat_costs, len(of_power))
        costs = weighted / [side.weight for side in self._sides]
        return self._risk_weight * cvar(costs, self._probabilities, self._level) - solution.value(self._risk.cost)

    def read(self, solution: Solution) -> Readout:
        """Only the shared decisions, and under ``POSITIONS`` a part for each scenario with those on the curves."""
        readout = Readout()
        names = [market.name for market in self._curves]
        readout.tables[POSITIONS] = [
            (names, np.array([_position(side, name).at(solution) for name in names])) for side in self._sides
        ]
        for table, units, reader, _ in self._sides[0].reported:
            if table in self._shared:
                readout.tables.setdefault(table, []).append((units, reader(solution).reshape(len(units), self.steps)))
        return readout

    def _keep_falling(self, market: Market) -> None:
        """In each open step, a scenario buys no more than the next cheaper one, and as much at the same price."""
        horizons = [side.horizon for side in self._sides]
        steps = np.arange(self.steps)
        ticks = market.ticks(np.vstack([horizon.series([market.price_per_mwh]) for horizon in horizons]))
        order = np.argsort(ticks, axis=0, kind="stable")
        count = len(horizons)
        parts = (
            _position(side, market.name).summed([number], count, self.steps) for number, side in enumerate(self._sides)
        )
        positions = sum(parts, Affine(np.zeros(count * self.steps)))
        cells = order * self.steps + steps
        is_open = market.open_steps(horizons[0])
        falls = positions[cells[:-1, is_open].ravel()] - positions[cells[1:, is_open].ravel()]
        is_dearer = np.diff(np.sort(ticks, axis=0), axis=0)[:, is_open] > 0
        if is_dearer.size:
            self.attach("falling_curve", Rows(falls, 0, np.where(is_dearer, np.inf, 0)))

    def _values(self, side: System) -> list[Affine]:
        decisions = []
        for table, names, _, express in side.reported:
            if table not in self._shared:
                continue
            assert express is not None
            rows = np.array([row for row, name in enumerate(names) if name in self._shared[table]], int)
            decisions.append(express(cells_of(rows, self.steps)))
        return decisions

    def _tie(self, system: System, decisions: Sequence[Sequence[Affine]]) -> None:
        """Make each scenario's decisions equal to those of the first."""
        for of_scenario in decisions[1:]:
            for first, other in zip(decisions[0], of_scenario, strict=True):
                if len(first.offset):
                    system.attach("non_anticipativity", Rows(other - first, 0, 0))

    def _costs(self, number: int) -> list[Any]:
        return [cost for system in (self._sides[number], *self._further[number]) for cost in system.minimised_costs()]

    def _add_cvar(self, system: System, heat_costs: Sequence[Any]) -> None:
        """Rockafellar and Uryasev: the value at risk, plus the expected excess over it ÷ (1 − level)."""
        block = self._risk = system.new_block("risk")
        block.value_at_risk = variables(1, 1)
        block.excess = variables(len(self._sides), 1, 0)

        def rule(_: Any, number: int) -> Any:
            networks = np.flatnonzero(self._networks == number).tolist()
            weighted = sum([*self._costs(number), *(heat_costs[network] for network in networks)])
            cost = weighted / (self._sides[number].weight or 1.0)
            return cost - block.value_at_risk[0, 0] - block.excess[number, 0] <= 0

        block.above = Constraint(range(len(self._sides)), rule=rule)
        block.above.tolerance = SQUARE_TOLERANCE
        rate = self._risk_weight / self.horizon.step_h
        system.charge(
            block,
            priced(block.value_at_risk, rate)
            + priced(block.excess, rate * self._probabilities[:, None] / (1 - self._level)),
        )


def _position(side: System, market: str) -> Affine:
    names = [unit.name for unit in side.case[Market]]
    return side.traded[0][1].element(names.index(market), side.steps)


def _of_ports(side: System, ports: Sequence[Port]) -> Affine:
    rows = np.array([side.ports.index(port) for port in ports], int)
    return Affine.of(side.block.coupling)[cells_of(rows, side.steps)]
