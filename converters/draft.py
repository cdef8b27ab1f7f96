"""Network files as the draft of a study, and what such a draft still lacks."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from gridheat.components.generator import Generator
from gridheat.components.registry import feeds
from gridheat.components.storage import Store
from gridheat.converters.draft_limits import draft_limits
from gridheat.converters.import_report import some
from gridheat.converters.network_files import holds_gis
from gridheat.converters.panda_tables import read_source
from gridheat.converters.pypsa.source import holds_pypsa
from gridheat.converters.study_reader import read_study
from gridheat.converters.study_writer import write_files
from gridheat.errors import Fault, InputError
from gridheat.files import STUDY_FILE, staged_folder
from gridheat.graphs.connectivity import heat_faults
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.reading import refusal
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.schema.power import Bus, Line
from gridheat.schema.transfers import Transfer
from gridheat.topology.substations import held_return

IMPORT_REPORT_FILE = "import_report.txt"
_KINDS = (
    "pandapower or pandapipes JSON, MATPOWER (.m, .mat), PyPSA, ESDL, GeoJSON, GeoPackage, Shapefile or a study (.toml)"
)


def draft_study(paths: Sequence[Path], gis: Mapping[str, Any] | None = None, name: str = "") -> tuple[Study, list[str]]:
    """The study of a grid file, a heat network's files, or both, and the fields that were drafted for it.

    ``gis`` holds arguments of ``from_gis``.
    """
    if len(paths) == 1 and not gis and (paths[0].suffix.lower() == ".toml" or os.path.isfile(paths[0] / STUDY_FILE)):
        return read_study(paths[0]), []
    if models := [path for path in paths if path.suffix.lower() == ".esdl"]:
        return _from_esdl(models[0], [path for path in paths if path != models[0]], gis or {}, name)
    if networks := [path for path in paths if holds_pypsa(path)]:
        return _from_pypsa(networks[0], len(paths) == 1 and not gis, name), []
    layers = [path for path in paths if holds_gis(path)]
    if gis and not layers:
        raise InputError(f"These options are for GIS layers, but no file is one: {', '.join(gis)}.")
    study = Study(name=name or "Study")
    faults: list[Fault] = []
    groups = [[path] for path in paths if path not in layers]  # the files of each network
    if layers:
        groups.append(layers)
    for group in groups:
        try:
            network = _from_layers(layers, gis or {}) if group is layers else _from_file(group[0])
            section = "power" if isinstance(network, PowerNetwork) else "heat"
            if getattr(study, section) is not None:
                raise refusal(group[0], f"is a second {section} network. Give one of each at most.")
            setattr(study, section, network)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    study._take_imported_profiles()
    if study.heat is None:
        return study, []
    case = make_case(study, connected=False, nominal=True)
    if _returns_are_known(case):
        study.heat.graph.setdefault("flow", "self-regulating")
    return study, draft_limits(study.heat, case)


def _from_esdl(path: Path, others: list[Path], gis: Mapping[str, Any], name: str) -> tuple[Study, list[str]]:
    from gridheat.converters.esdl.importer import from_esdl

    if gis or len(others) > 1:
        raise refusal(path, "goes alone, or with one table of its loads.")
    study = from_esdl(path, *others)
    assert study.heat is not None
    study.name = name or study.name
    return study, draft_limits(study.heat, make_case(study, connected=False, nominal=True))


def _from_pypsa(path: Path, is_alone: bool, name: str) -> Study:
    from gridheat.converters.pypsa.importer import from_pypsa

    if not is_alone:
        raise refusal(path, "holds a whole study, so it goes alone.")
    study = from_pypsa(path)
    study.name = name or study.name
    return study


def _returns_are_known(case: Case) -> bool:
    consumers = [consumer for consumer in case[Consumer] if consumer.heat_mw]
    if not consumers:
        return False
    return all(consumer.exchanger_kw_per_k or held_return(consumer) is not None for consumer in consumers)


def _from_layers(layers: list[Path], arguments: Mapping[str, Any]) -> HeatNetwork:
    from gridheat.converters.gis.importer import from_gis

    return from_gis(layers[0] if len(layers) == 1 else layers, **arguments)


def _from_file(path: Path) -> PowerNetwork | HeatNetwork:
    ending = path.suffix.lower()
    if ending in (".toml", ".csv", ".xlsx", ".xls"):
        how = "Convert it alone." if ending == ".toml" else "A study file names tables like this one."
        raise refusal(path, f"is no network file. {how} Convert reads {_KINDS}.")
    if ending in (".dbf", ".shx", ".prj", ".cpg"):
        raise refusal(path, f"is only a part of a Shapefile. Give {path.with_suffix('.shp').name}.")
    source = None if ending in (".m", ".mat") else read_source(path)
    if source is not None and source.package == "pandapipes":
        from gridheat.converters.heat.importer import convert_heat

        return convert_heat(source)
    from gridheat.converters.power.importer import convert_power, from_pandapower

    return from_pandapower(path) if source is None else convert_power(source)


def write_draft(study: Study, folder: Path, drafted: Sequence[str] = (), *, overwrite: bool = False) -> list[str]:
    """Write the study with its import report, and return what is still to be filled in."""
    case = make_case(study, connected=False)
    tasks = list(_tasks(study, case))
    if drafted:
        tasks.append(f"Check {', '.join(drafted)}, under [heat] and in the tables. They are usual values, not yours.")
    listed = (fill(task, 100, initial_indent="- ", subsequent_indent="  ") for task in tasks)
    networks = [network for network in (study.power, study.heat) if network is not None]
    reports = [network.graph["import_report"].in_full() for network in networks if "import_report" in network.graph]
    with staged_folder(folder, overwrite=overwrite) as scratch:
        write_files(study, scratch / STUDY_FILE, "\n".join(["Still to fill in:", *listed]) if tasks else "")
        if study.heat is None or "boilers" not in study.heat.graph:
            with (scratch / STUDY_FILE).open("a", encoding="utf-8", newline="\n") as file:
                file.writelines(_boiler_example(case, station) for station in _unheated(case))
        if reports:
            (scratch / IMPORT_REPORT_FILE).write_text("\n\n".join(reports) + "\n", encoding="utf-8", errors="replace")
    return tasks


def _unheated(case: Case) -> list[Station]:
    """The stations that still need a source of heat."""
    heated = {vars(unit)["node"] for kind, *_ in feeds("node") if not issubclass(kind, Store) for unit in case[kind]}
    heated |= {transfer.to_node for transfer in case.every(Transfer)}
    plants = [station for station in case[Station] if str(station.node) not in case.remote_tanks]
    return [plant for plant in plants if plant.node not in heated and plant.heat_mw is None and not plant.coupled]


def _boiler_example(case: Case, station: Station) -> str:
    """A commented-out boiler for the study file, sized at twice the demand. It is valid without its # signs."""
    most_mw = float(f"{2 * sum(consumer.heat_mw for consumer in case[Consumer]):.2g}") or 1.0
    fields = {"name": f"boiler_{station.node}", "node": station.node, "max_heat_mw": most_mw}
    fields |= {"efficiency": 0.9, "fuel_cost_per_mwh": 45}
    return "\n# [[heat.boilers]]\n" + "".join(f"# {key} = {json.dumps(value)}\n" for key, value in fields.items())


