"""What each side does with requests, replies and arguments that are wrong."""

import json
import uuid
import warnings

import httpx
import pandas as pd
import pytest
import trustme
from click.testing import CliRunner
from remote.harness import PATIENCE_S, TOKEN, small_study, towns

import gridheat as gh
from gridheat.cli import main
from gridheat.remote.access import checked_url, warn_if_exposed
from gridheat.solvers.benders.subproblem import LocalSubproblem

HELLO = {"time_grid": {"start": "2024-01-17T00:00:00", "step_minutes": 240, "steps": 6}}
PORTS = [["n0", "heat"]]
OPEN = {"number": 1, "ports": PORTS, "stage": {"number": 0, "kind": "constant"}, "stabilised": True}
ASK = {"number": 9, "ports": PORTS, "stage": 0, "boundary": [[40.0] * 6]}
EVALUATE = "networks/0/evaluate"


class Caller:
    def __init__(self, client, url):
        self.client, self.url = client, f"{url}/v1/runs/{uuid.uuid4().hex}/"

    def __call__(self, path, body, authorization=f"Bearer {TOKEN}"):
        content = json.dumps(body) if isinstance(body, dict) else body
        while True:
            reply = self.client.post(
                httpx.URL(self.url).join(path), content=content, headers={"Authorization": authorization}
            )
            if reply.status_code != 202:
                return reply.status_code, reply.json()


@pytest.fixture(scope="module")
def client():
    with httpx.Client(trust_env=False, timeout=PATIENCE_S) as client:
        yield client


@pytest.fixture(scope="module")
def service():
    with gh.serve(gh.split(small_study())[1], token=TOKEN) as service:
        yield service


@pytest.fixture
def call(client, service):
    """A run whose first stage is open. Afterwards it must still be answered."""
    call = Caller(client, service.url)
    assert call("hello", HELLO)[0] == call("networks/0/open", OPEN)[0] == 200
    yield call
    assert call(EVALUATE, ASK | {"number": 99})[1]["cuts"]
    assert call("close", {}) == call("close", {}) == (200, {})


def grid(**changes):
    return {"time_grid": HELLO["time_grid"] | changes}


def stage(**changes):
    return OPEN | {"number": 2, "stage": OPEN["stage"] | changes}


def linked(**changes):
    one_bid = {"rows": [0], "bids": [0], "values": [1.0]}
    bids = {"origin": ASK["boundary"], "costs": [1], "moves": one_bid, "limits": one_bid, "least": [0], "most": [1]}
    return ASK | {"linked_bids": bids | {"whole": 0, "gap": 0} | changes}


