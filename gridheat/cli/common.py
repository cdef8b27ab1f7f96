"""What the commands share: options, opening a study, and printing."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridheat.errors import Fault, InputError, printable, suggest
from gridheat.files import PLAN_FILE, REPORT_FILE, STUDY_FILE, refuse_overwriting

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from gridheat.graphs.study import Study
    from gridheat.results.result import Result

Decorator = Callable[[Any], Any]


def stacked(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def choice(flag: str, *values: str, about: str) -> Decorator:
    """An option whose first value is its default."""
    kind = click.Choice(values, case_sensitive=False)
    return click.option(flag, type=kind, default=values[0], show_default=True, help=about)


def flow_option(*modes: str, about: str) -> Decorator:
    kind = click.Choice(("constant", "follow-load", *modes, "self-regulating"), case_sensitive=False)
    return click.option("--flow", type=kind, help=f"{about}  [default: the study's, or constant]")


def out_options(about: str, *, required: bool = False) -> Decorator:
    return stacked(
        click.option("--out", type=click.Path(path_type=Path), metavar="DIR", required=required, help=about),
        click.option("--overwrite", is_flag=True, help="Replace files that are already there."),
    )


solver_option = click.option(
    "--solver", default="highs", show_default=True, metavar="NAME", help="Any that Pyomo knows, such as cbc or gurobi."
)
period_options = stacked(
    click.option("--from", "begin", metavar="TIME", help='Like 2025-01-24, "2025-01-24 06:00" or tomorrow.'),
    click.option("--hours", type=float, help="How long the period lasts. By default, as long as the profiles."),
)
step_option = click.option("--step-minutes", type=float, help="By default, the step of the first profile file.")
start_option = click.option(
    "--start", type=click.Path(path_type=Path), help="Measurements, a state, a pipe state or a result's folder."
)
write_state_option = click.option(
    "--write-state", type=click.Path(path_type=Path), metavar="FILE", help="Write the state at the end, for --start."
)
dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Solve on the Dask cluster whose scheduler is at this address."
)
report_option = click.option("--report/--no-report", default=True, help="Whether --out gets report.html too.")


def period_in(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the period's options from ``options``, and give those that are set."""
    return {
        name: value for name in ("begin", "hours", "step_minutes") if (value := options.pop(name, None)) is not None
    }


def open_study(name: str, **period: Any) -> Study:
    """The study at a path or, where there is none, the bundled study of that name. Prints its warnings."""
    from gridheat.converters.plausibility import profile_warnings
    from gridheat.converters.study_reader import read_study
    from gridheat.networks.ready import STUDIES, example, examples

    if name in examples() and not (os.path.isfile(name) or os.path.isfile(Path(name, STUDY_FILE))):
        if (STUDIES / name).is_dir():
            return read_study(STUDIES / name, **period)
        return example(name).period(**period) if period else example(name)
    if not os.path.lexists(name):
        cause = f"there is no such file, and no bundled study of that name.{suggest(name, examples())}"
        raise InputError(Fault(cause, place=name))
    study = read_study(name, **period)
    show_import_warnings(study)
    if study.heat is not None and study.profiles is not None:
        for warning in profile_warnings(study.heat, study.profiles):
            warn(warning)
    return study


def import_reports(study: Study) -> list[Any]:
    networks = [network for network in (study.power, study.heat) if network is not None]
    return [network.graph["import_report"] for network in networks if "import_report" in network.graph]


def show(text: object, colour: str | None = None, *, err: bool = False) -> None:
    """Print text that may hold users' words."""
    click.secho(printable(text), fg=colour, err=err)


def warn(text: object) -> None:
    show(f"Warning: {text}", "yellow", err=True)


def show_import_warnings(study: Study) -> None:
    for report in import_reports(study):
        for warning in report.warnings:
            warn(f"{report.source}: {warning}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings at once, and without the line of source that raised them."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(message)
        yield


def show_result(result: Result) -> None:
    from rich.console import Console

    from gridheat.report.console import overview

    Console(highlight=False).print(overview(result.summary, result.tables))


def refuse_taken_outputs(out: Path | None, overwrite: bool, state: Path | None = None) -> None:
    """Refuse outputs that could not be written, before a long run and not after it."""
    from gridheat.results.storage import refuse_taken

    if out is not None:
        refuse_taken(out, overwrite)
    if state is not None:
        if state.suffix.lower() != ".json":
            raise InputError(Fault("must end in .json, by which --start knows a state.", place=str(state)))
        refuse_overwriting(state.parent, () if overwrite else [state.name])


def show_and_write(result: Result, out: Path | None, overwrite: bool, report: bool, state: Path | None = None) -> None:
    from gridheat.converters.bid_file import BIDS_FILE
    from gridheat.report.plan import has_plan
    from gridheat.report.wording import FAILED, has_failed

    show_result(result)
    if out is not None:
        result.write(out, overwrite=overwrite, report=report)
        show(f"\nWrote {len(result.tables)} tables and summary.json to {out}")
        if has_failed(result.summary):
            show(f"The plan {FAILED}, so check it before anyone runs it: {out / PLAN_FILE}", "red")
        elif has_plan(result.summary):
            show(f"The plan for the control room: {out / PLAN_FILE}")
        if len(result.bids):
            show(f"The bid for the exchange: {out / BIDS_FILE}")
        if report:
            show_report_path(out)
    if state is not None:
        result.state().write(state, overwrite=overwrite)
        show(f"Wrote the state at the end to {state}")


def show_report_path(out: Path) -> None:
    """Print the path as a link, which most terminals open at a click."""
    show(f"Open the report: {(out / REPORT_FILE).absolute().as_uri()}")


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'gridheat[dask]'.") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(Fault(f"no Dask scheduler answers there: {error}", place=address)) from None
    with client:
        yield client.get_executor()
