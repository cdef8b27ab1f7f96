import numpy as np
import pandas as pd
import pytest

import gridheat as gh
from gridheat.report.figures import CHARTS, MAPS


def series(figure):
    """By name, without the point that only closes the last step."""
    return {trace.name: np.array(trace.y[:-1], float) for trace in figure.data}


def stacked(figure, *, without=()):
    return sum(np.array(t.y[:-1]) for t in figure.data if t.stackgroup and t.name not in without)


def test_every_figure_is_valid_and_has_a_unit(any_result):
    with pytest.raises(gh.InputError) as refusal:
        any_result.figure("none")
    names = str(refusal.value).rstrip(".").partition("It has: ")[2].split(", ")
    assert len(names) >= 3
    for name in names:
        layout = any_result.figure(name).layout
        if name in CHARTS:
            title = (layout.xaxis if name == "costs" else layout.yaxis).title.text
            assert title.endswith((")", "…")) or title == "Cost", name


@pytest.mark.parametrize("kind", ["p6h6", "town", "three networks", "everything", "one bus"])
def test_the_power_stack_meets_the_load(result_of, kind):
    figure = result_of(kind).figure("power_dispatch")
    assert stacked(figure, without=["Curtailed"]) == pytest.approx(series(figure)["Load"], abs=1e-3)


@pytest.mark.parametrize("kind", ["p6h6", "everything", "simulated", "heat for an hour"])
def test_the_heat_stack_is_what_the_stations_feed_in(result_of, kind):
    result = result_of(kind)
    fed = stacked(result.figure("heat_dispatch"), without=["Heat shed"])
    assert fed == pytest.approx(result.station_heat_mw.sum(axis=1).to_numpy(), abs=1e-3)


def test_what_is_shed_or_curtailed_is_drawn_in_full(result_of):
    short, windy = result_of("everything"), result_of("p6h6")
    assert series(short.figure("power_dispatch"))["Load shed"].sum() == pytest.approx(short.load_shed_mwh)
    assert series(short.figure("heat_dispatch"))["Heat shed"].sum() == pytest.approx(short.heat_shed_mwh)
    assert series(windy.figure("power_dispatch"))["Curtailed"].sum() == pytest.approx(windy.curtailed_mwh)


def test_temperatures_stand_against_their_limits(result_of):
    result = result_of("p6h6")
    figure = result.figure("supply_temperature")
    assert series(figure)["Station n1"] == pytest.approx(result.station_supply_c["n1"].to_numpy())
    assert [trace.y[0] for trace in figure.data if trace.name == "Limits"] == [80, 110]


def test_the_stored_heat_swings_by_the_figure_of_the_summary(result_of):
    result = result_of("p6h6")
    (trace,) = result.figure("stored_heat").data
    assert (min(trace.y), max(trace.y)) == pytest.approx((0, result.heat_stored_mwh))


def test_a_year_keeps_its_energy_and_its_peaks_and_says_that_it_is_averaged(result_of):
    year = result_of("year")
    dispatch, loading = year.figure("power_dispatch"), year.figure("line_loading")
    assert dispatch.layout.xaxis.title.text == "Time (Europe/Berlin), means of 1 day"
    assert 24 * series(dispatch)["CHP"].sum() == pytest.approx(year.chp_p_mw.sum().sum())
    assert loading.layout.xaxis.title.text.endswith("peaks of 1 day")
    assert series(loading)["l12"].max() == pytest.approx(100 * 150 / 120)


def test_a_last_block_that_is_short_is_the_mean_of_its_own_steps(result_of):
    year = result_of("year")
    part = gh.Result(year.study, {n: t.iloc[:1000] for n, t in year.tables.items()}, year.summary | {"steps": 1000})
    assert series(part.figure("power_dispatch"))["CHP"][-1] == pytest.approx(year.chp_p_mw["chp"].iloc[999])


def test_bounds_break_between_stages(result_of):
    rounds = result_of("benders").convergence
    upper, lower = result_of("stages").figure("bounds").data
    assert upper.x.count(None) == 2
    assert lower.y[-len(rounds) :] == pytest.approx(tuple(rounds.lower_bound))


def test_a_map_shows_the_step_that_is_asked_for(result_of):
    result = result_of("town")
    (nodes,) = (trace for trace in result.figure("heat_map", step=7).data if trace.marker.colorscale)
    drawn = pd.Series(nodes.marker.color, nodes.text)
    assert drawn.to_dict() == pytest.approx(result.node_supply_c.iloc[7].to_dict())
    assert nodes.x[nodes.text.index("Plant")] == result.study.heat.nodes["Plant"]["x"]


def test_wrong_requests_say_what_would_be_right(result_of):
    result = result_of("p6h6")
    with pytest.raises(gh.InputError, match='Did you mean "heat_dispatch"'):
        result.figure("heat dispatch")
    with pytest.raises(gh.InputError, match=r'no figure "bounds". It has: power_dispatch'):
        result.figure("bounds")
    for name in MAPS:
        with pytest.raises(gh.InputError, match="from 0 to 23"):
            result.figure(name, step=24)
    with pytest.raises(gh.InputError, match="step is for the maps"):
        result.figure("flow", step=1)


def test_a_band_of_many_units_goes_by_their_plural(result_of):
    result = result_of("p6h6")
    lost = pd.DataFrame(1.0, result.chp_p_mw.index, list("abcdef"))
    many = gh.Result(result.study, result.tables | {"chp_power_loss_mw": lost}, result.summary)
    assert "6 CHPs" in series(many.figure("power_loss"))
