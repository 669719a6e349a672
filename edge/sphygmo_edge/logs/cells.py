"""Cutting a line into cells, and finding the delimiter to cut it at."""

import math
import re
from collections.abc import Sequence

from sphygmo_edge.logs.labels import tidy
from sphygmo_edge.logs.timestamps import parse_days, parse_timestamp
from sphygmo_edge.logs.units import split_unit

MIXED = ""
"""The delimiter of lines that use several, or that wrap their values in brackets."""
_DELIMITERS = (";", "\t", "|", ",", " ")
_ONE_COLUMN = ";"
"""Any delimiter would do for one column, if it leaves decimal commas alone."""
_JUDGED_COLUMNS = 40
_GROUPED_NUMBER = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*([.,]\d+)?")
_NUMBERS_AND_MARKS = re.compile(r"(b')?[-+\d\s.,:;|()\[\]{}<>$*'\\rn]*\d[\W\\rn]*")
_ONE_NAME = re.compile(r"\w+( ?[(\[]\w+[)\]])?\s*")


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == MIXED:
        return re.findall(r"""[^\s,;|()\[\]{}<>'"$*]+""", tidy(line).replace(": ", " "))
    if '"' in line:  # a comma inside quotes is a decimal comma
        line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", ".").replace(delimiter, "_"), line)
    cells = re.findall(r"[^ \t\n]+", line) if delimiter == " " else line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def is_value(cell: str) -> bool:
    """Whether it is a number, a time or a date."""
    return not math.isnan(split_unit(cell)[0]) or parse_timestamp(cell) is not None or parse_days(cell) is not None


def find_delimiter(lines: Sequence[str], title: str) -> str:
    """The first that is on most lines and leaves no two numbers in one cell. `title` may be the lines' header."""

    def fits(delimiter: str) -> bool:
        rows = [split_cells(line, delimiter)[:_JUDGED_COLUMNS] for line in lines]
        rows = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        columns = [[row[i] for row in rows if i < len(row)] for i in range(max(map(len, rows), default=0))]
        return 2 * len(rows) > len(lines) and not any(map(_holds_several_numbers, columns))

    if 2 * sum(bool(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line)) for line in lines) > len(lines):
        # "1,05" is two columns or one. The header tells, or else fractions that begin with a zero do.
        zeros = any(re.match(r"\s*-?(0|[1-9]\d*),0\d", line) for line in lines) and title.count(",") != 1
        return _ONE_COLUMN if zeros or _ONE_NAME.fullmatch(title) or not fits(",") else ","
    quoted = [line.strip('" \n') for line in lines if re.fullmatch(r'"[^"]*"\s*', line)]
    if _holds_several_numbers(quoted):  # a spreadsheet has taken each whole line for one cell
        return MIXED
    if found := next(filter(fits, _DELIMITERS), None):
        return found
    return _ONE_COLUMN if 2 * sum(is_value(line.strip().strip("\"'")) for line in lines) > len(lines) else MIXED


def _holds_several_numbers(column: Sequence[str]) -> bool:
    """Whether a column still needs cutting. "632,120242" may be two numbers, or one with a decimal comma."""
    pairs = [match for cell in column if (match := re.fullmatch(r"(-?\d+),(\d{2,})", cell))]
    if 2 * len(pairs) > len(column):
        # If both parts vary widely, a true fraction would sometimes begin with a zero.
        varied = min(len({pair[part] for pair in pairs}) for part in (1, 2)) > 8
        return varied and not any(pair[2].startswith("0") for pair in pairs)
    unread = [cell[:200] for cell in column if not is_value(cell) and not _GROUPED_NUMBER.fullmatch(cell)]
    return 2 * sum(bool(_NUMBERS_AND_MARKS.fullmatch(cell)) for cell in unread) > len(column)
