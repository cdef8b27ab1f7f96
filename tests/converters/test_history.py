"""Scenarios from a history that is not tidy."""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

WIND = {"forecast": "said", "actual": "was"}


@pytest.fixture
def history():
    """Three days, on each of which the forecast was 0.1 too high."""
    return pd.DataFrame({"said": 0.6, "was": 0.5}, pd.date_range("2023-05-01", periods=72, freq="h", name="time"))


def outcomes(study, history, **more):
    scenarios = gh.draw_scenarios(study, history, {"wind1": WIND | more}).scenarios
    return np.array([scenario["profiles"].wind1 for scenario in scenarios])


def test_a_file_may_run_backwards_and_repeat_a_time(p6h6, history, tmp_path):
    pd.concat([history[:1], history])[::-1].to_csv(tmp_path / "history.csv")
    assert outcomes(p6h6, tmp_path / "history.csv", min=-1) == pytest.approx(p6h6.profiles.wind1.to_numpy()[None] - 0.1)


def test_a_day_with_an_infinite_value_is_left_out(p6h6, history):
    history.iloc[0, 1] = np.inf
    assert outcomes(p6h6, history, min=-1) == pytest.approx(p6h6.profiles.wind1.to_numpy()[None] - 0.1)


def test_a_given_limit_holds_beyond_all_that_was_seen(p6h6, history):
    assert (outcomes(p6h6, history, min=2) == 2).all()
    assert (outcomes(p6h6, history, max=-1) == -1).all()


def test_what_cannot_be_drawn_from_is_bad_input(p6h6, history):
    with pytest.raises(gh.InputError, match="there are no rows"):
        outcomes(p6h6, history[:0])
    with pytest.raises(gh.InputError, match="row 3: the time is missing"):
        outcomes(p6h6, history.set_axis(history.index.where(np.arange(72) != 2)))
    with pytest.raises(gh.InputError, match=r"min in the errors .* must be a number"):
        outcomes(p6h6, history, min=np.nan)
