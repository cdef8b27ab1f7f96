"""The heat operator's HTTP service: it checks the token and the size, and leaves the work to threads."""

from __future__ import annotations

import asyncio
import logging
import os
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import uvicorn
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from gridheat.errors import GridheatError, InputError
from gridheat.remote.access import is_token
from gridheat.remote.message_log import MessageLog
from gridheat.remote.protocol import HOLD_S, ID_PATTERN, LARGEST_REQUEST_MB, QUESTIONS, VERSION, Refusal, RefusalBody
from gridheat.remote.sessions import Sessions
from gridheat.remote.wire import encode

UPLOAD_S = 60.0
WORKERS = 8
MOST_UNCOLLECTED = 256
_PATH = re.compile(
    rf"/{VERSION}/runs/({ID_PATTERN})/(?:(hello|features|agree|close)|networks/([0-9]{{1,6}})/({'|'.join(QUESTIONS)}))"
)
log = logging.getLogger("gridheat.serve")


class _Job(NamedTuple):
    digest: bytes  # of the request
    answer: asyncio.Future[tuple[int, bytes]]


class Application:
    """An ASGI application. Each network of each run does one job at a time, whose answer waits to be collected."""

    def __init__(self, sessions: Sessions, token: str, messages: MessageLog) -> None:
        self._sessions = sessions
        self._token = token
        self._messages = messages
        self.workers = ThreadPoolExecutor(WORKERS, "gridheat-answer")
        self._jobs: dict[tuple[str, int | None], _Job] = {}  # by run and network
        self._warned = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        path = None
        try:
            self._authorise(request)
            path = _route(request)
            run, run_action, network_number, network_action = path.groups()
            network = None if run_action else int(network_number)
            action = run_action or network_action
            status, body = await self._work(run, network, action, await _read(request))
        except Refusal as refusal:
            status, body = refusal.status, encode(RefusalBody(refusal.code, str(refusal)))
        except ClientDisconnect:
            return
        try:
            peer = request.client.host if request.client else None
            self._messages.add(body, to=peer, path=path[0] if path else None, status=status)
        except GridheatError as error:
            log.error("%s", error)
            status, body = 503, b""
        headers = {"Cache-Control": "no-store"} | ({"WWW-Authenticate": "Bearer"} if status == 401 else {})
        await Response(body, status, headers, "application/json")(scope, receive, send)

    def _authorise(self, request: Request) -> None:
        if is_token(request.headers.get("authorization", ""), self._token):
            self._warned = False
            return
        if not self._warned:  # a flood of them gets one line
            log.warning("Refused a wrong token from %s.", request.client.host if request.client else "a client")
        self._warned = True
        raise Refusal("wrong_token", "The token is wrong or missing. Both operators need the same GRIDHEAT_TOKEN.")

    async def _work(self, run: str, network: int | None, action: str, body: bytes) -> tuple[int, bytes]:
        slot = (run, network)
        digest = sha256(action.encode() + body).digest()
        loop = asyncio.get_running_loop()
        if len(self._jobs) > MOST_UNCOLLECTED:
            self._jobs = {key: job for key, job in self._jobs.items() if not job.answer.done()}
        job = self._jobs.get(slot)
        if job is None or (job.digest != digest and job.answer.done()):
            future = loop.run_in_executor(self.workers, self._sessions.answer, run, network, action, body)
            job = self._jobs[slot] = _Job(digest, future)
        await asyncio.wait([job.answer], timeout=HOLD_S)
        if job.digest != digest or not job.answer.done():
            return 202, b"{}"
        if self._jobs.get(slot) is job:
            del self._jobs[slot]
        return job.answer.result()


def _route(request: Request) -> re.Match[str]:
    path = request.scope["path"]
    if request.method == "POST" and (match := _PATH.fullmatch(path)):
        return match
    if re.match(r"/v[0-9]+/", path) and not path.startswith(f"/{VERSION}/"):
        raise Refusal(
            "unknown_version", f"This service speaks protocol {VERSION}. Use the same gridheat on both sides."
        )
    raise Refusal("unknown_path", f"There is nothing here. Requests are POSTs to /{VERSION}/runs/RUN/ACTION.")


async def _read(request: Request) -> bytes:
    most = LARGEST_REQUEST_MB * 2**20
    declared = request.headers.get("content-length", "")
    body = bytearray()
    too_large = Refusal("too_large", f"A request may have at most {LARGEST_REQUEST_MB} MB.")
    if declared.isdecimal() and float(declared) > most:
        raise too_large
    try:
        async with asyncio.timeout(UPLOAD_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise too_large
    except TimeoutError:
        raise Refusal("too_slow", f"A request must arrive within {UPLOAD_S:g} s.") from None
    return bytes(body)


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, ValueError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "There is no such address"
        raise InputError(f"Cannot listen on {host}, port {port}. {cause}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else every reply waits 40 ms for an ACK
    return listener


class Server:
    """Serves on a thread of its own, until it is stopped."""

    def __init__(
        self, application: Application, listener: socket.socket, cert: str | Path | None, key: str | Path | None
    ) -> None:
        config = uvicorn.Config(
            application,
            interface="asgi3",
            loop="asyncio",
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=3,
            ssl_certfile=cert and str(cert),
            ssl_keyfile=key and str(key),
        )
        config.load()
        self._application = application
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="gridheat-serve", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()
        self._application.workers.shutdown(cancel_futures=True)
