import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = sorted((Path(__file__).resolve().parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_ends_in_a_report(script, tmp_path, monkeypatch, capsys):
    if "import pandapipes" in script.read_text(encoding="utf-8"):
        pytest.importorskip("pandapipes")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")

    report = Path(capsys.readouterr().out.splitlines()[-1])
    assert report.is_relative_to(Path("out", script.stem))
    assert "✓ passed" in report.read_text(encoding="utf-8").lower()
