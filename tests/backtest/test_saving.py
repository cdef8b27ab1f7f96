import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import gridheat as gh
from gridheat.results.saving import sum_with_interval


@pytest.mark.parametrize(("days", "alike"), [(7, 0), (90, 0), (90, 0.6), (365, 0.7)])
def test_the_interval_holds_the_true_saving_also_where_days_are_alike_in_runs(days, alike):
    noise = np.random.default_rng(0).normal(size=(1000, days + 50))
    savings = 5 + lfilter([1], [1, -alike], noise)[:, 50:]
    intervals = np.array([sum_with_interval(daily) for daily in savings])
    assert 0.915 < np.mean((intervals[:, 1] <= 5 * days) & (5 * days <= intervals[:, 2])) < 0.975


def test_a_penalty_in_one_day_s_marginal_cost_does_not_set_the_price_of_stored_heat():
    """Both policies spend the same. One leaves 10 MWh more on each day, and heat costs 30 but for a single day."""
    index = pd.MultiIndex.from_product(
        [["today", "plan"], pd.date_range("2025-01-01", periods=5)], names=["policy", "date"]
    )
    days = pd.DataFrame({"cost of boilers": 1000.0, "priced_heat_mwh": 100.0, "heat_value": 3000.0}, index)
    days[["heat_shed_mwh", "power_stored_mwh", "load_shed_mwh", "power_value", "priced_hours"]] = 0.0
    days["heat_stored_mwh"] = np.repeat([0.0, 10.0], 5)
    days.loc[("today", "2025-01-03"), "heat_value"] = 1e8
    test = gh.Backtest("", "EUR", days, {}, [], None)
    assert test.saving["plan"] == pytest.approx(5 * 10 * 30)
