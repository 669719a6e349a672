"""Writes batches of rows to the history, sums seconds up to minutes, and drops the oldest seconds."""

import json
import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count, repeat
from pathlib import Path

from sphygmo_edge.history.rows import Row, Segment, group_by_minute, minute_row
from sphygmo_edge.history.salvage import check_pages, rescue
from sphygmo_edge.history.schema import FILE_NAME, open_for_writing

KEPT_SECONDS = 7 * 86_400
"""Retention counts rows and not dates, so that a clock that jumps ahead thins nothing."""
_SUM_EVERY_SECONDS = 600
"""Minutes are written ten at a time, so that most commits change a single page of the file."""
DAMAGED_SUFFIX, UNSAVED_SUFFIX = ".damaged", ".unsaved"

Batch = Mapping[str, Sequence[tuple[Segment, Row]]]
"""New rows by the name of their table. Each comes with its segment, and holds the columns from `at_ms` on.

A cuff reading's row ends with its role. Under `WITHDRAWALS` is, for each cuff reading that is to be marked, the time
of the withdrawal, the reading's age in ms, its two pressures, and the reason.
"""
WITHDRAWALS = "withdrawals"
_NEWEST_ID = "max((SELECT ifnull(max(id), 0) FROM seconds), (SELECT ifnull(max(last_id), 0) FROM minutes))"


class Store:
    """It opens its file at the first write, and again if the file has gone. One thread must do all the calling."""

    def __init__(self, folder: Path, kept_seconds: int = KEPT_SECONDS, name: str = FILE_NAME) -> None:
        self.path, self._kept_seconds = folder / name, kept_seconds
        self._connection: sqlite3.Connection | None = None
        self._segment_ids: dict[Segment, int] = {}

    def write(self, batch: Batch, boot_unix_ms: int | None = None, utc_offset_s: int = 0) -> None:
        """Write all of the batch or, if this raises, none of it.

        Once the date is known, `boot_unix_ms` and `utc_offset_s` date the rows that this run wrote without one.
        """
        connection = self._connect()
        segment_ids = dict(self._segment_ids)
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            [newest_id] = connection.execute(f"SELECT {_NEWEST_ID}").fetchone()
            for table, rows in _with_after_ids(newest_id, batch).items():
                for segment in dict.fromkeys(segment for segment, _ in rows if segment not in segment_ids):
                    segment_ids[segment] = _insert_segment(connection, segment)
                ids = count(newest_id + 1) if table == "seconds" else repeat(None)
                _insert(connection, table, [(next(ids), segment_ids[segment], *row) for segment, row in rows])
            for _, (at_ms, age_ms, sbp_mmhg, dbp_mmhg, reason) in batch.get(WITHDRAWALS, ()):
                after_id = newest_id + sum(second[0] <= at_ms for _, second in batch["seconds"])
                _mark_nearest(connection, at_ms - age_ms, (sbp_mmhg, dbp_mmhg), reason, after_id)
            if boot_unix_ms is not None:
                for segment in [segment for segment in segment_ids if segment.origin_ms is None]:
                    connection.execute(
                        "UPDATE segments SET origin_ms = ?, utc_offset_s = ? WHERE id = ?",
                        (boot_unix_ms, utc_offset_s, segment_ids.pop(segment)),
                    )
            self._thin(connection)
        self._segment_ids = segment_ids

    def replace_damaged(self) -> tuple[Path, Counter[str] | None]:
        """Renames a broken file, and starts a new one with the rows that can still be read.

        Returns:
            The broken file's new name, and how many rows of each table were lost; `None` if all were.
        """
        self.close()
        aside = free_name(self.path, DAMAGED_SUFFIX)
        if (log := Path(f"{self.path}-wal")).exists():
            log.rename(f"{aside}-wal")
        self.path.rename(aside)
        try:
            return aside, rescue(aside, self._connect())
        except sqlite3.Error:
            return aside, None

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self._segment_ids = None, {}

    def _connect(self) -> sqlite3.Connection:
        if not self.path.exists():  # somebody deleted it, and what we wrote now would be lost
            self.close()
        if self._connection is None:
            self._connection = open_for_writing(self.path)
            check_pages(self._connection)
        return self._connection

    def _thin(self, connection: sqlite3.Connection) -> None:
        newest_id, summed_id = connection.execute(
            "SELECT (SELECT ifnull(max(id), 0) FROM seconds), (SELECT ifnull(max(last_id), 0) FROM minutes)"
        ).fetchone()
        if newest_id - summed_id < _SUM_EVERY_SECONDS:
            return
        groups = list(group_by_minute(connection.execute("SELECT * FROM seconds WHERE id > ?", (summed_id,))))
        _insert(connection, "minutes", list(map(minute_row, groups[:-1])))  # the last minute is not over
        # Only whole minutes are dropped, so every second is either kept or part of a minute that stands for it.
        connection.execute(
            "DELETE FROM seconds WHERE id <= (SELECT max(last_id) FROM minutes WHERE last_id <= ?)",
            (newest_id - self._kept_seconds,),
        )


def free_name(path: Path, suffix: str) -> Path:
    names = (path.with_name(f"{path.name}{suffix}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def mark_withdrawn(connection: sqlite3.Connection, row_id: int, reason: str, after_id: int | None = None) -> None:
    """The row stays. A reading that is already marked keeps its first mark."""
    connection.execute(
        f"UPDATE cuff_readings SET withdrawn = ?, withdrawn_after_id = ifnull(?, {_NEWEST_ID}) "
        "WHERE id = ? AND withdrawn IS NULL",
        (reason, after_id, row_id),
    )


def _mark_nearest(
    connection: sqlite3.Connection, at_ms: int, pressures_mmhg: tuple[float, float], reason: str, after_id: int
) -> None:
    """`at_ms` counts from 1970 or, while the date is not known, from the boot."""
    nearest = connection.execute(
        "SELECT c.id FROM cuff_readings AS c JOIN segments AS s ON s.id = c.segment "
        "WHERE sbp_mmhg = ?1 AND dbp_mmhg = ?2 "
        "ORDER BY min(abs(at_ms - ?3), abs(ifnull(origin_ms, 0) + at_ms - ?3)), withdrawn IS NOT NULL, c.id LIMIT 1",
        (*pressures_mmhg, at_ms),
    ).fetchone()
    if nearest is not None:
        mark_withdrawn(connection, nearest[0], reason, after_id)


def _with_after_ids(newest_id: int, batch: Batch) -> Batch:
    """The tables' rows. Each cuff reading gets the id of the second before it, which places it without a date."""
    cuff_readings = [
        (segment, (*row, newest_id + sum(second[0] <= row[0] for _, second in batch["seconds"]), role, None, None))
        for segment, (*row, role) in batch["cuff_readings"]
    ]
    return {table: rows for table, rows in batch.items() if table != WITHDRAWALS} | {"cuff_readings": cuff_readings}


def _insert(connection: sqlite3.Connection, table: str, rows: Sequence[Row]) -> None:
    if rows:
        connection.executemany(f"INSERT INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)


def _insert_segment(connection: sqlite3.Connection, segment: Segment) -> int:
    values = (segment.origin_ms, segment.utc_offset_s, segment.model, json.dumps(segment.alarms))
    return connection.execute("INSERT INTO segments VALUES (NULL, ?, ?, ?, ?)", values).lastrowid or 0
