"""A heat operator's own study: its networks for the service, and its results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from math import inf
from pathlib import Path
from secrets import token_bytes
from typing import Any

import numpy as np

from gridheat.algebra.system import Readout
from gridheat.errors import InputError
from gridheat.files import read_json
from gridheat.graphs.study import Study
from gridheat.model.heat.formulation import EndConditions
from gridheat.model.user.extension import Extend
from gridheat.remote.network import CheckedPlan, NetworkFactory
from gridheat.remote.protocol import Agree, Hello, Refusal, TimeGrid
from gridheat.results import storage
from gridheat.results.assembly import assemble
from gridheat.results.checks import Checked, check, replay_misses
from gridheat.results.result import Result
from gridheat.results.state import PipeState, water_in
from gridheat.schema.case import Case
from gridheat.schema.fields import Element, fingerprint
from gridheat.schema.ports import SUPPLY
from gridheat.schema.study import Coupling
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.coordinator import Dispatch, HeatPlan, Schedule
from gridheat.solvers.heat_model import HeatModel, HeatTerms, apply_extension
from gridheat.solvers.stages import Stage
from gridheat.topology.networks import districts
from gridheat.topology.substations import Substations
from gridheat.version import __version__

RUNS_FOLDER = "runs"


class HeatSide:
    """``out`` gets each run's result under ``runs/``, and holds the latest itself."""

    def __init__(
        self,
        study: Study,
        case: Case,
        start: PipeState | None,
        out: Path | None,
        overwrite: bool,
        report: bool,
        extend: Extend | None = None,
        solver: Any = "highs",
    ) -> None:
        self._case = case
        self._start = start
        if study.power is not None or case.every(Coupling):
            raise InputError(
                "A heat operator's study has no [power] and no [coupling]. Run gridheat split on it first."
            )
        if not case.ports():
            raise InputError("No station is coupled. Set coupled = true where the power operator feeds heat in.")
        self._study = study
        self._out = out
        self._overwrite = overwrite
        self._report = report
        self._networks = networks = districts(case)
        self.flow = case.heat.flow
        stations = [port.station for port in case.ports() if port.quantity == SUPPLY]
        lowest_c, highest_c = case.supply_range(stations)
        self.supply_limits = tuple(zip(stations, lowest_c[:, 0].tolist(), highest_c[:, 0].tolist(), strict=True))
        if self.flow == "self-regulating":
            for district in networks:
                Substations.of(district)  # raises the faults of the substations at once
        self.has_remote_tanks = bool(case.remote_tanks)
        self._extend = extend
        self._salt = token_bytes() if extend else b""  # nothing tells whether a function changed
        self._waters = None if start is None else [water_in(start, district) for district in networks]
        self.factories = []
        for number in range(len(networks)):
            model = partial(self._model, number)
            replay = partial(self._check, number)
            ports = LocalSubproblem(model()).ports if extend else model().ports  # refuses integers at once
            self.factories.append(NetworkFactory(ports, case.horizon.steps, model, replay, solver))
        if out is not None:
            storage.refuse_taken(out, self._may_replace(out))

    def _model(self, number: int) -> HeatModel:
        """An extension sees all networks, so it takes a model of each."""
        case = self._case
        waters = self._waters
        models = {}
        for index, district in enumerate(self._networks):
            if index == number or self._extend:
                conditions = EndConditions(waters[index]) if waters else None
                models[index] = HeatModel(district, case.ports(), HeatTerms(conditions, replay_misses=replay_misses))
        if self._extend:
            apply_extension(self._extend, None, list(models.values()), None)
        return models[number]

    def fingerprint(self) -> bytes:
        """Differs if the study or gridheat does, and with it the cuts. It never leaves this side."""
        case = self._case
        records = case.settings, case.heat, *case.every(Element)
        digest = sha256(repr((__version__, *map(fingerprint, records))).encode() + self._salt)
        digest.update(repr((TimeGrid.of(case.horizon), list(case.horizon.profiles))).encode())
        pieces = [values for water in self._waters or () for side in (water.supply, water.return_) for values in side]
        for values in (*case.horizon.profiles.values(), *pieces):
            digest.update(np.asarray(values).tobytes())
        return digest.digest()

    def admit(self, hello: Hello) -> None:
        time_grid = TimeGrid.of(self._case.horizon)
        currency = str(self._case.settings.currency)
        if not time_grid.matches(hello.time_grid):
            cause = f"The time grids differ: the heat side has {time_grid}, and the power side {hello.time_grid}."
            raise Refusal("different_time_grid", cause)
        if currency and hello.currency and currency.strip().casefold() != hello.currency.strip().casefold():
            cause = f'The heat side counts in "{currency[:40]}", and the power side in "{hello.currency[:40]}".'
            raise Refusal("different_currency", cause)
        if self._waters and hello.heat_model != "transport":
            raise Refusal("unsupported", 'This service can only use the heat model "transport".')

    def result(self, plans: Sequence[CheckedPlan], stage: Stage, terms: Agree, run: str, seconds: float) -> Result:
        """The replayed schedule, written out. Its cost is this operator's own."""
        heat, replays = zip(*plans, strict=True)
        schedule = Schedule(terms.status, -inf, Dispatch(Readout(), list(heat)), stage, terms.flow_steps)
        result = assemble(self._study.copy(), self._case, schedule, self._start, replays, terms.flow, "benders")
        result.summary |= {"rounds": terms.rounds, "seconds": seconds, "run": run}
        if self._out is not None:
            result.write(self._out / RUNS_FOLDER / run, overwrite=True, report=False)
            result.write(self._out, overwrite=self._may_replace(self._out), report=self._report)
        return result

    def _check(self, number: int, stage: Stage, plan: HeatPlan) -> Checked:
        return check(plan, self._waters[number] if self._waters else None, stage.means_only, self._case)

    def _may_replace(self, out: Path) -> bool:
        """The latest result may give way, as long as its copy is kept."""
        with suppress(InputError, OSError, ValueError):
            run = read_json(out / storage.SUMMARY_FILE, "a result's summary", storage.FORMAT).get("run")
            if (out / RUNS_FOLDER / str(run) / storage.SUMMARY_FILE).is_file():
                return True
        return self._overwrite
