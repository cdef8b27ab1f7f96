from contextlib import ExitStack

import pytest
from remote.harness import TOKEN, Process, Relay, small_study

import gridheat as gh


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("GRIDHEAT_TOKEN", TOKEN)
    for number in range(1, 4):
        monkeypatch.delenv(f"GRIDHEAT_TOKEN_{number}", raising=False)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(tmp_path, cleanup):
    """Starts a gridheat command in the test's folder. None outlives the test."""
    started = []

    def start(*arguments, **environment):
        started.append(Process(tmp_path, len(started), arguments, environment))
        cleanup.callback(started[-1].kill)
        return started[-1]

    return start


@pytest.fixture
def serve(cleanup, monkeypatch):
    """Starts a service on a thread of this process."""
    monkeypatch.setattr("gridheat.runs.serve.DRAIN_S", 0)
    return lambda study, **options: cleanup.enter_context(gh.serve(study, **{"report": False} | options))


@pytest.fixture
def relay(cleanup):
    def relay(*arguments):
        made = Relay(*arguments)
        cleanup.callback(made.close)
        return made

    return relay


@pytest.fixture
def halves():
    return gh.split(small_study())


@pytest.fixture(scope="session")
def optimum():
    """The central cost of the small study."""
    return gh.solve(small_study()).cost


@pytest.fixture(scope="session")
def variable_optimum():
    """The central cost of the small study in four steps, with variable flow."""
    return gh.solve(small_study(4), flow="variable").cost
