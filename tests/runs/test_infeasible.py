"""Infeasible studies: the message names the element and the hours, and following its advice is enough."""

import re

import pytest
from click.testing import CliRunner
from small_studies import plant

import gridheat as gh
from gridheat.algebra.advice import down, up
from gridheat.cli import main

METHODS = ["central", "benders"]
NUMBER = r"(-?\d+(?:\.\d+)?)"


def faults_of(study, **options):
    with pytest.raises(gh.InfeasibleError) as caught:
        gh.solve(study, **options)
    return caught.value.faults


def set_field(study, element, field, value):
    noun, _, name = element.rstrip('"').partition(' "')
    if noun == "[power]":
        study.power.graph[field] = value
    elif field == "max_head_bar":
        study.heat.change("stations", "n1", max_head_bar=value)
    else:
        table = "batteries" if noun == "battery" else f"{noun.lower()}s"
        if noun == "CHP":
            owner = study
        elif noun in ("line", "generator", "battery"):
            owner = study.power
        else:
            owner = study.heat
        owner.change(table, name, **{field: value})


def follow(study, faults):
    """Take the first piece of advice in each line, as an operator would."""
    for number, fault in enumerate(faults[::-1]):  # where two lines speak of one limit, the weightier wins
        advice = fault.cause.rpartition(". ")[2]
        amount = re.search(rf"up to {NUMBER} MW", fault.cause)
        name = "".join(re.findall(r'"(.*?)"', fault.element))
        if match := re.match(rf"(?:Raise|Lower) (?:its )?(\w+) to (?:at least )?{NUMBER}", advice):
            field = "flow_kg_s" if match[1] == "flow" else match[1]
            set_field(study, fault.element, field, float(match[2]))
        elif advice.startswith("Add that much generation"):
            bus = name or re.search(r'at bus "(.*?)"', advice)[1]
            study.power.add_generator(f"new{number}", bus, max_p_mw=float(amount[1]))
        elif advice.startswith("Add that much capacity"):
            study.heat.add_boiler(f"new{number}", name, max_heat_mw=float(amount[1]))
        elif advice.startswith("Lower their least heat"):
            study.heat.change("waste_heat", "works", heat_mw=140 - float(amount[1]))
        else:
            assert advice.startswith("Lower its units' least power")
            study.power.add_market("export", "b1", price_per_mwh=0, max_sell_mw=float(amount[1]))


def consumer(name, **fields):
    return lambda s: s.heat.change("consumers", name, min_flow_kg_s=None, **fields)


