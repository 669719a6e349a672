"""How the lines of a sensor log are cut into cells, worked out from its first lines."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sphygmo_edge.errors import InputError
from sphygmo_edge.text.labels import are_labelled, labelled_cells, tidy
from sphygmo_edge.text.lines import normal_name, refuse_thousands
from sphygmo_edge.text.moments import CLOCK, DATE, Moment, join_date, parse_days, parse_moment
from sphygmo_edge.text.preamble import Preamble, read_empatica_preamble, read_preamble
from sphygmo_edge.text.roles import role_of_name
from sphygmo_edge.text.units import is_unit, split_unit

MAX_COLUMNS = 256
LAYOUT_LINES = 400
LEAD_OFF_LINE = "!"
"""The AD8232's sketch prints this while a lead is off."""
MIXED = ""
"""The delimiter of lines that use several, or that wrap their values in brackets."""
STAMP_NAME = "timestamp"
_DELIMITERS = (";", "\t", "|", ",", " ")
_STAMP = re.compile(
    rf"""\s?[\[('"]{{0,2}}((?:{DATE}[ T_])?{CLOCK})[\])'"]{{0,2}}( ?-> | [->] |:? |\t|(?<=\]))"""
    r"(?![ap]m\b|utc|gmt)(?=\s*[^\s,;])",
    re.IGNORECASE,
)
_EMPTY = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"))


@dataclass(frozen=True)
class Layout:
    delimiter: str = MIXED
    stamped: bool = False
    """Whether a terminal program has put the time before each line. That time is then the first column."""
    labelled: bool = False
    names: tuple[str, ...] = ()
    """One for each column. A name is empty where the log gives none."""
    regular: frozenset[int] = frozenset()
    """In a labelled log, the columns that make a row complete."""
    first_row: int = 0
    clock_index: int | None = None
    """The column that holds times like 13:33:47, if there is one."""
    date_index: int | None = None
    first_moment: Moment | None = None
    preamble: Preamble = Preamble()  # noqa: RUF009

    def cells(self, line: str) -> list[str]:
        stamp, line = self.take_stamp(line)
        if self.delimiter == MIXED:
            return stamp + re.findall(r"""[^\s,;|()\[\]{}<>'"$*]+""", tidy(line))
        if '"' in line:  # a comma inside quotes is a decimal comma
            line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", ".").replace(self.delimiter, "_"), line)
        cells = line.split() if self.delimiter == " " else line.split(self.delimiter)
        return stamp + [cell.strip().strip("'") for cell in cells]

    def cells_by_label(self, line: str) -> dict[str, str]:
        stamp, line = self.take_stamp(line)
        return ({STAMP_NAME: stamp[0]} if stamp else {}) | labelled_cells(tidy(line))

    def take_stamp(self, line: str) -> tuple[list[str], str]:
        """The stamp as a list of one cell, or of none if this log has no stamps, and the rest of the line."""
        if not self.stamped:
            return [], line
        return ([match[1]], line[match.end() :]) if (match := _STAMP.match(line)) else ([""], line)

    def moment(self, cells: Sequence[str]) -> Moment | None:
        if self.clock_index is None or len(cells) <= max(self.clock_index, self.date_index or 0):
            return None
        moment = parse_moment(cells[self.clock_index])
        return moment if self.date_index is None else join_date(moment, cells[self.date_index])

    def seconds(self, cells: Sequence[str]) -> float:
        """A row's clock time, as seconds since the midnight before the log's first row. NaN if it has none."""
        moment, first = self.moment(cells), self.first_moment
        if moment is None or first is None or moment.is_dated != first.is_dated:
            return math.nan
        return first.clock_s + moment.seconds_since(first)


def find_layout(head: Sequence[str]) -> Layout:
    if empatica := read_empatica_preamble(head):
        return Layout(",", names=("",) * (head[2].count(",") + 1), first_row=2, preamble=empatica)
    lines = ["" if line.lstrip().startswith(("#", "%", "//")) else line for line in head]
    sample = [line for line in lines if re.search(r"\d", line)][-100:]
    stamps = list(filter(None, map(_STAMP.match, sample)))
    layout = Layout(stamped=2 * len(stamps) > len(sample))
    bare = [layout.take_stamp(line)[1] for line in sample]
    if are_labelled(list(map(tidy, bare))):
        layout, rows = _labelled_layout(layout, head, lines)
    else:
        layout = replace(layout, delimiter=_find_delimiter(bare))
        if (
            layout.stamped
            and stamps[-1][2] == "\t"
            and (layout.delimiter == "\t" or len(layout.cells(sample[-1])) == 2)
        ):
            layout = Layout("\t")
        layout, rows = _delimited_layout(layout, head, lines)
    if len(layout.names) > MAX_COLUMNS:
        raise InputError(f"it has {len(layout.names)} columns; the limit is {MAX_COLUMNS}")
    return _with_clock(layout, rows)


