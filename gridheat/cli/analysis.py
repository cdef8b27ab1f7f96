"""``gridheat simulate``, ``compare`` and ``cross-check``: the commands that examine a study or a schedule."""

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
    show,
    show_and_write,
    show_import_warnings,
    show_report_path,
    solver_option,
    start_option,
    step_option,
)
from gridheat.errors import InfeasibleError
from gridheat.files import REPORT_FILE, refuse_overwriting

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


@click.command()
@click.argument("study")
@period_options
@step_option
@flow_option(about="The flows of the cases that do not optimise them.")
@click.option("--benders/--no-benders", default=True, help="Whether to solve each case by Benders too.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each solve.")
@solver_option
@out_options("Write the comparison, and each case's tables, here.")
@report_option
def compare(study: str, out: Path | None, overwrite: bool, report: bool, **options: Any) -> None:
    """Solve STUDY without pipe storage, with it, and with variable flow or at today's set points."""
    from rich.console import Console

    from gridheat.results.comparison import SUMMARY_FILE, TABLE_FILE
    from gridheat.runs.compare import compare as run

    if out is not None:
        refuse_overwriting(out, () if overwrite else (SUMMARY_FILE, TABLE_FILE, REPORT_FILE))
    opened = open_study(study, **period_in(options))
    comparison = run(opened, **options)
    Console(highlight=False).print(comparison)
    if out is not None:
        comparison.write(out, overwrite=overwrite, report=report)
        show(f"\nWrote {TABLE_FILE} and the tables of {len(comparison.results)} cases to {out}")
        if report:
            show_report_path(out)


@click.command("cross-check")
@click.argument("result", type=click.Path(path_type=Path))
@click.option("--study", metavar="STUDY", help="The study that was solved, for the AC data of an imported grid.")
@click.option("--step", "steps", type=int, multiple=True, metavar="N", help="Only this step, from 0. May be repeated.")
@out_options("Write the tables here.")
def cross_check(result: Path, study: str | None, steps: tuple[int, ...], out: Path | None, overwrite: bool) -> None:
    """Check the RESULT folder with pandapower and pandapipes.

    The exit code is 3 if the check fails.
    """
    from gridheat.results.result import read_result
    from gridheat.runs.cross_check import cross_check as run

    check = run(read_result(result), study=open_study(study) if study else None, steps=steps or None)
    show(check)
    if out is not None:
        check.write(out, overwrite=overwrite)
        show(f"\nWrote {len(check.tables)} tables to {out}")
    if not check.passed:
        click.get_current_context().exit(InfeasibleError.exit_code)
