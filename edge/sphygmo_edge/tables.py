"""Text tables as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped

MAX_BYTES = 64 * 2**20
_HEADER_WITHIN_LINES = 50
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Row:
    """The cells of one line by column name. `place` names the file and line for messages."""

    place: str
    cells: dict[str, str]

    def number(self, column: str) -> float:
        """A finite number with a decimal point or a decimal comma."""
        text = self.cells[column]
        try:
            value = float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self.place}: {column} is {text!r}, which is not a number")
        return value


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark; anything else is taken as Windows-1252."""
    content = read_capped(path, MAX_BYTES)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_table(path: Path, columns: Sequence[str]) -> list[Row]:
    """The rows under the first line that names all of `columns`, in any order and letter case."""
    lines = io.StringIO(read_text(path).rstrip("\x1a"), newline=None).readlines()
    try:
        header_line, delimiter, names = _find_header(path, lines, columns)
        reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True)
        rows = []
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells) or cells[0].startswith("#"):
                continue
            place = f"{path}, line {header_line + reader.line_num}"
            if any(cells[len(names) :]):
                raise InputError(f"{place}: {len(cells)} cells under a header of {len(names)}")
            cells += [""] * (len(names) - len(cells))
            rows.append(Row(place, dict(zip(names, cells, strict=False))))
    except csv.Error as error:
        raise InputError(f"{path} is not a text table: {error}") from error
    return rows


def _find_header(path: Path, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub(r"[\s_-]+", "_", cell.strip().lower()) for cell in cells]
            if set(columns) <= set(names):
                if twice := [column for column in columns if names.count(column) > 1]:
                    raise InputError(f"{path}, line {number}: the column {twice[0]} is there twice")
                return number, delimiter, names
    raise InputError(f"{path} has no header line with the columns {','.join(columns)}")