def _is_value(cell: str) -> bool:
    return not math.isnan(split_unit(cell)[0]) or parse_moment(cell) is not None or parse_days(cell) is not None


def _find_delimiter(lines: Sequence[str]) -> str:
    """The first that is on most lines and leaves no two numbers in one cell."""

    def fits(delimiter: str) -> bool:
        rows = [Layout(delimiter).cells(line) for line in lines]
        rows = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
        columns = [[row[i] for row in rows if i < len(row)] for i in range(min(max(map(len, rows), default=0), 16))]
        return 2 * len(rows) > len(lines) and not any(map(_holds_several_numbers, columns))

    if 2 * sum(bool(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line)) for line in lines) > len(lines):
        # One column with decimal commas shows itself by fractions that begin with a zero.
        return ";" if any(re.match(r"\s*-?(0|[1-9]\d*),0\d", line) for line in lines) or not fits(",") else ","
    found = next(filter(fits, _DELIMITERS), None)
    return found or (";" if 2 * sum(_is_value(line.strip().strip("\"'")) for line in lines) > len(lines) else MIXED)


def _holds_several_numbers(column: Sequence[str]) -> bool:
    """Whether a column still needs cutting. "632,120242" may be two numbers, or one with a decimal comma."""
    pairs = [match for cell in column if (match := re.fullmatch(r"(-?\d+),(\d{2,})", cell))]
    if 2 * len(pairs) > len(column):
        # If the whole part varies widely, a true fraction would sometimes begin with a zero.
        return len({pair[1] for pair in pairs}) > 8 and not any(pair[2].startswith("0") for pair in pairs)
    unread = (
        cell
        for cell in column
        if not _is_value(cell) and not re.fullmatch(r"-?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*([.,]\d+)?", cell)
    )
    return 2 * sum(
        bool(re.fullmatch(r"(b')?[-+\d\s.,;|()\[\]{}<>$*'\\rn]*\d[\W\\rn]*", cell[:200])) for cell in unread
    ) > len(column)


def _delimited_layout(layout: Layout, head: Sequence[str], lines: Sequence[str]) -> tuple[Layout, list[list[str]]]:
    rows = [layout.cells(line)[: MAX_COLUMNS + 2] for line in lines]
    values = [{i for i, cell in enumerate(row) if _is_value(cell)} for row in rows]
    words = [
        {i for i, cell in enumerate(row) if cell.lower() not in _EMPTY} - some
        for row, some in zip(rows, values, strict=True)
    ]
    numbered = [i for i, some in enumerate(values) if len(some) > layout.stamped]
    if not numbered:
        raise InputError("it has no rows of numbers")
    # A title or a setting may hold numbers too. A row of data has a usual length, and no word among its numbers.
    lengths, counts = Counter(len(rows[i]) for i in numbered), Counter(c for i in numbered for c in values[i])
    numeric = {column for column, count in counts.items() if 2 * count > len(numbered)}
    usual = {length for length, count in lengths.items() if count > 1 and 50 * count >= len(numbered)} or set(lengths)
    data = [i for i in numbered if len(rows[i]) in usual and not words[i] & numeric] or numbered
    others = {i for i, some in enumerate(words) if some and LEAD_OFF_LINE not in rows[i]} - set(data)
    first = next((i for i, after in pairwise(data) if others.isdisjoint(range(i, after))), data[0])
    rows = [rows[i] for i in data if i >= first]
    width = max(max(values[i] | words[i]) + 1 for i in data if i >= first)
    if layout.delimiter != MIXED:
        cells = re.findall(rf'(?<=")[^"\n]+(?=")|[^"{layout.delimiter}\n]+', "".join(lines[first:]))
        refuse_thousands(cell for cell in cells if not parse_days(cell))
    preamble = read_preamble(head[:first])
    names = _fitting(preamble.names, layout, width, rows) or _find_names(layout, head[:first], width, rows)
    units = [next((split_unit(row[i])[1] for row in rows if i < len(row) and row[i]), "") for i in range(len(names))]
    names = [normal_name(f"{name} {unit}") for name, unit in zip(names, units, strict=True)]
    return replace(layout, names=tuple(names), first_row=first, preamble=preamble), rows


