"""How far stations and boosters lift, where a network has boosters or limits of pressure.

Off the loops, a booster's head changes no flow. So in each step a small linear program shares the work between the
pumps: it gives every consumer its differential, keeps all limits as far as that can be done, and costs the least.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, eye_array, vstack

from gridheat.arrays import Bools, Floats, Groups, Ints, column
from gridheat.errors import StoppedError
from gridheat.schema.boosters import Booster
from gridheat.schema.heat import Station
from gridheat.topology.district import District
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.pressure_levels import levels_of, pressure_limits

# The kinds of rows. The first two can always be met, by lifting more.
DIFFERENTIAL, CHARGING, HEAD, HIGHEST, BOILING = range(5)
BEYOND_LIMIT = 1e4  # what a bar beyond a limit costs, over a bar of the dearest pump
POWER_COUNTS = 1e-3  # of the highest price: pumps that cost the same, or nothing, use the least power
STEPS_AT_ONCE = 2000


class Lifts(NamedTuple):
    """In bar: by how much each zone's supply side is raised, and what the controlled boosters take off each drop."""

    zones: Floats
    pipes: Floats


class PressureControl:
    """The limits of pressure, as rows: each asks that its ``unlifted`` value + ``by_controls`` @ controls ≤ ``most``.

    Pipes are those of the supply side, and then those of the return side. The controls are the zones' lifts, and then
    the heads of the boosters on the pipes ``boosted``, from tail to head. Rows of one kind that the controls move
    alike form a group.

    Attributes:
        kind, element: For each row. Nodes count through the supply side and the return side. Then comes each
            booster's port toward its pipe.
        boosters, pipes, tails: All boosters, the pipe of each, and the node at which it stands.
    """

    def __init__(self, district: District, supply: Hydraulics, return_: Hydraulics) -> None:
        self._district = district
        first_return = len(district.supply.pipes)
        sides = (0, district.supply, supply), (first_return, district.return_, return_)
        on_pipe = {first + pipe: booster for first, side, _ in sides for pipe, booster in side.boosters.items()}
        self.boosters: list[Booster] = list(on_pipe.values())
        self.pipes = np.array(list(on_pipe), int)
        uncontrolled = [first + pipe for first, _, pipes in sides for pipe in pipes.uncontrolled]
        self._is_controlled = ~np.isin(self.pipes, uncontrolled)
        self.boosted = self.pipes[self._is_controlled]
        self.most_boost = column(on_pipe[pipe].max_head_bar or 0.0 for pipe in self.boosted)
        first_node = len(district.supply.nodes)
        self.tails = np.append(district.supply.tail, first_node + district.return_.tail)[self.pipes]
        rows, self._offset, self.most, self.kind, self.element = _rows(district, supply, return_, self.tails)
        booster = (self.element - first_node - len(district.return_.nodes))[:, None] == np.arange(len(self.pipes))
        self._by_rises = booster * ((self.kind == HIGHEST) * 1.0 - (self.kind == BOILING))[:, None]
        pipes = first_return + len(district.return_.pipes)
        self.matrix = rows[:, :pipes]
        self.by_controls = np.hstack([rows[:, pipes:].toarray(), -self.matrix[:, self.boosted].toarray()])
        self.by_controls[:, district.zones.count :] += self._by_rises[:, self._is_controlled]
        keys = np.column_stack([self.kind, self.element * (self.kind == HEAD), self.by_controls])
        distinct, group = np.unique(keys, axis=0, return_inverse=True)
        self._groups = Groups(group.ravel(), len(distinct))

    def unlifted(self, drop_bar: Floats, rise_bar: Floats) -> Floats:
        """The rows with all controls at 0. ``rise_bar`` is what each booster then adds, from tail to head."""
        return self.matrix @ drop_bar + self._by_rises @ rise_bar + self._offset

    def limits(self, consumer_kg_s: Floats, station_kg_s: Floats, head_bar: Floats) -> Floats:
        """``most`` in each step, with these limits of the stations' heads. A row that does not count has none."""
        most = np.repeat(self.most, station_kg_s.shape[1], axis=1)
        most[self.kind == HEAD] = head_bar
        for kind, counts in ((DIFFERENTIAL, consumer_kg_s > 0), (CHARGING, station_kg_s < 0), (HEAD, station_kg_s > 0)):
            most[self.kind == kind] = np.where(counts, most[self.kind == kind], np.inf)
        return most

    def worst(self, beyond: Floats) -> Ints:
        """For each group and step, the row that is furthest ``beyond`` its limit."""
        members = (self._groups.members(np.array([group]))[1] for group in range(len(self._groups.sizes)))
        return np.array([rows[np.argmax(beyond[rows], axis=0)] for rows in members])

    def lifts(self, values: Floats, pipe_kg_s: Floats, consumer_kg_s: Floats, station_kg_s: Floats) -> Lifts:
        """The cheapest lifts in each step, for the ``unlifted`` values of the rows."""
        district = self._district
        steps = values.shape[1]
        beyond = values - self.limits(consumer_kg_s, station_kg_s, district.per_station("head_limit_bar"))
        rows = self.worst(beyond)
        flow = pipe_kg_s[self.boosted]
        worst_beyond = np.take_along_axis(beyond, rows, 0)
        cost = self._costs(np.vstack([np.abs(flow), np.maximum(station_kg_s, 0)]))
        by_step = worst_beyond, values[self.kind == HEAD], np.sign(flow), cost
        chunks = []
        for first in range(0, steps, STEPS_AT_ONCE):
            chunk = slice(first, first + STEPS_AT_ONCE)
            chunks.append(self._cheapest(rows[:, 0], *(array[:, chunk] for array in by_step)))
        controls = np.hstack(chunks)
        pipes = np.zeros_like(pipe_kg_s)
        pipes[self.boosted] = controls[district.zones.count :] * np.sign(flow)
        return Lifts(controls[: district.zones.count], pipes)

    def _costs(self, flow_kg_s: Floats) -> Floats:
        """The cost of a bar from each controlled booster and station. One on the grid pays as the dearest booster."""
        district = self._district
        horizon = self._district.horizon
        boosters = [booster for booster, chosen in zip(self.boosters, self._is_controlled, strict=True) if chosen]
        pumps: list[Booster | Station] = [*boosters, *district.stations]
        price = np.maximum(horizon.series(pump.pump_cost_per_mwh for pump in pumps), 0)
        price = price if price.shape == flow_kg_s.shape else price.mean(axis=1, keepdims=True)
        on_grid = np.array([station.pump_bus is not None for station in district.stations])[:, None]
        price[len(boosters) :] += on_grid * price[: len(boosters)].max(axis=0, initial=0)
        price = price + POWER_COUNTS * np.maximum(price.max(axis=0), 1)
        cost = price * flow_kg_s / column(pump.pump_efficiency for pump in pumps)
        return cost / np.maximum(cost.max(axis=0), 1e-300)

    def _cheapest(self, rows: Ints, beyond: Floats, head: Floats, direction: Floats, cost: Floats) -> Floats:
        """The variables of a step are the controls, the stations' heads, and by how much each group misses."""
        from scipy.optimize import linprog

        zones = self._district.zones.count
        steps = beyond.shape[1]
        stations = len(head)
        groups = len(rows)
        by_controls = self.by_controls[np.concatenate([np.flatnonzero(self.kind == HEAD), rows])]
        block = coo_array(block_array([[csr_array(by_controls), -eye_array(stations + groups)]]))
        signs = np.vstack([np.ones((zones, steps)), direction, np.ones((stations + groups, steps))])
        cells = (index[:, None] * steps + np.arange(steps) for index in block.coords)
        shape = block.shape[0] * steps, block.shape[1] * steps
        matrix = csr_array(((block.data[:, None] * signs[block.coords[1]]).ravel(), [*map(np.ravel, cells)]), shape)
        room = -np.vstack([head, beyond]).ravel()
        may_miss: Bools = self.kind[rows, None] >= HEAD
        unlimited = np.full((zones + stations, steps), np.inf)
        upper = [
            unlimited[:zones],
            self.most_boost * (direction != 0),
            unlimited[zones:],
            np.where(may_miss, unlimited[:1], 0),
        ]
        prices = np.vstack([np.full((zones, steps), 1e-6), cost, np.full((groups, steps), BEYOND_LIMIT)])
        bounds = np.column_stack([np.zeros(shape[1]), np.vstack(upper).ravel()])
        counts = np.isfinite(room)
        solution = linprog(prices.ravel(), matrix[counts], room[counts], bounds=bounds)
        if not solution.success:
            raise StoppedError(f"The heads of the pumps were not solution: {solution.message}")
        return np.maximum(solution.x.reshape(-1, steps)[: zones + len(direction)], 0)


