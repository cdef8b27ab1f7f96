"""``python -m validation``, from the root of the checkout."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from gridheat.errors import GridheatError
from gridheat.files import refuse_overwriting, staged_folder
from validation import (
    backtest,
    calibration,
    destest,
    dispatch,
    forecasts,
    liege,
    load_forecast,
    nis,
    pipeflow,
    planted,
    pongau,
    stations,
    verbier,
    week,
)
from validation.findings import Findings
from validation.page import cells, page
from validation.sweep.compare import compare as every_day

PAGE = "validation.html"


def _comparisons(long: bool, year: bool, sweep: int) -> list[Callable[[Path], Findings]]:
    """One function for each section of the page, in order."""
    modules = [liege, pongau, verbier, nis, destest, pipeflow, stations, calibration, planted]
    runs = list(dispatch.QUICK_RUNS)
    if long:
        modules += [load_forecast, week, forecasts]
        runs += dispatch.LONG_RUNS
    if year:
        modules.append(backtest)
    comparisons = [module.compare for module in modules]
    return [*comparisons, partial(dispatch.compare, runs=runs), partial(every_day, count=sweep or None)]


@click.command()
@click.option("--data", type=click.Path(exists=True, file_okay=False, path_type=Path), default="../shared/data")
@click.option("--out", type=click.Path(path_type=Path), default="out/validation", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace a page that is already there.")
@click.option(
    "--long",
    is_flag=True,
    help="Add Benders, variable flow, the load forecast, a week of mornings, and uncertain wind.",
)
@click.option("--year", is_flag=True, help="Add the backtest through a year, which takes hours.")
@click.option(
    "--sweep", type=click.IntRange(0), default=48, show_default=True, help="Days of the sweep; 0 for all 4,608."
)
def main(data: Path, out: Path, overwrite: bool, long: bool, year: bool, sweep: int) -> None:
    """Compare gridheat with the public data, and write a page with plots. The exit code is 1 if a target is missed."""
    sections = []
    try:
        refuse_overwriting(out, () if overwrite else (PAGE,))
        for compare in _comparisons(long, year, sweep):
            findings = compare(data)
            sections.append(findings)
            click.secho(f"\n{findings.title}", bold=True)
            for name, figure in findings.figures.items():
                click.echo("  {:<68}{:<15}{:<22}{}".format(*cells(name, figure)).rstrip())
        with staged_folder(out, overwrite=overwrite) as scratch:
            (scratch / PAGE).write_text(page(sections), encoding="utf-8")
    except (GridheatError, FileNotFoundError) as error:
        raise click.UsageError(str(error)) from None
    click.echo(f"\nWrote {out / PAGE}")
    raise SystemExit(any(findings.missed() for findings in sections))


if __name__ == "__main__":
    main()
