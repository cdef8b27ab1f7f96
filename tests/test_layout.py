"""Imports run one way, and the reference page follows the schema."""

import ast
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).resolve().parents[1]
ORDER = """version clone errors notes arrays compiled staging files progress reading xml_reading tables forecasting
schema algebra components graphs topology transport converters networks model solvers report results simulation remote
loop calibration runs cli"""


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
    internal = [(path, part, module) for path, part, module in imports() if module.startswith("gridheat.")]
    assert len(internal) > 500
    upward = [
        (path.name, m) for path, part, m in internal if not part.startswith("__") and rank[m.split(".")[1]] > rank[part]
    ]
    assert upward == []


def module_graph():
    """Which module imports which, wherever in the file: in functions and under TYPE_CHECKING too."""
    paths = {
        ".".join(["gridheat", *path.relative_to(ROOT).with_suffix("").parts])
        .replace("gridheat.gridheat", "gridheat")
        .removesuffix(".__init__"): path
        for path, _, _ in imports()
    }
    graph = nx.DiGraph()
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = [f"{node.module}.{alias.name}" for alias in node.names]
                graph.add_edges_from((name, other if other in paths else node.module) for other in named)
            elif isinstance(node, ast.Import):
                graph.add_edges_from((name, alias.name) for alias in node.names)
    return graph


def test_no_import_runs_in_a_circle():
    graph = module_graph()
    assert graph.has_edge("gridheat.results.result", "gridheat.report.page")  # inside a method
    assert [part for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


def test_the_optimiser_and_the_simulator_share_no_transport_code():
    graph = module_graph()

    def transport_under(*packages):
        used = set().union(*(nx.descendants(graph, name) for name in graph if name.startswith(packages)))
        return {name for name in used if name.startswith("gridheat.transport.")}

    optimiser = transport_under("gridheat.model", "gridheat.solvers")
    assert "gridheat.transport.tracking.fronts" in optimiser
    assert "gridheat.transport.shooting.plugs" in optimiser
    assert optimiser & transport_under("gridheat.transport.simulator") == {"gridheat.transport.water"}


def test_a_clone_imports_itself_without_being_installed():
    """With -S, Python sees the dependencies but not the finder of an editable install."""
    code = f"import sys; sys.path += {sys.path!r}; import gridheat as gh; print(gh.networks.__file__, gh.read_study)"
    done = subprocess.run([sys.executable, "-S", "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith(str(ROOT / "networks")), done.stderr


def test_only_the_model_and_the_solvers_know_pyomo():
    knowing = {part for _, part, module in imports() if module.startswith(("pyomo", "highspy"))}
    assert knowing == {"algebra", "model", "solvers"}


def test_a_study_is_read_and_checked_without_pyomo():
    code = "import sys, gridheat as gh; gh.split(gh.networks.example('p6h6')); print('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_the_page_of_keys_is_current():
    script = runpy.run_path(str(ROOT / "docs/make_study_file.py"))
    assert script["page"]() == script["PAGE"].read_text(encoding="utf-8"), "run python docs/make_study_file.py"


def test_the_wheel_holds_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path, _, _ in imports()}
    assert {f"gridheat.{name}".replace("gridheat.gridheat", "gridheat") for name in folders} == set(listed)