WRONG = {
    "linked row": (EVALUATE, linked(moves={"rows": [6], "bids": [0], "values": [1]}), 400, "malformed", "that exist"),
    "linked bid": (EVALUATE, linked(limits={"rows": [0], "bids": [-1], "values": [1]}), 400, "malformed", "that exist"),
    "linked value": (EVALUATE, linked(limits={"rows": [0], "bids": [0], "values": []}), 400, "malformed", "a value"),
    "linked order": (EVALUATE, linked(least=[2]), 400, "malformed", "in that order"),
    "linked whole": (EVALUATE, linked(whole=2), 400, "malformed", "whole"),
    "linked amount": (EVALUATE, linked(most=[1e12]), 400, "malformed", "amounts"),
    "linked cost": (EVALUATE, linked(costs=[1e17]), 400, "malformed", "costs"),
    "linked size": (EVALUATE, linked(costs=[0] * 130_000), 400, "malformed", "entries"),
    "steps": ("hello", grid(steps=7), 422, "different_time_grid", "7 steps"),
    "step": ("hello", grid(step_minutes=60), 422, "different_time_grid", "60 minutes"),
    "day": ("hello", grid(start="2024-01-18"), 422, "different_time_grid", "2024-01-18"),
    "zone": ("hello", grid(start="2024-01-17T00:00Z"), 422, "different_time_grid", "00:00Z"),
    "currency": ("hello", HELLO | {"currency": "USD"}, 422, "different_currency", "EUR"),
    "model": ("hello", HELLO | {"heat_model": "node"}, 422, "unsupported", "transport"),
    "station": (EVALUATE, ASK | {"ports": [["n1", "heat"]]}, 422, "unknown_station", "n0"),
    "network": ("networks/1/evaluate", ASK, 422, "unknown_station", "network 1"),
    "nan": (EVALUATE, ASK | {"boundary": [[float("nan")] * 6]}, 400, "malformed", "boundary.0.0"),
    "infinity": (EVALUATE, json.dumps(ASK).replace("40.0", "1e999"), 400, "malformed", "finite"),
    "negative": (EVALUATE, ASK | {"boundary": [[-1] * 6]}, 400, "malformed", "from 0"),
    "huge": (EVALUATE, ASK | {"boundary": [[1e15] * 6]}, 400, "malformed", "from 0"),
    "text": (EVALUATE, ASK | {"boundary": [["40"] * 6]}, 400, "malformed", "number"),
    "shape": (EVALUATE, ASK | {"boundary": [[40] * 5]}, 400, "malformed", "each step (6)"),
    "field": (EVALUATE, ASK | {"colour": 1}, 400, "malformed", "colour"),
    "missing": (EVALUATE, {}, 400, "malformed", "required"),
    "no json": (EVALUATE, b"\xff\x00{", 400, "malformed", "JSON"),
    "empty": (EVALUATE, b"", 400, "malformed", "JSON"),
    "nested": (EVALUATE, b"[" * 100_000, 400, "malformed", "recursion"),
    "oversized": (EVALUATE, b" " * (8 * 2**20 + 1), 413, "too_large", "8 MB"),
    "kind": ("networks/0/open", stage(kind="other"), 400, "malformed", "stage.kind"),
    "radius": ("networks/0/open", stage(radius=-1), 400, "malformed", "radius"),
    "stages": ("networks/0/open", stage(number=10**9), 400, "malformed", "number"),
    "base": ("networks/0/open", stage(number=1, kind="trial", base=0), 409, "out_of_order", "settled"),
    "no base": ("networks/0/open", stage(number=1, kind="linear", variable=True), 409, "out_of_order", "settled"),
    "old": (EVALUATE, ASK | {"number": 1}, 409, "out_of_order", "number"),
    "not open": (EVALUATE, ASK | {"stage": 1}, 409, "out_of_order", "not open"),
    "early": ("agree", {"status": "optimal", "flow": "constant", "rounds": 1}, 409, "out_of_order", "finished"),
    "run": (f"/v1/runs/{'0' * 32}/{EVALUATE}", ASK, 404, "unknown_run", "run"),
    "version": (f"/v2/runs/{'0' * 32}/hello", HELLO, 404, "unknown_version", "v1"),
    "path": ("/v1/runs/x/hello", HELLO, 404, "unknown_path", "POST"),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_request_is_refused_and_the_run_goes_on(call, name):
    path, body, status, code, words = WRONG[name]
    got, reply = call(path, body)
    assert (got, reply["error"]) == (status, code) and words in reply["message"]


def test_a_body_of_no_stated_length_is_limited_too(call):
    assert call(EVALUATE, (b" " * 2**20 for _ in range(9)))[0] == 413


@pytest.mark.parametrize("header", ["", "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", TOKEN, b"Bearer \xe9"])
def test_nothing_is_told_without_the_token(call, header):
    replies = [call(path, ASK, header) for path in (EVALUATE, "close", "/elsewhere")]
    assert replies[0][0] == 401 and replies == replies[:1] * 3


def test_a_failure_is_explained_on_the_heat_side_only(call, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(LocalSubproblem, "evaluate", lambda *_: {}["secret pipe"])
        status, reply = call(EVALUATE, ASK)
    assert status == 500 and "secret" not in reply["message"] and "secret pipe" in caplog.text


def test_runs_are_limited_and_an_idle_one_gives_way(client, serve, halves, monkeypatch):
    url = serve(halves[1], max_runs=2).url
    used, unused, late = (Caller(client, url) for _ in range(3))
    assert [call("hello", HELLO)[0] for call in (used, unused, late, used)] == [200, 200, 429, 200]
    assert used("networks/0/open", OPEN)[0] == 200
    monkeypatch.setattr("gridheat.remote.sessions.UNUSED_S", 0)
    assert late("hello", HELLO)[0] == used(EVALUATE, ASK)[0] == 200
    assert unused("networks/0/open", OPEN)[1]["error"] == "unknown_run"


def test_time_grids_match_as_instants(serve, halves, optimum):
    power, heat = halves
    heat.profiles = heat.profiles.tz_localize("Europe/Berlin")
    url = serve(heat, max_runs=1).url
    with pytest.raises(gh.InputError, match="time grids differ"):
        gh.solve(power, heat_url=url)
    power.profiles = power.profiles.tz_localize("UTC").set_axis(heat.profiles.index.tz_convert("UTC"))
    assert gh.solve(power, heat_url=url).cost == pytest.approx(optimum, rel=1e-5)


def test_every_station_must_be_at_exactly_one_operator(serve):
    power, *heats = gh.split(towns(2), by_network=True)
    first, second, twin = (serve(heat, max_runs=1).url for heat in (*heats, heats[0]))
    with pytest.raises(gh.InputError, match='station "t1_n0": no heat operator has'):
        gh.solve(power, heat_url=first)
    with pytest.raises(gh.InputError, match='station "n0": more than one'):
        gh.solve(power, heat_url=[first, second, twin])
    with pytest.raises(gh.InputError, match='has the station "t1_n0", but this study has no unit there'):
        gh.solve(gh.split(small_study())[0], heat_url=[first, second])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b'{"cuts": [], "cost": NaN}', "finite"),
        (b'{"cuts": [{"constant": 0, "slopes": [[1]]}], "cost": 0}', "each step"),
        (b"<html>", "malformed"),
        (b" " * (2**20 + 1), "larger than 1 MB"),
    ],
    ids=["nan", "shape", "html", "oversized"],
)
def test_a_wrong_reply_stops_the_run(service, relay, halves, monkeypatch, body, words):
    monkeypatch.setattr("gridheat.remote.client.LARGEST_REPLY_MB", 1)
    proxy = relay(service.url)
    proxy.meddle = lambda request: (200, body) if request.action == "evaluate" else proxy.forward(request)
    with pytest.raises(gh.StoppedError, match=words):
        gh.solve(halves[0], heat_url=proxy.url)
    assert proxy.seen[-1].action == "close"


