from functools import partial

import pytest

import gridheat as gh


@pytest.fixture(params=["central", "benders"])
def solve(request):
    """Every case is solved by both methods."""
    return partial(gh.solve, method=request.param)
