"""The zones of a heat network: parts that pipes connect, and that transfer stations join."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Bools, Floats, Ints, ratio, sum_rows
from gridheat.graphs.connectivity import side_components
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.schema.transfers import Shunt, Transfer


@dataclass(frozen=True)
class Zones:
    """Zones are numbered from upper to lower ones, and the stations stand in that order.

    A transfer is one of the consumers, after all others, and one of the stations.

    Attributes:
        of_station, of_consumer: The zone of each.
        transfers: Those whose lower zone is part of this network.
        drawing, feeding: For each of them, its number among the consumers, and among the stations.
        is_tank: One column: the stations that are a tank alone. Their flow is negative while they charge.
    """

    of_station: Ints
    of_consumer: Ints
    transfers: list[Transfer]
    drawing: Ints
    feeding: Ints
    is_tank: Bools

    @classmethod
    def of(cls, case: Case) -> Zones:
        stations, consumers = case[Station], case[Consumer]
        is_tank = np.array([[str(station.node) in case.remote_tanks] for station in stations])
        station_number = {station.node: number for number, station in enumerate(stations)}
        transfers = [transfer for transfer in case.every(Transfer) if transfer.to_node in station_number]
        if not transfers:
            none = np.zeros(0, int)
            return cls(np.zeros(len(stations), int), np.zeros(len(consumers), int), [], none, none, is_tank)
        label = side_components(case, "supply")
        number: dict[int, int] = {}
        of_station = np.array([number.setdefault(label[station.node], len(number)) for station in stations])
        consumer_number = {consumer.name: i for i, consumer in enumerate(consumers)}
        transfers.sort(key=lambda transfer: consumer_number[transfer.name])
        return cls(
            of_station,
            np.array([number[label[consumer.node]] for consumer in consumers]),
            transfers,
            np.array([consumer_number[transfer.name] for transfer in transfers]),
            np.array([station_number[transfer.to_node] for transfer in transfers]),
            is_tank,
        )

    @property
    def count(self) -> int:
        return int(self.of_station[-1]) + 1

    @property
    def first_stations(self) -> Ints:
        return np.searchsorted(self.of_station, np.arange(self.count))

    @property
    def is_shunt(self) -> Bools:
        return np.array([isinstance(transfer, Shunt) for transfer in self.transfers], bool)

    @property
    def is_plant(self) -> Bools:
        """For each station, whether its heat is new to the network, and not that of a transfer."""
        return ~np.isin(np.arange(len(self.of_station)), self.feeding)

    @property
    def customers(self) -> slice:
        """The consumers that are no transfer."""
        return slice(len(self.of_consumer) - len(self.transfers))

    @property
    def upper(self) -> Ints:
        """For each transfer, the zone that it draws from."""
        return self.of_consumer[self.drawing]

    @property
    def lower(self) -> Ints:
        """For each transfer, the zone that it feeds."""
        return self.of_station[self.feeding]

    @property
    def depths(self) -> Ints:
        """For each zone, the most transfers on any path to it."""
        depths = np.zeros(self.count, int)
        for lower, upper in sorted(zip(self.lower.tolist(), self.upper.tolist(), strict=True)):
            depths[lower] = max(depths[lower], depths[upper] + 1)
        return depths

    def taken(self, by_consumer: Floats) -> Floats:
        """For each station, the sum over the consumers of its zone."""
        return self._sums(by_consumer, self.of_consumer)[self.of_station]

    def fed(self, by_station: Floats | Bools) -> Floats:
        """For each station, the sum over the stations of its zone."""
        return self._sums(by_station * 1.0, self.of_station)[self.of_station]

    def shares(self, by_station: Floats | Bools, *, equal: bool = False) -> Floats:
        """Each station's share of its zone's sum. If that is 0 so are they, or with ``equal`` alike, but for tanks."""
        total = self.fed(by_station)
        shares = ratio(by_station, total)
        return np.where(total == 0, self.shares(~self.is_tank), shares) if equal else shares

    def mean_at_consumers(self, by_station: Floats) -> Floats:
        """For each consumer, the mean over the stations of its zone."""
        return (self._sums(by_station, self.of_station) / np.bincount(self.of_station)[:, None])[self.of_consumer]

    def passed_on(self, by_consumer: Floats) -> Floats:
        """For each transfer, the sum over the zone that it feeds and all below. Several share theirs equally."""
        sums = self._sums(by_consumer, self.of_consumer)
        feeders = np.bincount(self.lower, minlength=self.count)
        for lower, upper in sorted(zip(self.lower.tolist(), self.upper.tolist(), strict=True), reverse=True):
            sums[upper] += sums[lower] / feeders[lower]
        return sums[self.lower] / feeders[self.lower, None]

    def most(self, by_consumer: Floats, initial: float) -> Floats:
        """For each zone, the largest over its consumers."""
        return np.array([by_consumer[self.of_consumer == z].max(axis=0, initial=initial) for z in range(self.count)])

    def _sums(self, values: Floats, zone: Ints) -> Floats:
        return values.sum(axis=0, keepdims=True) if self.count == 1 else sum_rows(values, zone, self.count)
