"""``--verbose``, which shows the loggers under ``gridheat`` on standard error."""

from __future__ import annotations

import logging
import time

import click

from gridheat.cli.common import show


class _Timed(logging.Handler):
    """Each line begins with the seconds since the command began."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name != "gridheat.serve":  # that command shows those lines anyway
            part = record.name.removeprefix("gridheat.")
            show(f"{record.created - self._began:7.1f} s  {part:<8}  {record.getMessage()}", err=True)


def _show_log(context: click.Context, _: click.Parameter, times: int) -> None:
    if not times:
        return
    logger = logging.getLogger("gridheat")
    handler = _Timed()
    level_before = logger.level
    logger.setLevel(logging.INFO if times == 1 else logging.DEBUG)
    logger.addHandler(handler)
    context.call_on_close(lambda: logger.removeHandler(handler))
    context.call_on_close(lambda: logger.setLevel(level_before))


verbose_option = click.option(
    "-v",
    "--verbose",
    count=True,
    expose_value=False,
    callback=_show_log,
    help="Log each stage, round and long solve. Given twice, every solve.",
)
