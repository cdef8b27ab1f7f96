"""The matrices of a MATPOWER case. An ``.m`` file is a program; only its plain assignments are read."""

from __future__ import annotations

import io
import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gridheat.reading import MOST_BYTES, decode, read_bytes, refusal

_COMMENT = re.compile(r"('[^'\n]*+'|\"[^\"\n]*+\")|[%#].*")
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*+%\{[ \t]*+$.*?(?:^[ \t]*+%\}[ \t]*+$|\Z)")
_STATEMENT = re.compile(
    r"[\s;,]*+(?:function\b.*|end\b|return\b|\Z|(?:\w++\.)?(?P<name>[\w.]++)\s*+=\s*+"
    r"(?P<value>\[[^\]]*+\]|\{(?:'[^'\n]*+'|[^}])*+\}|'[^'\n]*+'|\"[^\"\n]*+\"|[-+.\deE]++)"
    r"[ \t]*+(?=[;,\n]|\Z))"
)
_NUMERIC = ("baseMVA", "bus", "gen", "branch", "gencost")
_COMPRESSED = 15  # miCOMPRESSED, a data type of the MAT format


def read_case(path: Path, notes: list[str]) -> dict[str, Any]:
    """The fields of the case by name."""
    place = str(path)
    data = read_bytes(path, place)
    if path.suffix.lower() == ".mat":
        return _read_mat(data, place)
    text = decode(data, place, notes).replace("\r\n", "\n").replace("\r", "\n")
    text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    text = _COMMENT.sub(lambda match: match[1] or "", text)
    case = {}
    position = 0
    while position < len(text):
        statement = _STATEMENT.match(text, position)
        if statement is None:
            rest = text[position:].lstrip(" \t\n;,")
            line = text.count("\n", 0, len(text) - len(rest)) + 1
            cause = (
                f'"{rest[:60].splitlines()[0]}" is code, which may change the data and is not run. '
                "In MATPOWER, write the outcome with savecase('plain.m', loadcase(...))."
            )
            raise refusal(f"{place}, line {line}", cause)
        if name := statement["name"]:
            case[name] = _value(name, statement["value"], place)
        position = statement.end()
    return case


def _value(name: str, text: str, place: str) -> Any:
    if name not in _NUMERIC:
        return [word.replace("''", "'") for word in re.findall(r"'((?:[^'\n]|'')*+)'", text)]
    lines = re.split(r"[;\n]", re.sub(r"\.\.\..*\n", " ", text.strip("[]")))
    try:
        return np.array([line.replace(",", " ").split() for line in lines if line.strip()], float)
    except ValueError as error:
        cause = "its rows differ in length" if "inhomogeneous" in str(error) else str(error)
        raise refusal(place, f"{name} must be a matrix of plain numbers: {cause}.") from None


def _read_mat(data: bytes, place: str) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        small = _unpacked_size(data) <= MOST_BYTES
        stored = loadmat(io.BytesIO(data), simplify_cells=True) if small else {}
    except Exception as error:  # scipy has no one class for a damaged file
        raise refusal(place, f"is no MAT file up to version 7 ({error}). Save it with -v7.") from None
    if not small:
        raise refusal(place, f"unpacks to more than {MOST_BYTES / 1e6:.0f} MB, which is the limit.")
    cases = [value for value in (stored, *stored.values()) if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise refusal(place, "holds several cases. Save one to a file.")
    return {key: value for case in cases for key, value in case.items() if not key.startswith("__")}


def _unpacked_size(data: bytes) -> int:
    """What the compressed variables of a MAT file say they hold."""
    order = "<" if data[126:128] == b"IM" else ">"
    position = 128  # after the file's header
    total = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(data[position + 8 : position + 8 + min(size, 4096)], 8)
            total += struct.unpack(f"{order}II", head)[1]
        position += 8 + max(size, 8)
    return total
