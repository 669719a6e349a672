"""Keeps what a running instrument says. The live loop only queues rows, and a thread of its own writes them."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.device.hooks import AlarmChange, CuffReading, Event, Hooks, Notice
from sphygmo_edge.errors import InputError
from sphygmo_edge.history.cuff_check import CuffChecker
from sphygmo_edge.history.rows import Row, Segment, second_values
from sphygmo_edge.history.store import Store
from sphygmo_edge.reading import Reading

ALARM = "history_not_saved"
COMMIT_EVERY_S = 4.0
"""A power cut may lose 5 s, which leaves one second for the card to finish a write."""
MAX_WAITING_ROWS = 3600
"""While the disk cannot be written, this many of the newest rows of each table wait in memory."""
_EARLY_COMMIT_ROWS = 600
"""A replay that runs faster than real time commits after this many readings."""
_STALLED_S = 15
_PARTING_S = 10


class Keeper:
    """A listener that queues rows, and the step that writes them. The two may run on different threads."""

    def __init__(self, hooks: Hooks, store: Store) -> None:
        self._hooks, self._store = hooks, store
        self._checker = CuffChecker()
        self._lock = threading.Lock()
        self._waiting: dict[str, list[tuple[Segment, Row]]] = {"seconds": [], "cuff_readings": [], "alarm_changes": []}
        self._has_undated = False
        self._dating: tuple[int, int] | tuple[()] = ()
        """Once the date is known, the Unix time of the boot in ms and the offset from UTC in s."""
        self._writing_since_s: float | None = None
        self._failing = False
        self.due = threading.Event()
        """Set when something should be written without waiting for the next regular commit."""

    def hear(self, event: Event) -> None:
        if isinstance(event, Reading):
            self._checker.add_reading(event)
            self._queue("seconds", event.time, second_values(event), event.model, event.alarms)
            since_s = self._writing_since_s
            if since_s is not None and self._hooks.clock.steady_s() - since_s > _STALLED_S:
                self._fail("the disk does not answer")
        elif isinstance(event, CuffReading):
            self._queue("cuff_readings", event.time, self._cuff_values(event))
            self.due.set()
        elif isinstance(event, AlarmChange):
            self._queue("alarm_changes", event.time, (event.name, event.words, event.active))

    def commit(self) -> None:
        """Write what waits. If that fails, the rows go on waiting and an alarm says why."""
        with self._lock:
            batch, self._waiting = self._waiting, {table: [] for table in self._waiting}
            dating = self._dating
        self._writing_since_s = self._hooks.clock.steady_s()
        try:
            self._store.write(batch, *dating)
        except (sqlite3.Error, OSError, InputError) as error:
            with self._lock:
                self._waiting = {table: (batch[table] + self._waiting[table])[-MAX_WAITING_ROWS:] for table in batch}
            self._writing_since_s = None
            self._fail(_cause(error))
            with suppress(OSError):
                if aside := self._store.set_aside_if_damaged(error):
                    self._hooks.inbox.put(Notice(f"the history was damaged; it is kept as {aside.name}"))
        else:
            self._writing_since_s, self._failing = None, False
            self._hooks.alarms.clear(ALARM)

    def _fail(self, cause: str) -> None:
        self._failing = True
        self._hooks.alarms.set(ALARM, f"the history is not being saved: {cause}")

    def _queue(
        self, table: str, time: str | None, values: Row, model: str | None = None, alarms: tuple[str, ...] = ()
    ) -> None:
        clock = self._hooks.clock
        with self._lock:
            if time is None:
                segment, at_s = Segment(None, 0, model, alarms), clock.steady_s()
                self._has_undated, self._dating = True, ()
            else:
                when = datetime.fromisoformat(time)
                offset = when.utcoffset()
                segment, at_s = (
                    Segment(0, round(offset.total_seconds()) if offset else 0, model, alarms),
                    when.timestamp(),
                )
                if self._has_undated:
                    self._has_undated = False
                    self._dating = round((clock.unix_s() - clock.steady_s()) * 1000), segment.utc_offset_s
            rows = self._waiting[table]
            rows.append((segment, (round(at_s * 1000), *values)))
            if self._failing:
                del rows[:-MAX_WAITING_ROWS]
            elif len(rows) == _EARLY_COMMIT_ROWS:
                self.due.set()

    def _cuff_values(self, cuff: CuffReading) -> Row:
        calibration = Calibration(cuff.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg)
        check = self._checker.check(calibration, self._store.earlier_cuff_mmhg)
        pairs = (check.estimate_mmhg, check.held_mmhg, check.low_mmhg, check.high_mmhg) if check else (None,) * 4
        return (cuff.source, cuff.sbp_mmhg, cuff.dbp_mmhg, *(mmhg for pair in pairs for mmhg in pair or (None, None)))


@contextmanager
def keep_history(hooks: Hooks, state_folder: Path) -> Iterator[None]:
    """Keep the history in `state_folder` until the block ends. No failure of the disk stops the readings."""
    store, ending = Store(state_folder), threading.Event()
    keeper = Keeper(hooks, store)

    def write_until_the_end() -> None:
        while not ending.is_set():
            began_s = hooks.clock.steady_s()
            keeper.commit()
            keeper.due.wait(max(COMMIT_EVERY_S - (hooks.clock.steady_s() - began_s), COMMIT_EVERY_S / 4))
            keeper.due.clear()
        keeper.commit()
        store.close()

    writer = threading.Thread(target=write_until_the_end, name="history", daemon=True)
    writer.start()
    hooks.listeners.append(keeper.hear)
    try:
        yield
    finally:
        hooks.listeners.remove(keeper.hear)
        ending.set()
        keeper.due.set()
        writer.join(_PARTING_S)


def _cause(error: Exception) -> str:
    if getattr(error, "sqlite_errorname", "") in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE"):
        return "the disk is full"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return str(error)
