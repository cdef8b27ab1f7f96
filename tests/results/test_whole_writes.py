"""After Ctrl-C, a kill, a full disk or a locked file, a folder holds the old result or the new one."""

import errno
import json
import os
import shutil
from functools import cache, partial
from itertools import count
from pathlib import Path

import pytest
from click.testing import CliRunner
from small_studies import plant

import gridheat as gh
from gridheat.cli import main
from gridheat.files import staged_folder
from gridheat.results import storage


@cache
def result(load_mw):
    """The old one has a table that the new one lacks."""
    study = plant([load_mw])
    if load_mw == 1:
        study.power.add_battery("cells", "b", capacity_mwh=1, max_charge_mw=1)
    return gh.solve(study)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".xlsx")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def folders(tmp_path):
    """The output, which holds the old result and a user's file, and what it holds before and after a write."""
    for name, load_mw in (("old", 1), ("new", 2)):
        result(load_mw).write(tmp_path / name, report=False)
        (tmp_path / name / "mine.txt").write_text("mine")
    shutil.copytree(tmp_path / "old", tmp_path / "out")
    return tmp_path / "out", contents(tmp_path / "old"), contents(tmp_path / "new")


def at_step(patch, number, act):
    """Acts once, before that change to the file system."""
    calls = count()

    def step(true, *arguments, **more):
        if next(calls) == number:
            act()
        return true(*arguments, **more)

    for name in ("replace", "rename", "unlink", "mkdir", "rmdir"):
        patch.setattr(os, name, partial(step, getattr(os, name)))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it kills a fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_each_step(folders, monkeypatch):
    out, old, new = folders
    seen = []
    for number in count():
        if not (child := os.fork()):
            at_step(monkeypatch, number, lambda: os._exit(9))
            result(2).write(out, overwrite=True, report=False)
            os._exit(0)
        was_killed = os.waitpid(child, 0)[1] != 0
        if (out / "summary.json").exists():  # as a released reader would find it
            assert {name: data for name, data in contents(out).items() if name[0] != "."} in (old, new)
        seen.append(gh.read_result(out).cost)
        assert contents(out) == (old if seen[-1] == result(1).cost else new)
        if not was_killed:
            break
        shutil.rmtree(out)
        shutil.copytree(out.with_name("old"), out)
    assert seen == sorted(seen) and seen.count(50) > 30 and seen.count(100) > 3


@pytest.mark.parametrize("number", [0, 3, 9, 20, 31, 42])
def test_ctrl_c(folders, monkeypatch, number):
    out, old, _ = folders

    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        at_step(patch, number, interrupt)
        result(2).write(out, overwrite=True, report=False)
    assert contents(out) == old


def test_a_locked_file_is_named_and_nothing_changes(folders, monkeypatch):
    out, old, _ = folders

    def replace(source, target, true=os.replace):
        if out / "plan.xlsx" in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied")
        true(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(gh.InputError, match=r"out.plan\.xlsx: cannot be written: Access is denied.*close it"):
        result(2).write(out, overwrite=True, report=False)
    assert contents(out) == old


def test_a_full_disk_names_the_file(folders, monkeypatch):
    out, old, _ = folders

    def write_table(_, path):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(storage, "write_table", write_table)
    with pytest.raises(gh.InputError, match=r"out.\w+\.csv: cannot be written: No space left"):
        result(2).write(out, overwrite=True)
    assert contents(out) == old


def test_leftovers_are_cleared_but_not_the_files_of_a_run_that_still_writes(folders):
    out, _, new = folders
    (out / ".gridheat-0123abcd").mkdir()
    (out / ".gridheat-0123abcd/half.csv").write_text("1,")
    with staged_folder(out) as scratch:
        (scratch / "later.txt").write_text("later")
        result(2).write(out, overwrite=True, report=False)
    assert contents(out) == new | {"later.txt": b"later"}


def test_a_list_of_moves_reaches_nothing_outside_its_folder(folders):
    out, old, _ = folders
    (out / ".gridheat-0a").mkdir()
    (out / ".gridheat-0a/moves.json").write_text(json.dumps(["../old/mine.txt", str(out.parent / "new/mine.txt"), 5]))
    gh.read_result(out)
    assert (contents(out), contents(out.parent / "old"), (out.parent / "new/mine.txt").exists()) == (old, old, True)


@pytest.mark.parametrize(
    "command",
    [
        "solve study --out . --overwrite",
        "roll study --out . --overwrite",
        "solve done/study --out done --overwrite",
        "convert study --out study --overwrite",
    ],
)
def test_no_run_replaces_its_own_input(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    gh.write_study(plant([1, 2]), "study")
    result(2).write("done", report=False)
    before = contents(tmp_path)
    run = CliRunner().invoke(main, command.split())
    assert (run.exit_code, "is an input of this run" in run.output, contents(tmp_path)) == (2, True, before)


def test_nor_does_a_result_in_python_though_it_may_replace_its_own_copy(tmp_path):
    gh.write_study(plant([1, 2]), tmp_path / "study")
    with pytest.raises(gh.InputError, match="is an input of this run"):
        gh.solve(gh.read_study(tmp_path / "study").period(hours=1)).write(tmp_path, overwrite=True)
    result(2).write(tmp_path / "done", report=False)
    gh.read_result(tmp_path / "done").write(tmp_path / "done", overwrite=True, report=False)
    assert gh.read_result(tmp_path / "done").cost == 100


def test_a_table_does_not_replace_a_profile_file_of_the_same_name(tmp_path):
    path = gh.write_study(plant([1, 2]), tmp_path)
    (tmp_path / "profiles.csv").rename(tmp_path / "bus_price.csv")
    path.write_text(path.read_text().replace("profiles.csv", "bus_price.csv"))
    with pytest.raises(gh.InputError, match=r"bus_price\.csv: is an input of this run"):
        gh.solve(gh.read_study(tmp_path)).write(tmp_path, overwrite=True)
