"""``gridheat compare``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import (
    flow_option,
    open_study,
    out_options,
    period_in,
    period_options,
    report_option,
    show,
    show_report_path,
    solver_option,
    step_option,
)
from gridheat.files import REPORT_FILE, refuse_overwriting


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
