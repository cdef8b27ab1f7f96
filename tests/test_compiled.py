"""The cache of compiled functions."""

from pathlib import Path

from gridheat.compiled import _digest


def test_a_constant_from_a_file_that_compiles_nothing_renews_the_cache(monkeypatch):
    """``find_flows`` has STAGNANT of hydraulics.py compiled in."""
    before, read = _digest.__wrapped__(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "hydraulics.py"))
    assert _digest.__wrapped__() != before
