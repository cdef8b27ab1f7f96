"""One heat network in one run, at the service: it answers each question once, and can be rebuilt from the journal.

The journal holds the outcomes of the settled stages, and the few requests that set up the open stage.
"""

from __future__ import annotations

import json
import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from typing import Any

from gridheat.arrays import Floats
from gridheat.errors import Fault, GridheatError
from gridheat.remote.journal import Journal
from gridheat.remote.outcomes import pack, unpack
from gridheat.remote.protocol import MOST_STAGES, QUESTIONS, Empty, Evaluate, Opened, Refusal
from gridheat.remote.wire import decode, encode
from gridheat.remote.wire_stage import WireStage
from gridheat.results.checks import Checked, remarks_on
from gridheat.schema.ports import Port
from gridheat.solvers.benders.messages import MOST_BIDS, Bids, Entries, Finished, LinkedBids
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.coordinator import HeatPlan
from gridheat.solvers.heat_model import HeatModel
from gridheat.solvers.stages import Stage

LARGEST_MW = 1e7
ROUNDING_MW = 1e-4
LARGEST_PRICE = 1e15
MOST_FAILED_REPLAYS = 8  # each takes a replay
CheckedPlan = tuple[HeatPlan, Checked]


@dataclass
class _State:
    """The last request with its reply, and by action the latest requests of the open stage, in their order."""

    number: int = -1
    digest: str = ""
    reply: str = ""
    stage: int = -1
    feasible: bool = False
    setup: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class NetworkFactory:
    """How to make a network's model, and how to check a plan before its cost is told."""

    ports: Sequence[Port]
    steps: int
    model: Callable[[], HeatModel]
    check: Callable[[Stage, HeatPlan], Checked]
    solver: Any = "highs"


class ServedNetwork:
    """Hold ``lock`` around every use."""

    def __init__(self, factory: NetworkFactory, journal: Journal, prefix: str) -> None:
        self.lock = threading.Lock()
        self._factory = factory
        self._journal = journal
        self._prefix = prefix
        stored = journal.get(f"{prefix}state")
        self._state = _State(**json.loads(stored)) if stored else _State()
        self._subproblem: LocalSubproblem | None = None
        self._plan: CheckedPlan | None = None

    @property
    def number(self) -> int:
        """The number of the last request, or −1."""
        return self._state.number

    @property
    def stage(self) -> Stage:
        return self._decode("open", self._state.setup["open"]).stage.typed()

    def answer(self, action: str, body: bytes, heat_model: str) -> bytes:
        state = self._state
        digest = sha256(action.encode() + body).hexdigest()
        if digest == state.digest:
            return state.reply.encode()
        question = self._decode(action, body)
        if question.number <= state.number:
            raise Refusal("out_of_order", "A request with this number or a higher one has been answered.")
        self._check(action, question, heat_model)
        try:
            if action == "open":
                self._leave_stage(question.stage.number)
            reply = self._apply(self._current(), action, question)
            self._note(action, question, reply, digest)
        except BaseException:
            self._subproblem = self._plan = None  # it may be half changed, and the journal is not
            raise
        return self._state.reply.encode()

    def plan(self) -> CheckedPlan:
        if "finish" not in self._state.setup:
            raise Refusal("out_of_order", "Every network must be finished first.")
        self._current()
        assert self._plan is not None
        return self._plan

    def explain(self) -> list[Fault]:
        """The limits that the open stage breaks whatever heat it is given. For this operator's eyes only."""
        if "open" not in self._state.setup:
            return []
        try:
            subproblem = LocalSubproblem(self._model(), self._factory.solver)
            subproblem.open(self.stage, True)
            return subproblem.explain()
        except GridheatError as error:
            return list(error.faults)

    def _decode(self, action: str, body: bytes | str) -> Any:
        ports = self._factory.ports
        body = body.encode() if isinstance(body, str) else body
        return decode(QUESTIONS[action][0], body, (len(ports), self._factory.steps))

    def _check(self, action: str, question: Any, heat_model: str) -> None:
        state = self._state
        if list(question.ports) != list(self._factory.ports):
            raise Refusal("unknown_station", f"The ports of this network are {encode(self._factory.ports).decode()}.")
        if action == "open":
            self._check_stage(question.stage, heat_model)
        elif question.stage != state.stage or not state.feasible:
            raise Refusal("out_of_order", f"Stage {question.stage} is not open.")
        elif action == "finish" and "settle" not in state.setup:
            raise Refusal("out_of_order", f"Stage {question.stage} is not settled.")
        elif action in ("evaluate", "settle") and not _plausible(question.boundary):
            raise Refusal("malformed", f"boundary: must be from 0 to {LARGEST_MW:,.0f} MW.")
        elif action == "evaluate" and question.bids and not _plausible_bids(question.bids):
            cause = f"at most {MOST_BIDS}, with amounts up to {LARGEST_MW:,.0f} MW and prices up to {LARGEST_PRICE:g}."
            raise Refusal("malformed", f"bids: must be {cause}")
        elif action == "evaluate" and question.linked_bids and (fault := _fault_of_linked_bids(question)):
            raise Refusal("malformed", f"linked_bids: {fault}")

    def _check_stage(self, stage: WireStage, heat_model: str) -> None:
        if (
            not 0 <= stage.number < MOST_STAGES
            or min(stage.penalty, stage.move_cost, stage.rough_cost) < 0
            or not 0 <= stage.radius <= 1
        ):
            cause = f"number must be from 0 to {MOST_STAGES - 1}, radius from 0 to 1, and costs at least 0."
            raise Refusal("malformed", f"stage: {cause}")
        if stage.heat_model != heat_model:
            raise Refusal("malformed", f'stage: the heat model of this run is "{heat_model}".')
        if not stage.self_regulating and (stage.kind == "restore" or stage.failed_replays):
            raise Refusal("malformed", "stage: restore and failed_replays need self_regulating.")
        if len(stage.failed_replays) > MOST_FAILED_REPLAYS:
            raise Refusal("malformed", f"stage: failed_replays may list at most {MOST_FAILED_REPLAYS} stages.")
        builds_on = stage.base != -1 or stage.kind in ("linear", "restore", "trial", "again")
        for base in [stage.base, *stage.failed_replays] if builds_on else stage.failed_replays:
            if not (0 <= base < stage.number and self._journal.names(self._outcome(base))):
                raise Refusal("out_of_order", f"Stage {base} is not an earlier, settled stage.")

    def _leave_stage(self, number: int) -> None:
        """To open a stage once more is to forget it and all after it."""
        state = self._state
        later = self._journal.names(f"{self._prefix}outcomes/")
        if number <= state.stage:
            self._subproblem = None
        self._state = _State(state.number, stage=number)
        self._plan = None
        self._store(dict.fromkeys(name for name in later if name >= self._outcome(number)))

    def _apply(self, subproblem: LocalSubproblem, action: str, question: Any) -> Any:
        if action == "open":
            return Opened(subproblem.open(question.stage.typed(), question.stabilised))
        if action == "evaluate":
            return subproblem.evaluate(question.boundary, question.linked_bids or question.bids)
        if action == "settle":
            return subproblem.settle(question.boundary)
        if action == "smooth":
            subproblem.smooth(question.weight)
            return Empty()
        plan = subproblem.finish(question.slopes)
        stage = self.stage
        run, errors = self._factory.check(stage, plan)
        needs_repair = stage.is_provisional and errors.needs_repair
        if not needs_repair:  # an unusable plan raises here, before any operator writes a schedule that rests on it
            remarks_on([errors], stage.heat_model)
        self._plan = plan, (run, errors)
        return Finished(float(sum(plan.readout.costs.values())), needs_repair)

    def _note(self, action: str, question: Any, reply: Any, digest: str) -> None:
        """An evaluation changes nothing that a restart needs, so it stays out of the journal."""
        old = self._state
        entries = {}
        setup = old.setup
        feasible = reply.cuts is not None if action == "open" else old.feasible
        if action != "evaluate":
            setup = {name: body for name, body in setup.items() if name not in (action, "finish")}
            setup[action] = encode(question).decode()
        if action == "settle" and (outcome := self._current().model.outcomes.get(old.stage)) is not None:
            entries[self._outcome(old.stage)] = pack(outcome)
        self._state = _State(question.number, digest, encode(reply).decode(), old.stage, feasible, setup)
        try:
            if action != "evaluate":
                self._store(entries)
        except BaseException:
            self._state = old
            raise

    def _store(self, entries: dict[str, Any]) -> None:
        self._journal.write(entries | {f"{self._prefix}state": encode(asdict(self._state))})

    def _outcome(self, stage: int) -> str:
        return f"{self._prefix}outcomes/{stage:06}"

    def _model(self) -> HeatModel:
        model = self._factory.model()
        for name in self._journal.names(f"{self._prefix}outcomes/"):
            model.outcomes[int(name.rpartition("/")[2])] = unpack(self._journal.get(name) or b"")
        return model

    def _current(self) -> LocalSubproblem:
        if self._subproblem is None:
            subproblem = LocalSubproblem(self._model(), self._factory.solver)
            settled = dict(subproblem.model.outcomes)
            for action, body in self._state.setup.items():
                self._apply(subproblem, action, self._decode(action, body))
            subproblem.model.outcomes.update(settled)  # among equal optima, the very one that was settled
            self._subproblem = subproblem
        return self._subproblem


