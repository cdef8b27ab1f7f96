"""Lost, late and repeated messages, and restarts at awkward moments."""

import json
import sqlite3
import threading
from contextlib import closing
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from remote.harness import PATIENCE_S, small_study, until

import gridheat as gh
from gridheat.remote.outcomes import pack, unpack
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.heat_model import HeatModel

pytestmark = pytest.mark.slow

REFUSAL = 500, b'{"error": "failed", "message": "Not now."}'


def test_lost_and_repeated_messages_change_nothing(serve, relay, halves):
    power, heat = halves
    service = serve(heat)
    proxy, tries = relay(service.url), {}

    def meddle(request):
        tries[request.body] = tried = tries.get(request.body, 0) + 1
        if tried == 1 and len(tries) % 3 == 0:
            return None if len(tries) % 2 else (503, b"<html>")
        reply = proxy.forward(request)
        assert proxy.forward(request) == reply
        for old in (r for r in proxy.seen[-4:] if "networks" in r.path and r.body != request.body):
            assert proxy.forward(old)[0] in (200, 404, 409)
        return reply if tried > 1 else None

    proxy.meddle = meddle
    spoilt = gh.solve(power, heat_url=proxy.url)
    assert min(tries.values()) >= 2
    assert service.wait(0).run == spoilt.run
    with pytest.raises(gh.StoppedError):
        service.wait(0)
    pd.testing.assert_frame_equal(spoilt.convergence, gh.solve(small_study(), method="benders").convergence)


def test_a_reply_that_comes_too_late_is_asked_for_again(serve, relay, halves, optimum, monkeypatch):
    monkeypatch.setattr("gridheat.remote.client.ATTEMPTS", PATIENCE_S / 1.5)
    proxy = relay(serve(halves[1]).url)

    def meddle(request):
        reply = proxy.forward(request)
        if request.action == "settle" and len(proxy.asked("settle")) == 1:
            until(lambda: sum(r.body == request.body for r in proxy.seen) > 1, "the repeat")
        return reply

    proxy.meddle = meddle
    assert gh.solve(halves[0], heat_url=proxy.url, heat_timeout=PATIENCE_S).cost == pytest.approx(optimum, rel=1e-5)
    assert sum(r.body == proxy.asked("settle")[0].body for r in proxy.seen) > 1


def test_long_work_is_done_once_and_waited_for(serve, halves, optimum, monkeypatch, tmp_path):
    log, real, calls = tmp_path / "heat.log", LocalSubproblem.open, []

    def slow(*arguments):
        calls.append(until(lambda: log.read_text().count('"status":202') >= 3, "the polls"))
        return real(*arguments)

    monkeypatch.setattr("gridheat.remote.server.HOLD_S", 0.05)
    monkeypatch.setattr(LocalSubproblem, "open", slow)
    result = gh.solve(halves[0], heat_url=serve(halves[1], message_log=log).url)
    assert result.cost == pytest.approx(optimum, rel=1e-5) and len(calls) == 1


@pytest.mark.parametrize("silent", [True, False])
def test_retries_are_bounded(relay, halves, silent):
    proxy = relay()
    proxy.meddle = lambda _: silent and proxy.closing.wait(PATIENCE_S) and None
    with pytest.raises(gh.StoppedError, match=f"no answer in 0.5 s: {'timed out' if silent else ''}"):
        gh.solve(halves[0], heat_url=proxy.url, heat_timeout=0.5)
    assert len(proxy.seen) <= 6


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["variable", "self-regulating"])
def test_the_service_is_restarted_after_every_kind_of_request(serve, relay, tmp_path, flow):
    study = small_study(4)
    study.heat.graph["return_c"] = 50
    power, heat = gh.split(study)
    services, done = [serve(heat, out=tmp_path)], set()
    proxy = relay(services[0].url)

    def meddle(request):
        reply, opened = proxy.forward(request), proxy.asked("open")
        moment = (request.action, opened[-1].json["stage"]["kind"] if opened else "")
        if moment in done or request.action == "close":
            return reply
        done.add(moment)
        services[-1].close()
        services.append(serve(heat, out=tmp_path))
        proxy.upstream = services[-1].url
        return reply if len(done) % 2 else None

    proxy.meddle = meddle
    result = gh.solve(power, heat_url=proxy.url, flow=flow)
    assert {("open", "linear"), ("settle", "linear"), ("evaluate", "trial"), ("finish", "again")} <= done
    assert result.cost == pytest.approx(gh.solve(study, flow=flow).cost, rel=1e-3)
    assert gh.read_result(tmp_path).replay_passed


def test_outcomes_come_back_from_the_journal_exactly(monkeypatch):
    outcomes, record = [], HeatModel.record

    def keep(model, *arguments):
        score = record(model, *arguments)
        outcomes[:] = model.outcomes.values()
        return score

    monkeypatch.setattr(HeatModel, "record", keep)
    gh.solve(small_study(4), flow="variable")
    assert len(outcomes) > 3
    for outcome in outcomes:
        np.testing.assert_equal(asdict(unpack(pack(outcome))), asdict(outcome))


def test_a_service_gets_its_port_back_at_once(serve, halves, optimum):
    first = serve(halves[1])
    port = int(first.url.rpartition(":")[2])
    gh.solve(halves[0], heat_url=first.url)
    with pytest.raises(gh.InputError, match=f"Cannot listen on 127.0.0.1, port {port}"):
        serve(halves[1], port=port)
    first.close()
    assert gh.solve(halves[0], heat_url=serve(halves[1], port=port).url).cost == pytest.approx(optimum, rel=1e-5)


