"""A heat operator's knowledge of one network: it builds the formulation of each stage, and remembers the outcomes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from gridheat.algebra.affine import Solution
from gridheat.algebra.system import System
from gridheat.arrays import Floats
from gridheat.errors import InputError
from gridheat.model.heat.buildings import add_buildings
from gridheat.model.heat.cones import add_cones
from gridheat.model.heat.formulation import EndConditions, Formulation, Operation
from gridheat.model.heat.given_flows import Transport, add_given_flows
from gridheat.model.heat.linearised import Linearisation, add_linearised
from gridheat.model.heat.relaxation import add_relaxation
from gridheat.model.heat.temperature_limits import limit_unit_temperatures
from gridheat.model.heat.units import heat_units
from gridheat.model.user.attachment import attach
from gridheat.model.user.extension import Extend, Extension
from gridheat.model.user.joint_model import JointModel
from gridheat.schema.ports import Port
from gridheat.solvers.coordinator import HeatPlan, Score
from gridheat.solvers.first_guess import first_guess
from gridheat.solvers.linearising import Lineariser
from gridheat.solvers.regulation import regulate
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import Again, Bound, Cones, Given, Linear, SelfRegulating, Stage, Trial, VariableFlow
from gridheat.solvers.starts import Guesses
from gridheat.topology.buildings import CONTROLLED, Groups
from gridheat.topology.controls import Ranges
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.node_method import node_responses
from gridheat.transport.tracking.fronts import TOLERANCE
from gridheat.transport.tracking.responses import (
    Response,
    return_response,
    steady_return_response,
    steady_supply_response,
    supply_response,
)
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.solvers.regulated_model import RegulatedModel

ReplayMisses = Callable[[Circuit, Operation, Water | None, bool], tuple[Floats, bool]]
NO_GUESSES = Guesses()
_HANDED_ON = ("control_step", "move_limit", "linearised_at")  # from a proposal to its trial


@dataclass(frozen=True)
class HeatTerms:
    """What a run asks of one network, beside its study.

    Attributes:
        pinned_flows: With variable flow, the consumers are held to the flows of this mode.
        guesses: Set points from which a search begins.
        weight: Of its costs, where it is one scenario of several in a model.
        replay_misses: Replays set points. It gives the margins that their supply limits need, and whether the
            stations' heat was missed.
    """

    conditions: EndConditions | None = None
    pinned_flows: str | None = None
    guesses: Guesses = NO_GUESSES
    weight: float | None = None
    replay_misses: ReplayMisses | None = None


class HeatModel:
    """``outcomes`` holds, by stage, all that later stages build on."""

    def __init__(self, district: District, ports: Sequence[Port], terms: HeatTerms) -> None:
        self.district = district
        self.terms = terms
        conditions = terms.conditions
        stations = {str(station.node) for station in district.stations}
        self.circuit = Circuit(district)
        network_ports = [port for port in ports if port.station in stations]
        self.units, self.ports = heat_units(district, network_ports, terms.weight)
        # Deep networks average their many small errors, and are traced less finely.
        coarser = float(np.clip(len(district.supply.pipes) / 500, 1, 10)) ** 2
        self._tracing = (conditions.water if conditions else None, TOLERANCE * coarser)
        self._ranges = cache(lambda widened: Ranges.of(self.circuit, widened=widened, pinned=terms.pinned_flows))
        self.stage_hooks: list[Callable[[Formulation], None]] = []  # an extension's
        self.outcomes: dict[int, Operation] = {}
        self._misses_of = cache(self._replay_misses)
        self._transports: dict[int, Transport] = {}
        self._lineariser = Lineariser(self.circuit, self._tracing[0])
        self._linearisation: tuple[int, Linearisation] | None = None

    def build(self, stage: Stage) -> Formulation:
        system = Formulation(self.district, self.units, self.ports, self.terms.conditions)
        if isinstance(stage.mode, SelfRegulating):
            misses = [self._misses_of(number, stage.means_only) for number in stage.mode.failed_replays]
            system.supply_margins_k = sum((margins_k for margins_k, _ in misses), np.zeros((2, 1, 1)))
            refinements = sum(missed_heat for _, missed_heat in misses)
            self._regulated.build(system, stage, bool(self.stage_hooks), refinements)
        else:
            self._build_controlled(system, stage)
        limit_unit_temperatures(system, self.units)
        for hook in self.stage_hooks:
            hook(system)
        return system

    def _build_controlled(self, system: Formulation, stage: Stage) -> None:
        add_buildings(system, self._buildings)
        system.allow_shedding()
        remote_tanks = [name for name in self.district.station_names if name in self.district.case.remote_tanks]
        for name in remote_tanks:
            text = f'The tank at "{name}" cannot charge: away from a plant, it does so only with self-regulating flow.'
            system.notes.warn("tank_unused", text)
        ranges = self._ranges(stage.mode.wide_ranges) if isinstance(stage.mode, VariableFlow) else None
        if ranges and isinstance(stage.request, Linear):
            add_linearised(system, self.circuit, self._linearisation_at(stage), ranges, stage.request.radius)
        elif ranges and isinstance(stage.request, Bound):
            limits = self.district.supply_limits()
            add_relaxation(system, self.circuit, limits, lambda *_: ranges, stage.heat_model != "steady")
        elif ranges and isinstance(stage.request, Cones):
            add_cones(system, self.circuit, ranges)
        else:
            self._transports[stage.number] = transport = self._transport(stage, ranges)
            add_given_flows(system, self.circuit, transport, ranges)
            if ranges is None and (note := self.district.equal_flows_note()):
                system.notes.append(note)

    @cached_property
    def _regulated(self) -> RegulatedModel:
        from gridheat.solvers.regulated_model import RegulatedModel

        return RegulatedModel(self.circuit, self.outcomes, self.terms.guesses)

    def _replay_misses(self, number: int, means_only: bool) -> tuple[Floats, bool]:
        operation = self.outcomes[number]
        if operation.set_points is None or self.terms.replay_misses is None:
            raise InputError("Only the replay of a self-regulating stage can be repaired.")
        return self.terms.replay_misses(self.circuit, operation, self._tracing[0], means_only)

    def record(self, stage: Stage, system: Formulation, solved: Solved) -> Score:
        """Remember a stage's optimum."""
        if system.operation is None:
            return Score()
        operation = system.operation(solved)
        if isinstance(stage.request, Trial):
            proposal = self.outcomes[stage.request.base]
            operation = replace(operation, **{name: getattr(proposal, name) for name in _HANDED_ON})
        self.outcomes[stage.number] = operation
        component_ids = {id(component) for component in system.block.component_objects()}
        violation = sum(
            float(np.sum(np.abs(amounts) * entry.component.limit.weight))
            for entry, amounts in solved.violations()
            if id(entry.component) in component_ids
        )
        ranges = self._ranges(False)
        flow = operation.flows.consumer
        within = ((flow >= ranges.low_kg_s * (1 - 1e-9)) & (flow <= ranges.high_kg_s * (1 + 1e-9))).all()
        return Score(violation, float(np.abs(np.diff(operation.supply_c)).sum()), bool(within))

    def plan(self, system: Formulation, solved: Solution) -> HeatPlan:
        assert system.operation is not None
        readout = self.units.read(solved)
        readout.add(system.read(solved))
        return HeatPlan(self.circuit, system.operation(solved), readout)

    def _transport(self, stage: Stage, ranges: Ranges | None) -> Transport:
        request = stage.request
        if isinstance(request, Again):
            return self._transport_of(stage)
        if isinstance(request, Given):
            return self._at(self.circuit.given_flows(request.flows), stage)
        if self.terms.guesses.flows is not None:
            return self._at(self.terms.guesses.flows, stage)
        assert ranges is not None
        proposal = self.outcomes[request.base] if isinstance(request, Trial) else self._first_guess(ranges, stage)
        rough = self._lineariser.rough_supply(proposal.supply_c) if stage.heat_model == "transport" else None
        respond = partial(self._supply, stage=stage)
        flows, supply = regulate(self.circuit, ranges, self._lineariser.groups, proposal, respond, rough)
        return self._at(flows, stage, supply)

    def _transport_of(self, stage: Stage) -> Transport:
        """The transport at the flows of the stage's base. Older ones are let go, and made anew if need be."""
        base = stage.request.base
        transport = self._transports.get(base) or self._at(self.outcomes[base].flows, stage)
        self._transports = {base: transport}
        return transport

    def _at(self, flows: Flows, stage: Stage, supply: Response | None = None) -> Transport:
        if stage.heat_model == "node":
            return Transport(flows, *node_responses(self.district, flows))
        if stage.heat_model == "steady":
            return_ = steady_return_response(self.district, flows)
        else:
            return_ = return_response(self.district, flows, *self._tracing)
        return Transport(flows, supply or self._supply(flows, stage), return_)

    def _supply(self, flows: Flows, stage: Stage) -> Response:
        if stage.heat_model == "steady":
            return steady_supply_response(self.district, flows)
        return supply_response(self.district, flows, *self._tracing)

    def _linearisation_at(self, stage: Stage) -> Linearisation:
        base = stage.request.base
        stores = stage.heat_model != "steady"
        if self._linearisation is None or self._linearisation[0] != base:
            linearisation = self._lineariser.at(self.outcomes[base], self._transport_of(stage), stores, base // 2)
            self._linearisation = base, linearisation
        return self._linearisation[1]

    @cached_property
    def _buildings(self) -> Groups:
        return Groups.of(self.circuit, CONTROLLED)

    def _first_guess(self, ranges: Ranges, stage: Stage) -> Operation:
        earlier = [outcome for number, outcome in sorted(self.outcomes.items()) if number < stage.number]
        relaxed = [outcome for outcome in earlier if outcome.is_relaxed]
        return first_guess(self.circuit, ranges, relaxed[-1].station_heat_mw if relaxed else None)


def apply_extension(extend: Extend, power: System | None, models: Sequence[HeatModel], shared: System | None) -> None:
    """Put what ``extend`` writes into ``shared`` or, without that, into the system of each operator."""
    extension = Extension(JointModel(power, [(model.units, model.district) for model in models]), extend)
    attach(extension, [model.stage_hooks for model in models], shared)
