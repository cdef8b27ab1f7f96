"""``gridheat cross-check``."""

from __future__ import annotations

from pathlib import Path

import click

from gridheat.cli.common import open_study, out_options, show
from gridheat.errors import InfeasibleError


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
