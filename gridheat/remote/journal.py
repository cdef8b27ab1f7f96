"""What a side must remember if it is killed: named entries in an SQLite file, which one process holds at a time."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Literal

from gridheat.errors import Fault, InputError
from gridheat.files import refuse_overwriting

FORMAT = 1
JOURNAL_FILE = "journal.sqlite"
_MARKS = {"power": 0x67685077, "heat": 0x67684874}
_UNDER = "name >= ?1 AND name < ?1 || char(127)"


class Journal:
    """Each write is whole or absent, and on the disk before it returns. Without a path it is kept in memory."""

    def __init__(self, path: str | Path | None, side: Literal["power", "heat"]) -> None:
        self.path = None if path is None else Path(path)
        self._lock = threading.Lock()
        if self.path is not None:
            refuse_overwriting(self.path.parent, ())
        with self._guarded():
            if self.path is not None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            name = ":memory:" if self.path is None else self.path.absolute()
            self._db = sqlite3.connect(name, timeout=1, isolation_level=None, check_same_thread=False)
            try:
                self._claim(side)
            except BaseException:
                self._db.close()
                raise

    def _claim(self, side: str) -> None:
        db = self._db
        db.executescript("PRAGMA trusted_schema = OFF; PRAGMA locking_mode = EXCLUSIVE; PRAGMA secure_delete = ON")
        db.execute("BEGIN EXCLUSIVE")
        mark, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if not (mark or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
            db.execute("CREATE TABLE entries (name TEXT PRIMARY KEY, value BLOB NOT NULL, digest BLOB NOT NULL)")
            db.execute(f"PRAGMA application_id = {_MARKS[side]}")
            db.execute(f"PRAGMA user_version = {FORMAT}")
        elif mark != _MARKS[side]:
            raise self._fault(f"is not a {side} operator's journal. Choose another file.")
        elif version != FORMAT:
            raise self._fault(f"has format {version}, and this gridheat reads format {FORMAT}. Upgrade gridheat.")
        db.execute("COMMIT")

    def names(self, prefix: str) -> list[str]:
        with self._guarded():
            return [n for (n,) in self._db.execute(f"SELECT name FROM entries WHERE {_UNDER} ORDER BY name", [prefix])]

    def get(self, name: str) -> bytes | None:
        with self._guarded():
            row = self._db.execute("SELECT value, digest FROM entries WHERE name = ?", [name]).fetchone()
        if row and not (isinstance(row[0], bytes) and sha256(row[0]).digest() == row[1]):
            raise self._fault("is damaged. Delete it to start anew.")
        return row[0] if row else None

    def write(self, entries: Mapping[str, bytes | None]) -> None:
        """Set the entries together. None removes every entry whose name starts with that one's."""
        with self._guarded(), self._db:
            self._db.execute("BEGIN")
            for name, value in entries.items():
                if value is None:
                    self._db.execute(f"DELETE FROM entries WHERE {_UNDER}", [name])
                else:
                    self._db.execute("REPLACE INTO entries VALUES (?, ?, ?)", [name, value, sha256(value).digest()])

    def close(self, *, delete: bool = False) -> None:
        with self._lock:
            self._db.close()
        if delete and self.path is not None:
            with suppress(OSError):
                self.path.unlink()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except OSError as error:
            raise self._fault(f"cannot be written: {error.strerror}.") from None
        except sqlite3.Error as error:
            causes = {
                "SQLITE_BUSY": "is in use by another gridheat process. Give each one a folder of its own.",
                "SQLITE_NOTADB": "is not a journal. Choose another file.",
                "SQLITE_CORRUPT": "is damaged. Delete it to start anew.",
            }
            cause = causes.get(getattr(error, "sqlite_errorname", ""), f"cannot be used as a journal: {error}.")
            raise self._fault(cause) from None

    def _fault(self, cause: str) -> InputError:
        return InputError(Fault(cause, place=str(self.path or "the journal")))
