"""Small tables with named columns: calibrations and indexes."""

import csv
import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import TypeVar

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import normal_name, parse_number, read_lines, refuse_thousands, refuse_thousands_in_column
from sphygmo_edge.logs.roles import list_names

T = TypeVar("T")
Rename = Callable[[Sequence[str]], list[str]]
MAX_ROWS = 2_000_000
_HEADER_WITHIN_LINES = 50
_COMPARED_ROWS = 1000
_DELIMITERS = ",;\t|"
_COMMENT = re.compile(r"```|#(?!N/A$|[A-Z/0]+[!?]$)")
"""A spreadsheet's #N/A or #VALUE! stands for a value that is lost, and begins no comment."""


class MissingColumn(InputError):
    """No line of a table names all the columns that are needed."""


@dataclass(frozen=True)
class Row:
    """The cells of one line, by column name."""

    cells: dict[str, str]

    def number(self, column: str) -> float:
        if math.isnan(value := parse_number(self.cells[column])):
            raise InputError(f"{column} is {self.cells[column]!r}, which is not a number")
        return value

    def first_of(self, columns: Sequence[str]) -> str:
        """Which of these names the table uses."""
        return next(column for column in columns if column in self.cells)


def read_table(
    path: Path,
    columns: Sequence[Sequence[str]],
    convert: Callable[[Row], T],
    rename: Rename = list,
    whole: bool = False,
) -> list[T]:
    """The rows under the first line that has one name of each of `columns`, in any order and letter case.

    `convert` is called on each row. If it raises an `InputError`, the file and the line are added to the message.
    A last line that was not finished is instead left out with a warning, unless the table must be `whole`.
    `rename` translates the names of a header.
    """
    lines = list(islice(read_lines(path), MAX_ROWS + 1))
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} lines")
    rows = []
    seen: list[list[str]] = []
    try:
        header_line, delimiter, written = _find_header(path, lines, columns, rename)
        names = rename(written)
        reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            cells, line = [cell.strip() for cell in cells], header_line + reader.line_num
            if not any(cells) or _COMMENT.match(cells[0]) or list(map(normal_name, cells)) == written:
                continue
            try:
                if any(cells[len(names) :]):
                    raise InputError(f"{len(cells)} cells under a header of {len(names)}")
                seen += [cells] if len(seen) < _COMPARED_ROWS else []
                rows.append(convert(Row(dict(zip(names, cells + [""] * len(names), strict=False)))))
            except InputError as error:
                if whole or lines[line - 1].endswith("\n") or not rows:
                    raise InputError(f"{path}, line {line}: {error}") from error
                print(f"warning: {path}: the unfinished last line is left out ({error})", file=sys.stderr)
    except csv.Error as error:
        raise InputError(f"{path} is not a text table: {error}") from error
    try:
        refuse_thousands(cell for cells in seen for cell in cells)
        for column in zip_longest(*seen, fillvalue=""):
            refuse_thousands_in_column(column)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return rows


def _find_header(
    path: Path, lines: list[str], columns: Sequence[Sequence[str]], rename: Rename
) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names. Without one, the nearest miss tells what is missing."""
    missing, nearest = [options[0] for options in columns], []
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1):
        for delimiter in _DELIMITERS:
            written = list(map(normal_name, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])))
            names = rename(written)
            counts = [sum(name in options for name in names) for options in columns]
            if max(counts) > 1 and all(counts):
                raise InputError(
                    f"{path}, line {number}: the column {columns[counts.index(max(counts))][0]} is there twice"
                )
            if all(counts):
                return number, delimiter, written
            if counts.count(0) < len(missing) and len(written) > 1:
                missing, nearest = [c[0] for c, count in zip(columns, counts, strict=True) if not count], written
    if nearest:
        raise MissingColumn(f"{path} has no column {' or '.join(missing)}; its columns are {list_names(nearest)}")
    raise MissingColumn(f"{path} has no header line with the columns {','.join(missing)}")
