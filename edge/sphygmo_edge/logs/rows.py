"""Lines of a log to rows of numbers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.logs.bulk import parse_in_bulk
from sphygmo_edge.logs.cells import MIXED
from sphygmo_edge.logs.lines import LEAD_OFF_LINE, parse_number
from sphygmo_edge.logs.syntax import LineSyntax, is_time_label
from sphygmo_edge.logs.units import split_unit

Floats = NDArray[np.float64]
LEAD_OFF_VALUE = -np.inf
"""Stands in a row for a sample taken while the sensor was off the skin. NaN stands for one that is missing."""
MAX_VALUE = 1e30
_FEWEST_IN_BULK = 64


class RowParser:
    """It remembers enough of the last lines to join a row that spans two calls, and to tell a line that was cut off."""

    def __init__(self, syntax: LineSyntax) -> None:
        self._syntax = syntax
        self._blank = [math.nan] * len(syntax.names)
        self._last_cells: list[str] = []
        self._places = {name: index for index, name in enumerate(syntax.names)}
        self._times = {index for index, name in enumerate(syntax.names) if is_time_label(name)}
        self._pending: dict[int, str] = {}
        self.garbled_lines = 0

    def parse(self, lines: Sequence[str]) -> Floats:
        syntax = self._syntax
        if syntax.labelled:
            rows = [row for line in lines for row in self._labelled_rows(line)]
        elif len(lines) < _FEWEST_IN_BULK or syntax.stamped or syntax.rewrite or syntax.delimiter == MIXED:
            rows = [row for line in lines if (row := self._row(line)) is not None]
        elif (table := parse_in_bulk(lines, syntax)) is not None:
            table[~(np.abs(table) <= MAX_VALUE)] = np.nan
            self._last_cells = syntax.cells(lines[-1])
            return table
        else:  # most of the lines are probably regular, so the odd ones are narrowed down
            size = len(lines) // 8
            return np.vstack([self.parse(lines[start : start + size]) for start in range(0, len(lines), size)])
        return np.array(rows, np.float64).reshape(-1, len(self._blank))

    def _values(self, cells: Sequence[str]) -> list[float]:
        try:
            row = list(map(float, cells))
        except ValueError:
            row = []
        if not row or not sum(map(abs, row)) <= MAX_VALUE:
            row = list(map(_number, cells))
        if (index := self._syntax.clock_index) is not None and index < len(row):
            row[index] = self._syntax.seconds(cells)
        return row

    def _row(self, line: str) -> list[float] | None:
        """A line of words is passed over. One with values in the wrong number of cells is a lost sample."""
        syntax, width = self._syntax, len(self._blank)
        cells = syntax.cells(line)
        if not line.endswith("\n") and self._is_cut_off(cells):
            return None
        row = self._values(cells[:width])
        if LEAD_OFF_LINE in cells[:2]:
            stamps = row[: cells.index(LEAD_OFF_LINE)]
            return stamps + [LEAD_OFF_VALUE] * (width - len(stamps))
        values = sum(value == value for value in row)
        only_a_time = values == 1 and syntax.clock_index == 0 and row[0] == row[0] and any(cells[1:])
        if line.lstrip().startswith("#") or only_a_time or not (values or "nan" in line.lower().split()):
            return None
        # A spreadsheet leaves out a row's last cells if they are empty, but then it does so on most rows.
        too_few = len(row) < width and (syntax.delimiter in (" ", MIXED) or len(self._last_cells) >= width)
        if too_few or any(cells[width:]):
            self.garbled_lines += 1
            return self._blank
        self._last_cells = cells
        return row + self._blank[len(row) :]

    def _is_cut_off(self, cells: list[str]) -> bool:
        """A last line without its newline is whole unless it has lost cells, or its last value has lost digits."""
        if len(cells) != len(self._last_cells) or not cells:
            return len(cells) < len(self._last_cells)
        now, before = parse_number(cells[-1]), parse_number(self._last_cells[-1])
        return len(cells[-1]) < len(self._last_cells[-1]) and not abs(now - before) <= abs(before) / 2

    def _labelled_rows(self, line: str) -> list[list[float]]:
        """A row can span several lines. It ends when it is complete, or when one of its signals comes again."""
        cells = {}
        for label, cell in self._syntax.cells_by_label(line).items():
            while label not in self._places and "_" in label:  # a message may stand before the label
                label = label.partition("_")[2]
            if label in self._places:
                cells[self._places[label]] = cell
        if self._syntax.take_stamp(line)[1].strip() == LEAD_OFF_LINE:
            row = self._values([cells.get(index, "") for index in range(len(self._blank))])
            return [[value if index in self._times else LEAD_OFF_VALUE for index, value in enumerate(row)]]
        if line.lstrip().startswith("#") or (line[-1:].isdigit() and len(self._places) > 1):
            return []  # a comment, or a last line that may have been cut off
        rows = []
        if cells.keys() & self._pending.keys() - self._times:
            self.garbled_lines += len(cells.keys() - self._times) > 1
            rows.append(self._end_row())
        self._pending |= cells
        if self._pending.keys() >= self._syntax.regular:
            rows.append(self._end_row())
        return rows

    def _end_row(self) -> list[float]:
        cells, self._pending = self._pending, {}
        return self._values([cells.get(index, "") for index in range(len(self._blank))])


def _number(cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = split_unit(cell)[0] if cell and ":" not in cell else math.nan
    return value if abs(value) <= MAX_VALUE else math.nan
