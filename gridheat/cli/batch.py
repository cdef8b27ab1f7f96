"""``gridheat batch``."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import cluster, dask_option, open_study, out_options, report_option, show
from gridheat.cli.solve import solve_options
from gridheat.errors import GridheatError, StoppedError
from gridheat.files import STUDY_FILE, as_text, refuse_overwriting, staged_folder

SUMMARY_FILE = "batch.csv"


@click.command()
@click.argument("studies", nargs=-1, required=True, metavar="STUDY...")
@solve_options
@click.option("--workers", type=int, metavar="N", help="Local processes. By default, one a core.")
@dask_option
@out_options("Write each result into a folder of its own here, and batch.csv.")
@report_option
def batch(
    studies: Sequence[str],
    workers: int | None,
    dask: str | None,
    out: Path | None,
    overwrite: bool,
    report: bool,
    progress: bool | None,
    **options: Any,
) -> None:
    """Solve several studies side by side.

    One that fails does not stop the others. The exit code is that of the first study that failed.
    """
    from gridheat.results.storage import refuse_taken
    from gridheat.runs.batch import outcomes, summary_row

    named = _named(studies)
    if out is not None:
        refuse_overwriting(out, () if overwrite else (SUMMARY_FILE,))
        for name in named:
            refuse_taken(out / name, overwrite)
    opened = {}
    errors: dict[str, GridheatError] = {}
    rows = {}
    for name, source in named.items():
        try:
            opened[name] = open_study(source)
        except GridheatError as error:
            errors[name] = error
    with suppress(KeyboardInterrupt), cluster(dask) as executor:
        for name, outcome in outcomes(opened, options, executor, workers, progress):
            if isinstance(outcome, GridheatError):
                errors[name] = outcome
            elif out is not None:
                try:
                    outcome.write(out / name, overwrite=overwrite, report=report)
                except GridheatError as error:
                    errors[name] = error
            rows[name] = summary_row(outcome)
    errors |= {name: StoppedError("Interrupted.") for name in opened if name not in rows}
    _report({name: summary_row(errors[name]) if name in errors else rows[name] for name in named}, out, overwrite)
    exit_codes = [errors[name].exit_code for name in named if name in errors]
    click.get_current_context().exit(exit_codes[0] if exit_codes else 0)


def _named(sources: Sequence[str]) -> dict[str, str]:
    """A study goes by the name of its file or, if that is study.toml, of its folder. Equal names get a number."""
    named: dict[str, str] = {}
    taken = {SUMMARY_FILE}
    for source in sources:
        path = Path(source).resolve()
        stem = (path.parent.name if path.name == STUDY_FILE else path.name.removesuffix(".toml")).strip(".") or "study"
        name = stem
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.lower())
        named[name] = source
    return named


def _report(rows: Mapping[str, Mapping[str, Any]], out: Path | None, overwrite: bool) -> None:
    from gridheat.runs.batch import summary_table

    width = max(map(len, rows))
    for name, row in rows.items():
        if row["error"]:
            show(f"{name:<{width}}  {row['status']}", "red")
            show("\n".join(f"    {line}" for line in row["error"].splitlines()))
        else:
            failed = "  failed its replay" if row["replay_passed"] is False else ""
            show(f"{name:<{width}}  {row['status']:<15}  {row['cost']:>16,.2f}{failed}", "red" if failed else None)
    if out is not None:
        table = summary_table({as_text(name): {**row, "error": as_text(row["error"])} for name, row in rows.items()})
        with staged_folder(out, overwrite=overwrite) as scratch:
            table.to_csv(scratch / SUMMARY_FILE, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)
        solved = sum(not row["error"] for row in rows.values())
        show(f"\nWrote {solved} of {len(rows)} results and {SUMMARY_FILE} to {out}")
