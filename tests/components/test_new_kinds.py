"""A kind of unit that gridheat has never heard of takes part in everything, from one file."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import pandapower as pp
import pytest
from click.testing import CliRunner
from small_studies import column, near, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.components import (
    CouplingUnit,
    HeatUnit,
    Plant,
    PowerUnit,
    Production,
    Quantity,
    Store,
    Terminal,
    add_storage,
    register,
)
from gridheat.components.registry import UNITS, unregister

SOLAR_FIELD = str(Path(__file__).parents[2] / "examples/solar_field.py")
COST = 4 * 20 * 50 - 4 * 5 * 30 + (5 + 2 + 0 + 5) * 40 + (3 + 5) * 1


@pytest.fixture
def sunny():
    """The field can give 0, 3, 7 and 0 MW. Demand is 10 MW, of which a CHP gives 5 with as much power at 20."""
    runpy.run_path(SOLAR_FIELD)
    study = plant([20] * 4, [10] * 4, sun=[0, 500, 1000, 100])
    study.add_chp("chp", "b", "n", region_mw=[(5, 5)], cost_per_mwh=20)
    study.heat.add_solar_field("meadow", "n", area_m2=10_000, irradiance_w_m2="sun", cost_per_mwh=1)
    return study


@pytest.mark.parametrize("options", [{}, {"method": "benders"}, {"flow": "variable"}])
def test_it_is_scheduled_and_has_its_tables(sunny, options):
    result = gh.solve(sunny, **options)
    assert (result.cost, result.costs["solar_fields"]) == near((COST, 8))
    assert column(result, "solar_field_heat_mw", "meadow") == near([0, 3, 5, 0])
    assert column(result, "solar_field_curtailed_mw", "meadow") == near([0, 0, 2, 0])


def test_it_stands_in_study_files_and_the_commands_know_it(sunny, tmp_path):
    gh.write_study(sunny, tmp_path / "study")
    assert "solar_fields" in (tmp_path / "study/study.toml").read_text()
    assert gh.read_study(tmp_path / "study").heat.elements("solar_fields") == sunny.heat.elements("solar_fields")
    unregister(UNITS[-1])
    refused = CliRunner().invoke(main, ["solve", str(tmp_path / "study")])
    assert (refused.exit_code, "--components" in refused.output) == (2, True)
    ran = CliRunner().invoke(
        main, ["--components", SOLAR_FIELD, "solve", str(tmp_path / "study"), "--out", str(tmp_path / "out")]
    )
    assert "solar fields" in ran.output
    assert column(gh.read_result(tmp_path / "out"), "solar_field_heat_mw", "meadow") == near([0, 3, 5, 0])


def test_it_is_validated(sunny):
    sunny.heat.add_solar_field("roof", "m", area_m2=-1, irradiance_w_m2="sunn")
    with pytest.raises(gh.InputError) as caught:
        gh.solve(sunny)
    assert {fault.element for fault in caught.value.faults} == {'solar field "roof"'}
    for words in ("must be at least 0", "no such node", 'Did you mean "sun"'):
        assert words in str(caught.value)


def test_it_rolls(sunny):
    result = gh.roll(sunny, window_h=1, look_ahead_h=1)
    assert (result.cost, column(result, "cost_per_h", "solar_fields")) == (near(COST), near([0, 3, 5, 0]))


def test_it_stays_with_the_heat_operator(sunny):
    power, heat = gh.split(sunny)
    assert ("sun" in heat.profiles, "sun" in power.profiles) == (True, False)
    with gh.serve(heat, token="s" * 32) as service:
        assert gh.solve(power, heat_url=service.url, heat_token="s" * 32).cost == near(COST)
        assert column(service.wait(10), "solar_field_heat_mw", "meadow") == near([0, 3, 5, 0])


def test_it_is_in_the_report_and_on_the_map(sunny, tmp_path):
    result = gh.solve(sunny)
    traces = {trace.name: trace for trace in result.figure("heat_dispatch").data}
    assert list(traces)[:4] == ["Solar field", "CHP", "Boiler", "Curtailed"]
    assert max(traces["Solar field"].y) == near(5)
    page = result.write_report(tmp_path).read_text(encoding="utf-8")
    assert "Solar field" in page


@pytest.mark.slow
def test_it_reaches_the_workers_of_a_batch_and_the_pyomo_model(sunny):
    batch = gh.solve_many([sunny], workers=1)
    assert (batch.errors, batch.summary.cost[0]) == ({}, near(COST))
    assert gh.solve(sunny, extend=lambda m: m.solar_field_heat_mw["meadow", 2].setub(4)).cost == near(COST + 39)


@pytest.mark.slow
def test_a_new_store_of_power_rolls_and_is_exported():
    @register
    @dataclass(frozen=True, kw_only=True)
    class Flywheel(PowerUnit, Store):
        noun, table = "flywheel", "flywheels"

        @classmethod
        def build(cls, builder):
            p = builder.variables("p", -builder.series("max_charge_mw"), builder.series("discharge_limit_mw"))
            add_storage(builder, lambda i, t: -p[i, t])
            builder.define("p_mw", p)

    study = plant([10] * 4, price=[10, 45, 10, 45])
    study.power.change("generators", "gas", cost_per_mwh="price")
    study.power.add_flywheel("wheel", "b", capacity_mwh=3, max_charge_mw=5, initial_mwh=0)
    result = gh.roll(study, window_h=1, look_ahead_h=1)
    assert result.cost == near(1100 - 2 * 3 * 35)
    assert column(result, "flywheel_energy_mwh", "wheel") == near([3, 0, 3, 0])
    assert [trace.name for trace in result.figure("batteries").data] == ["Flywheels"]
    net = gh.to_pandapower(result, 1)
    pp.rundcpp(net)
    assert (net.sgen.p_mw.tolist(), net.res_ext_grid.p_mw.sum()) == (near([3]), near(0))


@pytest.mark.parametrize("method", ["central", "benders"])
def test_a_new_coupling_unit_gets_commitment_fuel_and_ramps_from_the_shared_code(method):
    @register
    @dataclass(frozen=True, kw_only=True)
    class FuelCell(CouplingUnit, Plant):
        noun, table = "fuel cell", "fuel_cells"

        @classmethod
        def build(cls, builder):
            production = Production(builder)
            p = production.output("p_mw", 10, 4, "ramp_mw_per_h")
            builder.define("heat_mw", p * 0.5)
            builder.pay(p, production.fuel_cost_per_mwh(p))

    study = plant([2, 20, 20], [10] * 3)
    fields = {"committable": True, "initial_on": False, "start_cost": 7, "ramp_mw_per_h": 5}
    study.add_fuel_cell("cell", "b", "n", fuel_cost_per_mwh=30, co2_t_per_mwh=0.2, **fields)
    result = gh.roll(study, window_h=1, look_ahead_h=0, method=method)
    assert column(result, "fuel_cell_p_mw", "cell") == near([0, 5, 10])
    assert (result.cost, result.co2_t) == near((42 * 50 + 30 * 40 - 15 * (20 + 20) + 7, 3))


def kind(base=HeatUnit, build=lambda cls, builder: None, **attributes):
    attributes = {"noun": "gadget", "table": "gadgets", "build": classmethod(build)} | attributes
    return dataclass(frozen=True)(type("Gadget", (base,), attributes))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dict, "derive it from PowerUnit"),
        (lambda: type("Gadget", (HeatUnit,), {}), "no dataclass"),
        (lambda: kind(table="Two words"), "a noun and a table"),
        (lambda: kind(table="boilers"), '"boilers" is taken'),
        (lambda: kind(noun="waste"), '"waste_heat_mw" is taken'),
        (lambda: kind(CouplingUnit, terminals=(Terminal("bus", "p_mw", -1),)), "no terminal at its node"),
        (lambda: kind(noun="station"), '"station" is taken'),
        (lambda: kind(terminals=(Terminal("bus", "p_mw"),)), 'terminal "bus" is no field'),
    ],
)
def test_an_unsound_class_is_refused(make, words):
    with pytest.raises(gh.InputError, match=words):
        register(make())


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda cls, b: Production(b).output("heat_mw", 1, ramp="name"), "needs a field initial_heat_mw"),
        (lambda cls, b: b.pay(b.variables("x"), float("nan")), "a cost is NaN"),
        (lambda cls, b: None, 'does not define "heat_mw"'),
        (lambda cls, b: b.define("heat", b.variables("x")), 'Did you mean "heat_mw"'),
        (lambda cls, b: b.define("heat_mw", b.variables("x", count=3)), "a value for each unit and step"),
    ],
)
def test_an_unsound_block_is_refused(build, words):
    register(kind(build=build))
    study = plant([1], [1])
    study.heat.add_gadget("g", "n")
    with pytest.raises(gh.InputError, match=words):
        gh.solve(study, method="benders")


def test_the_binaries_of_a_heat_unit_go_to_the_master():
    register(kind(build=lambda cls, b: b.define("heat_mw", b.variables("x", 0, 1, binary=True) * 3.0)))
    study = plant([1, 1], [2, 4])
    study.heat.add_gadget("g", "n")
    assert gh.solve(study, method="benders").gadget_heat_mw["g"].tolist() == pytest.approx([0, 3])


def test_registering_again_replaces_and_forgetting_is_noticed():
    register(kind(CouplingUnit))
    newer = register(kind(CouplingUnit))
    assert [unit for unit in UNITS if unit.table == "gadgets"] == [newer]
    study = plant([1], [1])
    study.add_gadget("g", "b", "n")
    unregister(newer)
    with pytest.raises(gh.InputError, match='"gadgets" is not a known key'):
        gh.solve(study)


def test_arrays_squares_and_own_rules_and_a_constraint_is_named_without_a_limit(tmp_path):
    @register
    @dataclass(frozen=True, kw_only=True)
    class Dam(PowerUnit, Store):
        noun, table = "dam", "dams"
        floors_mw: list[float]

        def faults(self):
            return "it needs floors_mw." if not self.floors_mw else None

        @classmethod
        def build(cls, builder):
            p = builder.variables("p", 0, 8)
            add_storage(builder, lambda i, t: 10 - p[i, t])
            builder.constraint("floor", lambda i, t: p[i, t] >= builder.units[i].floors_mw[t])
            builder.define("p_mw", p / 2)
            builder.pay(builder.series("capacity_mwh"), 3)
            builder.pay_squares(p - 1, 5)

    study = plant([10])
    study.power.add_dam("d", "b", capacity_mwh=10, max_charge_mw=1, initial_mwh=11, floors_mw=[])
    with pytest.raises(gh.InputError, match=r"(?s)initial_mwh is 11.*it needs floors_mw"):
        gh.solve(study)
    study.power.change("dams", "d", initial_mwh=0, floors_mw=[2.0])
    assert gh.solve(gh.read_study(gh.write_study(study, tmp_path))).cost == near(50 * (10 - 1.75) + 30 + 5 * 2.5**2)
    study.power.change("dams", "d", floors_mw=[9])
    with pytest.raises(gh.InfeasibleError, match='dam "d": its constraint "floor" is missed by 1 '):
        gh.solve(study)


def test_a_table_with_capitals_in_its_name_is_read_back(tmp_path):
    @register
    @dataclass(frozen=True, kw_only=True)
    class Engine(PowerUnit):
        noun, table = "engine", "engines"
        quantities = (Quantity("NOx_kg_per_h", "kg/h"),)

        @classmethod
        def build(cls, builder):
            builder.define("NOx_kg_per_h", Production(builder).output("p_mw", 4.0) * 0.5)

    study = plant([10])
    study.power.add_engine("diesel", "b")
    gh.solve(study).write(tmp_path, report=False)
    assert column(gh.read_result(tmp_path), "engine_NOx_kg_per_h", "diesel") == near([2])
