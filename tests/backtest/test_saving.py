import numpy as np
import pytest
from scipy.signal import lfilter

from gridheat.results.saving import sum_with_interval


@pytest.mark.parametrize(("days", "alike"), [(7, 0), (90, 0), (90, 0.6), (365, 0.7)])
def test_the_interval_holds_the_true_saving_also_where_days_are_alike_in_runs(days, alike):
    noise = np.random.default_rng(0).normal(size=(1000, days + 50))
    savings = 5 + lfilter([1], [1, -alike], noise)[:, 50:]
    intervals = np.array([sum_with_interval(daily) for daily in savings])
    assert 0.915 < np.mean((intervals[:, 1] <= 5 * days) & (5 * days <= intervals[:, 2])) < 0.975
