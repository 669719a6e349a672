"""Reads a history: while `run` is writing it, after a power cut, or from a copy on a read-only medium."""

import json
import shutil
import sqlite3
import tempfile
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, TypeVar

from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.history.cuff_check import CuffCheck, Estimate, pair_or_none, with_held
from sphygmo_edge.history.rows import (
    Row,
    Segment,
    group_by_minute,
    minute_row,
    reading_of_minute,
    reading_of_second,
    without_pressure,
)
from sphygmo_edge.history.salvage import readable_rows
from sphygmo_edge.history.schema import CUFF_COLUMNS, FILE_NAME, NEW_IN_VERSION_2, has_tables, is_damage
from sphygmo_edge.reading import Reading

_PAGE_ROWS = 2000
"""Rows are read this many at a time. A query left open behind a slow pipe would make the writer's log grow."""
_NEVER = 2**62
_DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError, OverflowError)
"""What a row that makes no sense may raise."""

T = TypeVar("T")


class Span(NamedTuple):
    """From `start` up to, but not including, `end`. Rows without a date belong only to the span without limits."""

    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class StoredCuffReading:
    row_id: int
    time: datetime | None
    source: str
    check: CuffCheck
    """The pressures and the role, beside what the device showed before."""
    after_id: int
    """How many readings the history had taken in before this one."""
    withdrawn: str | None
    """Either "corrected" or "withdrawn", for a reading that counts no longer."""
    withdrawn_after_id: int | None

    @property
    def sbp_mmhg(self) -> float:
        return self.check.cuff_mmhg[0]

    @property
    def dbp_mmhg(self) -> float:
        return self.check.cuff_mmhg[1]


@dataclass(frozen=True)
class StoredAlarm:
    time: datetime | None
    name: str
    words: str
    ended: datetime | None = None
    """None if it is still in force, or if the program stopped first."""


class _Spoilt(NamedTuple):
    """The seconds after one id and up to another, and the cuff readings that tested their estimates."""

    after_id: int
    last_id: int
    next_cuff_ids: list[int]


