"""``gridheat forecast`` and ``calibrate``: the commands that learn from history."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import flow_option, open_study, out_options, report_option, show, show_report_path, warn
from gridheat.errors import Fault, InputError
from gridheat.files import OUTPUT_IS_INPUT, STUDY_FILE, refuse_overwriting, staged_folder

_PATH = click.Path(path_type=Path)
MOST_ROWS = 48


@click.command()
@click.argument("history", type=_PATH)
@click.argument("weather", type=_PATH)
@click.option("--load", default="heat_mw", show_default=True, metavar="HEADER", help="The load's column in HISTORY.")
@click.option(
    "--outdoor-c", default="outdoor_c", show_default=True, metavar="HEADER", help="The outdoor temperature's."
)
@click.option("--time-zone", metavar="ZONE", help="The local clock, such as Europe/Copenhagen.")
@click.option("--country", metavar="CODE", help="Whose holidays count, such as DE-BY. By default, the time zone's.")
@click.option("--from", "begin", metavar="TIME", help="Like 2025-01-24 or tomorrow. By default, when WEATHER begins.")
@click.option("--hours", type=float, help="By default, until WEATHER ends.")
@click.option("--step-minutes", type=float, help="By default, the step of WEATHER.")
@click.option("--out", type=_PATH, metavar="FILE", help="Write the forecast to this CSV file.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it is there.")
def forecast(history: Path, weather: Path, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Forecast the heat load from the archive HISTORY, for the outdoor temperature in WEATHER."""
    from gridheat.forecasting.load import forecast_load
    from gridheat.notes import at_level
    from gridheat.results.storage import write_table

    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(Fault("must end in .csv.", place=str(out)))
        refuse_overwriting(out.parent, () if overwrite else [out.name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are among the notes
        table = forecast_load(history, weather, **options)
    for note in at_level("warning", table.attrs["notes"]):
        warn(note)
    show(table.rename_axis(None).to_string(max_rows=MOST_ROWS, min_rows=MOST_ROWS // 2, float_format="{:#.4g}".format))
    show(f"\n{table.attrs['accuracy'] or 'The archive is too short to tell how accurate the forecast is.'}")
    for note in at_level("info", table.attrs["notes"]):
        show(f"Note: {note}")
    if out is not None:
        with staged_folder(out.parent, overwrite=overwrite) as scratch:
            write_table(table, scratch / out.name)
        show(f"\nWrote {out}")


@click.command()
@click.argument("study")
@click.option("--measurements", type=_PATH, required=True, metavar="FILE", help="The sensors' and meters' readings.")
@flow_option(about="How consumers without a flow meter behave.")
@click.option(
    "--unseen", type=float, default=1 / 3, help="The share of the record that judges the fit.  [default: 1/3]"
)
@out_options("Write the fitted study here, with its tables and its page in calibration/.")
@report_option
def calibrate(study: str, measurements: Path, out: Path | None, overwrite: bool, report: bool, **options: Any) -> None:
    """Fit the pipes, the substations and the sensors' offsets of STUDY to measurements."""
    from rich.console import Console

    from gridheat.calibration.calibrate import calibrate as run
    from gridheat.calibration.result import FOLDER

    opened = open_study(study)
    original = opened._files[0] if opened._files else None
    if out is not None:
        if original and (out / STUDY_FILE).exists() and (out / STUDY_FILE).samefile(original):
            raise InputError(Fault(OUTPUT_IS_INPUT, place=str(out / STUDY_FILE)))
        refuse_overwriting(out, () if overwrite else (STUDY_FILE,))
    fit = run(opened, measurements, **options)
    Console(highlight=False).print(fit)
    if out is not None:
        fit._write(out, overwrite, report, original)
        show(f"\nWrote {out / STUDY_FILE}, and what changed to {out / FOLDER}")
        if report:
            show_report_path(out / FOLDER)
