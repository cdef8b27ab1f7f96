"""Being the heat operator for a power operator in another process."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from gridheat.errors import InputError, StoppedError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.problem import Problem
from gridheat.results.result import Result

MOST_WAITING = 16  # agreed schedules that are kept until they are asked for
DRAIN_S = 10.0


class Service:
    """A running heat operator, as :func:`serve` returns it. As a context manager it closes itself.

    Attributes:
        url: Where it listens.
    """

    def __init__(self) -> None:
        self.url = ""
        self._parts = ExitStack()
        self._results: deque[Result] = deque(maxlen=MOST_WAITING)
        self._arrived = threading.Condition()

    def wait(self, timeout: float | None = None) -> Result:
        """This side's schedule of the next agreed run. The latest 16 are kept until they are asked for.

        Raises:
            StoppedError: if there is none within ``timeout`` seconds.
        """
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._results, timeout):
                raise StoppedError(f"No schedule was agreed within {timeout:g} s.")
            return self._results.popleft()

    def close(self) -> None:
        """Stop listening. Unfinished runs stay in the journal, if there is one."""
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Service at {self.url}>"

    def _deliver(self, result: Result) -> None:
        with self._arrived:
            self._results.append(result)
            self._arrived.notify_all()


def serve(
    study: Study,
    *,
    port: int = 0,
    host: str = "127.0.0.1",
    token: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    start: Start | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    max_runs: int = 8,
    message_log: str | Path | None = None,
    extend: Callable[[Any], object] | None = None,
    solver: Any = "highs",
) -> Service:
    """Answer power operators with cuts, from a background thread. It reports to the logger ``gridheat.serve``.

    Args:
        study: A heat operator's own study, as :func:`split` makes it.
        port: With 0, any free one.
        host: The address to listen on.
        token: The secret that power operators must show. By default that in ``GRIDHEAT_TOKEN``.
        out: A folder for the agreed schedules, and for the journal from which a restarted service resumes.
        overwrite: Whether a result in ``out`` that no service wrote may be replaced.
        report: Whether the latest schedule in ``out`` gets its ``report.html``.
        start: As for :func:`solve`.
        tls_cert: A PEM file with the certificate. With it the service speaks HTTPS.
        tls_key: Its key, if that is in a file of its own.
        max_runs: The most unfinished runs.
        message_log: A file to which every reply is added.
        extend: As for :func:`solve`, on this side. With an extension, a restart resumes no run.
        solver: As for :func:`solve`.

    Raises:
        InputError: if the study or an argument is wrong, or the port is taken.
    """
    from gridheat.remote.access import check_certificate, find_token, warn_if_exposed
    from gridheat.remote.heat_side import HeatSide
    from gridheat.remote.journal import JOURNAL_FILE, Journal
    from gridheat.remote.message_log import MessageLog
    from gridheat.remote.server import Application, Server, listen
    from gridheat.remote.sessions import Sessions

    for name, value, least, most in (("port", port, 0, 65535), ("max_runs", max_runs, 1, 1000)):
        if not (isinstance(value, Integral) and least <= value <= most):
            raise InputError(f"{name} is {value}, but must be a whole number from {least} to {most}.")
    if not (isinstance(host, str) and host):
        raise InputError('host must be an address, such as "127.0.0.1", or "0.0.0.0" for all of them.')
    token = find_token(token)
    folder = None if out is None else Path(out).absolute()
    service = Service()
    check_certificate(tls_cert, tls_key)
    refuse_scenarios(study, "A run between two operators")
    problem = Problem.of(study, None, extend=extend, solver=solver)
    state = state_from(problem, start)
    problem = problem.starting_from(state)
    for note in state.notes:
        logging.getLogger("gridheat.serve").warning("%s", note)
    side = HeatSide(problem.study, problem.case, state.pipes, folder, overwrite, report, extend, solver)
    warn_if_exposed(host, token, tls_cert is not None)
    with ExitStack() as parts:
        listener = parts.enter_context(listen(host, int(port)))
        messages = MessageLog(message_log)
        journal = Journal(folder and folder / JOURNAL_FILE, "heat")
        parts.callback(journal.close)
        sessions = Sessions(side, journal, max_runs, service._deliver)
        address = f"[{host}]" if ":" in host else host
        service.url = f"{'https' if tls_cert else 'http'}://{address}:{listener.getsockname()[1]}"
        parts.callback(Server(Application(sessions, token, messages), listener, tls_cert, tls_key).stop)
        parts.callback(sessions.drain, DRAIN_S)
        service._parts = parts.pop_all()
    return service
