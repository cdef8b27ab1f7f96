"""PyPSA's generators, loads, stores and links as the units of a study."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.converters.pypsa.carriers import Buses, outputs
from gridheat.converters.pypsa.dispatch import (
    commitment,
    cost_of,
    output_fields,
    plant_fields,
    ramp,
    store_fields,
    switching_limits,
)
from gridheat.converters.pypsa.elements import Context, Element
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.schema.fields import HIGHEST_EFFICIENCY

KG_S_PER_MW = 8.0  # for some 30 K of cooling. Without pipes it bears on nothing.
_KEPT_AT_ZERO = ("max_", "p_mw", "heat_mw", "initial_", "final_", "fixed_", "capacity", "ramp", "flow")  # by prefix


class Units:
    """Adds the units to a study. ``sizes`` has the nominal power of each unit, or the capacity of a store."""

    def __init__(
        self,
        context: Context,
        buses: Buses,
        sizes: dict[Element, float],
        study: Study,
        power: PowerNetwork,
        heat: HeatNetwork,
    ) -> None:
        self._context = context
        self._buses = buses
        self._sizes = sizes
        self._study = study
        self._power = power
        self._heat = heat
        self._co2 = {carrier.name: carrier.number("co2_emissions") for carrier in context["carriers"]}
        self._names: set[tuple[str, str]] = set()

    def _add(self, noun: str, unit: Element, *places: str, **fields: Any) -> None:
        """Call ``add_<noun>``, leaving out the fields that are None, and most of those that are 0.

        Elements of two kinds may share a name in PyPSA and be of one kind here. The second then gets a suffix.
        """
        name = f"{unit.name} ({unit.component})" if (noun, unit.name) in self._names else unit.name
        self._names.add((noun, name))
        adder = f"add_{noun}"
        owner = next(tables for tables in (self._power, self._heat, self._study) if hasattr(type(tables), adder))
        kept = {
            key: value
            for key, value in fields.items()
            if value or (value is not None and key.startswith(_KEPT_AT_ZERO))
        }
        getattr(owner, adder)(name, *places, **kept)

    def add_load(self, load: Element) -> None:
        drawn_mw = -load.number("sign") * load.series("p_set")
        bus = load.bus()
        if bus not in self._buses.heat:
            fields = load.sized(drawn_mw, "p_mw")
            q_mvar = -load.number("sign") * load.series("q_set")
            return self._add("load", load, bus, **fields, q_mvar=float(q_mvar[np.abs(drawn_mw).argmax()]))
        if drawn_mw.min() < 0:
            load.differs("A negative heat load is taken as 0")
        node, factor = self._buses.heat[bus]
        fields = load.sized(np.maximum(drawn_mw, 0) * factor, "heat_mw")
        return self._add("consumer", load, node, **fields, flow_kg_s=KG_S_PER_MW * fields["heat_mw"])

    def add_generator(self, unit: Element) -> None:
        size = self._sizes[unit]
        bus = unit.bus()
        co2 = self._co2.get(unit.text("carrier"), 0.0)
        efficiency = unit.series("efficiency").mean()
        co2 = max(co2 / efficiency, 0.0) if efficiency > 0 else 0.0
        if bus in self._buses.heat:
            node, factor = self._buses.heat[bus]
            return self._add_boiler(unit, node, factor, 0.0, co2)
        fields = output_fields(unit, size, 1.0, "p_mw") | plant_fields(unit, 1.0)
        if {field for field, value in fields.items() if value is not None and value != 0} == {"max_p_mw", "profile"}:
            return self._add(
                "renewable",
                unit,
                bus,
                max_p_mw=fields["max_p_mw"],
                profile=fields["profile"],
                fixed_p_mw=fields["fixed_p_mw"],
            )
        return self._add("generator", unit, bus, **fields, **switching_limits(unit, size), co2_t_per_mwh=co2)

    def _add_boiler(self, unit: Element, node: str, per_unit: Floats, fuel_cost: Floats | float, co2: float) -> None:
        fields = output_fields(unit, self._sizes[unit], per_unit, "heat_mw")
        if fields["min_heat_mw"] < 0:
            unit.differs("It draws no heat")
        cost = unit.varying((cost_of(unit) + fuel_cost) / np.maximum(per_unit, 1e-9), "fuel_cost_per_mwh")
        fields |= {"min_heat_mw": max(fields["min_heat_mw"], 0), "fuel_cost_per_mwh": cost, "co2_t_per_mwh": co2}
        self._add("boiler", unit, node, **fields)

    def add_store(self, store: Element) -> None:
        size = self._sizes[store]
        bus = store.bus()
        if store.component == "stores":
            fields = store_fields(store, size * store.number("e_max_pu"), "e_initial", "e_cyclic")
            fields["max_charge_mw"] = 2 * size * store.number("e_max_pu") / self._context.step_h
        else:
            capacity_mwh = size * store.number("max_hours")
            fields = store_fields(store, capacity_mwh, "state_of_charge_initial", "cyclic_state_of_charge")
            fields |= {
                "max_charge_mw": -size * store.number("p_min_pu"),
                "max_discharge_mw": size * store.number("p_max_pu"),
            }
        if bus in self._buses.tanks:
            _, charging, discharging = self._buses.tanks[bus]
            bus = charging.bus("bus0")
            links = {"max_charge_mw": charging, "max_discharge_mw": discharging}
            fields |= {field: self._sizes[link] * link.number("p_max_pu") for field, link in links.items()}
        if bus in self._buses.heat:
            if self._buses.heat[bus].node != bus:
                store.differs("It stands at the station that feeds its bus")
            return self._add("tank", store, self._buses.heat[bus].node, **fields)
        if store.component == "storage_units":
            fields |= {
                "charge_efficiency": store.number("efficiency_store"),
                "discharge_efficiency": store.number("efficiency_dispatch"),
            }
            if cost_of(store).min() < 0:
                store.differs("A negative marginal_cost is taken as 0")
            fields["cost_per_mwh"] = store.constant(np.maximum(cost_of(store), 0), "marginal_cost")
            fields["both_ways"] = fields["charge_efficiency"] * fields["discharge_efficiency"] < 1
        return self._add("battery", store, bus, **fields)

    def add_link(self, link: Element) -> None:
        buses = self._buses
        source = link.bus("bus0")
        fed = outputs(link)
        power = [(bus, name) for bus, name in fed if buses.is_on_grid(bus) and link.series(name).min() > 0]
        heat = [(bus, name) for bus, name in fed if bus in buses.heat and link.series(name).min() >= 0]
        is_fuelled = source in buses.fuels
        if is_fuelled:
            used = [*power[:1], *heat[:1]]
        elif buses.is_on_grid(source):
            used = [*heat, *power][:1]
        else:
            used = []
        if not used:
            return link.leave_out("as no unit of gridheat fits it, so the cost may differ from PyPSA's")
        if len(used) < len(fed):
            link.differs("It has more outputs than its unit, and they are left out")
        if is_fuelled:
            return self._add_plant(link, power[:1], heat[:1])
        return self._add_heat_pump(link, *heat[0]) if heat else self._add_dc_line(link, *power[0])

    def _add_plant(self, link: Element, power: list[tuple[str, str]], heat: list[tuple[str, str]]) -> None:
        """A boiler, a generator or a CHP. ``power`` and ``heat`` each hold one of the link's outputs, or none."""
        fuel = self._buses.fuels[link.bus("bus0")]
        size = self._sizes[link]
        fuel_cost = cost_of(fuel)
        co2 = max(self._co2.get(fuel.text("carrier"), 0.0), 0.0)
        if not power:
            node, factor = self._buses.heat[heat[0][0]]
            efficiency = link.series(heat[0][1]) * factor
            return self._add_boiler(link, node, efficiency, fuel_cost, co2 / (efficiency.mean() or 1))
        bus, power_efficiency = power[0]
        per_unit = link.number(power_efficiency)
        costs = plant_fields(link, per_unit, fuel_cost)
        if not heat:
            fields = output_fields(link, size, per_unit, "p_mw") | switching_limits(link, size * per_unit)
            return self._add("generator", link, bus, **fields, **costs, co2_t_per_mwh=co2 / per_unit)
        node, factor = self._buses.heat[heat[0][0]]
        per_fuel = np.array([per_unit, link.constant(link.series(heat[0][1]) * factor, "The heat's efficiency")])
        fields = link.sized(link.series("p_max_pu"), "most")
        switched = commitment(link)
        shares = max(link.number("p_min_pu"), 0), fields.pop("most")
        region = [(size * share * per_fuel).tolist() for share in shares]
        fields |= switched | costs | ramp(link, size, per_unit, "initial_p_mw", switched.get("initial_on", True))
        region = region[:1] if region[0] == region[1] else region
        return self._add("chp", link, bus, node, region_mw=region, **fields, co2_t_per_mwh=co2 / per_fuel.sum())

    def _add_heat_pump(self, link: Element, bus: str, efficiency: str) -> None:
        node, factor = self._buses.heat[bus]
        per_unit = link.series(efficiency) * factor
        fields = output_fields(link, self._sizes[link], 1.0, "p_mw")
        if fields["min_p_mw"] < 0:
            link.differs("It runs one way only")
        fields |= {"min_p_mw": max(fields["min_p_mw"], 0), "cost_per_mwh": link.varying(cost_of(link), "cost_per_mwh")}
        is_boiler = per_unit.min() > 0 and per_unit.max() <= HIGHEST_EFFICIENCY
        noun, field = ("electric_boiler", "efficiency") if is_boiler else ("heat_pump", "cop")
        self._add(noun, link, link.bus("bus0"), node, **fields, **{field: link.varying(per_unit, field)})

    def _add_dc_line(self, link: Element, bus: str, efficiency: str) -> None:
        """Add a link for each direction in which power can flow."""
        size = self._sizes[link]
        share = link.number(efficiency)
        ends = link.bus("bus0"), bus
        least, most = (size * link.number(name) for name in ("p_min_pu", "p_max_pu"))
        for direction, low, high, gain in ((1, least, most, share), (-1, -most * share, -least * share, 1 / share)):
            if high <= 0:
                continue
            if gain > 1:
                link.differs('Its efficiency is cut to 1 (a heat pump needs a bus with "heat" in its carrier)')
            cost = link.varying(cost_of(link) * (1 if direction > 0 else -gain), f"cost_per_mwh{direction:+}")
            fields: dict[str, Any] = {"max_p_mw": high, "min_p_mw": max(low, 0), "efficiency": min(gain, 1)}
            self._add("link", link, *ends[::direction], **fields, cost_per_mwh=cost)
