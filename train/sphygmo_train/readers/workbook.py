"""Excel workbooks. A sheet is turned into lines of text, so that titles, units and times are found as in a log."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.laid_out import table_of_lines
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.logs.syntax import MAX_COLUMNS
from sphygmo_edge.logs.table import NumberTable

MAX_EXPANDED_BYTES = 200 * 2**20
_MAX_ROWS = 2**20
_FEWEST_ROWS, _BLOCK_LINES = 50, 4096
Sheets = Iterator[Iterable[Sequence[Any]]]


def is_workbook(path: Path) -> bool:
    """By its content, since programs also give the name .xls to plain text."""
    with path.open("rb") as file:
        start = file.read(4)
    return start == b"\xd0\xcf\x11\xe0" or (
        start == b"PK\x03\x04" and path.suffix.lower() in (".xlsx", ".xlsm", ".xls")
    )


def read_workbook(path: Path, sheet: int | None, hints: Hints) -> NumberTable:
    """`sheet` counts from 1. Without it, the first sheet that is long enough to hold a signal is read."""
    lines: list[str] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for number, rows in enumerate(
                _new_sheets(path) if zipfile.is_zipfile(path) else _old_sheets(path), start=1
            ):
                if sheet in (None, number) and len(lines := _as_lines(rows)) >= _FEWEST_ROWS:
                    break
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:  # both libraries raise many types
        raise InputError(f"{path} is damaged, or is not a workbook: {error}") from error
    if len(lines) < _FEWEST_ROWS:
        raise InputError(f"it has no sheet {f'{sheet} ' if sheet else ''}with {_FEWEST_ROWS} rows or more")
    return table_of_lines(lambda: (lines[i : i + _BLOCK_LINES] for i in range(0, len(lines), _BLOCK_LINES)), hints)


def _too_large() -> InputError:
    return InputError(f"it would expand past the limit of {MAX_EXPANDED_BYTES // 2**20} MB; save its sheet as CSV")


def _new_sheets(path: Path) -> Sheets:
    # Python's zipfile never gives more of a member than its stated size.
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_EXPANDED_BYTES:
            raise _too_large()
    import openpyxl

    with path.open("rb") as file:
        sheets: list[Any] = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state a wrong size
            yield sheet.iter_rows(values_only=True)


def _old_sheets(path: Path) -> Sheets:
    if path.stat().st_size > MAX_EXPANDED_BYTES:
        raise _too_large()
    import xlrd

    with xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True, ragged_rows=True) as book:
        for sheet in book:
            yield (
                [
                    xlrd.xldate_as_datetime(c.value, book.datemode) if c.ctype == xlrd.XL_CELL_DATE else c.value
                    for c in row
                ]
                for row in sheet.get_rows()
            )


def _as_lines(rows: Iterable[Sequence[Any]]) -> list[str]:
    """One long text that many cells share is stored once, so the size is counted here too."""
    lines, size = [], 0
    for _, row in zip(range(_MAX_ROWS), rows, strict=False):
        if line := "\t".join(map(_as_text, row[:MAX_COLUMNS])).rstrip("\t"):
            lines.append(line + "\n")
        if (size := size + len(line) + len(row)) > MAX_EXPANDED_BYTES:
            raise _too_large()
    return lines


def _as_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, date | float | int):
        return str(value)
    return " ".join((value or "")[:200].split())