def stop_at(proxy, power, journal, action, number=1, **options):
    """Run until the service has answered the request, and lose that answer for good."""
    proxy.seen.clear()
    proxy.meddle = lambda r: (proxy.forward(r), REFUSAL)[r.action == action and len(proxy.asked(action)) == number]
    with pytest.raises(gh.StoppedError, match="holds the cuts so far"):
        gh.solve(power, heat_url=proxy.url, journal=journal, **options)
    proxy.meddle = proxy.forward
    proxy.seen.clear()


@pytest.mark.parametrize(("action", "number"), [("settle", 4), ("open", 6), ("agree", 1)])
def test_both_sides_are_restarted(serve, relay, tmp_path, variable_optimum, action, number):
    (power, heat), journal = gh.split(small_study(4)), tmp_path / "power.sqlite"
    first = serve(heat, out=tmp_path)
    proxy = relay(first.url)
    stop_at(proxy, power, journal, action, number, flow="variable")
    first.close()
    proxy.upstream = serve(heat, out=tmp_path).url
    result = gh.solve(power, heat_url=proxy.url, journal=journal, flow="variable")
    assert result.cost == pytest.approx(variable_optimum, rel=1e-3)
    assert len(proxy.asked("evaluate")) < result.rounds and not journal.exists()
    assert gh.read_result(tmp_path).run == result.run


def test_a_changed_power_study_still_gets_the_cuts(serve, relay, p6h6, tmp_path):
    power, heat = gh.split(p6h6)
    proxy = relay(serve(heat).url)
    stop_at(proxy, power, tmp_path / "journal", "settle")
    for study in (p6h6, power):
        study.change("electric_boilers", "eboiler", max_p_mw=9.5)
    stop_at(proxy, power, tmp_path / "journal", "evaluate")
    result, afresh = gh.solve(power, heat_url=proxy.url, journal=tmp_path / "journal"), gh.solve(p6h6, method="benders")
    assert result.cost == pytest.approx(afresh.cost, rel=1e-5)
    assert result.rounds < afresh.rounds


def test_a_changed_heat_study_voids_the_cuts(serve, relay, halves, tmp_path):
    (power, heat), whole, journal = halves, small_study(), tmp_path / "power.sqlite"
    first = serve(heat, out=tmp_path)
    proxy = relay(first.url)
    stop_at(proxy, power, journal, "settle")
    first.close()
    for study in (whole, heat):
        study.profiles["heat"] *= 0.9
    proxy.upstream = serve(heat, out=tmp_path).url
    result = gh.solve(power, heat_url=proxy.url, journal=journal)
    assert result.cost == pytest.approx(gh.solve(whole).cost, rel=1e-5)
    assert not any("Resumed" in note for note in result.notes)


def test_a_wrong_token_does_not_cost_the_journal(serve, relay, halves, tmp_path):
    proxy = relay(serve(halves[1]).url)
    stop_at(proxy, halves[0], tmp_path / "journal", "settle")
    with pytest.raises(gh.InputError, match="token is wrong"):
        gh.solve(halves[0], heat_url=proxy.url, journal=tmp_path / "journal", heat_token="stale")
    assert "Resumed" in gh.solve(halves[0], heat_url=proxy.url, journal=tmp_path / "journal").notes[-1]


def test_two_runs_in_lockstep_do_not_mix(serve, relay, halves):
    proxy, turn, results = relay(serve(halves[1]).url), threading.Barrier(2), {}
    proxy.meddle = lambda r: (proxy.forward(r), r.action == "open" and turn.wait(PATIENCE_S))[0]

    def run(flow):
        results[flow] = gh.solve(halves[0], heat_url=proxy.url, flow=flow, heat_timeout=PATIENCE_S)

    other = threading.Thread(target=run, args=("follow-load",))
    other.start()
    run("constant")
    other.join()
    for flow in ("constant", "follow-load"):
        alone = gh.solve(small_study(), method="benders", flow=flow)
        pd.testing.assert_frame_equal(results[flow].convergence, alone.convergence)


def test_a_journal_serves_one_process_one_side_and_one_format(serve, halves, tmp_path):
    service, journal = serve(halves[1], out=tmp_path), tmp_path / "journal.sqlite"
    with pytest.raises(gh.InputError, match="in use by another"):
        serve(halves[1], out=tmp_path)
    service.close()
    with pytest.raises(gh.InputError, match="not a power operator's journal"):
        gh.solve(halves[0], heat_url=service.url, journal=journal)
    with closing(sqlite3.connect(journal)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(gh.InputError, match="has format 2"):
        serve(halves[1], out=tmp_path)


@pytest.mark.parametrize("option", ["journal", "message_log"])
def test_a_users_file_is_never_taken_for_ours(relay, halves, tmp_path, option):
    (mine := tmp_path / "notes.txt").write_text("my notes\n" * 99)
    with pytest.raises(gh.InputError, match=r"notes.txt: is not a"):
        gh.solve(halves[0], heat_url=relay().url, **{option: mine})
    assert mine.read_text() == "my notes\n" * 99


def test_the_service_replaces_only_results_of_which_it_has_a_copy(serve, halves, tmp_path):
    gh.solve(small_study()).write(tmp_path, report=False)
    with pytest.raises(gh.InputError, match="--overwrite"):
        serve(halves[1], out=tmp_path)
    runs = []
    for overwrite in (True, False):
        with serve(halves[1], out=tmp_path, overwrite=overwrite, report=not overwrite) as service:
            runs.append(gh.solve(halves[0], heat_url=service.url).run)
    assert json.loads((tmp_path / "summary.json").read_text())["run"] == runs[-1]
    assert {path.name for path in (tmp_path / "runs").iterdir()} == set(runs)
    assert (tmp_path / "report.html").is_file() and not (tmp_path / "line_flow_mw.csv").exists()
