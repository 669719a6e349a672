"""Reads what is left of a damaged history. One bad page must not cost the rows of all the others."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sphygmo_edge.history.rows import Row
from sphygmo_edge.history.schema import TABLES, is_damage, with_all_columns

_NO_SUCH_ID = 2**40


def readable_rows(
    connection: sqlite3.Connection, table: str, first_id: int, lost: Counter[str], condition: str = "1"
) -> Iterator[Row]:
    """The rows from `first_id` on that meet the condition, read one by one. Those that cannot be are counted in `lost`.

    Within a damaged stretch it takes longer and longer steps. If the table's end is lost, that counts as one row.
    """
    query = f"SELECT *, {condition} FROM {table} AS t WHERE t.rowid >= ? ORDER BY t.rowid LIMIT 1"
    next_id, skipped = first_id, 0
    while next_id < _NO_SUCH_ID:
        try:
            row = connection.execute(query, (next_id,)).fetchone()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            step = 1 + skipped // 200
            next_id, skipped = next_id + step, skipped + step
            continue
        lost[table] += skipped
        if row is None:
            return
        next_id, skipped = max(row[0], next_id) + 1, 0
        if row[-1]:
            yield row[:-1]
    lost[table] += 1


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
                    lost[table] += 1
                    continue
                whole = with_all_columns(table, row)
                lost[table] += not into.execute(
                    f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(whole))})", whole
                ).rowcount
    return lost


def lost_text(lost: Counter[str]) -> str:
    """Such as "88 readings and 1 cuff reading"."""
    nouns = {
        "seconds": "reading",
        "minutes": "minute's mean",
        "cuff_readings": "cuff reading",
        "alarm_changes": "alarm",
    }
    counts = {noun: -(-lost[table] // 60) if table == "minutes" else lost[table] for table, noun in nouns.items()}
    return " and ".join(f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count) or "nothing"
