"""Opening a user's file: limits of size and nesting, text encodings, JSON and TOML."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from gridheat.errors import Fault, InputError, suggest
from gridheat.files import note_input
from gridheat.notes import warning

MOST_BYTES = 500_000_000
MOST_STUDY_BYTES = 50_000_000
DEEPEST_NESTING = 64

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRING = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?'
_JSON_TEXTS = re.compile(_STRING, re.DOTALL)
_TOML_TEXTS = re.compile(rf"""\"\"\".*?(?:\"\"\"|\Z)|'''.*?(?:'''|\Z)|{_STRING}|'[^'\n]*+'?|#[^\n]*+""", re.DOTALL)
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[ \t\w-]*+){{{DEEPEST_NESTING}}}")


def refusal(place: str | Path, cause: str, element: str = "") -> InputError:
    return InputError(Fault(cause, element, str(place)))


def check_file(path: Path, place: str, most_bytes: int = MOST_BYTES) -> None:
    """Raise unless ``path`` is an ordinary file within the size limit."""
    try:
        if not path.exists():
            siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise refusal(place, f"there is no such file.{suggest(path.name, siblings[:1000])}")
        if not path.is_file():
            raise refusal(place, f"is {'a folder' if path.is_dir() else 'no ordinary file'}; give a file.")
        size = path.stat().st_size
        note_input(path)
    except OSError as error:
        raise refusal(place, f"cannot be read: {error.strerror}.") from None
    if size > most_bytes:
        raise refusal(place, f"has {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB.")
    if size == 0:
        raise refusal(place, "is empty.")


def read_bytes(path: Path, place: str, most_bytes: int = MOST_BYTES) -> bytes:
    check_file(path, place, most_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise refusal(place, f"cannot be read: {error.strerror}.") from None


def decode(data: bytes, place: str, notes: list[str], encoding: str | None = None) -> str:
    """The text of ``data``. If its code page has to be assumed, ``notes`` gets a warning."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        encoding = _unmarked_utf16(data[:400])
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise refusal(place, f'"{encoding}" is no known encoding. Try "cp1252" or "utf-8".') from None
    except UnicodeError:
        if encoding:
            raise refusal(place, f"is not valid {encoding} text. Save it again as UTF-8.") from None
        text = _with_code_page(data)
        sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        notes.append(
            warning(
                "input_ambiguous",
                f'{place} is not UTF-8 and was read as Windows-1252, which gives "{sample and sample[0]}". '
                "If that is wrong, save it as UTF-8.",
            )
        )
    if "\0" in text.rstrip("\0"):
        raise refusal(place, "is not a text file.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows in its zero bytes: in Latin text, every other one."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if even == odd or max(even, odd) < len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _with_code_page(data: bytes) -> str:
    """Windows-1252 throughout or, in a file that is mostly UTF-8, for its stray bytes alone."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall(r"[^\x00-\x7f]", text)) < 2 * stray:
        return data.decode("cp1252", "replace")
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def parse_json(text: str, place: str, *, unique_keys: bool = False) -> Any:
    """With ``unique_keys``, an object that gives one key two values is refused. Otherwise the last one counts."""

    def checked_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        for key, value in pairs:
            if members[key] is not value and members[key] != value:
                raise refusal(place, f'"{key[:60]}" stands twice in one object, with different values.')
        return members

    _check_depth(_JSON_TEXTS.sub("", text), place)
    try:
        return json.loads(text, object_pairs_hook=checked_object if unique_keys else None)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg} (line {error.lineno}, column {error.colno})."
        raise refusal(place, cause) from None
    except ValueError:
        raise refusal(place, "holds a number with thousands of digits.") from None


def read_toml(path: Path, place: str, notes: list[str]) -> dict[str, Any]:
    text = decode(read_bytes(path, place, MOST_STUDY_BYTES), place, notes)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    bare = _TOML_TEXTS.sub("", text)
    _check_depth(bare, place, too_deep=bool(_LONG_DOTTED_KEY.search(bare)))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise refusal(place, f"is not a valid study file (TOML): {error}.{_toml_hint(text, error)}") from None


def _check_depth(bare: str, place: str, too_deep: bool = False) -> None:
    """Refuse brackets that are nested too deeply. ``bare`` is a document without its strings and comments."""
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", bare).encode(), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if too_deep or steps.cumsum(dtype=np.int32).max(initial=0) > DEEPEST_NESTING:
        raise refusal(place, f"is nested more than {DEEPEST_NESTING} levels deep, which is the limit.")


def _toml_hint(text: str, error: ValueError) -> str:
    match = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    if "\xa0" in line:
        return " It has a no-break space. Type an ordinary one."
    if "\\" in line:
        return " Write paths with / or between single quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write numbers with a decimal point."
    return ' Use straight quotes (").' if re.search("[“”„‘’]", line) else ""
