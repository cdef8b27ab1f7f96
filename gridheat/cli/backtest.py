"""``gridheat backtest``."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import (
    cluster,
    dask_option,
    flow_option,
    open_study,
    out_options,
    report_option,
    show,
    show_report_path,
    solver_option,
    start_option,
    step_option,
)
from gridheat.cli.roll import CHECKPOINT_FOLDER
from gridheat.errors import InputError, StoppedError
from gridheat.files import REPORT_FILE, refuse_overwriting


@click.command()
@click.argument("study")
@click.option("--from", "begin", metavar="DAY", help="Like 2026-01-01. By default, the first with enough history.")
@click.option("--days", type=int, help="By default, to the end of the profiles.")
@step_option
@click.option("--expected", multiple=True, metavar="PROFILE=BELIEF", help="Another profile, yesterday or forecast.")
@click.option("--policy", "policies", multiple=True, help="today, curve, plan or foresight. By default, all four.")
@click.option("--truth", metavar="STUDY", help="The networks and units as they really are.")
@click.option("--plan-at", type=float, metavar="HOUR", help="When the daily plan is made. By default, at midnight.")
@click.option("--prices-at", type=float, metavar="HOUR", help="When the next day's prices are published.")
@click.option("--replan-every-h", type=float, help="The hours between further plans.")
@click.option(
    "--against", type=click.Path(path_type=Path), metavar="DIR", help="A variant's backtest, to compare with."
)
@flow_option("variable", about="The consumers' flows.")
@start_option
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each plan.")
@solver_option
@click.option("--by-month", is_flag=True, help="Start each month anew, so that months too run side by side.")
@click.option("--workers", type=int, metavar="N", help="Local processes.")
@dask_option
@click.option("--progress/--no-progress", default=None, help="Show progress. By default only in a terminal.")
@out_options("Save each day here, and at the end the results and the report.")
@report_option
def backtest(study: str, out: Path | None, overwrite: bool, report: bool, against: Path | None, **options: Any) -> None:
    """Find what STUDY's past days would have cost under each policy, with the forecasts of the time.

    Options replace those of its [backtest] table. With --out, the same command resumes a run that was stopped.
    """
    from rich.console import Console

    from gridheat.report.backtest_summary import interval_words, table_of, whole
    from gridheat.results.backtest import COSTS_FILE, SUMMARY_FILE, Backtest
    from gridheat.runs.backtesting.backtest import backtest as run
    from gridheat.runs.backtesting.day import POLICIES
    from gridheat.runs.rolling.checkpoint import remove_checkpoint
    from gridheat.tables.period import Period

    options["policies"] = options["policies"] or POLICIES
    if out is not None and not overwrite:
        refuse_overwriting(out, [SUMMARY_FILE, COSTS_FILE, REPORT_FILE, *options["policies"]])
    variant = against and Backtest.read(against)
    step = options.pop("step_minutes")
    opened = open_study(study, **({"step_minutes": step} if step else {}))
    checkpoint = out and out / CHECKPOINT_FOLDER
    if variant:
        options["begin"] = options["begin"] or variant.costs.index[0].date()
        options["days"] = options["days"] or len(variant.costs)
        variant._shared_policies(Period(options["begin"]).start(None), options["days"], options["policies"])
    options["expected"] = {**opened.backtest.get("expected", {}), **_pairs(options["expected"])} or None
    options["truth"] = options["truth"] and open_study(options["truth"])
    try:
        with cluster(options.pop("dask")) as executor:
            result = run(opened, checkpoint=checkpoint, overwrite=overwrite, executor=executor, **options)
    except KeyboardInterrupt:
        advice = "Run the same command again to go on." if out else "Only a run with --out can be resumed."
        raise StoppedError(f"Interrupted. {advice}") from None
    Console().print(result)
    if out is not None and checkpoint is not None:
        result.write(out, overwrite=overwrite, report=report)
        for folder in checkpoint.iterdir():
            remove_checkpoint(folder)
        with suppress(OSError):  # it holds other files
            checkpoint.rmdir()
        show(f"Wrote the costs of each day, and what happened under each policy, to {out}")
        if report:
            show_report_path(out)
    if variant:
        rows = [
            (str(row.Index), [whole(row.saving), interval_words(row)]) for row in result.savings(variant).itertuples()
        ]
        show(f"\nAgainst {against}:")
        Console().print(table_of(["Saving", "95 % interval"], rows))


def _pairs(texts: tuple[str, ...]) -> dict[str, str]:
    beliefs = {}
    for text in texts:
        if "=" not in text:
            raise InputError(f'--expected is "{text}", but must be like price=yesterday.')
        name, _, belief = text.partition("=")
        beliefs[name.strip()] = belief.strip()
    return beliefs