def _tasks(study: Study, case: Case) -> Iterator[str]:
    if study.heat is not None:
        yield from _heat_tasks(study.heat, case)
    if study.power is not None:
        yield from _power_tasks(case)
    if study.heat is not None and study.power is not None and not case.ports():
        yield "Nothing couples the two networks. List chps, electric_boilers or heat_pumps under [coupling]."
    if study.profiles is None:
        settings = (("load_profile under [power]", case[Bus]), ("consumer_profile under [heat]", case[Consumer]))
        uses = [setting for setting, elements in settings if elements]
        task = 'The study is one hour long. For more, put profiles = "profiles.csv" at the top, with time in its first'
        naming = f", and name a column as {' and '.join(uses)}" if uses else ""
        yield f"{task} column{naming}."


def _heat_tasks(heat: HeatNetwork, case: Case) -> Iterator[str]:
    if not case[Station]:
        yield "There is no plant. List a unit, such as a boiler, at the node where heat is fed in."
    elif faults := list(heat_faults(case)):
        yield f"Water cannot get round. Connect or remove {some(fault.element for fault in faults)}."
    if unheated := _unheated(case):
        yield (
            f"Nothing makes heat at station {some(station.node for station in unheated)}. "
            "List a boiler (the end of study.toml shows how), a CHP or another unit there."
        )
    if not case[Consumer]:
        yield "There are no consumers. Convert again with --consumers, or list consumers under [heat]."
    elif not any(consumer.heat_mw for consumer in case[Consumer]):
        yield "No heat is drawn. Give the consumers heat_mw and flow_kg_s in consumers.csv."
    if case[Consumer] and case.heat.flow is None:
        returns = "" if _returns_are_known(case) else " and the return that they hold, such as return_c = 45,"
        how = f'put flow = "self-regulating"{returns} under [heat]'
        yield f"Real substations set their own flows. For a schedule that they can run, {how}."
    if unknown := [station.node for station in case[Station] if station.supply_c is None]:
        yield f"For a saving against today's operation, give station {some(unknown)} its supply_c in stations.csv."
    fixed = [station.node for station in case[Station] if station.flow_kg_s is not None]
    if fixed and len(case[Station]) > 1:
        yield f"Station {some(fixed)} has a fixed flow_kg_s. Clear that in stations.csv if a plan may choose its share."
    limits = [f"{end}_{side}_c" for side in ("supply", "return") for end in ("min", "max")]
    if not heat.graph.keys() & limits:
        defaults = ", ".join(f"{name} = {getattr(case.heat, name):g}" for name in limits)
        yield f"Give the limits of temperature under [heat]. The defaults are {defaults}."


def _power_tasks(case: Case) -> Iterator[str]:
    dispatchable = [unit for unit in case[Generator] if unit.min_p_mw < unit.max_p_mw]
    priced = [
        unit
        for unit in dispatchable
        if unit.cost_points or unit.cost_per_mw2h or unit.fuel_cost_per_mwh or unit.cost_per_mwh
    ]
    if all(unit.cost_per_mwh == 1 and not unit.cost_per_mw2h for unit in priced):
        priced = []  # 1 per MWh is the placeholder for a net without costs
    if unpriced := [unit.name for unit in dispatchable if unit not in priced]:
        yield f"Give cost_per_mwh in generators.csv for {some(unpriced)}."
    if unbounded := [unit.name for unit in dispatchable if unit.max_p_mw - unit.min_p_mw == float("inf")]:
        yield f"Give min_p_mw and max_p_mw in generators.csv for {some(unbounded)}, whose power has no bound."
    if case[Line] and all(line.limit_mw == float("inf") for line in case[Line]):
        rated = any(line.rating_mva for line in case[Line])
        hint = ", or put ac = true under [power] to keep their ratings" if rated else ""
        yield f"No line has a limit. Add limit_mw to lines.csv where it matters{hint}."
