"""``gridheat split`` and ``gridheat serve``, and the options with which ``gridheat solve`` reaches a service."""

from __future__ import annotations

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from gridheat.cli.common import (
    open_study,
    out_options,
    period_in,
    period_options,
    plain_warnings,
    refuse_taken_outputs,
    report_option,
    show,
    show_report_path,
    show_result,
    solver_option,
    stacked,
    start_option,
    step_option,
    warn,
    write_state_option,
)
from gridheat.errors import Fault, InputError, StoppedError
from gridheat.files import STUDY_FILE, staged_folder

FILE = click.Path(path_type=Path, dir_okay=False)
message_log = click.option("--message-log", type=FILE, help="Add every message that this side sends to this file.")
remote_options = stacked(
    click.option("--heat-url", multiple=True, metavar="URL", help="A heat operator's service. Repeat it for several."),
    click.option("--heat-ca", type=FILE, help="Trust this certificate, instead of the system's."),
    click.option(
        "--heat-timeout",
        type=float,
        default=60,
        show_default=True,
        metavar="SECONDS",
        help="How long to keep trying a heat operator that does not answer.",
    ),
    click.option("--journal", type=FILE, help="Keep the cuts here, to resume from. By default in the --out folder."),
    message_log,
)


def remote_arguments(options: dict[str, Any], out: Path | None) -> dict[str, Any]:
    """The options of ``gridheat solve``, as ``solve`` takes them."""
    from gridheat.remote.journal import JOURNAL_FILE

    if not options["heat_url"]:
        return options | {"heat_url": None}
    has_method = click.get_current_context().get_parameter_source("method") is not ParameterSource.DEFAULT
    if has_method and options["method"] != "benders":
        raise InputError("--heat-url needs --method benders: a central solve would need the heat operator's data.")
    return options | {"journal": options["journal"] or (out and out / JOURNAL_FILE)}


@click.command()
@click.argument("study")
@click.option("--by-network", is_flag=True, help="Give each separate heat network an operator of its own.")
@out_options("Write power/study.toml and heat/study.toml here.", required=True)
def split(study: str, by_network: bool, out: Path, overwrite: bool) -> None:
    """Give each operator its own part of STUDY."""
    from gridheat.converters.study_writer import write_files
    from gridheat.runs.split import split as run

    with plain_warnings():
        parts = run(open_study(study), by_network=by_network)
    names = ["power", *(f"heat-{n}" if by_network else "heat" for n in range(1, len(parts)))]
    with staged_folder(out, overwrite=overwrite) as scratch:
        for name, part in zip(names, parts, strict=True):
            (scratch / name).mkdir()
            write_files(part, scratch / name / STUDY_FILE)
        written = {path.relative_to(scratch) for path in scratch.rglob("*")}
    for name in names:
        show(f"Wrote {out / name / STUDY_FILE}")
        for path in sorted(path for path in (out / name).iterdir() if path.relative_to(out) not in written):
            cause = "is not part of this study. Look at it before you hand the folder over."
            warn(Fault(cause, place=str(path)))


@click.command()
@click.argument("study")
@click.option("--port", type=int, default=8642, show_default=True, help="With 0, any free one.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--tls-cert", type=FILE, help="Speak HTTPS, with this certificate.")
@click.option("--tls-key", type=FILE, help="The certificate's key.")
@period_options
@step_option
@start_option
@write_state_option
@click.option("--max-runs", type=int, default=8, show_default=True, help="The most unfinished runs.")
@click.option("--once", is_flag=True, help="Stop after the first agreed schedule.")
@solver_option
@message_log
@out_options("Write the agreed schedules here, and the journal that a restart resumes from.")
@report_option
def serve(study: str, start: Path | None, write_state: Path | None, once: bool, **options: Any) -> None:
    """Be the heat operator of STUDY for gridheat solve --heat-url.

    Both sides need the same secret in the environment variable GRIDHEAT_TOKEN.
    """
    from gridheat.runs.serve import serve as run

    refuse_taken_outputs(None, options["overwrite"], write_state)
    with plain_warnings(), _events_shown(), suppress(KeyboardInterrupt):
        opened = open_study(study, **period_in(options))
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with run(opened, start=start, **options) as service:
            show(f"Listening at {service.url}")
            if options["out"] is None:
                warn("without --out, no schedule is written and no run outlives a restart.")
            while True:
                with suppress(StoppedError):  # short waits, which Ctrl-C can break on every system
                    result = service.wait(1.0)
                    show_result(result)
                    if options["out"] is not None:
                        show(f"\nWrote {len(result.tables)} tables and summary.json to {options['out']}")
                        if options["report"]:
                            show_report_path(options["out"])
                    if write_state is not None:
                        result.state().write(write_state, overwrite=True)
                    if once:
                        return


class _Shown(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        show(record.getMessage(), "yellow" if record.levelno > logging.INFO else None, err=True)


@contextmanager
def _events_shown() -> Iterator[None]:
    logger = logging.getLogger("gridheat.serve")
    handler = _Shown()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
