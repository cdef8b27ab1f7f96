"""Notes have codes and levels, keep them when they are stored, and warnings come first."""

import json
import pickle
import re
from pathlib import Path

import openpyxl
import pytest
from small_studies import one_pipe

import gridheat as gh
from gridheat.solvers.search.trust_region import NO_STEP, NOT_IMPROVED

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def noted():
    """The baseline's note is information. The outage's is a warning."""
    study = one_pipe([8] * 4, [40] * 4)
    study.heat.add_station("n", supply_c=68)
    study.heat.add_boiler("wood", "n", max_heat_mw=2, profile="out", ramp_mw_per_h=0.1, initial_heat_mw=2)
    study.profiles["out"] = 0
    return gh.solve(study, baseline=True)


def test_a_note_is_a_text_that_keeps_its_code_and_level(noted, tmp_path):
    noted.write(tmp_path, report=False)
    for result in (noted, pickle.loads(pickle.dumps(noted)), gh.read_result(tmp_path)):
        assert all(isinstance(note, str) and isinstance(note, gh.Note) for note in result.notes)
        labels = [(note.code, note.level) for note in result.notes]
        assert labels == [("ramp_exceeded", "warning"), ("baseline_breaks_limit", "info")]
    assert json.loads((tmp_path / "summary.json").read_text())["notes"] == noted.notes


def test_warnings_come_before_the_answer_and_information_after_it(noted, tmp_path):
    noted.write(tmp_path)
    sheet = "\n".join(row[0] for row in openpyxl.load_workbook(tmp_path / "plan.xlsx")["Notes"].values)
    page = (tmp_path / "report.html").read_text()
    for text, answer in ((repr(noted), "Cost"), (sheet, "Plan for"), (page, ">Cost<")):
        assert text.index("falls faster") < text.index(answer) < text.index("min_supply_c is broken")


def test_the_manual_lists_every_code():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "gridheat").rglob("*.py"))
    used = set(re.findall(r'(?:\binfo|(?<!log\.)\bwarning|\.inform|notes\.warn)\(\s*"([a-z_]+)",', source))
    section = (ROOT / "docs/results.md").read_text(encoding="utf-8").partition("## Notes")[2].partition("\n## ")[0]
    listed = {code for row in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for code in re.findall(r"\w+", row)}
    assert len(used) > 30
    assert listed == used | {"other", "more_notes", NO_STEP, NOT_IMPROVED}