def _find_names(layout: Layout, above: Sequence[str], width: int, rows: Sequence[Sequence[str]]) -> list[str]:
    """Of the last lines above the data that have a cell for each column, the one that names the most signals."""
    headers = []
    for line in [line for line in above if re.search(r"\w", line)][-8:]:
        line = layout.take_stamp(line)[1].lstrip("#%/ ")
        delimiters = [layout.delimiter] if layout.delimiter not in (MIXED, " ") else [",", " "]
        line = re.sub("[;|\t]", ",", line) if layout.delimiter == MIXED else line
        cuts = (_fitting(Layout(delimiter).cells(line), layout, width, rows) for delimiter in delimiters)
        headers += [names for names in [next(filter(None, cuts), None)] if names]
    if not headers:
        return [STAMP_NAME] * layout.stamped + [""] * (width - layout.stamped)
    named = [sum(role_of_name(normal_name(name)) is not None and not is_unit(name) for name in h) for h in headers]
    best = max(range(len(headers)), key=lambda i: (named[i], not all(map(is_unit, headers[i])), i))
    units = next((header for header in headers[best + 1 :] if any(map(is_unit, header))), [])
    return [f"{name} {unit}" for name, unit in zip(headers[best], units + [""] * MAX_COLUMNS * 2, strict=False)]


def _fitting(cells: Sequence[str], layout: Layout, width: int, rows: Sequence[Sequence[str]]) -> list[str] | None:
    """The cells as names, if there is one for each column. A terminal's stamp needs none."""
    names = list(cells)
    while names and not names[-1]:
        names.pop()
    if layout.stamped and len(names) == width - 1:
        names.insert(0, STAMP_NAME)
    return names if width <= len(names) <= max(map(len, rows)) else None


def _labelled_layout(layout: Layout, head: Sequence[str], lines: Sequence[str]) -> tuple[Layout, list[list[str]]]:
    """The columns are the labels that keep coming back. Those of a sketch's greeting do not."""
    found = [layout.cells_by_label(line) for line in lines]
    counts = Counter(label for cells in found for label in cells)
    most = max((count for label, count in counts.items() if label != STAMP_NAME), default=0)
    names = tuple(label for label, count in counts.items() if count > 2 and 50 * count >= most)[: MAX_COLUMNS + 1]
    first = next((i for i, cells in enumerate(found) if cells.keys() & set(names) - {STAMP_NAME}), None)
    if first is None:
        raise InputError("it has no rows of numbers")
    # Where each line has its time and one signal, the time comes more often than any signal.
    most = max((counts[name] for name in names if not is_time_label(name)), default=most)
    regular = frozenset(i for i, name in enumerate(names) if counts[name] >= 0.8 * most)
    layout = replace(layout, labelled=True, names=names, regular=regular, first_row=first)
    rows = [[cells.get(name, "") for name in names] for cells in found[first:]]
    return replace(layout, preamble=read_preamble(head[:first])), rows


def is_time_label(name: str) -> bool:
    """A number at the start of a labelled line has an empty label, and is usually the time."""
    return not name or role_of_name(name) == "time"


def _with_clock(layout: Layout, rows: Sequence[Sequence[str]]) -> Layout:
    """Of several columns of clock times, the one that changes most often is the finest."""
    columns = [[row[i] for row in rows if i < len(row) and row[i]] for i in range(len(layout.names))]
    clocks = [i for i, cells in enumerate(columns) if cells and parse_moment(cells[len(cells) // 2])]
    # Eight digits could be a date, but here they are more likely a count.
    dates = [i for i, cells in enumerate(columns) if cells and not cells[-1].isdigit() and parse_days(cells[-1])]
    clock_index = max(clocks, key=lambda i: len(set(columns[i])), default=None)
    layout = replace(layout, clock_index=clock_index, date_index=next(iter(dates), None))
    return replace(layout, first_moment=next(filter(None, map(layout.moment, rows)), None))
