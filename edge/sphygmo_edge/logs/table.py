"""The first step of reading a log: a table of numbers with named columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.rows import Floats, RowParser
from sphygmo_edge.logs.syntax import LineSyntax, find_syntax
from sphygmo_edge.logs.timestamps import Timestamp

ReadLines = Callable[[], Iterable[Sequence[str]]]
"""Gives a text from its top, as blocks of lines."""


@dataclass(frozen=True)
class NumberTable:
    names: tuple[str, ...]
    blocks: Callable[[], Iterator[Floats]]
    """Reads the rows from the top, a few thousand at a time, so that memory does not grow with the file."""
    stated_rate_hz: float | None = None
    stated_start: Timestamp | None = None
    clock_index: int | None = None
    """The column that held times like 13:33:47. It counts seconds since the midnight before `first_moment`."""
    date_index: int | None = None
    first_moment: Timestamp | None = None
    notes: list[str] = field(default_factory=list)
    """What was passed over, for the user. It is complete once the last block has been read."""
    time_index: int | None = None
    """From here on, the fields are what a layout or a file's own format states, so that it need not be worked out."""
    tick_s: float | None = None
    roles: Mapping[int, str] = field(default_factory=dict)
    tracks: tuple["Track", ...] = ()
    """Where the columns have several clocks, they are read from these, and not from `blocks`."""
    layout_name: str | None = None


@dataclass(frozen=True)
class Track:
    """Some of a table's columns, which share a clock."""

    table: NumberTable
    places: Mapping[int, int]
    """For each of those columns, by its index in the whole table, its index in this one."""


def table_of_text(read: ReadLines, layout: Layout | None) -> NumberTable:
    syntax = find_syntax(chain.from_iterable(read()), layout)
    notes: list[str] = []

    def blocks() -> Iterator[Floats]:
        parser, above = RowParser(syntax), syntax.first_row
        for lines in read():
            yield parser.parse(lines[above:])
            above = max(above - len(lines), 0)
        notes[:] = [f"{parser.garbled_lines} garbled lines were taken as lost samples"] if parser.garbled_lines else []

    return replace(empty_table(syntax), blocks=blocks, notes=notes)


def empty_table(syntax: LineSyntax) -> NumberTable:
    """All that the syntax tells, without the rows."""
    stated, clock = syntax.preamble, (syntax.clock_index, syntax.date_index, syntax.first_moment)
    return NumberTable(syntax.names, lambda: iter(()), stated.rate_hz, stated.start, *clock)
