"""The power operator's client for one heat operator: a request is repeated until it is answered or time is up."""

from __future__ import annotations

import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx

from gridheat.errors import Fault, GridheatError, InfeasibleError, InputError, StoppedError, one_line
from gridheat.remote.access import is_loopback
from gridheat.remote.message_log import MessageLog
from gridheat.remote.protocol import HOLD_S, LARGEST_REPLY_MB, VERSION, RefusalBody
from gridheat.remote.wire import Malformed, Shape, decode, encode

T = TypeVar("T")
FIRST_PAUSE_S = 0.05
LONGEST_PAUSE_S = 2.0
ATTEMPTS = 4  # that fit into the time-out, if each waits in vain
LONGEST_WORK_S = 3600.0
PASSING_STATUSES = (408, 502, 503, 504)
ERROR_OF: dict[str, type[GridheatError]] = {"infeasible": InfeasibleError} | dict.fromkeys(
    ("wrong_token", "unknown_path", "unknown_version", "different_time_grid", "different_currency", "unsupported"),
    InputError,
)


@dataclass(frozen=True)
class ClientSettings:
    """What the clients for all heat operators of a run have in common. Once ``stop`` is set, none tries again."""

    run: str
    timeout_s: float
    trust: ssl.SSLContext
    log: MessageLog
    tell: Callable[[str], None]
    stop: threading.Event = field(default_factory=threading.Event)


class Client:
    def __init__(self, url: str, token: str, settings: ClientSettings) -> None:
        self.url = url
        self._token = token
        self._settings = settings
        self._attempt_s = max(settings.timeout_s / ATTEMPTS, min(1.5 * HOLD_S, settings.timeout_s))
        parts = urlsplit(url)
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        try:
            self._client = httpx.Client(
                headers=headers | {"Accept-Encoding": "identity"},
                verify=settings.trust,
                follow_redirects=False,
                # A proxy that the environment names would see the token of a plain connection.
                trust_env=parts.scheme == "https" and not is_loopback(parts.hostname or ""),
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            raise InputError(self.fault("the proxy that the environment names cannot be used.")) from None

    def fault(self, cause: str) -> Fault:
        return Fault(cause, f"heat operator at {self.url}")

    def ask(self, path: str, message: Any, reply: type[T], shape: Shape = (0, 0)) -> T:
        """Send until there is an answer. While the service says that it is at work, the time-out starts anew."""
        settings = self._settings
        body = encode(message)
        pause_s = FIRST_PAUSE_S
        began = heard = time.monotonic()
        while True:
            left_s = heard + settings.timeout_s - time.monotonic()
            status, answer, trouble = self._attempt(path, body, min(self._attempt_s, max(left_s, 0.1)))
            if not trouble and status != 202:
                return self._read(status, answer, reply, shape)
            now = time.monotonic()
            if not trouble:
                heard = now
                pause_s = FIRST_PAUSE_S
            if now - began > max(LONGEST_WORK_S, settings.timeout_s):
                raise StoppedError(self.fault(f"it has worked on one request for {now - began:,.0f} s."))
            if now + pause_s - heard > settings.timeout_s:
                raise StoppedError(self.fault(f"no answer in {settings.timeout_s:g} s: {trouble or 'it is busy'}."))
            if trouble:
                settings.tell(f"waiting for the heat operator at {self.url}: {trouble}")
            if settings.stop.wait(pause_s):
                raise StoppedError("Interrupted.")
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def notify(self, path: str, message: Any) -> None:
        """Send a last word, on whose answer nothing depends."""
        for _ in range(2):
            _, _, trouble = self._attempt(path, encode(message), min(self._attempt_s, 3.0))
            if not trouble:
                return

    def close(self) -> None:
        self._client.close()

    def _attempt(self, path: str, body: bytes, seconds: float) -> tuple[int, bytes, str]:
        """The status and the body, and what went wrong if it is worth another attempt."""
        url = f"{self.url}/{VERSION}/runs/{self._settings.run}/{path}"
        self._settings.log.add(body, url=url)
        end = time.monotonic() + self._settings.timeout_s
        answer = bytearray()
        try:
            with self._client.stream("POST", url, content=body, timeout=seconds) as response:
                for chunk in response.iter_raw():
                    answer += chunk
                    if len(answer) > LARGEST_REPLY_MB * 2**20:
                        raise StoppedError(self.fault(f"its reply is larger than {LARGEST_REPLY_MB} MB."))
                    if time.monotonic() > end:
                        return 0, b"", "its reply came too slowly"
        except httpx.InvalidURL:
            raise InputError(self.fault("that is no valid URL.")) from None
        except httpx.TransportError as error:
            return 0, b"", self._trouble(error)
        status = response.status_code
        trouble = f"HTTP status {status}" if status in PASSING_STATUSES else ""
        return status, bytes(answer), trouble

    def _trouble(self, error: httpx.TransportError) -> str:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            advice = "If it is the operator's own, name it with --heat-ca (heat_ca)."
            raise InputError(
                self.fault(f"its certificate is not trusted: {cause.verify_message.rstrip('.')}. {advice}")
            )
        if cause is not None and cause.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            raise InputError(self.fault("it does not speak TLS. Start it with --tls-cert, or use http://."))
        if isinstance(error, httpx.TimeoutException):
            return "timed out"
        if isinstance(error, httpx.ConnectError):
            return "cannot connect. Check that gridheat serve is running there"
        is_plain_http = self.url[4] == ":"
        return "the connection broke off" + (". If it uses TLS, give https://" if is_plain_http else "")

    def _read(self, status: int, answer: bytes, reply: type[T], shape: Shape) -> T:
        if 300 <= status < 400:
            raise InputError(self.fault("it redirects, and the token is not sent on. Give the service's own URL."))
        try:
            if status == 200:
                return decode(reply, answer, shape)
            problem = decode(RefusalBody, answer)
        except Malformed as error:
            cause = f"its reply is malformed: {error}" if status == 200 else f"it answered with HTTP status {status}."
            raise StoppedError(self.fault(f"{self._quoted(cause)} Is it a gridheat service?")) from None
        raise ERROR_OF.get(problem.error, StoppedError)(self.fault(self._quoted(problem.message)))

    def _quoted(self, text: str) -> str:
        """The other side's words on one line, with the token hidden unless it is so short as to be an ordinary word."""
        text = text.replace(self._token, "…") if len(self._token) > 8 else text
        return one_line(text)