class History:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._segments: dict[int, Segment] = {}
        self.lost: Counter[str] = Counter()
        """How many rows of each table were asked for, and could not be read because the file is damaged."""

    def segment(self, segment_id: int) -> Segment:
        if segment_id not in self._segments:
            query = "SELECT origin_ms, utc_offset_s, model, alarms FROM segments WHERE id = ?"
            origin_ms, offset_s, model, alarms = self._connection.execute(query, (segment_id,)).fetchone()
            self._segments[segment_id] = Segment(origin_ms, offset_s, model, tuple(json.loads(alarms)))
        return self._segments[segment_id]

    def readings(self, span: Span) -> Iterator[Reading]:
        """In the order of their arrival: one a minute where the seconds were thinned, and then one a second."""
        # A run that is writing must not keep an export going for ever, so the last row is fixed now.
        last_id = self._number("SELECT ifnull(max(id), 0) FROM seconds", _NEVER)
        seconds = self._pages("seconds", Span(), 1, last_id, page_rows=1)
        first_id = next(seconds, [(_NEVER,)])[0][0]
        yield from self._convert(
            "minutes", self._standing(self._pages("minutes", span, 1, first_id - 1)), reading_of_minute
        )
        yield from self._convert("seconds", self._pages("seconds", span, first_id, last_id), reading_of_second)

    def minutes(self, span: Span) -> Iterator[Reading]:
        """The means of each minute, as readings."""
        return self._convert("minutes", self.minute_pages(span), reading_of_minute)

    def minute_pages(self, span: Span) -> Iterator[list[Row]]:
        """The rows of `minutes`, some at a time, and the like for the seconds that the writer has yet to sum up.

        A minute whose pressure rested on a withdrawn cuff reading is given without it.
        """
        return self._standing(self._minute_pages(span))

    def cuff_readings(self, span: Span) -> list[StoredCuffReading]:
        """The cuff readings that count, in the order in which they were taken."""
        return [cuff for cuff in self.all_cuff_readings(span) if cuff.withdrawn is None]

    def all_cuff_readings(self, span: Span) -> list[StoredCuffReading]:
        """The same, with those that were corrected or withdrawn."""
        # The first reading of a span is tested against the last one before it.
        wider = span._replace(start=span.start and span.start - timedelta(days=1))
        found = list(self._convert("cuff_readings", self._pages("cuff_readings", wider), _cuff_reading))
        if all(cuff.time for cuff in found):
            found.sort(key=lambda cuff: cuff.check.t_s)
        # The estimate before a reading is no test if it rested on one that has been withdrawn since.
        untested = {cuff_id for spoilt in self._spoilt for cuff_id in spoilt.next_cuff_ids}
        checks = with_held(
            replace(cuff.check, estimate=None) if cuff.row_id in untested else cuff.check
            for cuff in found
            if cuff.withdrawn is None
        )
        found = [cuff if cuff.withdrawn else replace(cuff, check=next(checks)) for cuff in found]
        return [cuff for cuff in found if span.start is None or (cuff.time and cuff.time >= span.start)]

    def alarms(self, span: Span) -> list[StoredAlarm]:
        """Those that began within the span."""
        found: list[StoredAlarm] = []
        in_force: dict[str, int] = {}
        pages = self._pages("alarm_changes", span)
        for time, (name, words, active) in self._convert("alarm_changes", pages, lambda r, s: (s.time(r[2]), r[3:])):
            if active:
                in_force[name] = len(found)
                found.append(StoredAlarm(time, name, words))
            elif (index := in_force.pop(name, None)) is not None:
                found[index] = replace(found[index], ended=time)
        return found

    def _minute_pages(self, span: Span) -> Iterator[list[Row]]:
        summed_id = self._number("SELECT ifnull(max(last_id), 0) FROM minutes", None)
        read_id = 0
        for rows in self._pages("minutes", span, 1, _NEVER if summed_id is None else summed_id):
            yield rows
            read_id = rows[-1][0]
        seconds = chain.from_iterable(self._pages("seconds", span, (summed_id or read_id) + 1))
        if newest := list(map(minute_row, group_by_minute(seconds))):
            yield newest

    def _standing(self, pages: Iterable[list[Row]]) -> Iterator[list[Row]]:
        """Takes the pressure out of each minute that has a spoilt second."""
        for rows in pages:
            for spoilt in self._spoilt:
                first = bisect_right(rows, spoilt.after_id, key=itemgetter(0))
                last = bisect_left(rows, spoilt.last_id, key=itemgetter(0))
                if first < len(rows) and spoilt.last_id > rows[first][0] - 60:
                    rows[first : last + 1] = map(without_pressure, rows[first : last + 1])
            yield rows

    @cached_property
    def _spoilt(self) -> list[_Spoilt]:
        """Where the pressure rested on a calibration that was later withdrawn."""
        counted = self.lost["cuff_readings"]
        cuffs = list(self._convert("cuff_readings", self._pages("cuff_readings", Span()), _cuff_reading))
        self.lost["cuff_readings"] = counted
        found = []
        for place, cuff in enumerate(cuffs):
            if cuff.withdrawn_after_id is None or cuff.check.role != Role.CALIBRATE:
                continue
            last_id, later_ids = cuff.withdrawn_after_id, []
            for later in islice(cuffs, place + 1, None):
                if later.after_id >= last_id:
                    break
                later_ids.append(later.row_id)
                if later.withdrawn is None and later.check.role == Role.CALIBRATE:
                    last_id = later.after_id
            if last_id > cuff.after_id:
                found.append(_Spoilt(cuff.after_id, last_id, later_ids))
        return found

    def _number(self, query: str, if_damaged: T) -> int | T:
        try:
            return int(self._connection.execute(query).fetchone()[0])
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            return if_damaged

    def _pages(
        self, table: str, span: Span, first_id: int = 1, last_id: int = _NEVER, page_rows: int = _PAGE_ROWS
    ) -> Iterator[list[Row]]:
        """The rows of a table that lie in the span, some at a time. After any damage they are read one by one."""
        condition = f"t.rowid <= {last_id:d}"
        if span != Span():
            start_ms = -_NEVER if span.start is None else round(span.start.timestamp() * 1000)
            end_ms = _NEVER if span.end is None else round(span.end.timestamp() * 1000)
            origin_ms = "(SELECT origin_ms FROM segments WHERE id = t.segment)"
            condition += f" AND {origin_ms} + at_ms BETWEEN {start_ms:d} AND {end_ms - 1:d}"
        query = f"SELECT * FROM {table} AS t WHERE t.rowid >= ? AND {condition} ORDER BY t.rowid LIMIT {page_rows:d}"
        try:
            while rows := self._connection.execute(query, (first_id,)).fetchall():
                yield rows
                first_id = rows[-1][0] + 1
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            rest = readable_rows(self._connection, table, first_id, self.lost, condition)
            yield from iter(lambda: list(islice(rest, page_rows)), [])

    def _convert(self, table: str, pages: Iterable[list[Row]], convert: Callable[[Row, Segment], T]) -> Iterator[T]:
        for row in chain.from_iterable(pages):
            try:
                converted = convert(row, self.segment(row[1]))
            except _DAMAGE:
                self.lost[table] += 1
            else:
                yield converted


def _cuff_reading(row: Row, segment: Segment) -> StoredCuffReading:
    row_id, _, at_ms, source, sbp_mmhg, dbp_mmhg, *mmhg, after_id, role, withdrawn, withdrawn_after_id = (
        *row,
        *NEW_IN_VERSION_2,
    )[:CUFF_COLUMNS]
    shown_mmhg, held_mmhg, low_mmhg, high_mmhg = (pair_or_none(*mmhg[i : i + 2]) for i in range(0, 8, 2))
    estimate = shown_mmhg and Estimate(shown_mmhg, low_mmhg, high_mmhg)
    check = CuffCheck(((segment.origin_ms or 0) + at_ms) / 1000, (sbp_mmhg, dbp_mmhg), Role(role), estimate, held_mmhg)
    return StoredCuffReading(row_id, segment.time(at_ms), source, check, after_id, withdrawn, withdrawn_after_id)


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
