"""Lines of text in any common encoding, and the numbers in them."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from sphygmo_edge.errors import InputError

MAX_LINE_CHARACTERS = 16_384
_BLOCK_CHARACTERS = 2**17
_LEGACY = "sphygmo-windows-1252"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it",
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

    Each line ends in a newline, except a last one that was not finished.
    """
    return chain.from_iterable(read_line_blocks(path, max_characters))


def read_line_blocks(path: Path, max_characters: int = MAX_LINE_CHARACTERS) -> Iterator[list[str]]:
    """The same lines, a few thousand at a time. NUL characters, which serial ports and SD cards leave, are dropped."""
    try:
        encoding, count = _find_encoding(path), 0
        with path.open(encoding=encoding, errors=_LEGACY if encoding == "utf-8-sig" else "ignore") as file:
            while text := file.read(_BLOCK_CHARACTERS) + file.readline(max_characters + 1):
                lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline="\n").readlines()
                if max(map(len, lines), default=0) > max_characters:
                    count += next(i for i, line in enumerate(lines, start=1) if len(line) > max_characters)
                    raise InputError(f"{path}, line {count}: longer than the limit of {max_characters:,} characters")
                count += len(lines)
                yield lines
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _find_encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1024)
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path} is not text, but {kind}")
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 every other byte of a digit is zero. Stray NULs in UTF-8 fall on odd and even places alike.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * abs(even - odd) > len(start) > 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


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
