"""The heat operator's sessions, one a run: each is kept apart, and outlives the process in the journal."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from gridheat.errors import GridheatError, InfeasibleError
from gridheat.remote.heat_side import HeatSide
from gridheat.remote.journal import Journal
from gridheat.remote.network import ServedNetwork
from gridheat.remote.protocol import (
    BIDS,
    LINKED_BIDS,
    REPAIR,
    STARTS,
    TANKS,
    Agree,
    Agreed,
    Close,
    Empty,
    Features,
    Hello,
    Refusal,
    RefusalBody,
    Welcome,
)
from gridheat.remote.wire import Malformed, decode, encode
from gridheat.results.result import Result

IDLE_S = 3600.0  # after which a run gives way to a new one, if there is no room for both
UNUSED_S = 60.0  # likewise, for a run that has asked nothing yet
NOT_OURS = "This side could keep its limits. The grid is in the way, or cannot give the heat that they take."
log = logging.getLogger("gridheat.serve")


class _Run:
    def __init__(self, name: str, side: HeatSide, journal: Journal) -> None:
        self.memory, self.heat_model = (journal.get(f"runs/{name}") or b"").decode().split()
        self.networks = [
            ServedNetwork(factory, journal, f"state/{name}/{number}/") for number, factory in enumerate(side.factories)
        ]
        self.began = self.used = time.monotonic()
        self.closed = self.agreed = False

    def overdue_s(self) -> float:
        asked = any(network.number >= 0 for network in self.networks)
        busy = any(network.lock.locked() for network in self.networks)
        return -1.0 if busy else time.monotonic() - self.used - (IDLE_S if asked else UNUSED_S)


class Sessions:
    """Turns requests into replies, from any thread. What is private goes to this side's log, and into no reply."""

    def __init__(self, side: HeatSide, journal: Journal, max_runs: int, deliver: Callable[[Result], None]) -> None:
        self._side = side
        self._journal = journal
        self._max_runs = max_runs
        self._deliver = deliver
        self._changed = threading.Condition()
        self._writing = threading.Lock()
        if journal.get("study") != (fingerprint := side.fingerprint()):
            if journal.names("runs/"):
                log.warning("The study or gridheat has changed, so the unfinished runs cannot be resumed.")
            journal.write({"runs/": None, "state/": None, "study": fingerprint})
        names = [name.removeprefix("runs/") for name in journal.names("runs/")]
        self._runs = {name: _Run(name, side, journal) for name in names}
        for name in names:
            log.info("Run %s can be resumed.", name)

    def answer(self, name: str, network: int | None, action: str, body: bytes) -> tuple[int, bytes]:
        """The HTTP status and the body of the reply."""
        try:
            if action == "features":
                decode(Empty, body)
                features = [BIDS, LINKED_BIDS, REPAIR, STARTS]
                return 200, encode(Features([*features, TANKS] if self._side.has_remote_tanks else features))
            if network is None:
                return 200, {"hello": self._hello, "agree": self._agree, "close": self._close}[action](name, body)
            with self._holding(name, network) as run:
                return 200, run.networks[network].answer(action, body, run.heat_model)
        except Refusal as error:
            refusal = error
        except Malformed as error:
            refusal = Refusal("malformed", str(error))
        except InfeasibleError as error:
            log.warning("Run %s: %s", name, error)
            refusal = Refusal(
                "infeasible", "The network cannot carry these flows. The heat operator's output says why."
            )
        except Exception as error:
            log.error(
                "Run %s failed at %s: %s", name, action, error if isinstance(error, GridheatError) else repr(error)
            )
            refusal = Refusal("failed", f'The heat operator could not answer "{action}". Its own output says why.')
        if refusal.code not in ("infeasible", "failed"):
            log.info("Run %s: refused %s: %s", name, action, refusal)
        return refusal.status, encode(RefusalBody(refusal.code, str(refusal)))

    def drain(self, seconds: float) -> None:
        """Wait until the power operators of all agreed runs have confirmed that they know."""
        with self._changed:
            self._changed.wait_for(lambda: not any(run.agreed for run in self._runs.values()), seconds)

    def _hello(self, name: str, body: bytes) -> bytes:
        hello = decode(Hello, body)
        self._side.admit(hello)
        with self._changed:
            run = self._runs.get(name)
            if run is not None and run.heat_model != hello.heat_model:
                cause = f'This run began with the heat model "{run.heat_model}". Use that, or delete its journal.'
                raise Refusal("unsupported", cause)
            if run is None:
                self._make_room()
                self._journal.write({f"runs/{name}": f"{uuid.uuid4().hex} {hello.heat_model}".encode()})
                run = self._runs[name] = _Run(name, self._side, self._journal)
                log.info("Run %s began.", name)
            run.used = time.monotonic()
        ports = [factory.ports for factory in self._side.factories]
        return encode(Welcome(run.memory, ports, self._side.flow, self._side.supply_limits))

    def _make_room(self) -> None:
        while len(self._runs) >= self._max_runs:
            name = max(self._runs, key=lambda name: self._runs[name].overdue_s())
            if self._runs[name].overdue_s() < 0:
                raise Refusal("too_many_runs", "The service has as many unfinished runs as it takes. Try again later.")
            log.warning("Run %s was idle, and gave way to a new one.", name)
            self._forget(name)

    def _agree(self, name: str, body: bytes) -> bytes:
        terms = decode(Agree, body)
        with self._holding(name) as run:
            entry = f"state/{name}/agreed"
            asked = encode([terms, [network.number for network in run.networks]])
            if (known := self._journal.get(entry) or b"").startswith(asked):
                return known[len(asked) :]
            plans = [network.plan() for network in run.networks]
            seconds = time.monotonic() - run.began
            with self._writing:
                result = self._side.result(plans, run.networks[0].stage, terms, name, seconds)
            reply = encode(Agreed(bool(result.summary["replay_passed"])))
            self._journal.write({entry: asked + reply})
            run.agreed = True
            log.info("Run %s was agreed.", name)
            self._deliver(result)
            return reply

    def _close(self, name: str, body: bytes) -> bytes:
        infeasible = decode(Close, body).infeasible
        try:
            with self._holding(name) as run:
                if infeasible:
                    faults = [fault for network in run.networks for fault in network.explain()]
                    why = GridheatError(faults or NOT_OURS)
                    log.warning("Run %s has no schedule.\n%s", name, why)
                elif not run.agreed:
                    log.info("Run %s was closed by the power operator.", name)
                self._forget(name)
        except Refusal:
            pass  # closed already
        return encode(Empty())

    def _forget(self, name: str) -> None:
        with self._changed:
            self._journal.write({f"runs/{name}": None, f"state/{name}/": None})
            if run := self._runs.pop(name, None):
                run.closed = True
            self._changed.notify_all()

    @contextmanager
    def _holding(self, name: str, network: int | None = None) -> Iterator[_Run]:
        """A run, with one of its networks or all of them locked."""
        unknown = Refusal("unknown_run", "The service does not know this run, or no longer. Start it again.")
        with self._changed:
            if (run := self._runs.get(name)) is None:
                raise unknown
            run.used = time.monotonic()
        if network is not None and network >= len(run.networks):
            raise Refusal("unknown_station", f"There is no network {network}.")
        with ExitStack() as locks:
            for held in run.networks if network is None else [run.networks[network]]:
                locks.enter_context(held.lock)
            if run.closed:
                raise unknown
            try:
                yield run
            finally:
                run.used = time.monotonic()
