"""The first step of reading a log: a table of numbers with named columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from sphygmo_edge.logs.layout import LineSyntax, find_layout
from sphygmo_edge.logs.rows import Floats, RowParser
from sphygmo_edge.logs.timestamps import Timestamp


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


def table_of_text(read: Callable[[], Iterable[Sequence[str]]]) -> NumberTable:
    """`read` gives the text from its top, as blocks of lines."""
    layout = find_layout(chain.from_iterable(read()))
    notes: list[str] = []

    def blocks() -> Iterator[Floats]:
        parser, above = RowParser(layout), layout.first_row
        for lines in read():
            yield parser.parse(lines[above:])
            above = max(above - len(lines), 0)
        notes[:] = [f"{parser.garbled_lines} garbled lines were taken as lost samples"] if parser.garbled_lines else []

    return replace(empty_table(layout), blocks=blocks, notes=notes)


def empty_table(layout: LineSyntax) -> NumberTable:
    """All that the layout tells, without the rows."""
    stated, clock = layout.preamble, (layout.clock_index, layout.date_index, layout.first_moment)
    return NumberTable(layout.names, lambda: iter(()), stated.rate_hz, stated.start, *clock)
