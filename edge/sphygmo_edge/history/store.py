"""Writes batches of rows to the history, sums seconds up to minutes, and drops the oldest seconds."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from sphygmo_edge.history.cuff_check import Pair
from sphygmo_edge.history.rows import Row, Segment, group_by_minute, minute_row
from sphygmo_edge.history.schema import FILE_NAME, is_damage, open_for_writing

KEPT_SECONDS = 7 * 86_400
"""Retention counts rows and not dates, so that a clock that jumps ahead thins nothing."""
_SUM_EVERY_SECONDS = 600
"""Minutes are written ten at a time, so that most commits change a single page of the file."""
DAMAGED_SUFFIX = ".damaged"

Batch = Mapping[str, Sequence[tuple[Segment, Row]]]
"""New rows by the name of their table. Each comes with its segment, and holds the columns from `at_ms` on."""


class Store:
    """It opens its file at the first write, and again if the file has gone. One thread must do all the calling."""

    def __init__(self, folder: Path, kept_seconds: int = KEPT_SECONDS) -> None:
        self.path, self._kept_seconds = folder / FILE_NAME, kept_seconds
        self.earlier_cuff_mmhg: Pair | None = None
        """The last cuff reading that the file held when it was opened."""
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
            for table, rows in _with_after_ids(connection, batch).items():
                for segment in dict.fromkeys(segment for segment, _ in rows if segment not in segment_ids):
                    segment_ids[segment] = _insert_segment(connection, segment)
                _insert(connection, table, [(None, segment_ids[segment], *row) for segment, row in rows])
            if boot_unix_ms is not None:
                for segment in [segment for segment in segment_ids if segment.origin_ms is None]:
                    connection.execute(
                        "UPDATE segments SET origin_ms = ?, utc_offset_s = ? WHERE id = ?",
                        (boot_unix_ms, utc_offset_s, segment_ids.pop(segment)),
                    )
            self._thin(connection)
        self._segment_ids = segment_ids

    def set_aside_if_damaged(self, error: Exception) -> Path | None:
        """Rename a broken file, so that it can still be rescued and the next write starts a new one."""
        if not is_damage(error):
            return None
        self.close()
        names = (self.path.with_name(f"{self.path.name}{DAMAGED_SUFFIX}-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        if (log := Path(f"{self.path}-wal")).exists():
            log.rename(f"{aside}-wal")
        return self.path.rename(aside)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self._segment_ids = None, {}

    def _connect(self) -> sqlite3.Connection:
        if not self.path.exists():  # somebody deleted it, and what we wrote now would be lost
            self.close()
        if self._connection is None:
            self._connection = open_for_writing(self.path)
            query = "SELECT sbp_mmhg, dbp_mmhg FROM cuff_readings ORDER BY id DESC LIMIT 1"
            self.earlier_cuff_mmhg = self._connection.execute(query).fetchone()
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


def _with_after_ids(connection: sqlite3.Connection, batch: Batch) -> Batch:
    """Give each cuff reading the id of the second before it, which places it among readings that have no date."""
    if not batch["cuff_readings"]:
        return batch
    [newest_id] = connection.execute("SELECT ifnull(max(id), 0) FROM seconds").fetchone()
    cuff_readings = [
        (segment, (*row, newest_id + sum(second[0] <= row[0] for _, second in batch["seconds"])))
        for segment, row in batch["cuff_readings"]
    ]
    return {**batch, "cuff_readings": cuff_readings}


def _insert(connection: sqlite3.Connection, table: str, rows: Sequence[Row]) -> None:
    if rows:
        connection.executemany(f"INSERT INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)


def _insert_segment(connection: sqlite3.Connection, segment: Segment) -> int:
    values = (segment.origin_ms, segment.utc_offset_s, segment.model, json.dumps(segment.alarms))
    return connection.execute("INSERT INTO segments VALUES (NULL, ?, ?, ?, ?)", values).lastrowid or 0
