"""Buildings that store heat. With f = exp(−step / τ), their offset is θ' = f·θ + τ·(1 − f) × extra heat / capacity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Floats, Ints, column, ratio, sum_rows
from gridheat.topology.controls import by_travel_time
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit

# Pairs, for each kind of flow: the most buildings that are scheduled one by one, and the number of groups beyond that.
CONTROLLED = (200, 16)
SELF_REGULATING = (8, 4)


@dataclass(frozen=True)
class Buildings:
    """A row for each consumer that has buildings. ``at`` holds its number among all consumers.

    Attributes:
        kept: f, the share of an offset that a step leaves.
        mw_per_k: The extra heat that raises the offset by a kelvin within a step.
        initial_k: NaN where the offset is cyclic.
    """

    district: District
    at: Ints
    capacity_mwh_per_k: Floats
    kept: Floats
    mw_per_k: Floats
    band_k: Floats
    initial_k: Floats

    @classmethod
    def of(cls, district: District) -> Buildings:
        at = np.array([i for i, consumer in enumerate(district.consumers) if consumer.building_mwh_per_k], int)

        def per_building(field: str) -> Floats:
            values = (getattr(district.consumers[i], field) for i in at)
            return column(np.nan if value is None else value for value in values)

        capacity = per_building("building_mwh_per_k")
        hours = per_building("building_time_constant_h")
        band = per_building("comfort_band_k")
        initial = per_building("initial_offset_k")
        lost = -np.expm1(-district.horizon.step_h / hours)
        return cls(district, at, capacity, 1 - lost, capacity / (hours * lost), band, initial)

    @property
    def names(self) -> list[str]:
        return [self.district.consumer_names[i] for i in self.at]

    @property
    def final_k(self) -> Floats:
        """The least offset at the end."""
        stated_k = self.district.per_consumer("final_offset_k")[self.at]
        wanted = np.where(np.isnan(stated_k), np.nan_to_num(self.initial_k, nan=-np.inf), stated_k)
        return np.clip(wanted, self.limits_k()[0][:, -1:], self.band_k)

    def limits_k(self) -> tuple[Floats, Floats]:
        """The band in each step. An offset that starts outside it may stay there only as far as it has yet to fade."""
        fading_k = np.nan_to_num(self.initial_k) * self.kept ** np.arange(1, self.district.horizon.steps + 1)
        return np.minimum(-self.band_k, fading_k), np.maximum(self.band_k, fading_k)

    def reheated_k(self) -> Floats:
        """The offset with ``reheat_mw`` in every step. By default, that takes rooms across their band in an hour."""
        kept_in_hour = self.kept ** (1 / self.district.horizon.step_h)
        lasting_k_per_mw = 1 / (self.mw_per_k * (1 - self.kept))
        stated_k = self.district.per_consumer("reheat_mw")[self.at] * lasting_k_per_mw
        lasting_k = np.where(np.isnan(stated_k), self.band_k * (1 + kept_in_hour) / (1 - kept_in_hour), stated_k)
        return lasting_k + (self.initial_k - lasting_k) * self.kept ** np.arange(1, self.district.horizon.steps + 1)

    def offset_k(self, extra_mw: Floats) -> Floats:
        """At the end of each step. ``extra_mw`` has a row for every consumer."""
        offset = extra_mw[self.at] / self.mw_per_k
        steps = offset.shape[1]
        for step in range(1, steps):
            offset[:, step] += self.kept[:, 0] * offset[:, step - 1]
        first = np.where(np.isnan(self.initial_k), offset[:, -1:] / (1 - self.kept**steps), self.initial_k)
        return offset + first * self.kept ** np.arange(1, steps + 1)

    def heat_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that every consumer can draw."""
        swing = np.zeros((len(self.district.consumers), 1))
        swing[self.at] = self.mw_per_k * np.fmax(self.band_k, np.abs(self.initial_k)) * (1 + self.kept)
        return np.maximum(self.district.demand_mw - swing, 0), self.district.demand_mw + swing


@dataclass(frozen=True)
class Groups:
    """Buildings whose offsets are the same share of their bands. ``number`` gives each building's group."""

    buildings: Buildings
    number: Ints
    count: int

    @classmethod
    def of(cls, circuit: Circuit, sizes: tuple[int, int]) -> Groups:
        """Grouped by the water's travel time, and apart if they idle in other steps, or start or end elsewhere."""
        most_ungrouped, travel_groups = sizes
        buildings = Buildings.of(circuit.district)
        if len(buildings.at) <= most_ungrouped:
            return cls(buildings, np.arange(len(buildings.at)), len(buildings.at))
        idle = circuit.district.demand_mw[buildings.at] == 0
        keys = np.hstack([
            by_travel_time(circuit, travel_groups)[buildings.at, None],
            np.isnan(buildings.initial_k),
            np.rint(2 * ratio(np.nan_to_num(buildings.initial_k), buildings.band_k)),
            np.rint(2 * ratio(buildings.final_k, buildings.band_k)),
            buildings.band_k > 0,
            buildings.kept * idle.any(axis=1, keepdims=True),
            np.packbits(idle, axis=1),
        ])  # fmt: skip
        number = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return cls(buildings, number, int(number.max()) + 1)

    def total(self, values: Floats) -> Floats:
        return sum_rows(values, self.number, self.count)

    def shares(self, weight: Floats) -> Floats:
        """Each building's share of its group's ``weight``."""
        return ratio(weight, self.total(weight)[self.number])

    def least(self, values: Floats) -> Floats:
        smallest = np.full((self.count, values.shape[1]), np.inf)
        np.minimum.at(smallest, self.number, values)
        return smallest

    @property
    def usual_mw(self) -> Floats:
        """Each group's mean demand, by which its extra heat is measured."""
        return self.total(self.buildings.district.demand_mw[self.buildings.at].mean(axis=1, keepdims=True)) + 1e-12
