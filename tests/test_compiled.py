"""The cache of compiled functions."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gridheat.compiled import _digest


def test_a_constant_from_a_file_that_compiles_nothing_renews_the_cache(monkeypatch):
    """``find_flows`` has STAGNANT of hydraulics.py compiled in."""
    before = _digest.__wrapped__()
    read = Path.read_bytes

    def with_hydraulics_changed(path):
        return read(path) + b"#" if path.name == "hydraulics.py" else read(path)

    monkeypatch.setattr(Path, "read_bytes", with_hydraulics_changed)
    assert _digest.__wrapped__() != before


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    (tmp_path / "tiny.py").write_text(
        "from gridheat.compiled import compiled\n@compiled\ndef twice(x):\n return 2 * x\n"
    )
    script = "import tiny; print(tiny.twice(21), len(tiny.twice.stats.cache_hits))"

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True).split()

    assert run() == ["42", "0"]
    for ending in ("nbc", "nbi"):
        for file in tmp_path.rglob(f"*.{ending}"):
            os.truncate(file, 60)
        assert [run(), run()] == [["42", "0"], ["42", "1"]]
