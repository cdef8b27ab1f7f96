"""A PyPSA network as a :class:`Study`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.converters.import_report import report_of, tell
from gridheat.converters.pypsa.branches import BASE_MVA, add_line, add_transformer
from gridheat.converters.pypsa.carriers import Buses
from gridheat.converters.pypsa.elements import Context, Element
from gridheat.converters.pypsa.source import load_source
from gridheat.converters.pypsa.units import Units
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case

SIZES = {"generators": "p_nom", "storage_units": "p_nom", "stores": "e_nom", "links": "p_nom"}


def from_pypsa(network: Any) -> Study:
    """Convert a PyPSA network, its CSV folder or its netCDF file to a study of its dispatch.

    Extendable elements have their optimal size, if the network has one. A heat bus becomes a station without pipes.
    ``study.power.graph["import_report"]`` names all that PyPSA obeys and the study does not.

    Raises:
        InputError: naming the element that cannot be converted.
    """
    context = Context(load_source(network))
    power = PowerNetwork(base_mva=BASE_MVA)
    heat = HeatNetwork()
    study = Study(power, name=str(context.source.values.get("name") or "Study"))
    sizes = dict(_built(context))
    links = [unit for unit in sizes if unit.component == "links"]
    others = [unit for unit in sizes if unit.component != "links"]
    buses = Buses(context, links, [*others, *context["loads"]])
    _add_grid(context, buses, power)
    units = Units(context, buses, sizes, study, power, heat)
    for load in context["loads"]:
        units.add_load(load)
    for unit in others:
        if unit.bus() in buses.fuels:
            continue
        if unit.component == "generators":
            units.add_generator(unit)
        else:
            units.add_store(unit)
    absorbed = list(buses.merged)
    for _, charging, discharging in buses.tanks.values():
        absorbed += [charging, discharging]
    for link in links:
        if link not in absorbed:
            units.add_link(link)
    _name_lost_limits(context, buses, sizes)
    heat.add_nodes_from(station.node for station in buses.heat.values())
    study.heat = heat if buses.heat else None
    study.profiles = pd.DataFrame(context.profiles, context.times())
    _report(context, study, power)
    make_case(study, connected=False)
    return study


def _built(context: Context) -> Iterator[tuple[Element, float]]:
    for component, attribute in SIZES.items():
        for unit in context[component]:
            if (size := unit.size(attribute)) > 0:
                yield unit, size
            else:
                unit.leave_out("as its size is 0", "skipped")


def _add_grid(context: Context, buses: Buses, power: PowerNetwork) -> None:
    by_name = {bus.name: bus for bus in context["buses"]}
    is_placed = any(bus.number("x") or bus.number("y") for bus in context["buses"])
    if is_placed:
        srid = int(float(context.source.values.get("srid") or 4326))
        power.graph["crs"] = f"EPSG:{srid}"
    shunts = dict.fromkeys(by_name, 0j)
    for shunt in context["shunt_impedances"]:
        siemens = complex(shunt.number("g"), -shunt.number("b"))
        shunts[shunt.bus()] -= shunt.number("sign") * siemens * by_name[shunt.bus()].number("v_nom", 1.0) ** 2
    for name, bus in by_name.items():
        if not buses.is_on_grid(name):
            continue
        band = {f"{end}_vm_pu": bus.number(f"v_mag_pu_{end}") for end in ("min", "max")}
        fields: dict[str, Any] = {field: value for field, value in band.items() if 0 < value <= 2}
        if shunts[name]:
            fields |= {"shunt_mw": shunts[name].real, "shunt_mvar": shunts[name].imag}
        if is_placed:
            fields |= {"x": bus.number("x"), "y": bus.number("y")}
        power.add_bus(name, vn_kv=bus.number("v_nom", 1.0), **fields)
    for line in context["lines"]:
        add_line(power, line, by_name[line.bus("bus0")])
    for transformer in context["transformers"]:
        add_transformer(power, transformer)


def _name_lost_limits(context: Context, buses: Buses, sizes: dict[Element, float]) -> None:
    for bus, fuel in buses.fuels.items():
        fuel.tell("merged", "Its marginal_cost is the fuel's price in the units that draw from its bus")
        fuel.ignore("efficiency")
        drawn = sum(size for link, size in sizes.items() if link.text("bus0") == bus)
        if drawn > 1.000001 * sizes[fuel] * fuel.series("p_max_pu").min():
            fuel.differs("The fuel's supply is not limited")
    for link in buses.merged:
        link.tell("merged", "Its two heat buses are one station, and its losses are part of the loads")
        link.differs("Between heat buses there is no limit")
    for element in (*context["global_constraints"], *context["processes"]):
        element.leave_out("as gridheat has nothing of its kind, so the cost may differ from PyPSA's")


def _report(context: Context, study: Study, power: PowerNetwork) -> None:
    source = context.source
    origin = Path(source.place).name
    context.name_the_unread()
    context.name_unknown_columns()
    report = report_of(power, f"{origin} (PyPSA {source.values.get('pypsa_version', '')}".strip() + ")")
    counts = (f"{len(table):,} {name}" for name, table in source.static.items() if len(table) and "types" not in name)
    became = (tables._counts() for tables in (power, study.heat, study) if tables is not None)
    report.read += [f"Rows: {', '.join(counts)}.", f"They became {', '.join(filter(None, became))}."]
    report.assumed.append("The cost is that of running. Capital costs play no part.")
    report.warnings += source.notes
    for (part, what), names in context.remarks.items():
        tell(getattr(report, part), what, dict.fromkeys(names))
    for network in (power, study.heat):
        if network is not None:
            network.graph["origins"] = {("", ""): origin}
