"""A heat network in another process, as the master sees it.

Every answer goes into the journal. A restarted master asks the same questions again, and gets their answers
from there. Should it ask another one, it still gets the remaining cuts of that stage, and goes on from there.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import count
from typing import Any

from gridheat.arrays import Floats
from gridheat.errors import InfeasibleError
from gridheat.remote.client import Client
from gridheat.remote.journal import Journal
from gridheat.remote.protocol import (
    BIDS,
    LARGEST_REQUEST_MB,
    LINKED_BIDS,
    QUESTIONS,
    REPAIR,
    STARTS,
    TANKS,
    AtBoundary,
    Evaluate,
    Finish,
    Open,
    Opened,
    Question,
    Smooth,
)
from gridheat.remote.wire import decode, encode
from gridheat.remote.wire_stage import WireStage
from gridheat.schema.ports import Port
from gridheat.solvers.benders.messages import MOST_BIDS, Bids, Cut, Finished, LinkedBids, Reply
from gridheat.solvers.coordinator import Score
from gridheat.solvers.stages import Stage

NUMBERS_A_START = 10**9
BYTES_A_NUMBER = 26  # at most, in JSON


@dataclass(frozen=True)
class Address:
    """Which network: the service's ``memory`` of the run, and the network's place in its list."""

    client: Client
    memory: str
    network: int
    ports: Sequence[Port]
    features: Sequence[str] = ()


class RemoteSubproblem:
    """``start`` counts the master's starts, so that the requests of each have higher numbers than all before."""

    def __init__(self, address: Address, steps: int, journal: Journal, start: int) -> None:
        self.ports = address.ports
        self._address = address
        self._journal = journal
        self._shape = (len(address.ports), steps)
        self._numbers = count(start * NUMBERS_A_START + 1)
        largest = (2 * MOST_BIDS + 4) * len(self.ports) * steps * BYTES_A_NUMBER
        self.takes_bids = BIDS in address.features and largest < LARGEST_REQUEST_MB * 2**20
        self.takes_linked_bids = LINKED_BIDS in address.features
        self._prefix = f"networks/{address.memory}/{address.network}/"
        self._ahead = deque(journal.names(f"{self._prefix}answers/"))
        self.remembered = len(self._ahead)
        self._position = 0
        self._stage = 0
        self._setup: list[tuple[str, Question]] = []  # what the service has yet to hear of the open stage
        self._spare: list[Cut] | None = None  # None for as long as the answers come from the journal

    def open(self, stage: Stage, stabilised: bool) -> Sequence[Cut] | None:
        self._stage = stage.number
        self._setup = []
        sent = WireStage.of(stage)
        if REPAIR not in self._address.features:
            sent = replace(sent, provisional=False, failed_replays=())
        if STARTS not in self._address.features:
            sent = replace(sent, level=None, free_shares=False)
        if TANKS not in self._address.features:
            sent = replace(sent, idle_tanks=False)
        return self._answer("open", Open(0, self.ports, sent, stabilised)).cuts

    def evaluate(self, coupling: Floats, bids: Bids | LinkedBids | None = None) -> Reply:
        question = Evaluate(0, self.ports, self._stage, coupling)
        if isinstance(bids, LinkedBids):
            return self._answer("evaluate", replace(question, linked_bids=bids))
        return self._answer("evaluate", replace(question, bids=bids))

    def settle(self, coupling: Floats) -> Score:
        return self._answer("settle", AtBoundary(0, self.ports, self._stage, coupling))

    def smooth(self, weight: float) -> None:
        self._answer("smooth", Smooth(0, self.ports, self._stage, weight))

    def finish(self, slopes: Floats) -> Finished:
        return self._answer("finish", Finish(0, self.ports, self._stage, slopes))

    def _answer(self, action: str, question: Question) -> Any:
        """The reply, from the journal or from the service.

        An entry of the journal is the action, the question's digest and the reply. An empty reply means that the
        network cannot carry the flows.
        """
        asked = b"%s %s " % (action.encode(), sha256(encode(question)).hexdigest().encode())
        entry = self._journal.get(self._ahead[0]) if self._ahead else None
        if entry is not None and entry.startswith(asked) and action != "finish":
            self._ahead.popleft()
            if action != "evaluate":
                self._setup.append((action, question))
            body = entry[len(asked) :]
        else:
            body = self._live(action, question)
            written: dict[str, bytes | None] = {f"{self._prefix}answers/{self._position:09}": asked + body}
            if action in ("open", "evaluate", "smooth"):
                self._spare = []
                written[f"{self._prefix}spare"] = None
            self._journal.write(written)
        self._position += 1
        if not body:
            raise InfeasibleError(
                self._address.client.fault("its network cannot carry these flows. Its output says why.")
            )
        return decode(QUESTIONS[action][1], body, self._shape)

    def _live(self, action: str, question: Question) -> bytes:
        if self._spare is None:
            self._spare = self._leave_journal()
            for earlier in self._setup:  # the service may be ahead of the journal
                self._send(*earlier)
        try:
            reply = self._send(action, question)
        except InfeasibleError:
            return b""
        return encode(replace(reply, cuts=[*self._spare, *reply.cuts]) if action == "evaluate" else reply)

    def _leave_journal(self) -> list[Cut]:
        """Drop the answers that were not asked for, and keep those of their cuts that hold in the open stage."""
        name = f"{self._prefix}spare"
        kept = None if self._ahead else self._journal.get(name)
        cuts = list(decode(Opened, kept, self._shape).cuts or ()) if kept else []
        for entry in map(self._journal.get, self._ahead):
            action, _, body = (entry or b"").split(b" ", 2)
            if action in (b"open", b"smooth"):
                break
            if action == b"evaluate" and body:
                cuts += decode(Reply, body, self._shape).cuts
        self._journal.write({**dict.fromkeys(self._ahead), name: encode(Opened(cuts))})
        self._ahead.clear()
        return cuts

    def _send(self, action: str, question: Question) -> Any:
        path = f"networks/{self._address.network}/{action}"
        numbered = replace(question, number=next(self._numbers))
        return self._address.client.ask(path, numbered, QUESTIONS[action][1], self._shape)
