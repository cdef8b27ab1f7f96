import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import gridheat as gh
from gridheat.components.registry import UNITS, unregister

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and studies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared/data is absent")
    return folder


@pytest.fixture
def p6h6():
    return gh.networks.example("p6h6")


@pytest.fixture
def town(shared):
    return gh.read_study(shared / "studies/town/study.toml")


@pytest.fixture(autouse=True)
def only_the_built_in_kinds():
    """Kinds of unit that a test, an example or a page registers do not outlive it."""
    before = list(UNITS)
    yield
    for kind in [kind for kind in UNITS if kind not in before]:
        unregister(kind)


def pytest_configure():
    """Workers inherit this. With a thread for each core in each of them, linear algebra is several times slower."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
