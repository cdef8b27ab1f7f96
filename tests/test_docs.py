"""Runs the code blocks of the README and the manual, each page in order in an empty folder.

Python blocks share a namespace. Of sh blocks, the lines that start with ``gridheat`` run. A toml block with
``title="NAME"`` is written to that file. A block with ``notest`` in its info string is skipped.
"""

import re
import shlex
from pathlib import Path
from textwrap import dedent

import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SLOW = (
    "ac.md",
    "backtest.md",
    "getting-started.md",
    "history.md",
    "importing.md",
    "rolling.md",
    "self-regulating.md",
    "tomorrow.md",
    "trading.md",
    "zones.md",
)
BLOCK = re.compile(r"^ *```(?P<info>[^\n`]*)\n(?P<code>.*?)^ *``` *$", re.MULTILINE | re.DOTALL)


def steps_of(page):
    """The language, the info string, the first line's number and the code of each block that does something."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, *flags = block["info"].split() or [""]
        if "notest" not in flags and language in ("python", "sh", "toml"):
            yield language, block["info"], text.count("\n", 0, block.start("code")) + 1, dedent(block["code"])


def run_page(page):
    namespace = {"__name__": "__main__"}
    for language, info, line, code in steps_of(page):
        if language == "python":
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        elif language == "sh":
            for command in code.replace("\\\n", " ").splitlines():
                if command.startswith("gridheat "):
                    ran = CliRunner().invoke(main, shlex.split(command, comments=True)[1:], catch_exceptions=False)
                    assert ran.exit_code == 0, f"{page.name}, block at line {line}: {command}\n{ran.output}"
        elif title := re.search(r'title="([^"]+)"', info):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page.name in SLOW else [])
        for page in PAGES
        if any(steps_of(page))
    ],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_all_that_is_public():
    named = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    modules = (gh, gh.components, gh.networks, gh.topology)
    assert sorted(named) == sorted(f"{module.__name__}.{name}" for module in modules for name in module.__all__)


def test_every_key_in_the_formulation_is_one_of_the_study_file():
    formulation, keys = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("formulation.md", "study-file.md")
    )
    named = set(re.findall(r"`([a-z0-9]+_[a-z0-9_]+)`", formulation)) - {"bus_price", "chp_heat_mw"}
    assert len(named) > 70
    assert [key for key in named if f"| `{key}` |" not in keys] == []


def test_the_manual_stays_short():
    written = [page.read_text(encoding="utf-8").partition("<!-- The rest comes from")[0] for page in PAGES]
    assert len(" ".join(written).split()) <= 45_000


def test_the_changelog_and_the_citation_have_this_version():
    assert f"## {gh.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {gh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_blocks_run_in_order_and_a_failing_one_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    blocks = [
        ('toml title="own/notes.toml"', "a = 1"),
        ("sh", "false\ngridheat example p6h6 \\\n  --out copy  # a comment"),
        ("python", "from pathlib import Path"),
        ("python notest", "1 / 0"),
        ("python", "Path('own/notes.toml').rename('copy/notes.toml')"),
        ("sh", "gridheat check nowhere"),
    ]
    page.write_text("".join(f"```{info}\n{code}\n```\n\n" for info, code in blocks))
    with pytest.raises(AssertionError, match="gridheat check nowhere"):
        run_page(page)
    assert (tmp_path / "copy/notes.toml").read_text() == "a = 1\n"
