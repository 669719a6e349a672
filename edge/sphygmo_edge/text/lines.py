"""Lines of text in any common encoding, and the numbers and times in them."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from sphygmo_edge.errors import InputError

MAX_LINE_CHARACTERS = 16_384
_DAY_S = 86_400
_CLOCK = re.compile(
    r"(?:(.{4,30}?)[ T_]+)?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?(am|pm)?(?:z|[+-]\d\d:?\d\d)?", re.IGNORECASE
)
_LEGACY = "sphygmo-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def read_lines(path: Path, max_characters: int = MAX_LINE_CHARACTERS) -> Iterator[str]:
    """UTF-8 or UTF-16, with or without a byte-order mark; bytes that are neither are taken as Windows-1252.

    Each line ends in a newline, but for a last one that was not finished.
    """
    try:
        with path.open("rb") as raw:
            start = raw.read(2)
        if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            encoding = "utf-16"
        else:
            encoding = "utf-8-sig" if 0 not in start else "utf-16-be" if start[0] == 0 else "utf-16-le"
        with path.open(encoding=encoding, errors=_LEGACY if encoding == "utf-8-sig" else "ignore") as file:
            for number, line in enumerate(iter(lambda: file.readline(max_characters + 1), ""), start=1):
                if len(line) > max_characters:
                    raise InputError(f"{path}, line {number}: longer than the limit of {max_characters:,} characters")
                yield line.rstrip("\x1a\0")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def parse_number(text: str) -> float:
    """With a decimal point or a decimal comma. NaN if it is not a finite number."""
    try:
        value = float(text.replace(",", ".").replace("−", "-")) if "_" not in text else math.nan
    except ValueError:
        negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text)  # as accountants' formats write it
        return -parse_number(negative[1] or negative[2]) if negative else math.nan
    return value if math.isfinite(value) else math.nan


def refuse_thousands(cells: Iterable[str]) -> None:
    """Where numbers have both points and commas, one of them groups thousands, and 1,800 could be read as 1.8."""
    numbers = [cell.strip() for cell in cells if re.fullmatch(r"\s*-?\d+([.,]\d+)+\s*", cell)]
    grouped = next((text for text in numbers if re.match(r"-?[1-9]\d{0,2}[.,]\d{3}([.,]|$)", text)), None)
    if grouped and any("." in text for text in numbers) and any("," in text for text in numbers):
        raise InputError(f"numbers like {grouped} may have thousands separators; save it without them")


def parse_clock_s(text: str) -> float:
    """Seconds since midnight of "13:33:47.161" or "33:47", with or without a date before it. Else NaN."""
    if (match := _CLOCK.fullmatch(text)) is None or len(match[2] or "") > 4:
        return math.nan
    hours = int(match[2] or 0)
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "pm")
    return 3600 * hours + 60 * int(match[3]) + parse_number(match[4])


def parse_datetime(text: str) -> datetime | None:
    """Of an ISO 8601 date and time; other dates are ambiguous. Without a zone it is this computer's."""
    try:
        return datetime.fromisoformat(text).astimezone() if ":" in text else None
    except (ValueError, OverflowError, OSError):
        return None


def clock_difference_s(later_s: float, earlier_s: float) -> float:
    """Allowing for one midnight between them."""
    return (later_s - earlier_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2


def normal_name(cell: str) -> str:
    """ "Time (ms)" and "time_ms" are the same column."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