def test_the_token_follows_no_redirect_and_meets_no_proxy(relay, halves, monkeypatch):
    elsewhere = relay(None, lambda _: (404, b""))
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, elsewhere.url)
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    proxy = relay(None, lambda request: (307, b"", ("Location", elsewhere.url + request.path)))
    with pytest.raises(gh.InputError, match="redirects"):
        gh.solve(halves[0], heat_url=proxy.url)
    assert not elsewhere.seen and TOKEN not in proxy.seen[0].path


def test_tls(serve, service, halves, optimum, tmp_path):
    authority, names = trustme.CA(), {name: tmp_path / f"{name}.pem" for name in ("ca", "cert", "key")}
    issued = authority.issue_cert("127.0.0.1")
    for pem, path in zip(
        (authority.cert_pem, issued.cert_chain_pems[0], issued.private_key_pem), names.values(), strict=True
    ):
        pem.write_to_path(path)
    url = serve(halves[1], tls_cert=names["cert"], tls_key=names["key"]).url
    assert url.startswith("https://")
    assert gh.solve(halves[0], heat_url=url, heat_ca=names["ca"]).cost == pytest.approx(optimum, rel=1e-5)
    with pytest.raises(gh.InputError, match="certificate is not trusted"):
        gh.solve(halves[0], heat_url=url)
    with pytest.raises(gh.InputError, match="does not speak TLS"):
        gh.solve(halves[0], heat_url=service.url.replace("http", "https"))
    with pytest.raises(gh.InputError, match="the key that belongs to it"):
        serve(halves[1], tls_cert=names["ca"], tls_key=names["key"])
    with pytest.raises(gh.InputError, match="holds no certificate"):
        gh.solve(halves[0], heat_url=url, heat_ca=names["key"])


