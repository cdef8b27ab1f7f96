"""``gridheat simulate``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridheat.cli.common import (
    choice,
    flow_option,
    open_study,
    out_options,
    period_in,
    period_options,
    refuse_taken_outputs,
    report_option,
    show_and_write,
    show_import_warnings,
    start_option,
)

if TYPE_CHECKING:
    from gridheat.graphs.study import Study


@click.command()
@click.argument("study")
@click.option("--schedule", type=click.Path(path_type=Path), metavar="DIR", help="A result, or tables of your own.")
@click.option("--supply-c", "station_supply_c", type=float, help="One supply temperature for all stations and steps.")
@flow_option(about="The consumers' flows where the schedule has none, or those that their own valves set.")
@period_options
@start_option
@click.option("--step-minutes", type=float, help="The length of a step. By default, the shortest of the inputs.")
@choice("--wall", "exchange", "inertia", about="Pipe walls spread fronts out, or only delay them as in solve.")
@out_options("Write the tables and summary.json here.")
@report_option
def simulate(study: str, start: Path | None, out: Path | None, overwrite: bool, report: bool, **options: Any) -> None:
    """Run the heat side of STUDY, or a pandapipes JSON file, forward in time."""
    from gridheat.runs.simulate import simulate as run

    refuse_taken_outputs(out, overwrite)
    period = period_in({name: options.pop(name) for name in ("begin", "hours")})
    opened = _open_pandapipes(study, **period) if study.lower().endswith(".json") else open_study(study, **period)
    result = run(opened, start=start, **options)
    show_and_write(result, out, overwrite, report)


def _open_pandapipes(path: str, **period: Any) -> Study:
    from gridheat.converters.heat.importer import from_pandapipes
    from gridheat.graphs.study import Study

    study = Study(heat=from_pandapipes(path), name=Path(path).stem)
    show_import_warnings(study)
    return study.period(**period) if period else study
