"""A schedule or a simulation, as pandas tables and a summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.components.market import Market
from gridheat.converters.bid_file import BIDS_FILE, no_bids, read_bids, write_bids
from gridheat.converters.plausibility import speed_warnings
from gridheat.errors import InputError, suggest
from gridheat.files import PLAN_FILE
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.study import Study
from gridheat.graphs.validation import horizon_of, make_case
from gridheat.notes import Notes, ordered, warning
from gridheat.report import console
from gridheat.results import storage
from gridheat.results.bids import Position, bids_of
from gridheat.results.plant_state import State, state_after
from gridheat.results.state import PipeState, state_of
from gridheat.results.tables import operation_in, totals
from gridheat.schema.case import Case
from gridheat.schema.horizon import Horizon
from gridheat.topology.networks import districts
from gridheat.transport.simulator.replay import replay
from gridheat.version import __version__

ROUND_COLUMNS = ["stage", "lower_bound", "upper_bound", "optimality_cuts", "feasibility_cuts"]
CONTROLLED = "This assumes controlled flows. For substations that set their own, use --flow self-regulating."


class Result:
    """What a run found. Each table and each figure of the summary is also an attribute.

    ``result.cost`` is ``result.summary["cost"]``, and ``result.line_flow_mw`` is ``result.tables["line_flow_mw"]``.

    Attributes:
        study: A copy of the study, as it was when it was run.
        tables: A table a quantity, with the start of each step as the index and a column an element.
        summary: The figures of ``summary.json``.
        convergence: A row for each round of Benders decomposition.
        scenarios: The whole result of each scenario, by name. The tables then hold expected values.
    """

    def __init__(
        self,
        study: Study,
        tables: dict[str, pd.DataFrame],
        summary: dict[str, Any],
        convergence: pd.DataFrame | None = None,
        end: PipeState | None = None,
        case: Case | None = None,
        scenarios: Mapping[str, Result] | None = None,
    ) -> None:
        self.scenarios = dict(scenarios or {})
        self._case = case  # the checked study, where the run had it at hand
        self.study = study
        self.tables = tables
        self.summary = summary
        self._end = end
        self._bids: pd.DataFrame | None = None
        self.convergence = rounds_table([]) if convergence is None else convergence

    def __getattr__(self, name: str) -> Any:
        known = {**self.__dict__.get("summary", {}), **self.__dict__.get("tables", {})}
        if name not in known:
            raise AttributeError(f'This result has no table or figure "{name}".{suggest(name, known)}')
        return known[name]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_case": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"scenarios": {}, "_bids": None} | state)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables, *self.summary]

    def __repr__(self) -> str:
        return console.as_plain_text(console.overview(self.summary, self.tables))

    def _repr_html_(self) -> str:
        from gridheat.report.answer import notebook_html

        return notebook_html(self.summary)

    @property
    def bids(self) -> pd.DataFrame:
        """A row for each point of the day-ahead bids: ``time``, ``market``, ``price_per_mwh`` and ``mw`` bought."""
        if self._bids is None:
            self._bids = self._made_bids(Notes())
        return self._bids

    def _made_bids(self, notes: Notes) -> pd.DataFrame:
        rows = self.study.power.elements(Market.table).values() if self.study.power is not None else ()
        if "market_p_mw" not in self.tables or not any(row.get("day_ahead") for row in rows):
            return no_bids()
        if self.scenarios:
            weighted = [(result, self.summary["probabilities"][name]) for name, result in self.scenarios.items()]
        else:
            weighted = [(self, 1.0)]
        positions = [
            Position(horizon_of(result.study), result.tables["market_p_mw"], weight) for result, weight in weighted
        ]
        return bids_of((self._case or make_case(self.study, connected=False))[Market], positions, notes)

    def figure(self, name: str, *, step: int | None = None) -> Any:
        """One chart of the report, as a Plotly figure.

        Args:
            name: Such as ``"power_dispatch"``, ``"heat_dispatch"``, ``"supply_temperature"`` or ``"heat_map"``.
                The error for an unknown name lists those that this result has.
            step: For ``"heat_map"`` and ``"power_map"``: the step to show, counted from 0.
        """
        from gridheat.report.figures import figure

        return figure(self, name, step)

    def write_report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the report alone, to an ``.html`` file or as ``report.html`` in a folder. Returns its path."""
        from gridheat.report.page import result_page, write_page

        return write_page(result_page(self), path, overwrite)

    def write(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write ``summary.json``, a CSV file a table, the study, ``plan.xlsx``, any ``bids.csv`` and the report.

        :func:`read_result` reads them.
        """
        from gridheat.report.plan import has_plan

        end = self._end and self.pipe_state()
        stored = storage.Stored(self.study, self.tables, self.summary, self.convergence, end)
        with collection_paused(), storage.result_folder(folder, overwrite, self.study) as scratch:
            storage.write_files(scratch, stored, self._case)
            for name, result in self.scenarios.items():
                result._bids = self.bids.iloc[:0]  # a scenario has no bid of its own
                result.write(scratch / storage.SCENARIO_FOLDER / name, report=False)
            if len(self.bids):
                write_bids(self.bids, scratch / BIDS_FILE)
            if has_plan(self.summary):
                from gridheat.report.workbook import write_workbook

                write_workbook(self, scratch / PLAN_FILE)
            if report:
                self.write_report(scratch)

    def state(self) -> State:
        """The whole state after the last step, from which another run can start. Of scenarios, the likeliest's."""
        if self.scenarios:
            return self.scenarios[max(self.scenarios, key=self.summary["probabilities"].get)].state()
        pipes = self.pipe_state() if "station_supply_c" in self.tables else None
        return state_after(self._case or make_case(self.study), self.tables, pipes)

    def pipe_state(self) -> PipeState:
        """The water in the pipes after the last step, from which another run can start."""
        if self._end is None:
            if "station_supply_c" not in self.tables:
                raise InputError("This result has no heat network, and so no pipe state.")
            self._end = self._cyclic_state()
        supply_c = self.tables["station_supply_c"]
        end = supply_c.index[-1] + pd.Timedelta(minutes=self.summary["step_minutes"]).round("s")
        return self._end._taken_at(end, supply_c.iloc[-1].to_dict())

    def _cyclic_state(self) -> PipeState:
        waters = []
        for district in districts(self._case or make_case(self.study)):
            if water := replay(district, *operation_in(self.tables, district), keep_end=True).end:
                waters.append((district, water))
        return state_of(waters)


def read_result(folder: str | Path) -> Result:
    """Read what :meth:`Result.write` or ``--out`` wrote."""
    path = Path(folder)
    stored = storage.read_files(path)
    root = path.parent if path.name == storage.SUMMARY_FILE else path
    names = [row["name"] for row in stored.study.scenarios] if "probabilities" in stored.summary else []
    scenarios = {name: Result(*storage.read_files(root / storage.SCENARIO_FOLDER / name)) for name in names}
    result = Result(*stored, scenarios=scenarios)
    if "cost_per_h" in stored.tables:  # a rolling run or a backtest, which bids nothing for the future
        result._bids = no_bids()
    elif "market_p_mw" in stored.tables and (root / BIDS_FILE).is_file():
        result._bids = read_bids(root / BIDS_FILE, next(iter(stored.tables.values())).index.tz)
    return result


def summarise(study: Study, horizon: Horizon, tables: Mapping[str, pd.DataFrame], **figures: Any) -> dict[str, Any]:
    """A summary with every key. Those that do not apply to a run are None."""
    keys = ["status", "cost", "lower_bound", "gap", "flow", "method", "heat_model", "rounds", "flow_steps", "seconds"]
    checks = ["replay_passed", "replay_temperature_error_k", "replay_heat_error_mw", "replay_limit_breach_k"]
    controlled = figures.get("flow") not in (None, "self-regulating")
    notes = [*horizon.notes, *figures.get("notes", ())]
    if study.heat is not None and "pipe_flow_kg_s" in tables:
        notes += [warning("water_too_fast", text) for text in speed_warnings(study.heat, tables["pipe_flow_kg_s"])]
    summary = {
        "format": storage.FORMAT,
        "gridheat": __version__,
        "name": str(study.name),
        "currency": str(study.currency),
        "steps": horizon.steps,
        "step_minutes": round(horizon.step_h * 60, 9),
        **dict.fromkeys(keys),
        "costs": {},
        **totals(tables, horizon.step_h),
        **dict.fromkeys(checks),
        **figures,
        "assumption": CONTROLLED if controlled and figures.get("status") != "simulated" else None,
        "notes": ordered(notes),
    }
    if "grid_loss_mw" in tables:
        summary["grid_loss_mwh"] = float(tables["grid_loss_mw"].to_numpy().sum() * horizon.step_h)
    if study.forecasts:
        summary["forecasts"] = [row["name"] for row in study.forecasts]
    return summary | {"gap_per_mwh": gap_per_mwh(summary)}


def gap_per_mwh(summary: Mapping[str, Any]) -> float | None:
    """The gap per MWh of heat demand. Where sales cancel purchases, it says more than a share of the cost."""
    demand_mwh = summary["heat_served_mwh"] + summary["heat_shed_mwh"]
    if summary["lower_bound"] is None or demand_mwh <= 0:
        return None
    return (summary["cost"] - summary["lower_bound"]) / demand_mwh


def add_notes(result: Result, *notes: str) -> None:
    result.summary["notes"] = ordered([*result.notes, *notes])


def rounds_table(rounds: list[Any]) -> pd.DataFrame:
    rows = [astuple(round_) for round_ in rounds]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="round"), ROUND_COLUMNS)
