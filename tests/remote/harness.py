"""Processes, a relay that spoils messages, and small studies for the tests of split runs. All stays on loopback."""

import http.client
import json
import os
import re
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from gridheat.networks.generated import add_plant, random_heat_network, random_study

TOKEN = "the-token-of-these-tests"
PATIENCE_S = 180


def until(condition, what):
    end = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Process:
    """A gridheat command whose output goes to a file."""

    def __init__(self, folder, number, arguments, environment):
        self._path = folder / f"output-{number}.txt"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GRIDHEAT_TOKEN")}
        with self._path.open("wb") as file:
            self.popen = subprocess.Popen(
                [sys.executable, "-m", "gridheat", *map(str, arguments)],
                cwd=folder,
                env=inherited | {"GRIDHEAT_TOKEN": TOKEN} | environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return self._path.read_text(errors="replace")

    @property
    def url(self):
        def listening():
            assert self.popen.poll() is None, self.output
            return re.search(r"Listening at (\S+)\n", self.output)

        return until(listening, "the service")[1]

    def ends_with(self, code):
        assert self.popen.wait(PATIENCE_S) == code, self.output
        assert "Traceback" not in self.output and TOKEN not in self.output
        return self.output

    def kill(self):
        self.popen.kill()
        self.popen.wait()


@dataclass
class Passing:
    """A request on its way through a relay."""

    path: str
    body: bytes
    headers: dict

    @property
    def action(self):
        return self.path.rpartition("/")[2]

    @property
    def json(self):
        return json.loads(self.body)


class Relay:
    """Stands before a service. ``meddle`` gives each request's reply as (status, body), or None to drop it."""

    def __init__(self, upstream=None, meddle=None):
        self.upstream, self.meddle, self.seen, self.closing = upstream, meddle or self.forward, [], threading.Event()
        relay = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = Passing(self.path, self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers))
                relay.seen.append(request)
                if reply := relay.meddle(request):
                    status, body, *headers = reply
                    try:
                        self.send_response(status)
                        for header in (("Content-Length", len(body)), *headers):
                            self.send_header(*header)
                        self.end_headers()
                        self.wfile.write(body)
                    except OSError:
                        pass  # the client has given up

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def forward(self, request):
        """The service's final reply, or None if it is down."""
        while True:
            connection = http.client.HTTPConnection(self.upstream.removeprefix("http://"), timeout=PATIENCE_S)
            try:
                connection.request("POST", request.path, request.body, request.headers)
                response = connection.getresponse()
                reply = response.status, response.read()
            except (OSError, http.client.HTTPException):
                return None
            finally:
                connection.close()
            if reply[0] != 202:
                return reply

    def asked(self, action):
        """The distinct requests of an action."""
        return list({(r.path, r.body): r for r in self.seen if r.action == action}.values())

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


def small_study(steps=6):
    """Its boiler is cheap enough to run in some steps, so that the heat side's cost matters."""
    study = random_study(4, seed=1, steps=steps, step_minutes=1440 / steps)
    study.heat.change("boilers", "boiler_n0", fuel_cost_per_mwh=5)
    return study


def towns(count, steps=6):
    """One grid, and separate heat networks whose stations are n0, t1_n0, t2_n0 and so on."""
    study = small_study(steps)
    for number in range(1, count):
        town = random_heat_network(3, seed=number, heat_mw=6.0 + number, prefix=f"t{number}_")
        for name, row in town.elements("pipes").items():
            study.heat.add_pipe(**row | {"name": name})
        for row in town.elements("consumers").values():
            study.heat.add_consumer(**row)
        add_plant(study, f"b{number % 3 + 1}", f"t{number}_n0", 6.0 + number, seed=number)
    return study


def logged(path):
    header, *lines = map(json.loads, path.read_text().splitlines())
    assert header["format"] == 1
    return lines
