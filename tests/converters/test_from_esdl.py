"""ESDL files: a small one that is written here, and the six of MESIDO."""

import pandas as pd
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main

MEGAWATT = '<profileQuantityAndUnit xsi:type="esdl:QuantityAndUnitType" multiplier="MEGA" unit="WATT"/>'


def asset(kind, name, inlet, outlet, inner="", **attributes):
    """Each end is the carrier of a port, and the ports that it is connected to."""
    ports = "".join(
        f'<port xsi:type="esdl:{direction}Port" id="{name}.{direction}" carrier="{carrier}" connectedTo="{to}">'
        f"{inner if direction == 'In' else ''}</port>"
        for direction, (carrier, to) in (("In", inlet), ("Out", outlet))
    )
    listed = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<asset xsi:type="esdl:{kind}" id="{name}-id" name="{name}" {listed}>{ports}</asset>'


def document(profile=f'<profile xsi:type="esdl:SingleValue" value="2">{MEGAWATT}</profile>', more=""):
    assets = [
        asset("HeatProducer", "Wärme", ("cold", "back.Out"), ("hot", "out.In"), power=5e6),
        asset("Pipe", "out", ("hot", "Wärme.Out"), ("hot", "town.In"), length=800, diameter="DN150"),
        asset("HeatingDemand", "town", ("hot", "out.Out"), ("cold", "back.In"), profile, power=9e6),
        asset("Pipe", "back", ("cold", "town.Out"), ("cold", "Wärme.In"), length=820, innerDiameter=0.2),
    ]
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<esdl:EnergySystem xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xmlns:esdl="http://www.tno.nl/esdl" name="Town">
<energySystemInformation><carriers><carrier xsi:type="esdl:HeatCommodity" id="hot" supplyTemperature="80"/>
<carrier xsi:type="esdl:HeatCommodity" id="cold" returnTemperature="40"/></carriers></energySystemInformation>
<instance><area><area>{"".join(assets)}</area>{more}</area></instance></esdl:EnergySystem>"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "town.esdl").write_text(text, encoding=encoding)
        return gh.from_esdl(tmp_path / "town.esdl", **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_small_file(read, encoding):
    heat = read(document(more='<asset xsi:type="esdl:PVPark" name="sun"/>'), encoding).heat
    pipes, town = heat.table("pipes"), heat.table("consumers").loc["town"]
    assert pipes[["side", "length_m", "diameter_m"]].to_numpy().tolist() == [
        ["supply", 800, 0.1603],
        ["return", 820, 0.2],
    ]
    assert (town.heat_mw, town.return_c, town.flow_kg_s) == pytest.approx((2, 40, 2e6 / 4186 / 40), rel=1e-4)
    assert heat.table("boilers").max_heat_mw["Wärme"] == 5
    assert "no such PVPark: sun" in str(heat.graph["import_report"])


def test_both_temperatures_on_one_carrier(read):
    text = document().replace('carrier="cold"', 'carrier="hot"').replace('"80"/>', '"80" returnTemperature="40"/>')
    assert read(text).heat.elements("consumers") == read(document()).heat.elements("consumers")


def test_loads_over_time(read):
    times = 'startDateTime="2025-01-06T00:00:00.000+0100" timestep="3600"'
    series = f'<profile xsi:type="esdl:TimeSeriesProfile" {times} values="1 4">{MEGAWATT}</profile>'
    table = pd.DataFrame({"town-id": [1e6, 4e6]}, pd.date_range("2025-01-05 23:00", periods=2, freq="h", tz="UTC"))
    for study in (read(document(series)), read(document(""), profiles=table)):
        assert gh.simulate(study).consumer_heat_mw.town.to_dict() == pytest.approx((table["town-id"] / 1e6).to_dict())


def test_a_database_is_not_contacted_and_a_capacity_is_no_load(read, monkeypatch):
    monkeypatch.setattr("socket.socket", None)
    remote = f'<profile xsi:type="esdl:InfluxDBProfile" host="profiles.invalid" multiplier="3">{MEGAWATT}</profile>'
    for profile, heat_mw, words in ((remote, 3, "not contacted"), ("", 0, "No load is given")):
        heat = read(document(profile)).heat
        assert heat.table("consumers").heat_mw.town == heat_mw and words in str(heat.graph["import_report"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("?>", "?><!DOCTYPE a [<!ENTITY b 'c'>]>", "DOCTYPE"),
        ("esdl:EnergySystem", "esdl:Other", "no ESDL file"),
        ('length="800"', 'length="8,5"', 'Pipe "out": length is "8,5", which is no number'),
        ('length="800"', 'length="-8"', 'pipe "out"'),
        ('length="800"', "", "length is missing"),
        ('connectedTo="town.In"', 'connectedTo="gone"', "no such port"),
        ('connectedTo="town.In"', 'connectedTo="town.In back.In"', "both the supply side and the return side"),
        ('supplyTemperature="80"', 'supplyTemperature="6"', "cooling networks are not supported"),
        ("HeatingDemand", "CoolingDemand", "cooling networks are not supported"),
        ('power="5000000.0"', "", "power is missing"),
    ],
)
def test_bad_files_are_refused_by_name(read, old, new, words):
    with pytest.raises(gh.InputError, match=f"town.esdl.*{words}"):
        read(document().replace(old, new))


MESIDO = {
    "tree_two_sources": (None, 12, 3582, 3530, 3),
    "mesh": ("xml", 22, 1865, 1865, 3),
    "tree_tank": ("xml", 10, 5000, 5000, 3),
    "ates_tank_geothermal": ("csv", 20, 2203, 2239, 3),
    "heat_exchanger": ("xml", 12, 2141 + 2100, 2122 + 2108, 2),
    "heat_pump_power": ("csv", 12, 2141 + 2100, 2122 + 2108, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MESIDO)
def test_the_files_of_mesido_convert_and_solve(shared, tmp_path, name):
    ending, count, supply_m, return_m, demands = MESIDO[name]
    files = [shared / f"data/esdl_mesido/{name}.esdl"]
    if ending:
        files.append(shared / f"data/esdl_mesido/{name}_profiles.{ending}")
    done = CliRunner().invoke(main, ["convert", *map(str, files), "--out", str(tmp_path / "study")])
    assert done.exit_code == 0, done.output
    for study in (gh.read_study(tmp_path / "study"), gh.from_esdl(*files)):
        pipes = study.heat.table("pipes")
        assert (len(pipes), len(study.heat.elements("consumers"))) == (count, demands)
        assert pipes.groupby("side").length_m.sum().to_dict() == pytest.approx(
            {"supply": supply_m, "return": return_m}, abs=1.1
        )
        result = gh.solve(study.period(hours=24) if name.startswith("ates") else study)
        assert result.replay_passed and result.heat_served_mwh > 0


def test_a_buried_pipe_loses_what_mesido_lists(shared):
    pipes = gh.from_esdl(shared / "data/esdl_mesido/heat_exchanger.esdl").heat.table("pipes")
    listed = pd.read_csv(shared / "data/esdl_mesido/steel_s1_pipes.csv", index_col="dn")
    assert pipes.loss_w_per_m_k[["Pipe1", "Pipe1_ret"]].tolist() == pytest.approx(
        [listed.u1_w_per_m_k[300]] * 2, rel=0.01
    )
