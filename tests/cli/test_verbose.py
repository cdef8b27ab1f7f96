"""--verbose, and the loggers behind it."""

import logging

from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main


def stderr_of(*arguments):
    done = CliRunner().invoke(main, ["solve", "p6h6", "--hours", "4", *arguments])
    assert done.exit_code == 0, done.output
    return done.stderr


def test_it_shows_stages_and_rounds_and_given_twice_every_solve():
    once = stderr_of("--method", "benders", "--flow", "variable", "--verbose")
    assert "round 1: lower bound" in once and "stage 0, given flows: objective" in once
    assert "LP of" in stderr_of("-vv")
    assert stderr_of() == ""
    assert logging.getLogger("gridheat").handlers == []


def test_a_program_gets_the_same_through_logging(p6h6, caplog, capsys):
    for name in p6h6.power.elements("generators"):
        p6h6.power.change("generators", name, committable=True, start_cost=500)
    with caplog.at_level(logging.DEBUG, "gridheat"):
        gh.solve(p6h6.period(hours=8))
    assert "branch and bound: best" in caplog.text and "of them integers: optimal" in caplog.text
    assert capsys.readouterr() == ("", "")