# What spoils P6H6, the element that the first line must name, an hour that it must cover, and words in it.
SPOILT = {
    "too little flow": (consumer("c5", flow_kg_s=60), 'consumer "c5"', 3, "146 K of cooling at 60 kg/s"),
    "too much flow": (consumer("c5", heat_mw=8), 'consumer "c5"', 13, "above max_return_c"),
    "supply too cold": (consumer("c4", min_supply_c=109.9), 'consumer "c4"', 13, "min_supply_c is 109.9"),
    "supply too hot": (consumer("c4", max_supply_c=82), 'consumer "c4"', 3, "max_supply_c is 82"),
    "too little heat": (
        lambda s: s.change("chps", "chp", region_mw=[[30, 0], [30, 40], [100, 60], [160, 0]]),
        'station "n1"',
        3,
        "lack up to",
    ),
    "too much heat": (
        lambda s: s.heat.add_waste_heat("works", "n1", heat_mw=140, curtailable=False),
        'station "n1"',
        13,
        "more heat than the network can take",
    ),
    "too little power": (lambda s: s.power.add_load("works", "b1", p_mw=120, profile="power"), "[power]", 11, "lack"),
    "too much power": (lambda s: s.power.add_load("solar", "b1", p_mw=-150), "[power]", 3, "too much"),
    "island": (
        lambda s: (s.power.add_bus("far"), s.power.add_load("farm", "far", p_mw=10 / 3, profile="power")),
        'bus "far"',
        11,
        "its island of 1 bus lacks up to 3.34 MW",
    ),
    "line": (lambda s: s.power.change("lines", "l56", limit_mw=50), 'line "l56"', 11, "limit_mw is 50"),
    "outage": (lambda s: s.power.graph.update(n_minus_1=True), 'line "l56"', 11, 'if line "l24" fails'),
    "reserve": (lambda s: s.power.graph.update(reserve_up_mw=70), "[power]", 11, "15 MW of upward reserve"),
    "ramp": (
        lambda s: s.power.change("generators", "g1", initial_p_mw=0, ramp_mw_per_h=10),
        'generator "g1"',
        0,
        "must rise by up to",
    ),
    "supply ramp": (
        lambda s: s.heat.add_station("n1", initial_supply_c=60, max_supply_ramp_k_per_h=5),
        'station "n1"',
        0,
        "its supply temperature must rise",
    ),
    "pipe flow": (lambda s: s.heat.change("pipes", "p23", max_flow_kg_s=400), 'pipe "p23"', 5, "reaches 485 kg/s"),
    "velocity": (lambda s: s.heat.change("pipes", "p23", max_velocity_m_s=1.5), 'pipe "p23"', 5, "reaches 1.76 m/s"),
    "pump head": (lambda s: s.heat.add_station("n1", max_head_bar=2), 'consumer "c4"', 5, 'pump of station "n1"'),
    "tank": (
        lambda s: s.heat.add_tank("tank", "n1", capacity_mwh=100, max_charge_mw=2, initial_mwh=0, final_mwh=90),
        'tank "tank"',
        23,
        "holds only 48 MWh",
    ),
    "held on": (
        lambda s: s.power.add_generator(
            "big", "b1", min_p_mw=200, max_p_mw=220, cost_per_h=1e5, committable=True, min_up_h=4, initial_state_h=1
        ),
        'generator "big"',
        2,
        "min_up_h keeps it on",
    ),
    "held off": (
        lambda s: s.change("chps", "chp", committable=True, initial_on=False, min_down_h=8, initial_state_h=1),
        'CHP "chp"',
        6,
        "min_down_h keeps it off",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", SPOILT)
def test_the_message_names_the_fault_and_its_advice_works(p6h6, kind, method):
    spoil, element, hour, words = SPOILT[kind]
    spoil(p6h6)
    faults = faults_of(p6h6, method=method)
    assert faults[0].element == element
    assert words in faults[0].cause
    spans = re.findall(r"from (\d\d):00 to (\d\d):00", faults[0].cause)
    assert any(int(start) <= hour < int(end) for start, end in spans)
    assert len({fault.element.split()[0] for fault in faults}) == 1
    follow(p6h6, faults)
    assert gh.solve(p6h6, gap=1e-2).replay_passed


@pytest.mark.parametrize("method", METHODS)
def test_only_the_hours_at_fault_are_named(p6h6, method):
    p6h6.profiles["school"] = [1 / 3] * 2 + [1] * 4 + [1 / 3] * 18
    p6h6.heat.add_consumer("school", "n2", heat_mw=35, flow_kg_s=60, profile="school", max_return_c=100)
    p6h6.heat.change("boilers", "boiler", max_heat_mw=100)
    (fault,) = faults_of(p6h6, method=method)
    assert fault.element == 'consumer "school"'
    assert fault.cause.startswith("it needs up to 139 K of cooling at 60 kg/s from 02:00 to 06:00,")
    follow(p6h6, [fault])
    assert gh.solve(p6h6).replay_passed


@pytest.mark.parametrize("method", METHODS)
def test_water_that_starts_too_cold_is_named_as_the_cause(p6h6, method):
    faults = faults_of(p6h6, method=method, start=gh.PipeState.uniform(75, 45))
    assert all("from 00:00 to 01:00" in fault.cause and "start from warmer water" in fault.cause for fault in faults)
    assert gh.solve(p6h6, start=gh.PipeState.uniform(90, 45)).replay_passed


@pytest.mark.parametrize(
    ("kind", "side", "figure"), [("too little heat", "heat", "heat_shed_mwh"), ("island", "power", "load_shed_mwh")]
)
def test_shedding_is_the_other_way_out(p6h6, kind, side, figure):
    SPOILT[kind][0](p6h6)
    assert f"set shedding_cost_per_mwh in [{side}]" in faults_of(p6h6)[0].cause
    getattr(p6h6, side).graph["shedding_cost_per_mwh"] = 3000
    assert gh.solve(p6h6).summary[figure] > 1


def test_a_minimum_time_within_the_horizon():
    study = plant([0, 80, 0, 0])
    study.power.change("generators", "gas", min_p_mw=40, committable=True, initial_on=False, min_up_h=3)
    (fault,) = faults_of(study)
    assert str(fault).startswith('generator "gas": it must be off from 02:00 to 04:00, but min_up_h keeps it on.')


def test_a_unit_that_cannot_come_down_in_time():
    study = plant([100, 50])
    study.power.change("generators", "gas", committable=True, ramp_mw_per_h=20)
    (fault,) = faults_of(study)
    assert "must fall by up to 50 MW an hour from 01:00 to 02:00" in fault.cause


def test_a_store_that_leaks_below_its_minimum():
    study = plant([0, 0, 0])
    leaky = {"initial_mwh": 60, "min_mwh": 50, "final_mwh": 0, "loss_per_h": 0.1}
    study.power.add_battery("cell", "b", capacity_mwh=100, max_charge_mw=0, **leaky)
    (fault,) = faults_of(study)
    assert str(fault).startswith('battery "cell": it lacks up to 5 MWh a step to stay above min_mwh from 01:00 to 03')


def test_the_command_exits_with_3(p6h6, tmp_path):
    SPOILT["line"][0](p6h6)
    gh.write_study(p6h6, tmp_path / "study.toml")
    run = CliRunner().invoke(main, ["solve", str(tmp_path)])
    assert run.exit_code == 3
    assert 'line "l56"' in run.output


@pytest.mark.parametrize(
    ("value", "above", "below"),
    [(126.01, "127", "126"), (15 + 1e-13, "15", "15"), (0.012345, "0.0124", "0.0123"), (12345.6, "12346", "12345")],
)
def test_advice_is_rounded_to_the_safe_side(value, above, below):
    assert (up(value), down(value), up(-value), down(-value)) == (above, below, f"-{below}", f"-{above}")


def test_reserve_without_a_generator_says_who_can_hold_it():
    power = gh.PowerNetwork(reserve_up_mw=2)
    power.add_market("spot", "site", price_per_mwh=30, max_buy_mw=5)
    power.add_battery("cell", "site", capacity_mwh=8, max_charge_mw=4)
    (fault,) = faults_of(gh.Study(power))
    assert "give a unit holds_reserve" in fault.cause
    power.add_generator("diesel", "site", max_p_mw=2, cost_per_mwh=200)
    assert gh.solve(gh.Study(power)).status == "optimal"
