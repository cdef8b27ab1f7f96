"""Faults that tests plant, to see that gridheat notices them."""

from dataclasses import replace

from small_studies import one_pipe

from gridheat.results import checks
from gridheat.solvers.benders.master import Master
from gridheat.solvers.central import Central


def colder_replay(monkeypatch, kelvin):
    """The replay finds every consumer's coldest minute this much colder than the search does."""
    true = checks.replay_set_points

    def planted(*arguments):
        run = true(*arguments)
        return replace(run, coldest_c=run.coldest_c - kelvin)

    monkeypatch.setattr(checks, "replay_set_points", planted)


def doubled_bound(monkeypatch):
    for coordinator in (Central, Master):

        def planted(*arguments, true=coordinator.solve):
            outcome = true(*arguments)
            return outcome and replace(outcome, bound=2 * outcome.bound)

        monkeypatch.setattr(coordinator, "solve", planted)


def lossy_pipe(steps=4):
    """The cheapest supply is the coldest that still reaches the school at 70 °C."""
    return one_pipe([8] * steps, [40] * steps, hours=0.25, loss_w_per_m_k=2, return_c=45, flow="self-regulating")
