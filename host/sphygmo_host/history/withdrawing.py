"""Takes a cuff reading back from outside the run that stored it."""

import sqlite3
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from sphygmo_edge.console.view import pressure_text
from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.history.reader import Span, StoredCuffReading, open_history
from sphygmo_edge.history.schema import FILE_NAME, open_for_writing
from sphygmo_edge.history.store import mark_withdrawn
from sphygmo_edge.logs.calibrations import parse_calibration
from sphygmo_edge.storage.withdrawal_requests import WithdrawalRequest, request_withdrawal

_MOST_LISTED = 5


def withdraw_cuff_reading(state: Path, span: Span, named: str) -> str:
    """Marks the reading's row, and has it taken out of the calibrations. Returns what was done, in words.

    `named` is its pressures, such as "204/64", or "last". `state` is the state folder, or the history's own file.
    """
    with open_history(state) as history:
        cuff = _choose((cuff for cuff in history.all_cuff_readings(span) if cuff.withdrawn is None), named)
    path = state if state.is_file() else state / FILE_NAME
    try:
        with closing(open_for_writing(path)) as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            mark_withdrawn(connection, cuff.row_id, "withdrawn")
            if cuff.check.role == Role.CALIBRATE and path.name == FILE_NAME:
                unix_s = cuff.time.timestamp() if cuff.time else None
                request_withdrawal(path.parent, WithdrawalRequest(cuff.sbp_mmhg, cuff.dbp_mmhg, unix_s))
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"cannot change {path}: {error}") from error
    return f"Withdrew the cuff reading {_text(cuff)}"


def _choose(cuffs: Iterable[StoredCuffReading], named: str) -> StoredCuffReading:
    if named.strip().lower() == "last":
        found = list(deque(cuffs, maxlen=1))
    else:
        wanted = parse_calibration(named, 0.0)
        shown = pressure_text(wanted.sbp_mmhg, wanted.dbp_mmhg)
        found = [cuff for cuff in cuffs if pressure_text(cuff.sbp_mmhg, cuff.dbp_mmhg) == shown]
    if not found:
        raise InputError("there is no such cuff reading to withdraw; --export cuff lists them")
    if len(found) > 1:
        listed = "; ".join(map(_text, found[-_MOST_LISTED:]))
        raise InputError(f"{len(found)} cuff readings fit, so choose one with --from and --to; the last are: {listed}")
    return found[0]


def _text(cuff: StoredCuffReading) -> str:
    when = f"{cuff.time:%Y-%m-%dT%H:%M:%S}" if cuff.time else "an unknown time"
    return f"{pressure_text(cuff.sbp_mmhg, cuff.dbp_mmhg)} of {when}"
