"""``gridheat roll``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import open_study, out_options, period_in, refuse_taken_outputs, report_option, show_and_write
from gridheat.cli.solve import plan_options
from gridheat.errors import StoppedError

CHECKPOINT_FOLDER = "checkpoint"


@click.command()
@click.argument("study")
@click.option("--window-h", type=float, default=24, show_default=True, help="The hours kept of each solve.")
@click.option("--look-ahead-h", type=float, default=24, show_default=True, help="The further hours that each sees.")
@plan_options
@out_options("Save each window here, and at the end the tables and summary.json.")
@report_option
def roll(study: str, out: Path | None, overwrite: bool, report: bool, **options: Any) -> None:
    """Schedule a long STUDY window by window.

    With --out, the same command resumes a run that was stopped. Limits on time and rounds hold for each window.
    """
    from gridheat.runs.rolling.checkpoint import remove_checkpoint
    from gridheat.runs.rolling.roll import roll as run

    state = options.pop("write_state")
    refuse_taken_outputs(out, overwrite, state)
    checkpoint = None if out is None else out / CHECKPOINT_FOLDER
    opened = open_study(study, **period_in(options))
    try:
        result = run(opened, checkpoint=checkpoint, overwrite=overwrite, **options)
    except KeyboardInterrupt:
        if checkpoint is None:
            raise StoppedError("Interrupted. Only a run with --out can be resumed.") from None
        raise StoppedError(f"Interrupted. Run the same command again to go on from {checkpoint}.") from None
    show_and_write(result, out, overwrite, report, state)
    if checkpoint is not None:
        remove_checkpoint(checkpoint)
