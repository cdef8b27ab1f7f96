"""Telling a file's format by its content, and taking the table out of an archive."""

from __future__ import annotations

import io
import re
import zipfile

from gridheat.errors import InputError
from gridheat.reading import MOST_BYTES, refusal

ZIP = b"PK\x03\x04"
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as .xlsx or CSV",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "packed with gzip. Unpack it",
    b"BZh91AY": "packed with bzip2. Unpack it",
    b"\xfd7zXZ": "packed with xz. Unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"Rar!\x1a": "a RAR archive. Unpack it",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "an Arrow file",
    b"GRIB\0\0": "a GRIB file",
    b"GRIB\xff\xff": "a GRIB file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"SQLite format 3": "an SQLite database",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"\x80\x04\x95": "a Python pickle, which could run code",
    b"\x80\x05\x95": "a Python pickle, which could run code",
}
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_HTML = re.compile(r"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|head|body|table)\b", re.IGNORECASE)
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|[A-Za-z_][\w:.-]*(?:\s+[\w:.-]+\s*=|\s*/?>\s*(?:<|$)))")


def unknown_format(place: str, what: str) -> InputError:
    """The error for a file that is ``what``. If that has a second sentence, it replaces the usual advice."""
    advice = "" if ". " in what else ", and not a text file or workbook that holds a table. Save it as CSV or xlsx"
    return refusal(place, f"is {what}{advice}.")


def refuse_binary(data: bytes, place: str) -> None:
    if what := next((what for start, what in _BINARY.items() if data.startswith(start)), None):
        raise unknown_format(place, what)


def markup_of(text: str, place: str) -> str | None:
    """Whether it is "JSON" or "XML", or neither. A web page is refused."""
    start = text[:4000]
    if _HTML.match(start):
        raise refusal(place, "is a web page (HTML), and no table. Did the download fail, or ask for a login?")
    if _JSON.match(start):
        return "JSON"
    return "XML" if _XML.match(start) else None


def unpacked(data: bytes, place: str) -> bytes:
    """The one table in a zip archive. A workbook, or anything else, stays as it is."""
    if not data.startswith(ZIP):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            names = [member.filename for member in members]
            if "mimetype" in names:
                raise unknown_format(place, "an OpenDocument file. Save it as .xlsx or CSV")
            if "[Content_Types].xml" in names or any(name.startswith("xl/") for name in names):
                return data
            members = [member for member in members if not member.filename.startswith("__MACOSX")]
            # In an archive of the DWD, the other files only describe the table.
            tables = [member for member in members if member.filename.startswith("produkt_")] or members
            if len(tables) != 1:
                raise refusal(place, f"is a zip archive of {len(tables):,} files. Unpack it, and name the table.")
            if tables[0].file_size > MOST_BYTES:
                raise refusal(place, f"unpacks to more than {MOST_BYTES / 1e6:.0f} MB, the limit.")
            return archive.read(tables[0])
    except InputError:
        raise
    except Exception as error:  # zipfile lets the errors of each way of packing through
        raise refusal(place, f"is a damaged or locked zip archive or xlsx workbook: {error}") from None
