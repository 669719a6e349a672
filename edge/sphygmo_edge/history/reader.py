"""Reads a history: while `run` is writing it, after a power cut, or from a copy on a read-only medium."""

import heapq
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
from itertools import chain, islice, tee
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
from sphygmo_edge.history.salvage import readable_rows, stand_in_segment
from sphygmo_edge.history.schema import FILE_NAME, has_tables, is_damage, with_all_columns
from sphygmo_edge.reading import Reading

_PAGE_ROWS = 2000
"""Rows are read this many at a time. A query left open behind a slow pipe would make the writer's log grow."""
_NEVER = 2**62
_REORDERED = 500
"""A cuff reading may arrive late, after up to this many that were taken later."""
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


class _AlarmChange(NamedTuple):
    row_id: int
    time: datetime | None
    name: str
    words: str
    active: bool

    def alarm(self, following: "_AlarmChange | None") -> StoredAlarm:
        """If the alarm's next change is another start, the program had stopped, and no end is known."""
        ended = None if following is None or following.active else following.time
        return StoredAlarm(self.time, self.name, self.words, ended)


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

    def segment_of(self, row: Row) -> Segment:
        if (segment_id := row[1]) not in self._segments:
            query = "SELECT origin_ms, utc_offset_s, model, alarms FROM segments WHERE id = ?"
            try:
                origin_ms, offset_s, model, alarms = self._connection.execute(query, (segment_id,)).fetchone()
                self._segments[segment_id] = Segment(origin_ms, offset_s, model, tuple(json.loads(alarms)))
            except _DAMAGE:
                self.lost["segments"] += 1
                self._segments[segment_id] = stand_in_segment(row)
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

    def all_cuff_readings(self, span: Span) -> Iterator[StoredCuffReading]:
        """The same, one by one, with those that were corrected or withdrawn."""
        # The estimate before a reading is no test if it rested on one that has been withdrawn since.
        untested = {cuff_id for spoilt in self._spoilt for cuff_id in spoilt.next_cuff_ids}
        # The first reading of a span is tested against the last one before it.
        wider = span._replace(start=span.start and span.start - timedelta(days=1))
        found, again = tee(_by_time(self._convert("cuff_readings", self._pages("cuff_readings", wider), _cuff_reading)))
        checks = with_held(
            replace(cuff.check, estimate=None) if cuff.row_id in untested else cuff.check
            for cuff in again
            if cuff.withdrawn is None
        )
        for stored in found:
            cuff = stored if stored.withdrawn else replace(stored, check=next(checks))
            if span.start is None or (cuff.time and cuff.time >= span.start):
                yield cuff

    def alarms(self, span: Span) -> Iterator[StoredAlarm]:
        """Those that were in force at some time within the span, each with its true start and end."""
        if span.start is not None:
            yield from self._alarms_carried_into(span.start, span.end)
        for change in self._alarm_changes(span):
            if change.active:
                yield change.alarm(self._next_change(change))

    def _alarms_carried_into(self, start: datetime, end: datetime | None) -> Iterator[StoredAlarm]:
        last_changes = {change.name: change for change in self._alarm_changes(Span(None, start))}
        for change in sorted(change for change in last_changes.values() if change.active):
            following = self._next_change(change)
            alarm = change.alarm(following)
            if alarm.ended is None:
                # Its run may have stopped long ago. Only the readings can tell, since each names the alarms in force.
                until = min(filter(None, [end, following and following.time]), default=None)
                first = next(self.minutes(Span(start, until)), None)
                if first is None or change.name not in first.alarms:
                    continue
            yield alarm

    def _alarm_changes(self, span: Span) -> Iterator[_AlarmChange]:
        return self._convert("alarm_changes", self._pages("alarm_changes", span), _alarm_change)

    def _next_change(self, change: _AlarmChange) -> _AlarmChange | None:
        query = "SELECT * FROM alarm_changes WHERE id > ? AND name = ? ORDER BY id LIMIT 1"
        with suppress(*_DAMAGE):
            if row := self._connection.execute(query, (change.row_id, change.name)).fetchone():
                return _alarm_change(row, self.segment_of(row))
        return None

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
        found: list[_Spoilt] = []
        unended: list[_Spoilt] = []
        # Years of rows may pass here, so only a withdrawn one and those that follow it are converted.
        rows = chain.from_iterable(self._pages("cuff_readings", Span()))
        pages = ([row] for row in rows if unended or with_all_columns("cuff_readings", row)[-1] is not None)
        for cuff in self._convert("cuff_readings", pages, _cuff_reading):
            found += [spoilt for spoilt in unended if cuff.after_id >= spoilt.last_id]
            unended = [spoilt for spoilt in unended if cuff.after_id < spoilt.last_id]
            for spoilt in unended:
                spoilt.next_cuff_ids.append(cuff.row_id)
            if cuff.check.role == Role.CALIBRATE and cuff.withdrawn_after_id is not None:
                unended.append(_Spoilt(cuff.after_id, cuff.withdrawn_after_id, []))
            elif cuff.check.role == Role.CALIBRATE:
                found += [spoilt._replace(last_id=cuff.after_id) for spoilt in unended]
                unended = []
        self.lost["cuff_readings"] = counted
        return [spoilt for spoilt in (*found, *unended) if spoilt.last_id > spoilt.after_id]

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
                converted = convert(with_all_columns(table, row), self.segment_of(row))
            except _DAMAGE:
                self.lost[table] += 1
            else:
                yield converted


def _by_time(cuffs: Iterable[StoredCuffReading]) -> Iterator[StoredCuffReading]:
    """One without a date keeps its place, and none passes it."""
    waiting: list[tuple[float, int, StoredCuffReading]] = []
    for cuff in cuffs:
        heapq.heappush(waiting, (cuff.check.t_s if cuff.time else _NEVER, cuff.row_id, cuff))
        while len(waiting) > (_REORDERED if cuff.time else 0):
            yield heapq.heappop(waiting)[2]
    yield from (cuff for _, _, cuff in sorted(waiting))


def _alarm_change(row: Row, segment: Segment) -> _AlarmChange:
    row_id, _, at_ms, name, words, active = row
    return _AlarmChange(row_id, segment.time(at_ms), name, words, bool(active))


def _cuff_reading(row: Row, segment: Segment) -> StoredCuffReading:
    row_id, _, at_ms, source, sbp_mmhg, dbp_mmhg, *mmhg, after_id, role, withdrawn, withdrawn_after_id = row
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
