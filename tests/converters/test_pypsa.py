import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from click.testing import CliRunner

import gridheat as gh
from benchmarks.measuring import peer_python
from gridheat.cli import main

slow = pytest.mark.slow
SMALL = {
    "buses": "name,v_nom\nnorth,110\nsüd,110",
    "snapshots": ",snapshot,objective,stores,generators\n0,2025-01-01 00:00:00,3,3,3\n1,2025-01-01 03:00:00,3,3,3",
    "lines": "name,bus0,bus1,x,s_nom\n1,north,süd,12.1,40.5",
    "generators": "name,bus,p_nom,marginal_cost\ncoal,north,100,20.5\ngas,süd,100,60",
    "loads": "name,bus\ntown,süd",
    "loads-p_set": ",town\n0,30.5\n1,50.5",
}
COST = 3 * (30.5 * 20.5 + 40.5 * 20.5 + 10 * 60)


@pytest.fixture
def read(tmp_path):
    def read(respell=str, encoding="utf-8", **changed):
        for name, text in (SMALL | changed).items():
            (tmp_path / f"{name}.csv").write_text(respell(text), encoding=encoding)
        return gh.from_pypsa(tmp_path)

    return read


def warnings_of(study):
    return "\n".join(getattr(line, "in_full", line) for line in study.power.graph["import_report"].warnings)


@pytest.mark.parametrize(
    ("respell", "encoding"),
    [
        (str, "utf-8"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (
            lambda text: "Exported\n\n" + text.replace(",", "\t").replace("\n", "\r\n\r\n").replace("p_nom", "P_NOM"),
            "utf-16",
        ),
    ],
)
def test_a_weight_of_three_is_three_hours(read, respell, encoding):
    study = read(respell, encoding)
    result = gh.solve(study)
    assert (result.cost, result.step_minutes) == (pytest.approx(COST), 180)
    assert study.power.elements("lines")["1"]["x_pu"] == pytest.approx(0.1)


def test_a_network_in_memory_is_taken_by_its_shape():
    network = SimpleNamespace(
        snapshot_weightings=pd.DataFrame({"objective": [2.0, 4.0]}, pd.Index([0, 1], name="snapshot")),
        buses=pd.DataFrame(index=["a"]),
        generators=pd.DataFrame({"bus": ["a"], "p_nom": 9.0, "marginal_cost": 10.0}, ["g"]),
        loads=pd.DataFrame({"bus": ["a"]}, ["town"]),
        loads_t={"p_set": pd.DataFrame({"town": [1.0, 2.0]})},
    )
    assert gh.solve(gh.from_pypsa(network)).cost == pytest.approx(10 * (2 * 1 + 4 * 2))


def test_sizes_are_the_optimal_ones_and_what_is_not_obeyed_is_named(read):
    study = read(
        generators="name,bus,p_nom,p_nom_extendable,p_nom_opt,e_sum_max\ncoal,north,5,True,70,900\ngas,süd,100,False,1,",
        storage_units="name,bus,p_nom,inflow\nlake,north,5,2",
        global_constraints="name,constant\nco2,10",
    )
    assert study.power.table("generators").max_p_mw.tolist() == [70, 100]
    assert all(word in warnings_of(study) for word in ("e_sum_max is left out", "inflow is left out", '"co2"'))


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"loads": "name,bus\ntown,sued"}, 'load "town": bus is "sued", but there is no such bus'),
        ({"lines": "name,bus0,bus1,type\n1,north,süd,wire"}, 'line "1": its type "wire" is not known'),
        ({"generators": "name,bus,p_nom\ncoal,north,much"}, 'generator "coal": p_nom is "much"'),
        ({"loads-p_set": ",town\n0,30"}, "loads-p_set has 1 rows, but there are 2 snapshots"),
        ({"loads-p_set": ",town\n0,30\n1,"}, "its series of p_set is empty in row 2"),
        ({"buses": "name,v_nom\nnorth,1\nnorth,1"}, 'two of its buses are named "north"'),
        ({"snapshots": ",period,timestep\n0,2030,0\n1,2040,0"}, "investment periods"),
    ],
)
def test_bad_input_is_named(read, changed, words):
    with pytest.raises(gh.InputError, match=words):
        read(**changed)


