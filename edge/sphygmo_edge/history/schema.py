"""The history's tables, and how its file is opened. docs/history.md gives the units."""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError

FILE_NAME = "history.sqlite"
SCHEMA_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"SPHY")
"""SQLite keeps this number in the file's header, so that we never write into another program's database."""
_BUSY_TIMEOUT_S = 2

# Rows are keyed by the order of their arrival and never by time, so a clock that steps back overwrites nothing.
# A segment holds what a stretch of rows has in common. A row's Unix time is the segment's `origin_ms` plus its own
# `at_ms`. While the date is not known, `at_ms` counts from the boot and `origin_ms` is NULL, to be filled in later.
# A minute ends with the second `last_id`. `worn_s`, `pressure_s` and `pulse_s` count its seconds with samples, with a
# pressure and with a pulse, and its `status` is the commonest reason for no pressure. A cuff reading came after the
# second `after_id`, and its `held` columns are left empty from version 2 on. `alarms` and `sweep` are JSON.
_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS segments (
    id INTEGER PRIMARY KEY, origin_ms INTEGER, utc_offset_s INTEGER NOT NULL, model TEXT, alarms TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS seconds (
    id INTEGER PRIMARY KEY, segment INTEGER NOT NULL, at_ms INTEGER NOT NULL, t_ms INTEGER NOT NULL,
    status TEXT NOT NULL, sbp INTEGER, dbp INTEGER, map INTEGER,
    sbp_low INTEGER, sbp_high INTEGER, dbp_low INTEGER, dbp_high INTEGER,
    pulse INTEGER, activity INTEGER, calibration_age INTEGER, cuff INTEGER,
    irregular INTEGER, wants_cuff INTEGER NOT NULL, category TEXT, sweep TEXT
);
CREATE TABLE IF NOT EXISTS minutes (
    last_id INTEGER PRIMARY KEY, segment INTEGER NOT NULL, at_ms INTEGER NOT NULL, t_ms INTEGER NOT NULL,
    status TEXT NOT NULL, sbp INTEGER, dbp INTEGER, map INTEGER,
    sbp_low INTEGER, sbp_high INTEGER, dbp_low INTEGER, dbp_high INTEGER,
    pulse INTEGER, activity INTEGER, worn_s INTEGER NOT NULL, pressure_s INTEGER NOT NULL, pulse_s INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS cuff_readings (
    id INTEGER PRIMARY KEY, segment INTEGER NOT NULL, at_ms INTEGER NOT NULL, source TEXT NOT NULL,
    sbp_mmhg REAL NOT NULL, dbp_mmhg REAL NOT NULL,
    estimate_sbp_mmhg REAL, estimate_dbp_mmhg REAL, held_sbp_mmhg REAL, held_dbp_mmhg REAL,
    sbp_low_mmhg REAL, dbp_low_mmhg REAL, sbp_high_mmhg REAL, dbp_high_mmhg REAL, after_id INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS alarm_changes (
    id INTEGER PRIMARY KEY, segment INTEGER NOT NULL, at_ms INTEGER NOT NULL,
    name TEXT NOT NULL, words TEXT NOT NULL, active INTEGER NOT NULL
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""
# A withdrawn cuff reading keeps its row. `withdrawn` says why it counts no longer, and the pressures up to the second
# `withdrawn_after_id` may have rested on it.
_VERSION_2 = """
BEGIN IMMEDIATE;
ALTER TABLE cuff_readings ADD COLUMN role TEXT NOT NULL DEFAULT 'calibrate';
ALTER TABLE cuff_readings ADD COLUMN withdrawn TEXT;
ALTER TABLE cuff_readings ADD COLUMN withdrawn_after_id INTEGER;
PRAGMA user_version = 2;
COMMIT;
"""
_VERSION_3 = """
BEGIN IMMEDIATE;
ALTER TABLE seconds ADD COLUMN refused_by TEXT;
ALTER TABLE seconds ADD COLUMN widened_by TEXT;
PRAGMA user_version = 3;
COMMIT;
"""
_ADDED_COLUMNS: dict[str, tuple[int, tuple[Any, ...]]] = {
    "cuff_readings": (18, ("calibrate", None, None)),
    "seconds": (22, (None, None)),
}
"""How many columns a table has now, and what its newer ones hold for a row of an earlier version."""
TABLES = ("segments", "seconds", "minutes", "cuff_readings", "alarm_changes")


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the history, or make it. Only its owner may read it; SQLite gives its side files the same mode."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
    try:
        is_new = not has_tables(connection, path)
        with suppress(PermissionError):  # a FAT card has no modes
            path.chmod(0o600)
        # With a write-ahead log, a commit is one append and one flush, and readers never make the writer wait.
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA wal_autocheckpoint = 200")  # pages of 4 kB
        connection.execute("PRAGMA journal_size_limit = 1000000")  # bytes
        connection.execute("PRAGMA cache_size = -200")  # kB
        if is_new:
            connection.executescript(_TABLES)
        for version, upgrade in enumerate((_VERSION_2, _VERSION_3), start=1):
            if connection.execute("PRAGMA user_version").fetchone() == (version,):
                connection.executescript(upgrade)
    except BaseException:
        connection.close()
        raise
    return connection


def with_all_columns(table: str, row: tuple[Any, ...]) -> tuple[Any, ...]:
    count, added = _ADDED_COLUMNS.get(table, (len(row), ()))
    return (*row, *added)[:count]


def has_tables(connection: sqlite3.Connection, path: Path) -> bool:
    """False for a file that is still empty. Refuses another program's database, and a later release's."""
    application_id, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return False
    if application_id != _APPLICATION_ID:
        raise InputError(f"{path} is a database of another program")
    if not 1 <= version <= SCHEMA_VERSION:
        raise InputError(
            f"{path} has version {version}, and this release reads up to {SCHEMA_VERSION}: upgrade Sphygmo"
        )
    return True


def is_damage(error: Exception) -> bool:
    """Whether the error says that the file itself is broken, so that trying again cannot help."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
