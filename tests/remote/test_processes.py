"""Each operator is a process of its own, started as a user would."""

import threading

import numpy as np
import pytest
from click.testing import CliRunner
from remote.harness import PATIENCE_S, TOKEN, logged, small_study, towns, until

import gridheat as gh
from gridheat.cli import main

SERVE = ("serve", "heat/study.toml", "--port", 0, "--out", "h", "--no-report")
SOLVE = ("solve", "power/study.toml", "--no-report", "--heat-timeout", PATIENCE_S)


@pytest.fixture(scope="module")
def central():
    return {flow: gh.solve(gh.networks.example("p6h6"), flow=flow) for flow in ("constant", "variable")}


def write_halves(study, folder):
    for name, part in zip(("power", "heat"), gh.split(study), strict=True):
        gh.write_study(part, folder / name)


def assert_one_schedule(power, heat):
    fed_mw = power.chp_heat_mw.sum(axis=1) + power.electric_boiler_heat_mw.sum(axis=1)
    made_mw = heat.station_heat_mw.sum(axis=1) - heat.boiler_heat_mw.sum(axis=1)
    np.testing.assert_allclose(fed_mw, made_mw, atol=1e-3)
    assert heat.replay_passed and (heat.run, heat.status) == (power.run, power.status)
    assert heat.cost == pytest.approx(power.costs["heat_operators"], rel=1e-9)


@pytest.mark.slow
def test_two_runs_at_one_service_reach_the_central_costs(start, tmp_path, central):
    assert CliRunner().invoke(main, ["split", "p6h6", "--out", str(tmp_path)]).exit_code == 0
    heat = start(*SERVE, "--message-log", "heat.log")
    runs = {flow: start(*SOLVE, "--heat-url", heat.url, "--flow", flow, "--out", flow) for flow in central}
    refused = CliRunner().invoke(
        main, ["solve", str(tmp_path / "power"), "--heat-url", heat.url], env={"GRIDHEAT_TOKEN": "another"}
    )
    assert refused.exit_code == 2 and "token is wrong" in refused.output
    for flow, within in (("constant", 1e-5), ("variable", 1e-3)):
        runs[flow].ends_with(0)
        power = gh.read_result(tmp_path / flow)
        assert power.cost == pytest.approx(central[flow].cost, rel=within)
        assert_one_schedule(power, gh.read_result(tmp_path / "h/runs" / power.run))
        assert not (tmp_path / flow / "journal.sqlite").exists()
    assert gh.read_result(tmp_path / "h").replay_passed
    heat.popen.terminate()
    assert heat.ends_with(0).count("was agreed") == 2
    assert TOKEN not in (tmp_path / "heat.log").read_text()


@pytest.mark.slow
def test_heat_side_is_killed_in_the_search_for_flows(start, relay, tmp_path, variable_optimum):
    write_halves(small_study(4), tmp_path)
    heat = start(*SERVE)
    proxy = relay(heat.url)

    def meddle(request):
        reply = proxy.forward(request)
        linear = [r.json["stage"]["number"] for r in proxy.asked("open") if r.json["stage"]["kind"] == "linear"]
        if request.action == "settle" and len(linear) == 2 and heat.popen.poll() is None:
            return heat.kill()  # it has settled, and its reply is lost
        return reply

    proxy.meddle = meddle
    power = start(*SOLVE, "--heat-url", proxy.url, "--flow", "variable", "--out", "p")
    until(lambda: heat.popen.poll() is not None or power.popen.poll() is not None, "the kill")
    again = start(*SERVE, "--once")
    proxy.upstream = again.url
    power.ends_with(0)
    assert "can be resumed" in again.ends_with(0)
    result = gh.read_result(tmp_path / "p")
    assert result.cost == pytest.approx(variable_optimum, rel=1e-3)
    assert len(proxy.asked("hello")) == 1
    assert_one_schedule(result, gh.read_result(tmp_path / "h"))


@pytest.mark.slow
def test_power_side_is_killed_and_keeps_its_cuts(start, relay, p6h6, tmp_path, central):
    write_halves(p6h6, tmp_path)
    proxy, reached, killed = relay(start(*SERVE).url), threading.Event(), threading.Event()

    def meddle(request):
        reply = proxy.forward(request)
        if len(proxy.asked("evaluate")) == 5 and not killed.is_set():
            reached.set()
            killed.wait(PATIENCE_S)
        return reply

    proxy.meddle = meddle
    command = (*SOLVE, "--heat-url", proxy.url, "--out", "p", "--message-log", "power.log")
    power = start(*command)
    assert reached.wait(PATIENCE_S), power.output
    power.kill()
    killed.set()
    assert "Resumed from a journal of 5 answers" in start(*command).ends_with(0)
    result = gh.read_result(tmp_path / "p")
    assert result.cost == pytest.approx(central["constant"].cost, rel=1e-5)
    boundaries = [request.json["boundary"] for request in proxy.asked("evaluate")]
    assert boundaries[5] == boundaries[4] and not any(early in boundaries[5:] for early in boundaries[1:4])
    assert [line["body"] for line in logged(tmp_path / "power.log")] == [request.json for request in proxy.seen]
    assert_one_schedule(result, gh.read_result(tmp_path / "h"))


@pytest.mark.slow
def test_three_operators_with_their_own_tokens_are_asked_at_once(start, relay, tmp_path):
    study = towns(3)
    gh.write_study(study, tmp_path / "whole")
    assert (
        CliRunner().invoke(main, ["split", f"{tmp_path}/whole", "--by-network", "--out", str(tmp_path)]).exit_code == 0
    )
    tokens = {f"GRIDHEAT_TOKEN_{n}": f"secret-{n}" for n in (1, 2, 3)}
    heats = [
        start("serve", f"heat-{n}", "--port", 0, "--out", f"h{n}", "--once", "--no-report", GRIDHEAT_TOKEN=secret)
        for n, secret in enumerate(tokens.values(), 1)
    ]
    proxies, together = [relay(heat.url) for heat in heats], threading.Barrier(3)
    for proxy in proxies:  # no greeting and no opening is answered until all three have been asked
        proxy.meddle = lambda r, proxy=proxy: (r.action in ("hello", "open") and together.wait(60), proxy.forward(r))[1]
    urls = [word for proxy in proxies for word in ("--heat-url", proxy.url)]
    start(*SOLVE, *urls, "--out", "p", **tokens).ends_with(0)
    power = gh.read_result(tmp_path / "p")
    assert not together.broken
    assert power.cost == pytest.approx(gh.solve(study).cost, rel=1e-5)
    for heat, proxy, station in zip(heats, proxies, ("n0", "t1_n0", "t2_n0"), strict=True):
        heat.ends_with(0)
        assert {port[0] for request in proxy.seen for port in request.json.get("ports", ())} == {station}
    heat_results = [gh.read_result(tmp_path / f"h{n}") for n in (1, 2, 3)]
    assert sum(result.cost for result in heat_results) == pytest.approx(power.costs["heat_operators"], rel=1e-9)
    assert all(result.replay_passed for result in heat_results)
