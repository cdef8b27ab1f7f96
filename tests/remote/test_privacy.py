"""Each side's names and numbers are made unmistakable, and then looked for in all that the other side has."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from remote.harness import PATIENCE_S, TOKEN, logged, small_study

import gridheat as gh
from gridheat.cli import main
from gridheat.components.registry import SECTIONS

NUMBER = re.compile(r"\d+\.\d+(?:e-?\d+)?")


def marked(network, kinds, word, rng):
    """A twin whose names all hold ``word``, but for the station's, and whose numbers no other shares."""
    twin, numbers = type(network)(), set()

    def mark(key, value):
        if isinstance(value, str):
            return value if value == "n0" else f"{word}_{value}"
        numbers.add(value := float(value * rng.uniform(0.99, 0.999)))
        return value

    twin.graph |= {k: mark(k, v) for k, v in network.graph.items() if isinstance(v, int | float)}
    for kind in kinds:
        for row in network.elements(kind.table).values():
            twin._put(kind, {key: mark(key, value) for key, value in row.items()} | {"label": word})
    return twin, numbers - {0.0}


@pytest.fixture
def secrets():
    """A study, and each side's private word and numbers."""
    rng, study = np.random.default_rng(0), small_study(4)
    study.power, power_numbers = marked(study.power, SECTIONS["power"], "volt", rng)
    study.heat, heat_numbers = marked(study.heat, SECTIONS["heat"], "steam", rng)
    study.heat.add_station("n0", pump_bus="volt_b2")
    for table in ("chps", "electric_boilers"):
        for name in study.elements(table):
            study.change(table, name, bus="volt_b3", label="volt")
    study.profiles = study.profiles.set_axis(["volt_power", "steam_heat", "volt_wind"], axis=1)
    study.profiles *= rng.uniform(0.99, 0.999, study.profiles.shape)
    power_numbers |= set(study.profiles[["volt_power", "volt_wind"]].to_numpy().flat)
    return study, ("volt", power_numbers), ("steam", heat_numbers | set(study.profiles["steam_heat"]))


def traces(text, secret):
    word, numbers = secret
    found = np.array([float(number) for number in set(NUMBER.findall(text))])
    return ([word] if word in text else []) + [
        n for n in numbers if np.isclose(found, abs(n), rtol=1e-10, atol=0).any()
    ]


def all_in(*folders):
    files = [path for folder in folders for path in Path(folder).rglob("*") if path.is_file()]
    return "\n".join(path.name + path.read_text(errors="replace") for path in files)


@pytest.mark.slow
def test_no_private_datum_is_in_the_other_sides_files_or_in_any_message(serve, relay, secrets, tmp_path, monkeypatch):
    study, of_power, of_heat = secrets
    monkeypatch.chdir(tmp_path)
    gh.write_study(study, "whole")
    assert CliRunner().invoke(main, ["split", "whole", "--out", "."]).exit_code == 0
    service = serve(gh.read_study("heat"), out="heat/out", message_log="heat/sent.log")
    proxy, crossed, journals = relay(service.url), [], {}

    def overhear(request):
        reply = proxy.forward(request)
        crossed.extend([request.body.decode(), reply[1].decode()])
        if request.action == "finish":
            journals.update(power=all_in("power"), heat=all_in("heat"))
        return reply

    proxy.meddle = overhear
    options = {"flow": "variable", "journal": "power/journal", "message_log": "power/sent.log"}
    gh.solve(gh.read_study("power"), heat_url=proxy.url, heat_timeout=PATIENCE_S, **options).write(
        "power/out", report=False
    )
    messages, power, heat = "\n".join(crossed), all_in("power") + journals["power"], all_in("heat") + journals["heat"]
    assert len(traces(power, of_power)) == 1 + len(of_power[1]) > 25  # the search finds what is there
    assert len(traces(heat, of_heat)) == 1 + len(of_heat[1]) > 25
    assert traces(power, of_heat) == traces(heat, of_power) == []
    assert traces(messages, of_heat) == traces(messages, of_power) == []
    assert TOKEN not in power + heat + messages
    assert [line["body"] for line in logged(tmp_path / "power/sent.log")] == list(map(json.loads, crossed[::2]))
    replies = [line["body"] for line in logged(tmp_path / "heat/sent.log") if line["status"] != 202]
    assert replies == list(map(json.loads, crossed[1::2]))
    described = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    assert [key for key in set(re.findall(r'"(\w+)":', messages)) if f"`{key}`" not in described] == []


def test_flows_that_cannot_be_are_refused_without_names(serve, secrets, tmp_path, caplog):
    study, _, of_heat = secrets
    study.heat.add_boiler("steam_far", "steam_n2", max_heat_mw=5)
    study.heat.add_station("steam_n2", flow_kg_s=98765.4321)
    power, heat = gh.split(study)
    with pytest.raises(gh.InfeasibleError) as raised:
        gh.solve(power, heat_url=serve(heat, message_log=tmp_path / "log").url)
    assert traces(str(raised.value) + (tmp_path / "log").read_text(), of_heat) == []
    assert "steam_n2" in caplog.text


@pytest.mark.slow
def test_slopes_do_reveal_the_boilers_marginal_cost(serve, p6h6, tmp_path):
    """The docs say so, and must go on saying so."""
    power, heat = gh.split(p6h6)
    gh.solve(power, heat_url=serve(heat, message_log=tmp_path / "log").url)
    slopes = [cut["slopes"] for line in logged(tmp_path / "log") for cut in line["body"].get("cuts", ())]
    assert np.isclose(slopes, -40 / 0.9).any()
