"""Reads a history: while `run` is writing it, after a power cut, or from a copy on a read-only medium."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from sphygmo_edge.errors import InputError
from sphygmo_edge.history.cuff_check import CuffCheck, pair_or_none
from sphygmo_edge.history.rows import Row, Segment, group_by_minute, minute_row, reading_of_minute, reading_of_second
from sphygmo_edge.history.schema import FILE_NAME, has_tables
from sphygmo_edge.reading import Reading

_PAGE_ROWS = 2000
"""Rows are read this many at a time. A query left open behind a slow pipe would make the writer's log grow."""
_NEVER_MS = 2**62


class Span(NamedTuple):
    """From `start` up to, but not including, `end`. Rows without a date belong only to the span without limits."""

    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class StoredCuffReading:
    time: datetime | None
    source: str
    sbp_mmhg: float
    dbp_mmhg: float
    check: CuffCheck | None
    after_id: int
    """How many readings the history had taken in before this one."""


@dataclass(frozen=True)
class StoredAlarm:
    time: datetime | None
    name: str
    words: str
    ended: datetime | None = None
    """None if it is still in force, or if the program stopped first."""


class History:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._segments: dict[int, Segment] = {}

    def segment(self, segment_id: int) -> Segment:
        if segment_id not in self._segments:
            query = "SELECT origin_ms, utc_offset_s, model, alarms FROM segments WHERE id = ?"
            origin_ms, offset_s, model, alarms = self._connection.execute(query, (segment_id,)).fetchone()
            self._segments[segment_id] = Segment(origin_ms, offset_s, model, tuple(json.loads(alarms)))
        return self._segments[segment_id]

    def readings(self, span: Span) -> Iterator[Reading]:
        """In the order of their arrival: one a minute where the seconds were thinned, and then one a second."""
        first_id, last_id = self._connection.execute(
            "SELECT (SELECT ifnull(min(id), 0) FROM seconds), (SELECT ifnull(max(id), 0) FROM seconds)"
        ).fetchone()
        yield from self._convert(self._pages("minutes", span, first_id - 1), reading_of_minute)
        yield from self._convert(self._pages("seconds", span, last_id), reading_of_second)

    def minutes(self, span: Span) -> Iterator[Reading]:
        """The means of each minute, as readings."""
        return self._convert(self.minute_pages(span), reading_of_minute)

    def minute_pages(self, span: Span) -> Iterator[list[Row]]:
        """The rows of `minutes`, some at a time, and the like for the seconds that the writer has yet to sum up."""
        [summed_id] = self._connection.execute("SELECT ifnull(max(last_id), 0) FROM minutes").fetchone()
        yield from self._pages("minutes", span, summed_id)
        if newest := self._select("seconds", span, f"t.id > {summed_id:d}"):
            yield list(map(minute_row, group_by_minute(newest)))

    def cuff_readings(self, span: Span) -> list[StoredCuffReading]:
        found = []
        for _, segment_id, at_ms, source, sbp_mmhg, dbp_mmhg, *mmhg, after_id in self._select("cuff_readings", span):
            estimate, held, low, high = (pair_or_none(*mmhg[i : i + 2]) for i in range(0, 8, 2))
            check = None
            if estimate and held:
                check = CuffCheck(
                    cuff_mmhg=(sbp_mmhg, dbp_mmhg), estimate_mmhg=estimate, held_mmhg=held, low_mmhg=low, high_mmhg=high
                )
            time = self.segment(segment_id).time(at_ms)
            found.append(StoredCuffReading(time, source, sbp_mmhg, dbp_mmhg, check, after_id))
        return found

    def alarms(self, span: Span) -> list[StoredAlarm]:
        """Those that began within the span."""
        found: list[StoredAlarm] = []
        in_force: dict[str, int] = {}
        for _, segment_id, at_ms, name, words, active in self._select("alarm_changes", span):
            time = self.segment(segment_id).time(at_ms)
            if active:
                in_force[name] = len(found)
                found.append(StoredAlarm(time, name, words))
            elif (index := in_force.pop(name, None)) is not None:
                found[index] = replace(found[index], ended=time)
        return found

    def _pages(self, table: str, span: Span, last_id: int) -> Iterator[list[Row]]:
        after_id = 0
        while rows := self._select(table, span, f"t.rowid > {after_id:d} AND t.rowid <= {last_id:d}", _PAGE_ROWS):
            yield rows
            after_id = rows[-1][0]

    def _convert(self, pages: Iterator[list[Row]], convert: Callable[[Row, Segment], Reading]) -> Iterator[Reading]:
        try:
            for row in chain.from_iterable(pages):
                yield convert(row, self.segment(row[1]))
        except (ValueError, TypeError, OverflowError) as error:
            raise sqlite3.DataError(f"a row makes no sense: {error}") from error

    def _select(self, table: str, span: Span, condition: str = "1", limit: int = -1) -> list[Row]:
        if span != Span():
            start_ms = -_NEVER_MS if span.start is None else round(span.start.timestamp() * 1000)
            end_ms = _NEVER_MS if span.end is None else round(span.end.timestamp() * 1000)
            origin_ms = "(SELECT origin_ms FROM segments WHERE id = t.segment)"
            condition += f" AND {origin_ms} + at_ms BETWEEN {start_ms:d} AND {end_ms - 1:d}"
        query = f"SELECT * FROM {table} AS t WHERE {condition} ORDER BY t.rowid LIMIT {limit:d}"
        return self._connection.execute(query).fetchall()


@contextmanager
def open_history(state_folder: Path) -> Iterator[History]:
    """It never changes what is stored. Raises `InputError` if there is no history, or if it cannot be read."""
    path = state_folder / FILE_NAME
    try:
        if state_folder.is_file():  # the user has named the file itself
            path = state_folder
        if not path.is_file():
            raise InputError(
                f"there is no history in {state_folder}: `sphygmo run` keeps one; --state names its folder"
            )
        with ExitStack() as stack:
            try:
                connection = _connect(stack, path)
            except sqlite3.OperationalError:
                # To read a write-ahead log, SQLite must make an index file beside it, which a full or read-only disk
                # does not allow. Nothing is writing to such a disk, so a copy is whole.
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / FILE_NAME
                shutil.copyfile(path, copy)
                with suppress(FileNotFoundError):
                    shutil.copyfile(f"{path}-wal", f"{copy}-wal")
                connection = _connect(stack, copy)
            yield History(connection)
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, or is not a history: {error}") from error
    except PermissionError as error:
        raise InputError(f"cannot read {path}: only its owner may, which is the user who runs `sphygmo run`") from error


def _connect(stack: ExitStack, path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    connection = stack.enter_context(closing(sqlite3.connect(uri, uri=True, isolation_level=None)))
    if not has_tables(connection, path):
        raise InputError(f"{path} holds nothing yet")
    return connection
