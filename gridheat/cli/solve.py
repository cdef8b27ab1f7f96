"""``gridheat solve``, and ``clear``, which solves after the auction."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gridheat.cli.common import (
    choice,
    cluster,
    dask_option,
    flow_option,
    open_study,
    out_options,
    period_in,
    period_options,
    plain_warnings,
    refuse_taken_outputs,
    report_option,
    show,
    show_and_write,
    solver_option,
    stacked,
    start_option,
    step_option,
    write_state_option,
)
from gridheat.cli.operators import remote_arguments, remote_options
from gridheat.errors import Fault, InputError
from gridheat.files import OUTPUT_IS_INPUT

solve_options = stacked(
    flow_option("variable", about="The consumers' flows: given, optimised, or set by their own valves."),
    choice("--method", "central", "benders", about="One model, or two operators who agree by cuts."),
    choice("--heat-model", "transport", "node", "steady", about="Exact plug flow, the paper's model, or no storage."),
    click.option("--gap", type=float, default=1e-6, show_default=True, help="Allowed share above the optimum."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Then give the best schedule so far."),
    click.option("--max-rounds", type=int, metavar="N", help="Likewise, for rounds of Benders decomposition."),
    click.option("--stabilise/--plain", default=True, help="Stabilised Benders, or the paper's plain method."),
    solver_option,
    click.option("--progress/--no-progress", default=None, help="Show progress. By default only in a terminal."),
)
PATH = click.Path(path_type=Path)
plan_options = stacked(
    period_options,
    step_option,
    start_option,
    write_state_option,
    click.option("--baseline", is_flag=True, help="Also solve today's operation, and say what the plan saves."),
    click.option("--decisions", type=PATH, metavar="DIR", help="Fix this plan's shared decisions."),
    solve_options,
    click.option("--bids/--no-bids", default=True, help="Whether Benders tells the heat side what heat would cost."),
)


@click.command()
@click.argument("study")
@plan_options
@click.option("--value-of-information", is_flag=True, help="With scenarios: what they, and foresight, are worth.")
@click.option("--workers", type=int, metavar="N", help="With scenarios: local processes.")
@dask_option
@click.option("--write-model", type=PATH, metavar="FILE", help="First write the model, .lp or .mps.")
@remote_options
@out_options("Write the tables and summary.json here.")
@report_option
def solve(
    study: str, write_model: Path | None, out: Path | None, overwrite: bool, report: bool, **options: Any
) -> None:
    """Find the cheapest schedule of STUDY."""
    from gridheat.model.user import model_file
    from gridheat.runs.build_model import build_model
    from gridheat.runs.solve import solve as run

    state = options.pop("write_state")
    refuse_taken_outputs(out, overwrite, state)
    if write_model is not None:
        model_file.check_model_file(write_model, overwrite)
    with plain_warnings(), cluster(options.pop("dask")) as executor:
        options = remote_arguments(options, out)
        opened = open_study(study, **period_in(options))
        if write_model is not None:
            model_options = {name: options[name] for name in ("flow", "heat_model", "start", "decisions")}
            model = build_model(opened, **model_options)
            model_file.write_model(model, write_model, overwrite)
            show(f"Wrote the model to {write_model}\n")
        result = run(opened, executor=executor, **options)
    show_and_write(result, out, overwrite, report, state)


@click.command()
@click.argument("study")
@click.option("--bid", type=PATH, required=True, metavar="DIR", help="The folder of the plan that was bid.")
@click.option("--prices", type=PATH, metavar="FILE", help="The auction's prices. By default, the study's own.")
@period_options
@step_option
@start_option
@write_state_option
@solve_options
@click.option("--baseline", is_flag=True, help="Also run today's set points, and show what the plan saves.")
@out_options("Write the final plan here.")
@report_option
def clear(
    study: str, bid: Path, prices: Path | None, out: Path | None, overwrite: bool, report: bool, **options: Any
) -> None:
    """Clear a bid at the auction's prices, and plan STUDY with what is then sold. By default, to the bid's end."""
    from gridheat.runs.clear import clear as cleared
    from gridheat.runs.clear import read_bid
    from gridheat.runs.solve import solve as run
    from gridheat.tables.period import Period

    if out is not None and out.exists() and bid.exists() and out.samefile(bid):
        raise InputError(Fault(OUTPUT_IS_INPUT, place=str(out)))
    state = options.pop("write_state")
    refuse_taken_outputs(out, overwrite, state)
    plan = read_bid(bid)
    period = period_in(options)
    times = next(iter(plan.tables.values())).index
    begin = Period(period.setdefault("begin", times[0].isoformat())).start(times.tz)
    if (hours_left := (times[-1] - begin).total_seconds() / 3600 + plan.step_minutes / 60) > 0:
        period.setdefault("hours", hours_left)
    with plain_warnings():
        opened = open_study(study, **{"step_minutes": plan.step_minutes} | period)
        result = run(cleared(opened, plan, prices), **options)
    show_and_write(result, out, overwrite, report, state)
