"""The Jacobians of variable flow, each network by the method that suits it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints
from gridheat.model.heat.formulation import Operation
from gridheat.model.heat.given_flows import Transport
from gridheat.model.heat.linearised import Linearisation
from gridheat.topology.controls import Controls, group_consumers
from gridheat.topology.flows import Circuit, Flows, cooling_k
from gridheat.transport.tracking.differences import differences, differences_pay
from gridheat.transport.tracking.jacobian import return_jacobian, supply_jacobian
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.transport.shooting.open_loop import OpenLoop

PERIOD_H = 1.0  # on a large mesh, flows move together for so long. Such moves are predicted better, and found sooner.
GOLDEN_SECTION = 0.618


class Lineariser:
    """Trees and the steady model follow markers. Small meshes take differences, and large ones compiled restarts."""

    def __init__(self, circuit: Circuit, start: Water | None) -> None:
        self._circuit = circuit
        self._start = start

    @cached_property
    def groups(self) -> Ints:
        return group_consumers(self._circuit)

    def at(self, point: Operation, transport: Transport, stores: bool, turn: int) -> Linearisation:
        """The linearisation at ``point``.

        On a large mesh, flows move together for several steps. With each ``turn`` those periods begin elsewhere, so in
        the end every step can move alone.
        """
        district = self._circuit.district
        flows = point.flows
        start = self._start
        controls = Controls.at(self._circuit, flows, self.groups)
        leaving_c = point.consumer_supply_c - cooling_k(district, flows, point.served_mw)
        firsts = np.arange(district.horizon.steps)
        if stores and self._open_loops:
            length = max(round(PERIOD_H / district.horizon.step_h), 1)
            shift = round(turn * GOLDEN_SECTION % 1 * length)
            firsts = firsts[(firsts == 0) | (firsts % length == shift % length)]
            slopes = self._by_restarts(flows, controls, (point.supply_c, leaving_c), firsts)
        elif stores and district.mixes:
            slopes = differences(self._circuit, flows, controls, (point.supply_c, leaving_c), start)
        else:
            district = district if stores else district.without_storage()
            cyclic = start is None
            slopes = (
                supply_jacobian(district, flows, controls, point.supply_c, point.consumer_supply_c, cyclic),
                return_jacobian(district, flows, controls, transport.return_, leaving_c, cyclic),
            )
        return Linearisation(transport, point, controls, firsts, *slopes)

    def rough_supply(self, supply_c: Floats) -> Callable[[Flows], Floats] | None:
        """On a large mesh: a quick way to the temperatures that arrive at the consumers."""
        loops = self._open_loops
        return loops and (lambda flows: loops[0].temperatures(flows.supply, flows.station, supply_c))

    def _by_restarts(
        self, flows: Flows, controls: Controls, feeds_c: tuple[Floats, Floats], firsts: Ints
    ) -> tuple[csr_array, csr_array]:
        assert self._open_loops is not None
        outward, back = self._open_loops
        consumer = flows.consumer * (controls.group[:, None] == np.arange(controls.count)[:, None, None])
        with ThreadPoolExecutor(1) as pool:
            supply = pool.submit(
                outward.jacobian,
                (flows.supply, flows.station, flows.consumer),
                (controls.supply, controls.station, consumer),
                feeds_c[0],
                firsts,
            )
            return_ = back.jacobian(
                (flows.return_, flows.consumer, flows.station),
                (controls.return_, consumer, controls.station),
                feeds_c[1],
                firsts,
            )
        return supply.result(), return_

    @cached_property
    def _open_loops(self) -> tuple[OpenLoop, OpenLoop] | None:
        circuit = self._circuit
        district = self._circuit.district
        if not district.mixes or differences_pay(district, int(self.groups.max(initial=0)) + len(district.stations)):
            return None
        from gridheat.transport.shooting.open_loop import OpenLoop

        first = self._start or (None, None)
        return (
            OpenLoop(district, district.supply, circuit.supply, first[0]),
            OpenLoop(district, district.return_, circuit.return_, first[1]),
        )
