"""What all formulations of a heat network share: how they meet the units, and what they hand back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.builder import Builder
from gridheat.algebra.ramps import add_ramps
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.model.heat.units import station_balance_limit
from gridheat.schema.ports import PUMP, SUPPLY, Port
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.substations import SetPoints
from gridheat.transport.water import Water


@dataclass(frozen=True)
class Operation:
    """How a network is run, and the temperatures that the formulation expects from that.

    Attributes:
        control_step: In the SLP, how far each control moved to get here.
        move_limit: The share of the trust region that each control may use next.
        flow_share, shed_share, extra_mw: With self-regulating substations, the set points beside ``supply_c``.
        loss_mw: With self-regulating substations, the heat that the pipes lose.
        linearised_at: With self-regulating substations, the stage whose derivatives led to this operation.
    """

    flows: Flows
    supply_c: Floats
    served_mw: Floats
    consumer_supply_c: Floats
    station_return_c: Floats
    station_heat_mw: Floats
    _: KW_ONLY
    control_step: Floats | None = None
    move_limit: Floats | None = None
    flow_share: Floats | None = None
    shed_share: Floats | None = None
    extra_mw: Floats | None = None
    loss_mw: Floats | None = None
    linearised_at: int | None = None

    @classmethod
    def of_relaxation(cls, district: District, heat_mw: Floats) -> Operation:
        """The operation of a relaxation, in which all is zero but the stations' heat."""
        heat_mw = heat_mw.reshape(-1, district.horizon.steps)
        zeros = 0 * district.demand_mw
        flows = Flows(zeros, 0 * heat_mw, zeros[:0], zeros[:0])
        return cls(flows, 0 * heat_mw, zeros, zeros, 0 * heat_mw, heat_mw)

    @property
    def is_relaxed(self) -> bool:
        return not self.supply_c.any()

    def reached_from(self, base: Operation, control_step: Floats) -> Operation:
        """A control that turns round has overshot, and gets a tighter move limit. One that goes on gets it back."""
        onward = np.zeros_like(control_step) if base.control_step is None else control_step * base.control_step
        factor = np.where(onward < -1e-12, 0.5, np.where(onward > 1e-12, 1.3, 1))
        move_limit = np.clip(factor * (1 if base.move_limit is None else base.move_limit), 0.02, 1)
        return replace(self, control_step=control_step, move_limit=move_limit)

    @property
    def set_points(self) -> SetPoints | None:
        """None unless the substations regulate themselves."""
        if self.flow_share is None or self.shed_share is None:
            return None
        return SetPoints(self.supply_c, self.flow_share, self.shed_share, self.extra_mw)


@dataclass(frozen=True)
class EndConditions:
    """The initial and the terminal condition of a horizon that is not cyclic.

    Attributes:
        water: What is in the pipes at the start.
        gain_mwh: The least by which the heat in the pipes must have risen at the end; None leaves that free.
    """

    water: Water
    gain_mwh: float | None = 0.0


class Quantities(NamedTuple):
    """A formulation's quantities, named like the result's tables. A relaxation may know only a range, or nothing."""

    station_supply_c: Affine
    station_return_c: Affine | None
    station_heat_mw: Affine
    station_flow_kg_s: Affine
    consumer_supply_c: Affine | None
    consumer_return_c: Affine | None
    consumer_flow_kg_s: Affine | tuple[Floats, Floats]


