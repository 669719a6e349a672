"""Tables that read well in a terminal and are Markdown too."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    """Sentences that go under the table."""

    def first_rows(self, count: int) -> "Table":
        if len(self.rows) <= count:
            return self
        more = f"These are the first {count} of {len(self.rows)} rows; --report writes them all."
        return replace(self, rows=self.rows[:count], notes=[more, *self.notes])

    def __str__(self) -> str:
        widths = [max(len(row[i]) for row in (self.header, *self.rows)) for i in range(len(self.header))]
        lines = [self.header, ["-" * width for width in widths], *self.rows]
        cells = [" | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) for line in lines]
        notes = [*self.notes, ""] if self.notes else []
        return "\n".join([self.title, "", *(f"| {line} |" for line in cells), "", *notes])


def pair(values: Iterable[float | None], digits: int = 1) -> str:
    """Write a systolic and a diastolic figure as "5.3 / 2.8", with a dash for one that is not known."""
    return " / ".join("-" if value is None or value != value else f"{value:z.{digits}f}" for value in values)
