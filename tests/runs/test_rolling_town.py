"""The town through 2019. ``pytest -m slow -s tests/runs/test_rolling_town.py`` prints the figures of the docs."""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.results.state import water_in
from gridheat.runs.rolling.checkpoint import Checkpoint
from gridheat.topology.networks import districts
from gridheat.transport.water import content_mwh

LIMITS = {"min_supply_c": 65, "max_supply_c": 95, "min_return_c": 35, "max_return_c": 90}


@pytest.fixture
def year(town, shared):
    """The feeder trades at day-ahead prices, and the limits suit summer too."""
    data = pd.read_csv(shared / "data/profiles_2019/hourly.csv", index_col=0, parse_dates=True)
    shapes = data[["dk_load_mw", "flensburg_heat_mw", "dk_wind_mw"]].set_axis(["power", "heat", "wind"], axis=1)
    town.profiles = (shapes / shapes.max()).assign(price=data.de_price_eur_mwh)
    town.power.remove("generators", "ext_grid_0")
    town.power.add_market("grid", 0, price_per_mwh="price", max_buy_mw=10, max_sell_mw=10)
    town.heat.graph.update(LIMITS, min_flow_factor=0.2)
    return town


def roll_and_replay(study):
    """Roll with and without pipe storage, and run the first schedule forward in one piece."""
    assert study.profiles.price.min() < 0
    first_days = study.copy()
    first_days.profiles = study.profiles[:48]
    start = gh.solve(first_days, flow="follow-load").pipe_state()
    rolled = gh.roll(study, flow="follow-load", start=start)
    steady = gh.roll(study, flow="follow-load", start=start, heat_model="steady")
    replayed = gh.simulate(study, rolled, start=start, wall="inertia")

    (district,) = districts(make_case(study))
    first, last = (content_mwh(district, water_in(state, district)) for state in (start, replayed.pipe_state()))
    made = sum(rolled.tables[f"{unit}_heat_mw"].to_numpy().sum() for unit in ("chp", "boiler", "electric_boiler"))
    beyond = [
        sign * (replayed.tables[table].to_numpy() - LIMITS[f"{bound}_{table.partition('_')[2]}"])
        for table in ("station_supply_c", "consumer_supply_c", "consumer_return_c")
        for bound, sign in (("min", -1), ("max", 1))
    ]
    figures = {
        "breach_k": max(values.max() for values in beyond),
        "difference_k": np.abs(replayed.consumer_supply_c - rolled.consumer_supply_c).to_numpy().max(),
        "imbalance": abs(made - district.demand_mw.sum() - replayed.heat_loss_mwh - (last - first)) / made,
        "gain_mwh": last - first,
        "cost": rolled.cost,
        "steady_cost": steady.cost,
        "curtailed_mwh": (rolled.curtailed_mwh, steady.curtailed_mwh),
        "heat_loss_mwh": (rolled.heat_loss_mwh, steady.heat_loss_mwh),
        "seconds": (rolled.seconds, steady.seconds),
        "notes": rolled.notes,
    }
    print(figures)
    assert figures["breach_k"] < 0.1
    assert figures["difference_k"] < 0.1
    assert figures["imbalance"] < 1e-4
    short_mwh = sum(float(note.split()[3]) for note in rolled.notes if note.startswith("The run ends"))
    assert figures["gain_mwh"] > -short_mwh - 2e-3
    assert rolled.replay_passed
    assert rolled.cost < steady.cost


@pytest.mark.slow
def test_summer_days_with_negative_prices(year):
    year.profiles = year.profiles.loc["2019-06-07":"2019-06-09"]
    roll_and_replay(year)


@pytest.mark.slow
def test_the_whole_year(year, monkeypatch):
    import psutil

    resident_mb, save = [], Checkpoint.save

    def save_and_measure(*arguments):
        save(*arguments)
        resident_mb.append(round(psutil.Process().memory_info().rss / 2**20))

    monkeypatch.setattr(Checkpoint, "save", save_and_measure)
    roll_and_replay(year)
    print("MB resident after days 5, 35, …, 365:", resident_mb[5:366:30])
