"""Lines of a log to rows of numbers."""

import io
import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.text.layout import LEAD_OFF_LINE, MIXED, Layout, is_time_label
from sphygmo_edge.text.lines import parse_number
from sphygmo_edge.text.units import split_unit

Floats = NDArray[np.float64]
LEAD_OFF_VALUE = -np.inf
"""Stands in a row for a sample taken while the sensor was off the skin. NaN stands for one that is missing."""
MAX_VALUE = 1e30
_FEWEST_IN_BULK = 64
_TEXT_BYTES = 48


class RowParser:
    """A clock time becomes seconds since the midnight before the log's first row."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._blank = [math.nan] * len(layout.names)
        self._last_cells: list[str] = []
        self._places = {name: index for index, name in enumerate(layout.names)}
        self._times = {index for index, name in enumerate(layout.names) if is_time_label(name)}
        self._pending: dict[int, str] = {}
        self.garbled_lines = 0

    def parse(self, lines: Sequence[str]) -> Floats:
        layout = self._layout
        if layout.labelled:
            rows = [row for line in lines for row in self._labelled_rows(line)]
        elif len(lines) < _FEWEST_IN_BULK or layout.stamped or layout.delimiter == MIXED:
            rows = [row for line in lines if (row := self._row(line)) is not None]
        elif (table := self._parse_in_bulk(lines)) is not None:
            self._last_cells = layout.cells(lines[-1])
            return table
        else:  # most of the lines are probably regular, so the odd ones are narrowed down
            size = len(lines) // 8
            return np.vstack([self.parse(lines[start : start + size]) for start in range(0, len(lines), size)])
        return np.array(rows, np.float64).reshape(-1, len(self._blank))

    def _values(self, cells: Sequence[str]) -> list[float]:
        row = list(map(_number, cells))
        if (index := self._layout.clock_index) is not None and index < len(row):
            row[index] = self._seconds(cells)
        return row

    def _seconds(self, cells: Sequence[str]) -> float:
        moment, first = self._layout.moment(cells), self._layout.first_moment
        if moment is None or first is None or moment.is_dated != first.is_dated:
            return math.nan
        return first.clock_s + moment.seconds_since(first)

    def _row(self, line: str) -> list[float] | None:
        """A line of words is passed over. One with values in the wrong number of cells is a lost sample."""
        layout, width = self._layout, len(self._blank)
        cells = layout.cells(line)
        if not line.endswith("\n") and self._is_cut_off(cells):
            return None
        row = self._values(cells[:width])
        if LEAD_OFF_LINE in cells[:2]:
            stamps = row[: cells.index(LEAD_OFF_LINE)]
            return stamps + [LEAD_OFF_VALUE] * (width - len(stamps))
        values = sum(value == value for value in row)
        only_a_time = values == 1 and layout.clock_index == 0 and row[0] == row[0] and any(cells[1:])
        if line.lstrip().startswith("#") or only_a_time or not (values or "nan" in line.lower().split()):
            return None
        # A spreadsheet leaves out a row's last cells if they are empty, but then it does so on most rows.
        too_few = len(row) < width and (layout.delimiter in (" ", MIXED) or len(self._last_cells) >= width)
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
        for label, cell in self._layout.cells_by_label(line).items():
            while label not in self._places and "_" in label:  # a message may stand before the label
                label = label.partition("_")[2]
            if label in self._places:
                cells[self._places[label]] = cell
        if self._layout.take_stamp(line)[1].strip() == LEAD_OFF_LINE:
            row = self._values([cells.get(index, "") for index in range(len(self._blank))])
            return [[value if index in self._times else LEAD_OFF_VALUE for index, value in enumerate(row)]]
        if line.lstrip().startswith("#") or (line[-1:].isdigit() and len(self._places) > 1):
            return []  # a comment, or a last line that may have been cut off
        rows = []
        if cells.keys() & self._pending.keys() - self._times:
            self.garbled_lines += len(cells.keys() - self._times) > 1
            rows.append(self._end_row())
        self._pending |= cells
        if self._pending.keys() >= self._layout.regular:
            rows.append(self._end_row())
        return rows

    def _end_row(self) -> list[float]:
        cells, self._pending = self._pending, {}
        return self._values([cells.get(index, "") for index in range(len(self._blank))])

    def _parse_in_bulk(self, lines: Sequence[str]) -> Floats | None:
        """NumPy's parser is many times faster than a loop over the lines. `None` unless all are like the first."""
        layout, width, first = self._layout, len(self._blank), self._layout.cells(lines[0])
        if len(first) < width or any(first[width:]) or not lines[-1].endswith("\n"):
            return None
        texts = [i for i, cell in enumerate(first) if i >= width or (cell and not _is_plain_number(cell))]
        kinds = [(str(i), f"S{_TEXT_BYTES}" if i in texts else "f8") for i in range(len(first))]
        text, mark = "".join(lines), layout.delimiter
        if mark != ",":
            text = text.replace(",", ".")
        if mark != " " and (mark * 2 in text or f"{mark}\n" in text or f"\n{mark}" in text or not first[0]):
            text = f"\n{text}".replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
            text = text.replace(f"{mark}\n", f"{mark}nan\n").replace(f"\n{mark}", f"\nnan{mark}")
        try:
            source = io.StringIO(text)
            cells = np.loadtxt(source, kinds, None, None if mark == " " else mark, ndmin=1, quotechar='"')
        except ValueError:
            return None
        table = np.full((len(cells), width), np.nan)
        for i in range(len(first)):
            if i not in texts:
                table[:, i] = cells[str(i)]
            elif i != layout.clock_index and (
                (cells[str(i)] != cells[str(i)][0]).any() or not math.isnan(_number(first[i]))
            ):
                return None  # words that change, or numbers with units
        table[~(np.abs(table) <= MAX_VALUE)] = np.nan
        if len(texts) == len(first) or (layout.clock_index is not None and layout.clock_index not in texts):
            return None
        if layout.clock_index is not None:
            if (seconds := self._seconds_in_bulk(cells[str(layout.clock_index)], first)) is None:
                return None
            table[:, layout.clock_index] = seconds
        # The rule for single lines passes over a row without any number.
        return table[~np.isnan(table).all(axis=1)] if width > 1 and np.isnan(table[:, 0]).any() else table

    def _seconds_in_bulk(self, stamps: NDArray[np.bytes_], cells: list[str]) -> Floats | None:
        """The seconds are read as digits. The rest of a stamp is parsed only when it changes, once a minute."""
        span = re.search(rb"(?<=:\d\d:)\d\d(\.\d{1,9})?|(?<=:)\d\d\.\d{1,9}", stamps[0])
        if span is None or self._layout.clock_index is None:
            return None
        characters = np.ascontiguousarray(stamps).view(np.uint8).reshape(len(stamps), -1)[:, : len(stamps[0]) + 1]
        digits = characters[:, span.start() : span.end()] - np.uint8(ord("0"))
        weights = np.array([10, 1, 0, *(10.0**-place for place in range(1, 10))])[: digits.shape[1]]
        rest = np.delete(characters, slice(*span.span()), axis=1)
        odd = digits[:, weights > 0].max(axis=1) > 9
        fresh = np.append(True, (rest[1:] != rest[:-1]).any(axis=1) | odd[:-1]) | odd | (rest[:, -1] > 0)
        seconds, minutes_s = digits @ weights, []
        for row in np.flatnonzero(fresh):
            cells[self._layout.clock_index] = stamps[row].decode("latin-1")
            minutes_s.append(self._seconds(cells) - seconds[row])
        return np.asarray(np.array(minutes_s)[np.cumsum(fresh) - 1] + seconds)


def _number(cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = split_unit(cell)[0] if cell and ":" not in cell else math.nan
    return value if abs(value) <= MAX_VALUE else math.nan


def _is_plain_number(cell: str) -> bool:
    return not math.isnan(parse_number(cell)) or cell.lower() == "nan"
