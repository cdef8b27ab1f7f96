"""The heat operators of one run, as the power operator sees them: their sessions are opened, used and closed."""

from __future__ import annotations

import json
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from gridheat.errors import Fault, GridheatError, InfeasibleError, InputError, StoppedError, suggest
from gridheat.notes import Notes
from gridheat.remote.access import checked_url, find_token, trusting
from gridheat.remote.client import Client, ClientSettings
from gridheat.remote.journal import Journal
from gridheat.remote.message_log import MessageLog
from gridheat.remote.protocol import TANKS, Agree, Agreed, Close, Empty, Features, Hello, TimeGrid, Welcome
from gridheat.remote.subproblem import Address, RemoteSubproblem
from gridheat.schema.case import Case
from gridheat.schema.heat import Flow, Station
from gridheat.schema.ports import HEAT, PUMP, SUPPLY, Port
from gridheat.solvers.stages import HeatModelName

T = TypeVar("T")
MOST_AT_ONCE = 32


@dataclass(frozen=True, repr=False)
class Contacts:
    """The arguments of ``solve`` that say how to reach the heat operators."""

    urls: str | Sequence[str]
    tokens: str | Sequence[str] | None
    ca: str | Path | None
    timeout_s: float
    journal: str | Path | None
    message_log: str | Path | None

    def checked(self) -> list[tuple[str, str]]:
        """Each URL, with its token."""
        urls = [checked_url(url) for url in (self.urls if isinstance(self.urls, list | tuple) else [self.urls])]
        tokens = self.tokens if isinstance(self.tokens, list | tuple) else [self.tokens] * len(urls)
        if not urls or len(set(urls)) < len(urls):
            raise InputError("heat_url must name one or more heat operators, and each only once.")
        if len(tokens) != len(urls):
            raise InputError(f"heat_token lists {len(tokens)} tokens. Give one, or one for each heat_url.")
        if not (isinstance(self.timeout_s, Real) and 0 < self.timeout_s <= 86400):
            raise InputError(f"heat_timeout is {self.timeout_s}, but must be above 0 and at most 86,400 seconds.")
        for name, path in (("heat_ca", self.ca), ("journal", self.journal), ("message_log", self.message_log)):
            if not isinstance(path, str | Path | None):
                raise InputError(f"{name} must be the path of a file, not {path}.")
        return [(url, find_token(tokens[i], i + 1)) for i, url in enumerate(urls)]


class _SideBySide(ThreadPoolExecutor):
    def map(self, fn: Callable[..., T], *iterables: Iterable[Any], **_: Any) -> Iterator[T]:
        """If one question fails, the others are still seen through, so that none overtakes the next."""
        futures = [self.submit(fn, *arguments) for arguments in zip(*iterables, strict=True)]
        wait(futures)
        futures.sort(key=lambda future: isinstance(future.exception(), InfeasibleError))  # a fault goes first
        return iter([future.result() for future in futures])


class HeatOperators:
    """``subproblems`` and ``executor`` are for the master."""

    def __init__(self, clients: Sequence[Client], run: str) -> None:
        self.run = run
        self._clients = clients
        self.executor = _SideBySide(MOST_AT_ONCE, "gridheat-ask")
        self.subproblems: list[RemoteSubproblem] = []
        self.notes = Notes()
        self._opened: list[Client] = []
        self._flows: set[Flow] = set()
        self.stations: list[Station] = []  # those whose supply limits their operators have told
        self.has_remote_tanks = False

    def open(self, case: Case, heat_model: HeatModelName, journal: Journal, start: int) -> None:
        def welcome(client: Client) -> list[Address]:
            hello = Hello(TimeGrid.of(case.horizon), str(case.settings.currency), heat_model)
            reply = client.ask("hello", hello, Welcome)
            self._opened.append(client)
            self.stations += [
                Station(name, min_supply_c=low, max_supply_c=high) for name, low, high in reply.supply_limits
            ]
            self._flows.add(reply.flow or "constant")
            features = _features(client)
            return [Address(client, reply.memory, i, ports, features) for i, ports in enumerate(reply.networks)]

        addresses = [address for of_operator in self.executor.map(welcome, self._clients) for address in of_operator]
        if faults := list(_station_faults(case.ports(), addresses)):
            raise InputError(faults)
        with_limits = {station.node for station in self.stations}
        if lacking := {port.station for port in case.ports() if port.quantity == SUPPLY} - with_limits:
            raise InputError(Fault("its operator has not told the limits of its supply.", f'station "{min(lacking)}"'))
        self.subproblems = [RemoteSubproblem(address, case.horizon.steps, journal, start) for address in addresses]
        self.has_remote_tanks = any(TANKS in address.features for address in addresses)
        if remembered := sum(subproblem.remembered for subproblem in self.subproblems):
            self.notes.inform("resumed", f"Resumed from a journal of {remembered:,} answers.")

    def usual_flow(self) -> Flow:
        """The mode of the heat operators' own studies."""
        if len(self._flows) > 1:
            modes = " and ".join(sorted(self._flows))
            raise InputError(f"The heat operators' studies have {modes} flow. Choose one for all with --flow (flow).")
        return next(iter(self._flows))

    def agree(self, terms: Agree) -> None:
        """Have each heat operator write its schedule."""
        replies = self.executor.map(lambda client: client.ask("agree", terms, Agreed), self._clients)
        for client, reply in zip(self._clients, replies, strict=True):
            if not reply.replay_passed:
                self.notes.warn(
                    "replay_failed", f"The schedule of the heat operator at {client.url} did not pass its replay."
                )

    def close(self, infeasible: bool) -> None:
        for client in self._opened:
            with suppress(GridheatError):
                client.notify("close", Close(infeasible))