def _plausible(boundary: Floats) -> bool:
    return bool(((boundary >= -ROUNDING_MW) & (boundary <= LARGEST_MW)).all())


def _plausible_bids(bids: Bids) -> bool:
    within = all(_plausible(abs(bid.move)) and (abs(bid.prices) <= LARGEST_PRICE).all() for bid in bids.bids)
    return within and len(bids.bids) <= MOST_BIDS and all(map(_plausible, (bids.origin, bids.least, bids.most)))


def _fault_of_linked_bids(question: Evaluate) -> str | None:
    bids = question.linked_bids
    assert bids is not None
    count = len(bids.costs)
    limits = len(bids.least)
    if question.bids:
        return "must not come together with bids."
    if bids.entries > LinkedBids.MOST_ENTRIES:
        return f"may have at most {LinkedBids.MOST_ENTRIES:,} entries."
    if len(bids.most) != limits or not all(map(operator.le, bids.least, bids.most)):
        return "each limit needs its least and its most, in that order."
    if not 0 <= bids.whole <= limits or bids.gap < 0:
        return "whole must be from 0 to the number of limits, and gap at least 0."
    if not _fits(bids.moves, bids.origin.size, count) or not _fits(bids.limits, limits, count):
        return "each entry needs a row and a bid that exist, and a value."
    amounts = [*bids.moves.values, *bids.limits.values, *bids.least, *bids.most]
    if not _plausible(bids.origin) or max(map(abs, amounts), default=0) > LinkedBids.LARGEST:
        return f"amounts must be at most {LinkedBids.LARGEST:,.0f}."
    if max(map(abs, bids.costs), default=0) > LARGEST_PRICE:
        return f"costs must be at most {LARGEST_PRICE:g}."
    return None


def _fits(entries: Entries, rows: int, bids: int) -> bool:
    if not len(entries.rows) == len(entries.bids) == len(entries.values):
        return False
    return all(0 <= row < rows for row in entries.rows) and all(0 <= bid < bids for bid in entries.bids)
