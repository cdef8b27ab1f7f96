"""Prints the table of docs/performance.md, and fails if a target is missed."""

from __future__ import annotations

import os
import platform
import tempfile
from pathlib import Path

import click

from benchmarks.targets import GROUPS


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
def main(groups: tuple[str, ...]) -> None:
    """Measure GROUPS of targets, or all of them. Keep the machine idle meanwhile."""
    click.echo(
        f"{os.cpu_count()} cores, {platform.machine()} {platform.system()}, Python {platform.python_version()}\n"
    )
    click.echo("| What | Measured | Ratio | At most |\n|---|---|---|---|")
    missed = False
    for name in groups or GROUPS:
        with tempfile.TemporaryDirectory() as scratch:
            for ratio in GROUPS[name](Path(scratch)):
                click.echo(ratio)
                missed |= not ratio.met
    raise SystemExit(missed)


if __name__ == "__main__":
    main()