@contextmanager
def heat_operators(
    case: Case, heat_model: HeatModelName, contacts: Contacts, tell: Callable[[str], None]
) -> Iterator[HeatOperators]:
    """A run that comes to an end is closed, and its journal deleted. One that is cut short is left to be resumed."""
    urls_and_tokens = contacts.checked()
    trust = trusting(contacts.ca)
    log = MessageLog(contacts.message_log)
    journal = Journal(contacts.journal, "power")
    is_over = False
    infeasible = False
    with ExitStack() as stack:
        stack.callback(lambda: journal.close(delete=is_over))
        run, start = (journal.get("run") or f"{uuid.uuid4().hex} 0".encode()).decode().split()
        journal.write({"run": f"{run} {int(start) + 1}".encode()})
        settings = ClientSettings(run, contacts.timeout_s, trust, log, tell)
        clients = []
        for url, token in urls_and_tokens:
            clients.append(Client(url, token, settings))
            stack.callback(clients[-1].close)
        operators = HeatOperators(clients, run)
        try:
            operators.open(case, heat_model, journal, int(start))
            yield operators
            is_over = True
        except InfeasibleError as error:
            is_over = infeasible = True
            if "output says why" in str(error):
                raise
            raise InfeasibleError([*error.faults, Fault("Each heat operator's own output may say more.")]) from None
        except StoppedError as error:
            if journal.path is None or not journal.names("networks/"):
                raise
            advice = Fault("holds the cuts so far. Run the same again to go on.", place=str(journal.path))
            raise StoppedError([*error.faults, advice]) from None
        finally:
            settings.stop.set()
            operators.executor.shutdown(cancel_futures=True)
            is_over = is_over or journal.path is None or not journal.names("networks/")
            if is_over:
                operators.close(infeasible)


def _features(client: Client) -> Sequence[str]:
    try:
        return client.ask("features", Empty(), Features).features
    except InputError:  # the service has just answered hello, so it must be too old to know this path
        return ()


def _station_faults(wanted: Sequence[Port], addresses: Sequence[Address]) -> Iterator[Fault]:
    """Each port must be at exactly one heat operator. None of them is told of the others' stations."""
    offered = Counter(port for address in addresses for port in address.ports)
    wanted_ports = set(wanted)
    strays = [port.station for port in offered if port not in wanted_ports and port.quantity == HEAT]
    unknown = {port.station for port in wanted if port.quantity == HEAT and not offered[port]}
    for port in wanted:
        element = f'station "{port.station}"'
        if offered[port] > 1:
            yield Fault("more than one heat operator has a station of that name.", element)
        elif offered[port]:
            continue
        elif port.quantity == HEAT:
            hint = suggest(port.station, strays[:100]) or " Is a --heat-url missing, or coupled = true at its station?"
            yield Fault(f"no heat operator has a coupled station of that name.{hint}", element)
        elif port.station not in unknown and port.is_further:
            cause = f'its units need the port "{port.quantity}". The heat operator must list that under its ports.'
            yield Fault(cause, element)
        elif port.station not in unknown:
            yield Fault("no heat operator has its pump on the grid. There the station needs a pump_bus.", element)
    for address in addresses:
        for port in address.ports:
            if port in wanted_ports or port.is_switch:
                continue
            name = json.dumps(port.station[:80], ensure_ascii=False)
            if port.is_further:
                lack = f"has no unit that needs its port {json.dumps(port.quantity)}. Run gridheat split again"
            elif port.quantity == PUMP:
                lack = "does not list its pump. Add a row with name, bus and node to pumps in [coupling]"
            else:
                lack = "has no unit there. Give a CHP, electric boiler or heat pump that node"
            yield address.client.fault(f"it has the station {name}, but this study {lack}.")
