"""How the lines of a sensor log are cut into cells, worked out from its first lines."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, zip_longest

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.cells import MIXED, find_delimiter, is_value, split_cells
from sphygmo_edge.logs.header import find_names, is_numeric_header
from sphygmo_edge.logs.labels import are_labelled, labelled_cells, tidy
from sphygmo_edge.logs.layout import HeaderPatterns, Layout, Rewrite, recognise
from sphygmo_edge.logs.lines import LEAD_OFF_LINE, normal_name, refuse_thousands, refuse_thousands_in_column
from sphygmo_edge.logs.preamble import Preamble, read_preamble, stated_preamble, without_skipped
from sphygmo_edge.logs.roles import SKIP, role_of_name
from sphygmo_edge.logs.timestamps import CLOCK, DATE, Timestamp, join_date, parse_days, parse_timestamp
from sphygmo_edge.logs.units import split_unit

MAX_COLUMNS = 256
STAMP_NAME = "timestamp"
_JUDGED_LINES, _MAX_HEAD_LINES, _MAX_HEAD_CHARACTERS = 400, 5000, 2**18
_COMMENTS = ("#", "%", "//")
_STAMP = re.compile(
    rf"""\s?[\[('"]{{0,2}}((?:{DATE}[ T_])?{CLOCK})[\])'"]{{0,2}}( ?-> | [->] |:? |\t|(?<=\]))"""
    r"(?![ap]m\b|utc|gmt)(?=\s*[^\s,;])",
    re.IGNORECASE,
)
_EMPTY = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"))


@dataclass(frozen=True)
class LineSyntax:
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
    first_moment: Timestamp | None = None
    preamble: Preamble = Preamble()  # noqa: RUF009
    rewrite: Rewrite | None = None

    def cells(self, line: str) -> list[str]:
        stamp, line = self.take_stamp(line)
        return stamp + split_cells(line, self.delimiter)

    def cells_by_label(self, line: str) -> dict[str, str]:
        stamp, line = self.take_stamp(line)
        return ({STAMP_NAME: stamp[0]} if stamp else {}) | labelled_cells(tidy(line))

    def take_stamp(self, line: str) -> tuple[list[str], str]:
        """The stamp as a list of one cell, or of none if this log has no stamps, and the rest of the line."""
        stamp: list[str] = []
        if self.stamped:
            stamp, line = ([match[1]], line[match.end() :]) if (match := _STAMP.match(line)) else ([""], line)
        return stamp, re.sub(self.rewrite.find, self.rewrite.replace, line) if self.rewrite else line

    def moment(self, cells: Sequence[str]) -> Timestamp | None:
        if self.clock_index is None or len(cells) <= max(self.clock_index, self.date_index or 0):
            return None
        moment = parse_timestamp(cells[self.clock_index])
        return moment if self.date_index is None else join_date(moment, cells[self.date_index])

    def seconds(self, cells: Sequence[str]) -> float:
        """A row's clock time, as seconds since the midnight before the log's first row. NaN if it has none."""
        moment, first = self.moment(cells), self.first_moment
        if moment is None or first is None or moment.is_dated != first.is_dated:
            return math.nan
        return first.clock_s + moment.seconds_since(first)


def find_syntax(top: Iterable[str], layout: Layout | None = None) -> LineSyntax:
    """`top` is the log's lines. Only a few hundred are read, beyond any titles and comments.

    Without a `layout`, a shipped one is used if its marks are there.
    """
    head, numbered = [], 0
    for line in islice(top, _MAX_HEAD_LINES):
        head.append(line)
        numbered += bool(re.search(r"\d", line)) and not line.startswith(_COMMENTS)
        if numbered == _JUDGED_LINES or (len(head) % 20 == 0 and sum(map(len, head)) > _MAX_HEAD_CHARACTERS):
            break
    layout = layout or recognise(head) or Layout("")
    patterns = layout.header or HeaderPatterns()
    stated, syntax = stated_preamble(head, patterns), _judge(without_skipped(head, patterns), layout.rewrite)
    names = syntax.names
    if 0 < len(stated.names) <= len(names):
        names = (SKIP,) * (len(names) - len(stated.names)) + tuple(map(normal_name, stated.names))
    said = Preamble(stated.rate_hz or syntax.preamble.rate_hz, stated.start or syntax.preamble.start)
    return replace(syntax, names=names, preamble=said)


def _judge(head: Sequence[str], rewrite: Rewrite | None) -> LineSyntax:
    lines = ["" if line.lstrip().startswith(_COMMENTS) else line for line in head]
    sample = [line for line in lines if re.search(r"\d", line)][-100:]
    stamps = list(filter(None, map(_STAMP.match, sample)))
    syntax = LineSyntax(stamped=2 * len(stamps) > len(sample), rewrite=rewrite)
    bare = [syntax.take_stamp(line)[1] for line in sample]
    if are_labelled(list(map(tidy, bare))):
        syntax, rows = _labelled_syntax(syntax, head, lines)
    else:
        title = next((line for line in reversed(lines[:20]) if re.match(r"[^\W\d]", line)), "")
        syntax = replace(syntax, delimiter=find_delimiter(bare, title))
        only_tabs = syntax.stamped and (syntax.delimiter == "\t" or len(syntax.cells(sample[-1])) == 2)
        if only_tabs and stamps[-1][2] == "\t":  # then the stamp is an ordinary cell
            syntax = LineSyntax("\t", rewrite=rewrite)
        syntax, rows = _delimited_syntax(syntax, head, lines)
    if len(syntax.names) > MAX_COLUMNS:
        raise InputError(f"it has too many columns; the limit is {MAX_COLUMNS}")
    return _with_clock(syntax, rows)


def _delimited_syntax(
    syntax: LineSyntax, head: Sequence[str], lines: Sequence[str]
) -> tuple[LineSyntax, list[list[str]]]:
    """The whole syntax, and the rows of data that it was judged on. `lines` is `head` with its comments blanked."""
    rows = [syntax.cells(line)[: MAX_COLUMNS + 1] for line in lines]
    data = _find_data(rows, syntax.stamped)
    if len(data) > 1 and is_numeric_header(rows[data[0]]):
        del data[0]
    first, rows = data[0], [rows[i] for i in data]
    width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell)
    if syntax.delimiter != MIXED:
        cells = re.findall(rf'(?<=")[^"\n]+(?=")|[^"{syntax.delimiter}\n]+', "".join(lines[first:]))
        refuse_thousands(cell for cell in cells if not parse_days(cell))
    columns = list(zip_longest(*rows, fillvalue=""))
    for column in columns:
        refuse_thousands_in_column(column)
    # Empty cells at the ends of the rows may have names, and a terminal's stamp may lack one.
    preamble, widths = read_preamble(head[:first]), range(width - syntax.stamped, len(columns) + 1)
    names = list(preamble.names) if len(preamble.names) in widths else []
    names = names or find_names([syntax.take_stamp(line)[1] for line in head[:first]], syntax.delimiter, widths)
    names = names or [""] * (width - syntax.stamped)
    names = [STAMP_NAME] * (len(names) < width) + names
    units = [split_unit(next(filter(None, column), ""))[1] for column in columns]
    names = [normal_name(f"{name} {unit}") for name, unit in zip(names, units, strict=False)]
    return replace(syntax, names=tuple(names), first_row=first, preamble=preamble), rows


def _find_data(rows: Sequence[Sequence[str]], stamped: bool) -> list[int]:
    """The places of the rows of data.

    A title or a setting may hold numbers too. But a row of data has a usual length and no word where the others have
    numbers, and the data begin where two such rows follow each other.
    """
    values = [{i for i, cell in enumerate(row) if is_value(cell)} for row in rows]
    filled = [{i for i, cell in enumerate(row) if cell.lower() not in _EMPTY} for row in rows]
    words = list(map(set.difference, filled, values))
    if not (numbered := [i for i, some in enumerate(values) if len(some) > stamped]):
        raise InputError("it has no rows of numbers")
    lengths, counts = Counter(len(rows[i]) for i in numbered), Counter(c for i in numbered for c in values[i])
    numeric = {column for column, count in counts.items() if 2 * count > len(numbered)}
    usual = {length for length, count in lengths.items() if count > 1 and 50 * count >= len(numbered)} or set(lengths)
    data = [i for i in numbered if len(rows[i]) in usual and not words[i] & numeric] or numbered
    others = {i for i, some in enumerate(words) if some and LEAD_OFF_LINE not in rows[i]} - set(data)
    first = next((i for i, after in pairwise(data) if others.isdisjoint(range(i, after))), data[0])
    return data[data.index(first) :]


def _labelled_syntax(
    syntax: LineSyntax, head: Sequence[str], lines: Sequence[str]
) -> tuple[LineSyntax, list[list[str]]]:
    """The columns are the labels that keep coming back. Those of a sketch's greeting do not."""
    found = [syntax.cells_by_label(line) for line in lines]
    counts = Counter(label for cells in found for label in cells)
    most = max((count for label, count in counts.items() if label != STAMP_NAME), default=0)
    names = tuple(label for label, count in counts.items() if count > 2 and 50 * count >= most)[: MAX_COLUMNS + 1]
    first = next((i for i, cells in enumerate(found) if cells.keys() & set(names) - {STAMP_NAME}), None)
    if first is None:
        raise InputError("it has no rows of numbers")
    # Where each line has its time and one signal, the time comes more often than any signal.
    most = max((counts[name] for name in names if not is_time_label(name)), default=most)
    regular = frozenset(i for i, name in enumerate(names) if counts[name] >= 0.8 * most)
    syntax = replace(syntax, labelled=True, names=names, regular=regular, first_row=first)
    rows = [[cells.get(name, "") for name in names] for cells in found[first:]]
    return replace(syntax, preamble=read_preamble(head[:first])), rows


def is_time_label(name: str) -> bool:
    """A number at the start of a labelled line has an empty label, and is usually the time."""
    return not name or role_of_name(name) == "time"


def _with_clock(syntax: LineSyntax, rows: Sequence[Sequence[str]]) -> LineSyntax:
    """Of several columns of clock times, the one that changes most often is the finest."""
    columns = [[row[i] for row in rows if i < len(row) and row[i]] for i in range(len(syntax.names))]
    clocks = [i for i, cells in enumerate(columns) if cells and parse_timestamp(cells[len(cells) // 2])]
    # Eight digits could be a date, but here they are more likely a count.
    dates = [i for i, cells in enumerate(columns) if cells and not cells[-1].isdigit() and parse_days(cells[-1])]
    clock_index = max(clocks, key=lambda i: len(set(columns[i])), default=None)
    syntax = replace(syntax, clock_index=clock_index, date_index=next(iter(dates), None))
    return replace(syntax, first_moment=next(filter(None, map(syntax.moment, rows)), None))
