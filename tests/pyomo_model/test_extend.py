"""What a user writes in Pyomo keeps Pyomo's meaning, or is refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from small_studies import chain, column, judge, linear_p6h6, near, one_pipe, plant

import gridheat as gh
from gridheat.solvers.clock import Clock
from gridheat.solvers.program import Program

MODES = [{}, {"method": "benders"}, {"flow": "follow-load"}, {"heat_model": "steady"}, {"heat_model": "node"}]


def constraint(write):
    return lambda m: m.add_component("added", pyo.Constraint(m.steps, rule=write))


def add_cost(m, cost):
    m.objective.expr += cost


@pytest.mark.slow
@pytest.mark.parametrize("options", [*MODES, {"flow": "variable"}], ids=str)
def test_limits_give_the_cost_of_the_same_limits_as_data(p6h6, options):
    def cap(m):
        m.power_cap = pyo.Constraint(m.steps, rule=lambda m, t: m.renewable_p_mw["wind1", t] <= 0.8 * available[t])
        m.supply_cap = pyo.Constraint(m.steps, rule=lambda m, t: m.station_supply_c["n1", t] <= 102)

    p6h6.power.change("renewables", "wind1", curtailment_cost_per_mwh=0)
    free = gh.solve(p6h6, **options)
    available = (free.renewable_p_mw + free.renewable_curtailed_mw)["wind1"].tolist()
    extended = gh.solve(p6h6, extend=cap, **options)
    p6h6.power.change("renewables", "wind1", max_p_mw=0.8 * p6h6.power.elements("renewables")["wind1"]["max_p_mw"])
    p6h6.heat.add_station("n1", max_supply_c=102)
    assert extended.cost > free.cost + 10
    within = 5e-4 if "variable" in str(options) else 2e-6
    assert extended.cost == pytest.approx(gh.solve(p6h6, **options).cost, rel=within)
    assert extended.station_supply_c["n1"].max() <= 102.001


def test_a_lazy_line_limit_comes_in_when_an_extension_makes_it_bind():
    result = gh.solve(chain(), extend=constraint(lambda m, t: m.generator_p_mw["near", t] <= 10))
    assert (result.cost, result.line_flow_mw.max().max()) == near((5100, 50))


def test_a_limit_on_a_flow_gives_the_prices_of_the_same_limit_as_data():
    study = chain(10)
    for table, name in (("line_flow_mw", "l5"), ("bus_injection_mw", "0")):
        result = gh.solve(study, extend=lambda m, table=table, name=name: m.component(table)[name, 0].setub(30))
        cheap = 6 if name == "l5" else 1
        assert result.bus_price.iloc[0].tolist() == near([20] * cheap + [100] * (14 - cheap))


def test_limits_on_many_flows_go_by_angles_and_give_the_same_prices():
    study = chain(10)
    for i in range(13):
        study.power.add_line(f"twin{i}", i, i + 1, x_pu=0.2)
    capped = gh.solve(study, extend=lambda m: [x.setub(20 if "l5" in x.name else 99) for x in m.line_flow_mw.values()])
    study.power.change("lines", "l5", limit_mw=20)
    assert capped.bus_price.to_numpy() == near(gh.solve(study).bus_price.to_numpy())


@pytest.mark.parametrize(
    ("table", "name", "bound"),
    [("consumer_return_c", "school", 50), ("station_return_c", "n", 50), ("station_heat_mw", "n", 21)],
)
def test_the_price_of_heat_counts_a_limit_on_the_network(table, name, bound):
    def solved(more):
        study = one_pipe([16, 16 + more, 16, 16], [10, 50, 30, 40])
        return gh.solve(study, extend=constraint(lambda m, t: m.component(table)[name, t] <= bound))

    assert solved(0.01).consumer_heat_price["school"].iloc[1] == near(
        (solved(0.02).cost - solved(0.01).cost) / 0.01, 0.1
    )


def x_costs_its_value(edit):
    def extend(m):
        m.x = pyo.Var(bounds=(0, 10))
        add_cost(m, m.x)
        edit(m)

    return gh.solve(plant([0]), extend=extend).cost


def block_costs(edit):
    """The same, in the block of a component."""
    block = pyo.Block(concrete=True)
    block.x = pyo.Var(bounds=(0, 10))
    block.cost = pyo.Expression(expr=block.x)
    edit(block)
    program = Program(Clock())
    program.add(block)
    return program.solve().objective


def integer(m):
    m.x.domain = pyo.Integers
    m.c = pyo.Constraint(expr=m.x >= 1.5)


def deactivated(m):
    m.c = pyo.Constraint(expr=m.x >= 5)
    m.c.deactivate()


def one_row_deactivated(m):
    m.c = pyo.Constraint([3, 5], rule=lambda m, least: m.x >= least)
    m.c[5].deactivate()


def block_deactivated(m):
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x >= 5)
    m.b.deactivate()


def helper_expression(m):
    m.c = pyo.Constraint(expr=m.x >= 1)
    m.co2 = pyo.Expression(expr=100 * m.x)


def fixed(m):
    m.x.fix(4)


def parameter(m):
    m.least = pyo.Param(initialize=1, mutable=True)
    m.c = pyo.Constraint(expr=(m.least, m.x / 2, 9))
    m.least = 3


def square(m):
    m.c = pyo.Constraint(expr=(m.x - 5) ** 2 <= 4)


@pytest.mark.parametrize("cost_of", [x_costs_its_value, block_costs])
@pytest.mark.parametrize(
    ("edit", "cost"),
    [
        (integer, 2),
        (deactivated, 0),
        (one_row_deactivated, 3),
        (block_deactivated, 0),
        (helper_expression, 1),
        (fixed, 4),
        (parameter, 6),
        (square, 3),
    ],
)
def test_ordinary_pyomo_means_what_it_does_in_pyomo(cost_of, edit, cost):
    assert cost_of(edit) == near(cost, 1e-6)


def two_units():
    study = plant([10, 30])
    study.power.change("generators", "gas", co2_t_per_mwh=0.2, cost_per_mw2h=0.1)
    study.power.add_generator("coal", "b", max_p_mw=25, cost_per_mwh=20, co2_t_per_mwh=1, ramp_mw_per_h=12)
    return study


def least_co2_within_a_budget(m):
    m.budget = pyo.Constraint(expr=m.cost <= 1500)
    m.objective.deactivate()
    m.co2 = pyo.Objective(expr=sum(m.generator_co2_t_per_h.values()))


def most_profit(m):
    m.del_component(m.objective)
    m.profit = pyo.Objective(expr=5000 - m.cost - 40 * m.generator_p_mw["coal", 1], sense=pyo.maximize)


def cross_terms(m):
    add_cost(m, 2 * (m.generator_p_mw["coal", 1] - m.generator_p_mw["coal", 0] - 1) ** 2 + 7)


def half_the_cost(m):
    m.objective.expr = 0.5 * m.cost + 30 * sum(m.generator_co2_t_per_h.values())


def whole_megawatts(m):
    m.generator_p_mw["gas", 0].setlb(0.5)
    m.generator_p_mw["coal", 0].domain = pyo.NonNegativeIntegers


def either_or(m):
    p = m.generator_p_mw["coal", 1]
    p.bounds = 0, 25
    m.gap = Disjunction(expr=[[p <= 15], [p >= 24]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


def without_the_ramps(m):
    m.power.generators.p_mw_ramps.deactivate()


def by_pieces(m):
    m.p, m.wear = pyo.Var(bounds=(0, 25)), pyo.Var()
    m.same = pyo.Constraint(expr=m.p == m.generator_p_mw["coal", 1])
    m.curve = pyo.Piecewise(
        m.wear, m.p, pw_pts=[0, 10, 20, 25], f_rule=[0, 350, 400, 700], pw_constr_type="EQ", pw_repn="INC"
    )
    add_cost(m, m.wear)


@pytest.mark.parametrize(
    "extend",
    [
        least_co2_within_a_budget,
        most_profit,
        cross_terms,
        half_the_cost,
        whole_megawatts,
        either_or,
        without_the_ramps,
        by_pieces,
    ],
)
def test_scip_finds_the_same_optimum_of_the_extended_model(extend):
    model = gh.build_model(two_units())
    extend(model)
    pyo.assert_optimal_termination(judge("scip_direct").solve(model))
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    result = gh.solve(two_units(), extend=extend)
    assert result.cost == pytest.approx(pyo.value(objective) * objective.sense, rel=2e-6)
    assert result.cost != near(gh.solve(two_units()).cost)
    gas, coal = (result.generator_p_mw[name] for name in ("gas", "coal"))
    assert result.costs["generators"] == near((50 * gas + 0.1 * gas**2 + 20 * coal).sum())


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_random_rows_over_all_tables_mean_the_same_to_pyomo(seed):
    def extend(m):
        rng = np.random.default_rng(seed)
        cells = [x for var in m.component_objects(pyo.Var, descend_into=False) for x in var.values()]
        m.over = pyo.Var(range(6), bounds=(0, None))
        m.added = pyo.ConstraintList()
        for row in range(6):
            m.added.add(sum(rng.uniform(-1, 1) * cells[i] for i in rng.choice(len(cells), 4)) <= m.over[row])
        add_cost(m, 300 * sum(m.over.values()))

    study = linear_p6h6()
    study.heat.graph["shedding_cost_per_mwh"] = 60
    study.heat.add_station("n1", pump_cost_per_mwh=50)
    model = gh.build_model(study)
    extend(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(model))
    assert gh.solve(study, extend=extend).cost == pytest.approx(pyo.value(model.objective), rel=1e-6)


@pytest.mark.parametrize("method", ["central", "benders"])
def test_the_model_holds_the_values_and_duals_afterwards(method):
    def extend(m):
        models.append(m)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.peak = pyo.Var()
        m.below = pyo.Constraint(m.steps, rule=lambda m, t: m.boiler_heat_mw["boiler", t] <= m.peak)
        m.cap = pyo.Constraint(expr=m.generator_p_mw["coal", 1] <= 5)
        add_cost(m, 3 * m.peak)

    models, study = [], plant([10, 30], [4, 6])
    study.power.add_generator("coal", "b", max_p_mw=25, cost_per_mwh=20)
    result = gh.solve(study, extend=extend, method=method)
    (m,) = models
    assert (m.peak.value, m.dual[m.cap], m.dual[m.below[1]], result.costs["extension"]) == near((6, -30, -3, 18))
    assert (pyo.value(m.objective), m.consumer_heat_mw["school", 1].value) == near((result.cost, 6))


@pytest.mark.slow
def test_a_limit_on_flows_steers_variable_flow(p6h6):
    free = gh.solve(p6h6, flow="variable")
    least = 1.05 * gh.solve(p6h6).station_flow_kg_s["n1"].iloc[0]
    result = gh.solve(p6h6, flow="variable", extend=constraint(lambda m, t: m.station_flow_kg_s["n1", t] >= least))
    assert free.station_flow_kg_s["n1"].min() < least * 0.99 < least * 0.9999 < result.station_flow_kg_s["n1"].min()
    assert (result.replay_passed, result.lower_bound <= result.cost) == (True, True)


@pytest.mark.parametrize("options", [{}, {"method": "benders"}, {"flow": "variable"}], ids=str)
@pytest.mark.parametrize(("table", "name"), [("generator_p_mw", "g1"), ("station_supply_c", "n1")])
def test_an_impossible_constraint_is_named(p6h6, options, table, name):
    with pytest.raises(gh.InfeasibleError) as caught:
        gh.solve(p6h6, extend=constraint(lambda m, t: m.component(table)[name, t] <= -1), **options)
    assert 'Constraint "added": it lies up to' in str(caught.value)


def test_an_impossible_bound_is_named(p6h6):
    with pytest.raises(gh.InfeasibleError, match='the bounds set on generator_p_mw of "g1"'):
        gh.solve(p6h6, extend=lambda m: m.generator_p_mw["g1", 3].fix(500))


def test_benders_refuses_what_spans_both_sides_and_central_solves_it():
    def extend(m):
        m.both = pyo.Var()
        m.added = pyo.Constraint(expr=m.both == m.generator_p_mw["gas", 0])
        m.sum = pyo.Constraint(expr=m.both + m.boiler_heat_mw["boiler", 0] <= 12)

    study = plant([10], [10])
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (10, 10)], cost_per_mwh=100)
    assert gh.solve(study, extend=extend).cost == near(6 * 90 + 4 * 100)
    with pytest.raises(
        gh.InputError, match=r'Constraint "added".*generator_p_mw.*power operator.*boiler_heat_mw.*central'
    ):
        gh.solve(study, extend=extend, method="benders")


def test_each_operator_extends_its_own_side_over_http(p6h6):
    heat_side = constraint(lambda m, t: m.station_supply_c["n1", t] <= 102)

    def power_side(m):
        m.generator_p_mw["g1", 12].setub(40)

    power, heat = gh.split(p6h6)
    with gh.serve(heat, token="s" * 32, extend=heat_side) as service:
        apart = gh.solve(power, heat_url=service.url, heat_token="s" * 32, extend=power_side)
    assert apart.cost == pytest.approx(gh.solve(p6h6, extend=lambda m: (heat_side(m), power_side(m))).cost, rel=2e-6)


def test_a_rolling_run_keeps_the_added_costs_of_the_steps_that_it_keeps(tmp_path):
    def extend(m):
        m.over = pyo.Var(["a"], m.steps, bounds=(0, None))
        m.added = pyo.Constraint(m.steps, rule=lambda m, t: m.over["a", t] >= m.generator_p_mw["gas", t] - 15)
        add_cost(m, sum(m.profiles["fee"][t] * m.over["a", t] for t in m.steps))

    study = plant([10, 20, 30], fee=[1, 2, 3])
    result = gh.roll(study, window_h=1, look_ahead_h=2, extend=extend)
    assert column(result, "cost_per_h", "extension") == near([0, 10, 45])
    with pytest.raises(gh.InputError, match="extend or checkpoint"):
        gh.roll(study, extend=extend, checkpoint=tmp_path)


@pytest.mark.slow
def test_compare_and_batch_pass_it_on():
    study, cap = one_pipe([16] * 4, [10, 50, 50, 50]), constraint(lambda m, t: m.station_supply_c["n", t] <= 85)
    assert gh.compare(study, extend=cap, benders=False).results["Constant flow"].cost == near(16 * 160 - 6 * 40)
    assert gh.solve_many([study], extend=cap, workers=1).results[0].cost == near(16 * 160 - 6 * 40)


def gas(m):
    return m.generator_p_mw["gas", 0]


OTHER = pyo.ConcreteModel()
OTHER.y = pyo.Var()


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (constraint(lambda m, t: pyo.exp(gas(m)) <= 3), r'Constraint "added\[0\]": it is not linear'),
        (constraint(lambda m, t: gas(m) ** 2 >= 3), "not convex"),
        (constraint(lambda m, t: gas(m) ** 2 == 3), "not convex"),
        (lambda m: add_cost(m, gas(m) * m.generator_p_mw["gas", 1]), 'Objective "objective": it is quadratic but not'),
        (constraint(lambda m, t: gas(m) <= OTHER.y), '"y", which is not on the model'),
        (constraint(lambda m, t: np.nan * gas(m) <= 1), "NaN"),
        (lambda m: setattr(m, "s", pyo.SOSConstraint(var=m.generator_p_mw, sos=1)), 'SOSConstraint "s"'),
        (lambda m: setattr(m, "d", Disjunction(expr=[[gas(m) <= 1], [gas(m) >= 2]])), "gdp.bigm"),
        (lambda m: setattr(m, "second", pyo.Objective(expr=gas(m))), '"objective" and "second"'),
        (lambda m: m.objective.deactivate(), "but has none"),
        (lambda m: m.del_component("generator_p_mw"), 'removed or replaced "generator_p_mw"'),
        (lambda m: m.generators_p_mw, 'Did you mean "generator_p_mw"'),
        (lambda m: m.clone(), "another model"),
        (lambda m: (setattr(m, "x", pyo.Var()), add_cost(m, m.x)), "lacks a bound"),
        (lambda m: pyo.Constraint(expr=gas(m) <= 1), "not on the model"),
        (lambda m: gas(m) <= 1, "not on the model"),
        (lambda m: setattr(m, "cost", m.cost + 5), "contains itself"),
        ("cap", "must be a function"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(extend, words):
    with pytest.raises(gh.InputError, match=words):
        gh.solve(plant([1, 2]), extend=extend)
