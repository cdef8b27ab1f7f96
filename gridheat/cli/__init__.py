"""The command line. Commands import what they need when they run, so that help comes at once."""

from __future__ import annotations

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import click

from gridheat.cli.analysis import compare, cross_check, simulate
from gridheat.cli.backtest import backtest
from gridheat.cli.batch import batch
from gridheat.cli.history import calibrate, forecast
from gridheat.cli.operators import serve, split
from gridheat.cli.roll import roll
from gridheat.cli.solve import clear, solve
from gridheat.cli.studies import check, convert, example
from gridheat.cli.verbose import verbose_option
from gridheat.errors import Fault, GridheatError, InputError, StoppedError, one_line
from gridheat.files import keeping_inputs
from gridheat.version import __version__

HEADLINES = {2: "Bad input", 3: "Infeasible", 4: "Stopped"}


class _Commands(click.Group):
    """Turns gridheat's errors into a message and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        try:
            with keeping_inputs():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            error: GridheatError = StoppedError("Interrupted.")
        except GridheatError as caught:
            error = caught
        lines = [one_line(line) for line in str(error).splitlines()]
        click.secho(f"{HEADLINES.get(error.exit_code, 'Error')}:", fg="red", bold=True, err=True, nl=len(lines) > 1)
        click.echo("\n".join(("  " if len(lines) > 1 else " ") + line for line in lines), err=True)
        raise click.exceptions.Exit(error.exit_code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="gridheat")
@click.option(
    "--components",
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    metavar="FILE",
    help="Run this Python file first, to register its kinds of unit.",
)
def main(components: tuple[str, ...]) -> None:
    """Schedule a power grid and district-heating networks together. Try: gridheat solve p6h6

    STUDY is a study file, a folder with a study.toml, or the name of a bundled study.

    Exit codes: 0 done, 2 bad input, 3 infeasible, 4 stopped with no schedule.
    """
    for path in components:
        try:
            runpy.run_path(path, run_name=f"components_in_{Path(path).stem}")
        except GridheatError:
            raise
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(Fault(f"{type(error).__name__}: {error}", place=place)) from error


for command in (
    solve,
    clear,
    compare,
    simulate,
    cross_check,
    roll,
    backtest,
    batch,
    forecast,
    calibrate,
    split,
    serve,
    check,
    convert,
    example,
):
    main.add_command(verbose_option(command) if command not in (split, check, convert, example) else command)