def has_pressure_control(district: District) -> bool:
    return bool(district.case[Booster]) or district.case.limits_pressures()


def _rows(
    district: District, supply: Hydraulics, return_: Hydraulics, tails: Ints
) -> tuple[csr_array, Floats, Floats, Ints, Ints]:
    """The rows over the pipes' drops and the zones' lifts: their matrix, offsets, limits, kinds and elements."""
    out, back = district.supply, district.return_
    lifted = csr_array(eye_array(district.zones.count))[out.zone_of_nodes]
    relative = csr_array(block_array([[supply.paths(), None, lifted], [None, return_.paths(), None]]))
    high, low = relative[: len(out.nodes)], relative[len(out.nodes) :]
    levels = levels_of(district)
    at_nodes = csr_array(relative + vstack([side_levels.by_return for side_levels in levels]) @ low)
    level_bar = np.vstack([side_levels.offset for side_levels in levels])
    least, most = np.hstack([pressure_limits(district, side) for side in (out, back)])
    places = np.append(np.arange(len(most)), tails)
    at_nodes, level_bar, least, most = at_nodes[places], level_bar[places], least[places], most[places]
    capped, hot = np.flatnonzero(np.isfinite(most)), np.flatnonzero(np.isfinite(least))
    across = high[out.consumer_at] - low[back.consumer_at]
    head = high[out.station_at] - low[back.station_at]
    consumers, stations = np.arange(across.shape[0]), np.arange(head.shape[0])
    none = np.zeros((len(stations), 1))
    parts = [
        (-across, 0.0 * consumers[:, None], -district.per_consumer("min_differential_bar"), consumers),
        (-head, none, none, stations),
        (head, none, none, stations),
        (at_nodes[capped], level_bar[capped], most[capped], capped),
        (-at_nodes[hot], -level_bar[hot], -least[hot], hot),
    ]
    matrices, offsets, limits, elements = zip(*parts, strict=True)
    kind = np.repeat(np.arange(len(parts)), [len(numbers) for numbers in elements])
    return csr_array(vstack(matrices)), np.vstack(offsets), np.vstack(limits), kind, np.concatenate(elements)
