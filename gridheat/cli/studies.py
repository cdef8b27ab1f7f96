"""``gridheat check``, ``example`` and ``convert``: the commands that make and check studies."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridheat.cli.common import import_reports, open_study, out_options, period_in, period_options, show, step_option
from gridheat.files import STUDY_FILE, refuse_overwriting

if TYPE_CHECKING:
    from gridheat.topology.district import District

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("study")
@period_options
@step_option
def check(study: str, **options: Any) -> None:
    """Read STUDY and report all its faults, without solving."""
    from gridheat.components.base import CouplingUnit, HeatUnit
    from gridheat.graphs.cooling import refuse_cooling
    from gridheat.graphs.validation import make_case
    from gridheat.model.units import check_units
    from gridheat.schema.transfers import Transfer
    from gridheat.topology.grid import Grid
    from gridheat.topology.networks import districts
    from gridheat.topology.substations import Substations

    opened = open_study(study, **period_in(options))
    case = make_case(opened)
    case.flow_mode(None)
    refuse_cooling(case)
    check_units(case)
    networks = districts(case)
    if case.heat.flow == "self-regulating":
        for district in networks:
            Substations.of(district)  # raises the faults of the substations
    heated = {str(vars(unit)["node"]) for unit in case.every(HeatUnit) + case.every(CouplingUnit)}
    heated |= {str(transfer.to_node) for transfer in case.every(Transfer)}
    for report in import_reports(opened):
        show(f"{report}\n")
    show(opened)
    for remark in case.horizon.notes:
        show(f"  {remark}")
    if opened.power is not None and (islands := Grid(case).islands) > 1:
        show(f"  The grid has {islands} islands.")
    for district in networks:
        _describe(district, heated)
    show("No faults found.", "green")


def _describe(district: District, heated: set[str]) -> None:
    """``heated`` holds the nodes at which a unit gives heat."""
    stations = ", ".join(f'"{station.node}"' for station in district.stations)
    demand_mw = district.demand_mw
    side = district.supply
    peak_mw = demand_mw.sum(axis=0).max()
    loops = len(side.pipes) - len(side.nodes) + district.zones.count
    noun = "loops" if loops > 1 else "loop"
    shape = f"{loops} {noun}" if loops else "a tree"
    if district.zones.transfers:
        shape += f" in {district.zones.count} zones"
    length_km = sum(pipe.length_m for pipe in side.pipes) / 1000
    show(f"  Heat network at {stations}: {shape}, {length_km:.3g} km of route, peak demand {peak_mw:.4g} MW.")
    if peak_mw == 0:
        show("  Warning: none of its consumers draws any heat.", "yellow")
    elif demand_mw.shape[1] > 1 and (demand_mw == demand_mw[:, :1]).all():
        show("  Its demand is the same in every step. To vary it, set consumer_profile under [heat].")
    for station in district.stations:
        if str(station.node) not in heated and station.heat_mw is None and not station.coupled:
            show(f'  Warning: nothing heats station "{station.node}". To solve, put a unit there.', "yellow")
    if not district.zones.transfers and (note := district.equal_flows_note()):
        show(f"  {note}")


@click.command()
@click.argument("name", required=False)
@out_options("Copy the study here. By default, into a folder of its name.")
def example(name: str | None, out: Path | None, overwrite: bool) -> None:
    """List the bundled studies, or copy out NAME to edit."""
    from gridheat.networks.ready import copy_example, examples

    if name is None:
        width = max(map(len, examples()))
        for known, about in examples().items():
            show(f"{known:<{width}}  {about}")
        return
    folder = out or Path(name)
    copy_example(name, folder, overwrite=overwrite)
    show(f"Wrote {folder / STUDY_FILE}. Edit it, and run gridheat solve on it.")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_PATH)
@out_options("Write the study here.", required=True)
@click.option("--consumers", type=_PATH, multiple=True, metavar="FILE", help="GIS: the layer of consumers.")
@click.option("--plants", type=_PATH, multiple=True, metavar="FILE", help="GIS: the layer of plants.")
@click.option("--column", multiple=True, metavar="QUANTITY=NAME", help="GIS: a column, as in heat_kw=P_MAX.")
@click.option("--crs", help="GIS: the reference system of layers that name none.")
@click.option("--snap-m", type=float, help="GIS: the widest gap between lines that is closed.  [default: 0.5]")
@click.option("--reach-m", type=float, help="GIS: the longest service pipe that is added.  [default: 100]")
@click.option("--spread-k", type=float, help="GIS: the cooling at consumers that have no flow.  [default: 30]")
@click.option("--full-load-h", type=float, help="GIS: what an annual demand is divided by.  [default: 2000]")
def convert(files: tuple[Path, ...], out: Path, overwrite: bool, column: tuple[str, ...], **gis: Any) -> None:
    """Turn network files into an editable study with CSV tables.

    FILE is a pandapower or pandapipes JSON file, a MATPOWER case, GIS layers (files or their folder) or a study.
    A grid and a heat network may be given together. An ESDL file goes alone, or with a table of its loads.
    """
    from gridheat.converters.draft import draft_study, write_draft

    if wrong := [pair for pair in column if "=" not in pair]:
        raise click.BadParameter(f"{wrong[0]!r} must be like heat_kw=P_MAX.", param_hint="--column")
    gis["columns"] = dict(pair.split("=", 1) for pair in column)
    refuse_overwriting(out, () if overwrite else (STUDY_FILE,))
    gis_options = {name: value for name, value in gis.items() if value not in (None, (), {})}
    study, drafted = draft_study(files, gis_options, name=Path(os.path.abspath(out)).name)
    tasks = write_draft(study, out, drafted, overwrite=overwrite)
    for report in import_reports(study):
        show(f"{report}\n")
    show(f"Wrote {out / STUDY_FILE} and its tables.", "green")
    if tasks:
        show("\nStill to fill in:", "yellow")
        show("\n".join(f"  - {task}" for task in tasks))
