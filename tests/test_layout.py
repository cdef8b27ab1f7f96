"""Imports run one way, and the reference page follows the schema."""

import ast
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ORDER = (
    "errors arrays files progress graphs topology transport converters networks model solvers results remote runs cli"
)


def imports():
    """Each source file, its part, and each module that it imports."""
    for path in (p for folder in ("gridheat", "converters", "networks") for p in (ROOT / folder).rglob("*.py")):
        part = next(name for name in path.relative_to(ROOT).with_suffix("").parts if name != "gridheat")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path, part, node.module
            elif isinstance(node, ast.Import):
                yield from ((path, part, alias.name) for alias in node.names)


def test_imports_run_one_way():
    rank = {part: number for number, part in enumerate(ORDER.split())}
    own = [(path, part, module) for path, part, module in imports() if module.startswith("gridheat.")]
    assert len(own) > 500
    upward = [
        (path.name, m) for path, part, m in own if not part.startswith("__") and rank[m.split(".")[1]] > rank[part]
    ]
    assert upward == []


def test_only_the_model_and_the_solvers_know_pyomo():
    assert {part for _, part, module in imports() if module.startswith(("pyomo", "highspy"))} == {"model", "solvers"}


def test_the_study_file_page_is_current():
    script = runpy.run_path(str(ROOT / "docs/make_study_file.py"))
    assert script["page"]() == script["PAGE"].read_text(encoding="utf-8"), "run python docs/make_study_file.py"
