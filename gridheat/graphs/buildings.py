"""The consumers' buildings: their values from ``[heat]``, and whether those that belong together are all there."""

from __future__ import annotations

from gridheat.errors import Fault
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer

_NEEDED = ("building_time_constant_h", "comfort_band_k")
_OFFSETS = ("initial_offset_k", "final_offset_k")
_OR_FOR_ALL = "Or set building_mwh_per_k_per_mw under [heat]; 0.75 is typical."


def fill_in_buildings(case: Case) -> list[Fault]:
    """Give the buildings their values from ``[heat]``, and check them. Consumers with the same fault share one."""
    network = case.heat
    causes: dict[str, list[Consumer]] = {}
    shared = {name: value for name in _NEEDED if (value := getattr(network, name)) is not None}
    for consumer in case[Consumer]:
        values = vars(consumer)
        if consumer.building_mwh_per_k is None and network.building_mwh_per_k_per_mw is not None:
            values["building_mwh_per_k"] = network.building_mwh_per_k_per_mw * consumer.heat_mw
        if consumer.building_mwh_per_k:
            values.update({name: value for name, value in shared.items() if values[name] is None})
        if cause := _fault(consumer):
            causes.setdefault(cause, []).append(consumer)
    faults = [case.common_fault(consumers, cause) for cause, consumers in causes.items()]
    has_buildings = any(consumer.building_mwh_per_k is not None for consumer in case[Consumer])
    if shared and not faults and case[Consumer] and not has_buildings:
        cause = f"{max(shared)} is set, but no consumer has a building_mwh_per_k. {_OR_FOR_ALL}"
        faults.append(Fault(cause, "[heat]", case.origins.get(("heat", ""), "")))
    return faults


def _fault(consumer: Consumer) -> str | None:
    values = vars(consumer)
    if not consumer.building_mwh_per_k:
        set_fields = [name for name in (*_NEEDED[::-1], *_OFFSETS, "offset_credit_k_h") if values[name]]
        if set_fields and (
            consumer.building_mwh_per_k is None or (set_fields[0] == "comfort_band_k" and consumer.heat_mw)
        ):
            return (
                f"{set_fields[0]} is set, but it has no capacity. Give it a building_mwh_per_k above 0. {_OR_FOR_ALL}"
            )
        return None
    if lacking := [name for name in _NEEDED if values[name] is None]:
        return f"its buildings need {' and '.join(lacking)}. A value under [heat] serves all consumers."
    final = values["final_offset_k"] or 0
    band = values["comfort_band_k"]
    if abs(final) > band:
        return f"final_offset_k is {final:g}, which lies outside its comfort_band_k of {band:g}."
    return None
