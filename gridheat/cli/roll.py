"""``gridheat roll``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import (
    open_study,
    out_options,
    period_in,
    period_options,
    report_option,
    show_and_write,
    start_option,
    step_option,
)
from gridheat.cli.solve import solve_options
from gridheat.errors import StoppedError

CHECKPOINT_FOLDER = "checkpoint"


@click.command()
@click.argument("study")
@click.option("--window-h", type=float, default=24, show_default=True, help="The hours kept of each solve.")
@click.option("--look-ahead-h", type=float, default=24, show_default=True, help="The further hours that each sees.")
@period_options
@step_option
@solve_options
@start_option
@out_options("Save each window here, and at the end the tables and summary.json.")
@report_option
def roll(study: str, start: Path | None, out: Path | None, overwrite: bool, report: bool, **options: Any) -> None:
    """Schedule a long STUDY window by window.

    With --out, the same command resumes a run that was stopped. Limits on time and rounds hold for each window.
    """
    from gridheat.results.storage import refuse_taken
    from gridheat.runs.checkpoint import remove_checkpoint
    from gridheat.runs.rolling import roll as run

    if out is not None:
        refuse_taken(out, overwrite)
    checkpoint = None if out is None else out / CHECKPOINT_FOLDER
    opened = open_study(study, **period_in(options))
    try:
        result = run(opened, start=start, checkpoint=checkpoint, overwrite=overwrite, **options)
    except KeyboardInterrupt:
        if checkpoint is None:
            raise StoppedError("Interrupted. Only a run with --out can be resumed.") from None
        raise StoppedError(f"Interrupted. Run the same command again to go on from {checkpoint}.") from None
    show_and_write(result, out, overwrite, report)
    if checkpoint is not None:
        remove_checkpoint(checkpoint)