def test_a_damaged_netcdf_file_is_refused(tmp_path):
    (tmp_path / "network.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(50))
    with pytest.raises(gh.InputError, match=r"network\.nc"):
        gh.from_pypsa(tmp_path / "network.nc")


def test_convert_writes_a_study_and_to_pypsa_gives_it_back(read, tmp_path):
    read()
    assert CliRunner().invoke(main, ["convert", str(tmp_path), "--out", str(tmp_path / "study")]).exit_code == 0
    study = gh.read_study(tmp_path / "study")
    assert gh.solve(gh.from_pypsa(gh.to_pypsa(study, tmp_path / "back"))).cost == pytest.approx(COST)
    with pytest.warns(UserWarning, match="all chps"):
        gh.to_pypsa(gh.networks.example("p6h6"), tmp_path / "p6h6")


@pytest.mark.parametrize(
    ("name", "cost", "tolerance"),
    [
        ("heat_examples/chp_fixed_ratio", 1500, 1e-9),
        ("ac_dc_meshed/ac-dc-meshed", 128678.57336, 1e-8),
        pytest.param("ac_dc_meshed/ac-dc-meshed.nc", 128678.57336, 1e-8, marks=slow),
        pytest.param("desopt_heat/network", 524782.5589, 0.005, marks=slow),
        pytest.param("desopt_heat/week_fixed.nc", 524782.5589, 0.005, marks=slow),
        pytest.param("scigrid_de/scigrid-de", 6684817.3236, 1e-7, marks=slow),
    ],
)
def test_published_networks_cost_what_pypsa_finds_or_the_report_says_why(shared, name, cost, tolerance):
    study = gh.from_pypsa(shared / f"data/pypsa_{name}")
    assert gh.solve(study).cost == pytest.approx(cost, rel=tolerance)
    assert tolerance < 1e-6 or "may differ" in warnings_of(study)


@slow
def test_random_networks_cost_the_same_in_pypsa_both_ways(tmp_path):
    try:
        python = peer_python("pypsa")
    except subprocess.CalledProcessError:
        pytest.skip("PyPSA could not be installed into an environment of its own.")

    def pypsa(*arguments):
        command = [python, Path(__file__).with_name("pypsa_peer.py"), *map(str, arguments)]
        return json.loads(subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines()[-1])

    costs, grids = pypsa("make", tmp_path, 6), []
    for seed, cost in enumerate(costs):
        for path in (tmp_path / str(seed), tmp_path / f"{seed}.nc"):
            study = gh.from_pypsa(path)
            assert (warnings_of(study), gh.solve(study).cost) == ("", pytest.approx(cost, rel=2e-6))
        study.power.change("batteries", "cavern", min_mwh=None)
        study.power.change("lines", "ef", min_angle_degree=None, max_angle_degree=None)
        study.power.add_market("spot", "b", price_per_mwh=55, max_buy_mw=10, max_sell_mw=20, buy_fee_per_mwh=5)
        grids.append(gh.Study(study.power, profiles=study.profiles))
    folders = [gh.to_pypsa(grid, tmp_path / f"back{number}") for number, grid in enumerate(grids[:4])]
    assert pypsa("solve", *folders) == pytest.approx([gh.solve(grid).cost for grid in grids[:4]], rel=2e-6)


def test_slips_in_a_folder_that_was_written_by_hand_are_named(read):
    slips = {"generators": "name,bus,p_nom,marginal_costs\ncoal,north,100,20", "loads-p_set": ",Town\n0,1\n1,2"}
    assert all(word in warnings_of(read(**slips)) for word in ("generators.marginal_costs", '"Town" in loads-p_set'))
    turned = read(**{"loads-p_set": ",town\n2025-01-01 03:00:00,50.5\n2025-01-01 00:00:00,30.5"})
    assert gh.solve(turned).load_p_mw.town.tolist() == pytest.approx([30.5, 50.5])
