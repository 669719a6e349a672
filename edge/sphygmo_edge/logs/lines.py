"""Lines of text in any common encoding, and the numbers in them."""

import codecs
import gzip
import io
import math
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

from sphygmo_edge.errors import InputError

MAX_LINE_CHARACTERS = 16_384
LEAD_OFF_LINE = "!"
"""The AD8232's sketch prints this while a lead is off."""
_BLOCK_CHARACTERS = 2**17
_LEGACY = "sphygmo-windows-1252"
_GZIP = b"\x1f\x8b\x08"
_JUDGED_BYTES = 2**16
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    _GZIP: "compressed twice; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"BZh91AY": "compressed with bzip2; unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"XDF:": "an XDF recording; export the samples as CSV",
    b"PAR1\x15": "a Parquet table; save it as CSV",
    b"TDSm": "a LabVIEW TDMS file; export the samples as CSV",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"MATLAB 5.0 MAT": "a MATLAB file; save it as CSV",
    b"MATLAB 7.3 MAT": "a MATLAB file; save it as CSV",
    b"\x89HDF": "an HDF5 file; export its signals as CSV",
    b"\x93NUMPY": "a NumPy array; export it with numpy.savetxt",
    b"\x80\x04\x95": "a Python pickle, which could run code; export its signals as CSV",
    b"%PDF": "a PDF document; export the samples as CSV",
    b"RIFF": "a sound or video file; export the samples as CSV",
    b"SQLite format": "a database; export the samples as CSV",
}
"""How files of other kinds begin, and what to tell someone who gives one where text is needed."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def read_lines(path: Path, max_characters: int = MAX_LINE_CHARACTERS) -> Iterator[str]:
    """UTF-8 or UTF-16, with or without a byte-order mark; bytes that are neither are taken as Windows-1252.

    The file may be gzipped. Each line ends in a newline, except a last one that was not finished.
    """
    return chain.from_iterable(read_line_blocks(path, max_characters))


def read_line_blocks(path: Path, max_characters: int = MAX_LINE_CHARACTERS) -> Iterator[list[str]]:
    """The same lines, a few thousand at a time. NUL characters, which serial ports and SD cards leave, are dropped."""
    try:
        encoding, count = _find_encoding(path), 0
        with io.TextIOWrapper(open_unpacked(path), encoding, _LEGACY if encoding == "utf-8-sig" else "ignore") as file:
            while text := file.read(_BLOCK_CHARACTERS) + file.readline(max_characters + 1):
                lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline="\n").readlines()
                if max(map(len, lines), default=0) > max_characters:
                    count += next(i for i, line in enumerate(lines, start=1) if len(line) > max_characters)
                    raise InputError(f"{path}, line {count}: longer than the limit of {max_characters:,} characters")
                count += len(lines)
                yield lines
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a gzip file that is damaged or cut short") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def open_unpacked(path: Path) -> BinaryIO:
    """The file's bytes, unpacked as they are read if it is gzipped."""
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP)) == _GZIP
    return cast(BinaryIO, gzip.open(path)) if is_packed else path.open("rb")


def _find_encoding(path: Path) -> str:
    """Raises if the file is not text."""
    with open_unpacked(path) as file:
        head = file.read(_JUDGED_BYTES)
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f"{path} is not text, but {kind}")
    # In UTF-16 every other byte of a digit is zero. Stray NULs in UTF-8 fall on odd and even places alike.
    start, encoding = head[:1024], "utf-8-sig"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 4 * abs(even - odd) > len(start) > 3:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if _is_binary(head.decode(encoding, "replace").replace("\0", "")):
        raise InputError(
            f"{path} is not text, but a binary file of a kind that is not known; "
            "export it as CSV or, if it is a sensor's captured bytes, give --sensor"
        )
    return encoding


def _is_binary(text: str) -> bool:
    """Text may hold a little noise from a serial port, or many letters of another script, but not much of both."""
    controls, plain = len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", text)), len(re.sub(r"[^ -~\s]+", "", text))
    return plain < (0.85 if controls > max(0.02 * len(text), 8) else 0.1) * len(text)


def parse_number(text: str) -> float:
    """With a decimal point or a decimal comma. NaN if it is not a finite number."""
    try:
        value = float(text.replace(",", ".").replace("−", "-")) if "_" not in text else math.nan
    except ValueError:
        if not text.isascii() and (plain := _in_ascii(text)).isascii():
            return parse_number(plain)
        negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text)  # as accountants' formats write it
        return -parse_number(negative[1] or negative[2]) if negative else math.nan
    return value if math.isfinite(value) else math.nan


def _in_ascii(text: str) -> str:
    """Without the no-break spaces that group thousands, and with full-width digits as plain ones."""
    return unicodedata.normalize("NFKC", re.sub(r"(?<=\d)[\u00a0\u2009\u202f\u2019](?=\d{3})", "", text))


def refuse_thousands_in_column(cells: Iterable[str]) -> None:
    """A column that goes from 984 to 1.000 has grouped its thousands, and has not fallen to one."""
    numbers = [cell for cell in cells if re.fullmatch(r"-?\d+([.,]\d+)*", cell)]
    marked = [text for text in numbers if not text.lstrip("-").isdigit()]
    largest = max((abs(parse_number(text)) for text in numbers if text.lstrip("-").isdigit()), default=0)
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}([.,]\d{3})+", text) for text in marked)
    if marked and grouped and 100 <= largest < 1000 and 20 * abs(parse_number(marked[0])) < largest:
        raise InputError(f"numbers like {marked[0]} may have thousands separators; save it without them")


def refuse_thousands(cells: Iterable[str]) -> None:
    """Where numbers have both points and commas, one of them groups thousands, and 1,800 could be read as 1.8."""
    numbers = [cell.strip() for cell in cells if re.fullmatch(r"\s*-?\d+([.,]\d+)+\s*", cell)]
    grouped = next((text for text in numbers if re.match(r"-?[1-9]\d{0,2}[.,]\d{3}([.,]|$)", text)), None)
    if grouped and any("." in text for text in numbers) and any("," in text for text in numbers):
        raise InputError(f"numbers like {grouped} may have thousands separators; save it without them")


def normal_name(cell: str) -> str:
    """A column's name in lower case with underscores, so that "Time (ms)" and "time_ms" are the same."""
    plain = cell.lower().replace("µ", "u").replace("μ", "u").replace("²", "2").replace("₂", "2")
    return re.sub(r"[\W_]+", "_", plain).strip("_")