class Formulation(System):
    """A network's physics as a block. A builder fills it, calls :meth:`deliver`, and sets ``state``."""

    state: Quantities
    self_regulating = False
    supply_margins_k: Any = (0.0, 0.0)  # above the consumers' lowest supply and below their highest, after a repair
    near_c: tuple[Floats, Floats] | None = None  # if it is linearised: the stations' supply and return there
    relaxed: tuple[Affine, Floats] | None = None  # in the relaxation: c × flow × supply, and the warmest returns

    def __init__(
        self, district: District, units: System, ports: Sequence[Port], conditions: EndConditions | None
    ) -> None:
        super().__init__(district.case, units.weight)
        self.district = district
        self._units = units
        self._ports = ports
        self.conditions = conditions
        self.operation: Callable[[Solution], Operation] | None = None
        self.paid: list[tuple[Any, Any]] = []  # variables and their prices
        self.links: list[tuple[str, Ints, Rows]] = []  # an extension's rows on cells of a table
        self.served = Affine(district.demand_mw)
        self.extra = self.served * 0.0  # the extra heat of every consumer
        self.offset = Affine(np.zeros(0))  # the buildings' offset from their usual temperature
        self.made = units.total(units.heat_feeds, [station.node for station in district.stations])

    def allow_shedding(self) -> None:
        """If the study has a price for it, any consumer may go without any part of its heat."""
        district = self.district
        if (price := self.case.heat.shedding_cost_per_mwh) is not None:
            block = self.new_block("heat_shedding")
            block.shed = variables(len(district.consumers), self.steps, 0, district.demand_mw)
            self.pay(block, block.shed, price)
            self.served -= Affine.of(block.shed)
            self.report("consumer_shed_mw", district.consumers, Affine.of(block.shed))

    def add_supply_temperatures(self, around: Floats | None = None, within_k: float = np.inf) -> Affine:
        """The stations' supply temperatures (eq. 11), with their ramp limits."""
        district = self.district
        builder = Builder(self, self.block, district.stations)
        lowest = district.held_supply_c(district.per_station("min_supply_c"))
        highest = district.held_supply_c(district.per_station("max_supply_c"))
        if around is not None:
            around = np.clip(around, lowest, highest)
            lowest, highest = np.maximum(lowest, around - within_k), np.minimum(highest, around + within_k)
        supply_c = builder.variables("supply_c", lowest, highest)
        add_ramps(builder, supply_c, ("max_supply_ramp_k_per_h", "initial_supply_c"), as_matrix=True)
        if price := self.case.heat.supply_change_cost_per_k:
            self._pay_changes(supply_c, price)
        return supply_c

    def _pay_changes(self, supply_c: Affine, price: float) -> None:
        """Each kelvin of change costs ``price``: between steps, and from any ``initial_supply_c`` to the first."""
        initial_c = self.district.per_station("initial_supply_c")
        cells = np.arange(len(supply_c.offset))
        first = (cells % self.steps == 0).reshape(-1, self.steps)
        counts = ~(first & np.isnan(initial_c))
        change = (supply_c - supply_c[cells - 1] * ~first - np.nan_to_num(initial_c) * first) * counts
        block = self.new_block("supply_changes")
        block.k = variables(len(initial_c), self.steps, 0)
        block.up = Rows(Affine.of(block.k) - change, 0, np.inf)
        block.down = Rows(Affine.of(block.k) + change, 0, np.inf)
        self.pay(block, block.k, price / self.horizon.step_h)

    def deliver(self, heat: Affine, pump: Affine | None = None, flow: Floats | None = None) -> None:
        """Each station's units make the ``heat`` that it gives the water (eq. 9), and its pump draws ``pump``.

        ``flow`` holds the stations' flows, if they are given. A transfer's heat needs no unit, and has no price.
        """
        stations = self.district.stations
        steps = self.steps
        is_plant = self.district.zones.is_plant
        if not is_plant.all():
            self.made += heat * np.repeat(~is_plant, steps)
        made = self.made
        per_mwh = np.repeat(np.where(is_plant, 1 / self.horizon.step_h, np.nan), steps)
        shared = flow if len(stations) > 1 else None
        limit = station_balance_limit(self.district, self.kelvin_per_mw(), made, shared, self.self_regulating)
        self.block.station_balance = Rows(made - heat, 0, 0, limit)
        if self.weight is None:  # scenarios that are solved together give no prices
            self.balances.append(self.block.station_balance)
        self.report("station_heat_price", stations, None, lambda solved: self.heat_duals(solved) * per_mwh)
        self._tie_ports(SUPPLY, self.block.supply_c)
        prices = self.horizon.series(station.pump_cost_per_mwh for station in stations)
        if pump is None:
            return
        block = self.new_block("pumps")
        block.p = variables(len(stations), steps)
        block.drawn = Rows(Affine.of(block.p) - pump, 0, 0)
        self.pay(block, block.p, prices)
        self._tie_ports(PUMP, block.p)

    def _tie_ports(self, quantity: str, by_station: Any) -> None:
        """The coupling variables of each port of this ``quantity`` equal those of its station."""
        for row, port in enumerate(self._ports):
            if port.quantity == quantity:
                coupling = Affine.of(self._units.block.coupling).element(row, self.steps)
                value = Affine.of(by_station).element(self.district.station_names.index(port.station), self.steps)
                self.add_rows("port_is", coupling - value, 0, 0)

    def pay(self, block: Any, amounts: Any, prices: Any) -> None:
        self.charge(block, priced(amounts, prices))
        self.paid.append((amounts, prices))

    def link_duals(self, table: str, solution: Solution) -> Floats:
        """By how much the cost would rise, through an extension, if each cell of ``table`` fell."""
        elements = self.district.stations if table.startswith("station") else self.district.consumers
        duals = np.zeros(len(elements) * self.steps)
        for linked_table, cells, rows in self.links:
            if linked_table == table:
                duals[cells] = solution.duals(rows)
        return duals

    def heat_duals(self, solution: Solution) -> Floats:
        return solution.marginal_costs(self.block.station_balance)

    def pumps_are_paid(self) -> bool:
        """Whether any pump's electricity is paid for."""
        on_grid = any(port.quantity == PUMP for port in self._ports)
        return on_grid or any(station.pump_cost_per_mwh for station in self.district.stations)

    def kelvin_per_mw(self) -> float:
        """The kelvins by which a MW warms the nominal flow."""
        district = self.district
        flow = max(float(district.per_consumer("flow_kg_s").sum()), 1e-6)
        return 1 / (district.mw_per_kg_s_k * flow)

    def add_movement(self, weight: float) -> System:
        """A block that costs ``weight`` for each kelvin by which a supply temperature changes between steps."""
        system = System(self.case, self.weight)
        count, steps = len(self.district.stations), self.steps
        later = (np.arange(count)[:, None] * steps + np.arange(1, steps)).ravel()
        supply = Affine.of(self.block.supply_c)
        system.block.moved = variables(count, steps - 1, 0)
        for sign in (1.0, -1.0):
            change = (supply[later] - supply[later - 1]) * sign
            system.add_rows("at_least", Affine.of(system.block.moved) - change, 0, np.inf)
        system.charge(system.block, priced(system.block.moved, weight / self.horizon.step_h))
        return system
