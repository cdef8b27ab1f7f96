"""A log of all that one side sent: a line of JSON a message, with its exact body and none of its headers."""

from __future__ import annotations

import json
import threading
from datetime import UTC, datetime
from pathlib import Path

from gridheat.errors import Fault, InputError
from gridheat.files import refuse_overwriting

HEADER = b'{"format":1,"log":"gridheat messages"}\n'


class MessageLog:
    """A log that is there already is continued. Without a path nothing is kept."""

    def __init__(self, path: str | Path | None) -> None:
        self._path = None if path is None else Path(path).absolute()
        self._lock = threading.Lock()
        if self._path is None:
            return
        refuse_overwriting(self._path.parent, ())
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                size = file.tell()
                file.seek(0)
                if file.read(len(HEADER)) not in (b"", HEADER):
                    cause = "is not a message log that this gridheat can continue. Choose another file."
                    raise InputError(Fault(cause, place=str(path)))
                file.seek(max(size - 1, 0))
                last_byte = file.read(1)
                if not last_byte:
                    file.write(HEADER)
                elif last_byte != b"\n":  # a kill has cut the last line
                    file.write(b"\n")
        except OSError as error:
            raise self._unwritable(error) from None

    def add(self, body: bytes, **about: object) -> None:
        """Called before sending, so that nothing is sent that could not be logged."""
        if self._path is None:
            return
        head = json.dumps(
            {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **about}, separators=(",", ":")
        )
        try:
            with self._lock, self._path.open("ab") as file:
                file.write(head[:-1].encode() + b',"body":' + body + b"}\n")
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            Fault(f"cannot be written: {error.strerror or 'it is no plain file'}.", place=str(self._path))
        )
