"""Heat stored in buildings: their offset from the usual room temperature, and the extra heat that moves it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.lazy import LazyRows
from gridheat.algebra.rows import Rows
from gridheat.arrays import Bools, Floats, Ints, cells_of, ratio
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.topology.buildings import Buildings, Groups

OFFSET, EXTRA = "consumer_offset_k", "consumer_extra_mw"
ROUNDING_K = 1e-7


def add_buildings(system: Formulation, groups: Groups) -> None:
    """A variable for each group and step: the offset, as a share of the band."""
    buildings = groups.buildings
    steps = np.arange(system.steps)
    if not groups.count:
        return
    cyclic = np.isnan(buildings.initial_k)
    initial_k = np.nan_to_num(buildings.initial_k)
    weights = groups.shares(buildings.capacity_mwh_per_k * buildings.band_k)
    first = groups.total(weights * ratio(initial_k, buildings.band_k))[groups.number]
    apart_k = initial_k - buildings.band_k * first  # how far a building starts from its group; this fades
    fading_k = apart_k * buildings.kept ** (steps + 1)
    coldest_k, warmest_k = buildings.limits_k()
    lowest = -groups.least(ratio(fading_k - coldest_k, buildings.band_k))
    highest = groups.least(ratio(warmest_k - fading_k, buildings.band_k))
    share = system.add_variables("offset", groups.count, lowest, highest)
    cells = cells_of(groups.number, len(steps)).reshape(-1, len(steps))
    carried = ~cyclic & (steps == 0)
    before = share[np.roll(cells, 1, axis=1).ravel()] * ~carried + first * carried
    now = share[cells.ravel()]
    ones = np.ones(len(steps))
    extra = (now - before * (buildings.kept * ones)) * (buildings.mw_per_k * buildings.band_k * ones)
    _add_offsets(system, groups, now * (buildings.band_k * ones) + fading_k, extra)


def hold_buildings(system: Formulation, groups: Groups, extra_mw: Floats | None, *, checked: bool) -> None:
    """The extra heat is given. Unless it is to be ``checked``, it is known to keep the limits."""
    if groups.count:
        buildings = groups.buildings
        if extra_mw is None:
            extra_mw = 0 * system.district.demand_mw
        _add_offsets(system, groups, Affine(buildings.offset_k(extra_mw)), Affine(extra_mw[buildings.at]), checked)


def forbid_extra_heat(system: Formulation, where: Bools) -> None:
    """No extra heat ``where`` no water can bring any, by consumer and step."""
    if len(cells := np.flatnonzero(where.ravel() & (system.extra.entry_counts() > 0))):
        system.attach("no_extra_heat", Rows(system.extra[cells], 0, 0))


def limit_served(system: Formulation, served: Affine, least_mw: Floats | float = 0.0) -> LazyRows | None:
    """Buildings can go without heat, but give none back."""
    if not system.extra.terms:
        return None
    has_buildings = system.extra.entry_counts().reshape(-1, system.steps) > 0
    least = np.where(has_buildings, least_mw, -np.inf)
    words = "its buildings would have to give back up to {} MW {}."
    limit = system.limit(
        system.district.consumers, lambda when, worst: words.format(up(-worst), when), 1e3 * system.kelvin_per_mw()
    )
    return LazyRows(system, "least_served", served, least, np.full(least.shape, np.inf), limit)


def _add_offsets(system: Formulation, groups: Groups, offset: Affine, extra: Affine, checked: bool = True) -> None:
    buildings = groups.buildings
    system.offset = offset
    system.extra = extra.summed(buildings.at, len(system.district.consumers), system.steps)
    system.served += system.extra
    system.report(OFFSET, buildings.names, offset)
    system.report(EXTRA, buildings.names, extra)
    if groups.count < len(buildings.at):
        station = system.district.stations[0].node
        system.notes.inform(
            "buildings_grouped", f'The {len(buildings.at):,} buildings of station "{station}" move in groups.'
        )
    if checked:
        _limit_mean_and_end(system, buildings, offset)
        _reheat(system, buildings, offset)


def _reheat(system: Formulation, buildings: Buildings, offset: Affine) -> None:
    """Rooms that start below their band are brought back into it."""
    if len(cells := cells_of(np.flatnonzero(buildings.initial_k < -buildings.band_k), system.steps)):
        least_k = np.minimum(buildings.reheated_k(), -buildings.band_k).ravel()[cells]
        consumers = [system.district.consumers[i] for i in buildings.at]
        words = "its rooms stay up to {} K too cold {}. Lower its reheat_mw, or let it get more heat."
        per_k = 2 * system.kelvin_per_mw() * buildings.mw_per_k.max()
        limit = system.limit(consumers, lambda when, worst: words.format(up(-worst), when), per_k)
        system.attach("reheated", Rows(offset[cells], least_k - ROUNDING_K, np.inf, replace(limit, cells=cells)))


def _limit_mean_and_end(system: Formulation, buildings: Buildings, offset: Affine) -> None:
    """Limit the mean and the last offset, so that colder rooms save nothing and the buildings are not drained."""
    steps = system.steps
    count = len(buildings.at)
    consumers = [system.district.consumers[i] for i in buildings.at]
    credit_k = system.district.per_consumer("offset_credit_k_h")[buildings.at] / (steps * system.horizon.step_h)
    per_k = 2 * system.kelvin_per_mw() * (buildings.mw_per_k * np.maximum(1, (1 - buildings.kept) * steps))[:, 0]
    for name, step_weights, least_k, words in (
        ("mean_offset", np.full(steps, 1 / steps), -credit_k, "are {} K too cold on average. Raise initial_offset_k"),
        ("final_offset", np.arange(steps) == steps - 1, buildings.final_k, "end {} K too cold. Lower final_offset_k"),
    ):

        def explain(number: int, _: Ints, violation: Floats, words: str = words) -> Fault:
            cause = f"its rooms {words.format(up(-violation[0]))}, or let it get more heat."
            return system.case.fault(consumers[number], cause)

        summing = csr_array(kron(eye_array(count), step_weights[None] * 1.0))
        limit = Limit(explain, per_k, np.arange(count) * steps + steps - 1)
        system.attach(name, Rows(offset.mapped(summing), least_k - ROUNDING_K, np.inf, limit))
