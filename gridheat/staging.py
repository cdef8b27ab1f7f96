"""Moving new files into a folder, all of them or none.

No file system moves several files at once. So a list of them is written first, the old ones are set aside, and the list
is removed last. Whoever finds a list without its writer puts the old files back.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gridheat.errors import Fault, InputError

SCRATCH = ".gridheat-"
MOVES = "moves.json"
LOCK = "lock"
# The summary is moved out first and in last, so that no reader, of any release, reads a mix of old and new files.
SUMMARY = "summary.json"
LONGEST_WRITE_S = 3600  # where there are no locks, only its age tells that a scratch folder is left over
CUT_OFF = "a run is writing here, or was cut off while it did. Wait for it, or write the folder again."


class Scratch:
    """``new`` takes the files that are to move into ``folder``, and ``old`` those that they replace."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.root = root
        self.folder = folder
        self.new = root / "new"
        self.old = root / "old"

    def move_in(self, names: Sequence[str], outdated: Sequence[str]) -> None:
        if not self.folder.exists():
            self.new.rename(self.folder)
        elif len(names) == 1 and not outdated:
            _move(self.new / names[0], self.folder / names[0])
        else:
            summaries_last = sorted(names, key=lambda name: (name.endswith(SUMMARY), name == SUMMARY))
            self._exchange(summaries_last, outdated)

    def _exchange(self, names: Sequence[str], outdated: Sequence[str]) -> None:
        (self.root / "list").write_text(json.dumps(names))
        os.replace(self.root / "list", self.root / MOVES)
        for name in (*reversed(names), *outdated):
            if os.path.lexists(self.folder / name) and not (self.folder / name).is_dir():
                _move(self.folder / name, self.old / name)
        for name in names:
            _move(self.new / name, self.folder / name)
        (self.root / MOVES).unlink()
        self._remove_empty_folders(outdated)

    def undo(self) -> None:
        """Put the old files back, if an exchange is unfinished. An undo that is cut off can be run again."""
        if not (self.root / MOVES).exists():
            return
        names = [name for name in json.loads((self.root / MOVES).read_text()) if self._is_within(name)]
        for name in reversed(names):
            if not (self.new / name).exists() and os.path.lexists(self.folder / name):
                _move(self.folder / name, self.new / name)
        old = [path.relative_to(self.old).as_posix() for path in self.old.rglob("*") if not path.is_dir()]
        for name in sorted(filter(self._is_within, old), key=lambda name: name == SUMMARY):
            _move(self.old / name, self.folder / name)
        (self.root / MOVES).unlink()
        self._remove_empty_folders(names)

    def _is_within(self, name: object) -> bool:
        """Whether ``name`` stays inside the folder. A list of moves may come from anyone, so it is not trusted."""
        if not isinstance(name, str) or Path(name).anchor or ".." in Path(name).parts or not Path(name).parts:
            return False
        inside = self.folder.resolve()
        return all((top / name).parent.resolve().is_relative_to(inside) for top in (self.folder, self.new, self.old))

    def _remove_empty_folders(self, names: Sequence[str]) -> None:
        for name in names:
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):  # it holds other files
                    (self.folder / parent).rmdir()


@contextmanager
def scratch_for(folder: Path) -> Iterator[Scratch]:
    """Yield a scratch folder on the file system of ``folder``. What earlier runs left there is cleared first."""
    home = folder if folder.is_dir() else folder.parent
    undo_cut_off_moves(home, strict=home == folder)
    root, lock = _locked_folder(home)
    scratch = Scratch(root, folder)
    try:
        with lock:
            try:
                scratch.new.mkdir()
                yield scratch
            finally:
                scratch.undo()
    finally:
        if not (root / MOVES).exists():
            shutil.rmtree(root, ignore_errors=True)


def _locked_folder(home: Path) -> tuple[Path, IO[str]]:
    """Make a scratch folder and lock it. If another run clears it as a leftover before that, make a new one."""
    while True:
        root = home / f"{SCRATCH}{uuid.uuid4().hex}"
        root.mkdir(parents=True)
        with suppress(FileNotFoundError):
            lock = (root / LOCK).open("a")
            if _lock(lock) is not False and (root / LOCK).exists():
                return root, lock
            lock.close()


def undo_cut_off_moves(folder: Path, *, strict: bool = True) -> None:
    """Put back the files of a run that was killed, and remove its scratch folder.

    If ``strict``, raise when an unfinished exchange remains.
    """
    for root in _scratch_folders(folder):
        with suppress(OSError, ValueError, TypeError, RecursionError):
            _clear(root, folder)
        if strict and os.path.lexists(root / MOVES):
            raise InputError(Fault(CUT_OFF, place=str(folder)))


def _scratch_folders(folder: Path) -> list[Path]:
    try:
        paths = [path for path in folder.glob(f"{SCRATCH}*") if re.fullmatch("[0-9a-f]+", path.name[len(SCRATCH) :])]
        return [path for path in paths if path.is_dir() and not path.is_symlink() and not (path / LOCK).is_symlink()]
    except OSError:
        return []


def _clear(root: Path, folder: Path) -> None:
    """Undo and remove the scratch folder ``root``, unless its writer is still running."""
    is_old = time.time() - root.stat().st_mtime > LONGEST_WRITE_S
    with (root / LOCK).open("a") as lock:
        is_free = _lock(lock)
        is_abandoned = is_old if is_free is None else is_free
        if not is_abandoned:
            return
        Scratch(root, folder).undo()
        shutil.rmtree(root, ignore_errors=True)
    shutil.rmtree(root, ignore_errors=True)  # Windows removes no open file


def _lock(file: IO[str]) -> bool | None:
    """Try to lock ``file`` until it is closed or the process ends.

    Gives whether that worked, or None on a file system without locks.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.replace(source, target)
    except OSError as error:
        error.filename = source
        raise
