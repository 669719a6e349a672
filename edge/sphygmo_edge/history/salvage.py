"""Reads what is left of a damaged history. One bad page must not cost the rows of all the others."""

import sqlite3
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sphygmo_edge.history.rows import Row, Segment
from sphygmo_edge.history.schema import TABLES, is_damage, with_all_columns

_NO_SUCH_ID = 2**40
_SINGLE_STEPS = 200
"""A page holds fewer rows than this."""
_UNCOUNTED = "an unknown number of "
"""With this before a table's name, `lost` notes a loss whose size cannot be told."""
_LONGEST_UPTIME_MS = 10**12


def readable_rows(
    connection: sqlite3.Connection, table: str, first_id: int, lost: Counter[str], condition: str = "1"
) -> Iterator[Row]:
    """The rows from `first_id` on that meet the condition, read one by one. Those that cannot be are counted in `lost`.

    Within a damaged stretch it takes longer and longer steps, and then looks back for the stretch's end.
    """
    query = f"SELECT *, {condition} FROM {table} AS t WHERE t.rowid >= ? ORDER BY t.rowid LIMIT 1"

    def read(row_id: int) -> list[Row] | None:
        try:
            return connection.execute(query, (row_id,)).fetchall()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            return None

    next_id = first_id
    while True:
        wanted_id = bad_id = next_id
        while (rows := read(next_id)) is None and next_id < _NO_SUCH_ID:
            bad_id, next_id = next_id, next_id + 1 + (next_id - wanted_id) // _SINGLE_STEPS
        if rows is None:
            lost[_UNCOUNTED + table] = 1
            return
        if next_id > wanted_id:
            next_id = bisect_left(range(next_id), True, bad_id + 1, key=lambda row_id: read(row_id) is not None)
            rows = read(next_id)
            # The oldest seconds are thinned out, so that their ids may begin anywhere.
            is_uncounted = table == "seconds" and wanted_id == 1 and next_id > _SINGLE_STEPS
            lost.update({_UNCOUNTED + table: 1} if is_uncounted else {table: next_id - wanted_id})
        if not rows:
            return
        next_id = max(rows[0][0], next_id) + 1
        if rows[0][-1]:
            yield rows[0][:-1]


def stand_in_segment(row: Row) -> Segment:
    """For a row whose segment is lost. Its time is then in UTC, or unknown if it counts from a boot."""
    return Segment(0 if row[2] > _LONGEST_UPTIME_MS else None, 0, None, ())


def check_pages(connection: sqlite3.Connection) -> None:
    """Raises SQLite's own error for damage, if any page of the file is damaged."""
    if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
        error = sqlite3.DatabaseError("database disk image is malformed")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def rescue(damaged: Path, into: sqlite3.Connection) -> Counter[str]:
    """Copies every row that can still be read into an empty history, and counts those that cannot."""
    lost: Counter[str] = Counter()
    with closing(sqlite3.connect(damaged)) as source, into:
        into.execute("BEGIN IMMEDIATE")
        segment_ids = set()
        for table in TABLES:
            for row in readable_rows(source, table, 1, lost):
                if table == "segments":
                    segment_ids.add(row[0])
                elif row[1] not in segment_ids:
                    segment_ids.add(row[1])
                    origin_ms = stand_in_segment(row).origin_ms
                    into.execute("INSERT INTO segments VALUES (?, ?, 0, NULL, '[]')", (row[1], origin_ms))
                whole = with_all_columns(table, row)
                lost[table] += not into.execute(
                    f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(whole))})", whole
                ).rowcount
    return lost


def lost_text(lost: Counter[str], about: str = "") -> str:
    """Such as "88 readings and 1 cuff reading". `about` stands before each count."""
    nouns = {
        "seconds": "reading",
        "minutes": "minute's mean",
        "cuff_readings": "cuff reading",
        "alarm_changes": "alarm",
        "withdrawals": "withdrawal",
    }
    parts = []
    for table, noun in nouns.items():
        if lost[_UNCOUNTED + table]:
            parts.append(f"{_UNCOUNTED}{noun}s")
        elif count := -(-lost[table] // 60) if table == "minutes" else lost[table]:
            parts.append(f"{about}{count:,} {noun}{'s' * (count > 1)}")
    if lost["segments"] or lost[_UNCOUNTED + "segments"]:
        parts.append("some rows' time zone, model and alarms")
    return " and ".join(parts) or "nothing"
