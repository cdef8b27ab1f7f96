from pathlib import Path

import pytest

import gridheat as gh
from validation import pglib

DATA = Path(__file__).resolve().parents[3] / "shared/data"


@pytest.mark.slow
@pytest.mark.skipif(not (DATA / "uc_pglib").is_dir(), reason="../shared/data is absent")
def test_a_day_of_pglib_has_its_best_known_cost():
    result = gh.solve(pglib.day(DATA, "2020-08-12"), gap=1e-4)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(pglib.BEST_KNOWN["2020-08-12"], rel=2e-4)