def test_only_plain_http_beyond_loopback_is_warned_of():
    """These checks read the text alone, and open no connection."""
    with warnings.catch_warnings(action="error"):
        for url in ("http://127.0.0.1:1/", "http://LOCALHOST", "http://[::1]:1", "https://heat.invalid/path"):
            assert checked_url(url) == url.rstrip("/")
        warn_if_exposed("127.0.0.1", "short", encrypted=False)
        warn_if_exposed("heat.invalid", TOKEN, encrypted=True)
    for url in ("http://heat.invalid", "HTTP://localhost.invalid", "http://127.0.0.1.invalid"):
        with pytest.warns(UserWarning, match="in the clear"):
            checked_url(url)
    for token, encrypted, words in ((TOKEN, False, "in the clear"), ("short", True, "guessed")):
        with pytest.warns(UserWarning, match=words):
            warn_if_exposed("heat.invalid", token, encrypted)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"heat_url": "http://me:hush@{}"}, "no password"),
        ({"heat_url": "http://{}/?token=hush"}, "no password"),
        ({"heat_url": "{}"}, "is no URL"),
        ({"heat_url": "http://{}x"}, "is no URL"),
        ({"heat_url": []}, "one or more"),
        ({"heat_url": 8642}, "must be a text"),
        ({"heat_token": "hush\nhush"}, "no spaces"),
        ({"heat_token": ["hush", "hush"]}, "lists 2 tokens"),
        ({"heat_timeout": float("nan")}, "heat_timeout"),
        ({"start": gh.PipeState.uniform(90, 50)}, "gridheat serve"),
        ({"heat_url": None, "journal": "j"}, "need a --heat-url"),
        ({"journal": 3}, "path"),
    ],
)
def test_wrong_arguments_are_refused_before_anything_is_sent(relay, halves, options, words):
    proxy = relay()
    url = options.get("heat_url", proxy.url)
    url = url.format(proxy.url.removeprefix("http://")) if isinstance(url, str) else url
    with pytest.raises(gh.InputError, match=words) as raised:
        gh.solve(halves[0], **options | {"heat_url": url})
    assert "hush" not in str(raised.value) and not proxy.seen


def test_each_side_needs_its_own_half_and_a_token(serve, relay, halves, monkeypatch):
    url = relay().url
    with pytest.raises(gh.InputError, match="gridheat split"):
        gh.solve(small_study(), heat_url=url)
    with pytest.raises(gh.InputError, match="gridheat split"):
        serve(small_study())
    with pytest.raises(gh.InputError, match="No station is coupled"):
        serve(gh.Study(heat=small_study().heat, profiles=pd.DataFrame(halves[1].profiles)))
    central = CliRunner().invoke(main, ["solve", "p6h6", "--heat-url", url, "--method", "central"])
    assert central.exit_code == 2 and "--method benders" in central.output
    monkeypatch.delenv("GRIDHEAT_TOKEN")
    for attempt in (lambda: serve(halves[1]), lambda: gh.solve(halves[0], heat_url=url)):
        with pytest.raises(gh.InputError, match="GRIDHEAT_TOKEN is not set"):
            attempt()


def test_a_pump_that_one_side_lacks_comes_with_the_way_out(serve, halves):
    power, heat = halves
    heat.heat.change("stations", "n0", pump_bus="grid")
    with pytest.raises(gh.InputError, match=r"does not list its pump\. Add a row .* to pumps in \[coupling\]"):
        gh.solve(power, heat_url=serve(heat).url)


def test_a_missing_station_is_not_also_blamed_for_its_pump(serve):
    study = towns(2)
    study.heat.add_station("t1_n0", pump_bus="b1")
    power, first, _ = gh.split(study, by_network=True)
    with pytest.raises(gh.InputError, match="no heat operator has a coupled station") as caught:
        gh.solve(power, heat_url=serve(first).url)
    assert len(caught.value.faults) == 1
