"""``gridheat convert``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import import_reports, out_options, show, stacked
from gridheat.files import STUDY_FILE, refuse_overwriting

_LAYER = click.Path(path_type=Path)
_gis_options = stacked(
    click.option("--consumers", type=_LAYER, multiple=True, metavar="FILE", help="GIS: the layer of consumers."),
    click.option("--plants", type=_LAYER, multiple=True, metavar="FILE", help="GIS: the layer of plants."),
    click.option("--column", multiple=True, metavar="QUANTITY=NAME", help="GIS: a column, as in heat_kw=P_MAX."),
    click.option("--crs", help="GIS: the reference system of layers that name none."),
    click.option("--snap-m", type=float, help="GIS: the widest gap between lines that is closed.  [default: 0.5]"),
    click.option("--reach-m", type=float, help="GIS: the longest service pipe that is added.  [default: 100]"),
    click.option("--spread-k", type=float, help="GIS: the cooling at consumers that have no flow.  [default: 30]"),
    click.option("--full-load-h", type=float, help="GIS: what an annual demand is divided by.  [default: 2000]"),
)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@out_options("Write the study here.", required=True)
@_gis_options
def convert(files: tuple[Path, ...], out: Path, overwrite: bool, column: tuple[str, ...], **gis: Any) -> None:
    """Turn network files into an editable study with CSV tables.

    FILE is a pandapower or pandapipes JSON file, a MATPOWER case, GIS layers (files or their folder) or a study.
    A grid and a heat network may be given together.
    """
    from gridheat.converters.draft import draft_study, write_draft

    if wrong := [pair for pair in column if "=" not in pair]:
        raise click.BadParameter(f"{wrong[0]!r} must be like heat_kw=P_MAX.", param_hint="--column")
    gis["columns"] = dict(pair.split("=", 1) for pair in column)
    refuse_overwriting(out, () if overwrite else (STUDY_FILE,))
    given = {name: value for name, value in gis.items() if value not in (None, (), {})}
    study = draft_study(files, given, name=Path(os.path.abspath(out)).name)
    tasks = write_draft(study, out, overwrite=overwrite)
    for report in import_reports(study):
        show(f"{report}\n")
    show(f"Wrote {out / STUDY_FILE} and its tables.", "green")
    if tasks:
        show("\nStill to fill in:", "yellow")
        show("\n".join(f"  - {task}" for task in tasks))
