"""A sensor log as signals, read in pieces so that memory does not grow with its length."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.text.columns import LEAD_OFF_VALUE, Column, plan_columns
from sphygmo_edge.text.layout import LEAD_OFF_LINE, Layout, find_layout
from sphygmo_edge.text.lines import clock_difference_s, parse_clock_s, parse_datetime, parse_number, read_lines
from sphygmo_edge.text.roles import Floats, Hints
from sphygmo_edge.text.timing import GapFiller, mend_times

_LAYOUT_LINES, _HEAD_ROWS, _PIECE_ROWS = 400, 30_000, 10_000
_MAX_VALUE = 1e30


class RowParser:
    """Lines to rows of numbers. Clock times become seconds that run on over midnight."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._blank = [math.nan] * len(layout.names)
        self._last_cells: list[str] = []
        self._clock_s = math.nan
        self.clock_index: int | None = None
        self.first_clock_s: float | None = None
        self.start: datetime | None = None
        self.garbled_lines = 0

    def parse(self, lines: Iterable[str]) -> Floats:
        rows = [row for line in lines if (row := self._row(line)) is not None]
        table = np.array(rows, np.float64).reshape(-1, len(self._blank))
        table[(table > _MAX_VALUE) | ((table < -_MAX_VALUE) & (table != LEAD_OFF_VALUE))] = np.nan
        return table

    def _row(self, line: str) -> list[float] | None:
        """A line of words is passed over. One with values in the wrong number of cells is a lost sample."""
        cells, width = self._layout.cells(line), len(self._blank)
        if not line.endswith("\n") and self._is_cut_off(cells):
            return None
        try:
            row = list(map(float, cells[:width]))
        except ValueError:
            row = [self._value(index, cell) for index, cell in enumerate(cells[:width])]
            values = sum(value == value for value in row)
            if LEAD_OFF_LINE in cells[:2]:
                stamps = row[: cells.index(LEAD_OFF_LINE)]
                return stamps + [LEAD_OFF_VALUE] * (width - len(stamps))
            if (
                not values
                or line.lstrip().startswith("#")
                or (values == 1 and self.clock_index == 0 and any(cells[1:]))
            ):
                return None
        if not row:
            return None
        if (
            len(row) < width
            and (self._layout.labelled or self._layout.delimiter == " " or len(self._last_cells) >= width)
        ) or any(cells[width:]):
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

    def _value(self, index: int, cell: str) -> float:
        if ":" not in cell:
            return parse_number(cell)
        if math.isnan(clock_s := parse_clock_s(cell)) or self.clock_index not in (None, index):
            return math.nan
        if self.first_clock_s is None:
            self.clock_index, self.first_clock_s, self._clock_s, self.start = (
                index,
                clock_s,
                clock_s,
                parse_datetime(cell),
            )
        self._clock_s += clock_difference_s(clock_s, self._clock_s)
        return self._clock_s


class Log:
    def __init__(self, path: Path, hints: Hints, unnamed: str | None = None) -> None:
        """`unnamed` is the role of a column that no name explains; without it the samples decide."""
        self._path = path
        lines = read_lines(path)
        top = list(islice(lines, _LAYOUT_LINES))
        try:
            self._layout = find_layout(top)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        self.parser = RowParser(self._layout)
        head = self.parser.parse(islice(chain(top[self._layout.first_row :], lines), _HEAD_ROWS))
        hints = Hints(hints.rate_hz or self._layout.stated_rate_hz, hints.columns, hints.inverted)
        try:
            if len(head) < 10:
                raise InputError(f"it has only {len(head)} rows of numbers")
            self._plan = plan_columns(self._layout.names, head, self.parser.clock_index, hints, unnamed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        self.columns = self._plan.columns

    def pieces(self) -> Iterator[list[tuple[Column, Floats]]]:
        """Each column's next values. A gap in time is NaN."""
        fillers: list[GapFiller] = []
        for times_s, rows in self._timed_rows():
            if times_s is not None:
                fillers = fillers or [GapFiller(column.pace, float(times_s[0])) for column in self.columns]
            piece = []
            for i, column in enumerate(self.columns):
                kept = ~np.isnan(rows[:, column.index]) | (not column.sparse)
                values = rows[kept, column.index]
                try:
                    piece.append((column, values if times_s is None else fillers[i].process(times_s[kept], values)))
                except InputError as error:
                    raise InputError(f"{self._path}: {error}") from error
            yield piece

    def _timed_rows(self) -> Iterator[tuple[Floats | None, Floats]]:
        """The last row of each piece waits for the next, so that a garbled timestamp has both its neighbours."""
        time_index, self.parser = self._plan.time_index, RowParser(self._layout)
        lines = islice(read_lines(self._path), self._layout.first_row, None)
        waiting, before_s = self.parser.parse([]), math.nan
        while piece := list(islice(lines, _PIECE_ROWS)):
            rows = np.vstack((waiting, self.parser.parse(piece)))
            if time_index is None:
                yield None, rows
            elif np.isfinite(rows[:, time_index]).any():
                times_s = mend_times(np.append(before_s, rows[:, time_index] * self._plan.time_unit_s))
                waiting, before_s, last_s = rows[-1:], times_s[-2], times_s[-1:]
                if len(rows) > 1:
                    yield times_s[1:-1], rows[:-1]
        if time_index is not None and np.isfinite(waiting[:, time_index]).any():  # else it is a row of totals
            yield last_s, waiting
