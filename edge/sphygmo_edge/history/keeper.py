"""Keeps what a running instrument says. The live loop only queues rows, and a thread of its own writes them."""

import sqlite3
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from sphygmo_edge.device.hooks import AlarmChange, CuffReading, CuffWithdrawn, Event, Hooks, Notice
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.history.cuff_check import RecentEstimates
from sphygmo_edge.history.rows import Row, Segment, second_values
from sphygmo_edge.history.salvage import lost_text
from sphygmo_edge.history.schema import is_damage
from sphygmo_edge.history.store import UNSAVED_SUFFIX, WITHDRAWALS, Store, free_name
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
_TABLES = ("seconds", "cuff_readings", "alarm_changes", WITHDRAWALS)


class Keeper:
    """A listener that queues rows, and the step that writes them. The two may run on different threads."""

    def __init__(self, hooks: Hooks, store: Store) -> None:
        self._hooks, self._store = hooks, store
        self._estimates = RecentEstimates()
        self._lock = threading.Lock()
        self._waiting: dict[str, list[tuple[Segment, Row]]] = {table: [] for table in _TABLES}
        self._dropped: Counter[str] = Counter()
        """The rows for which there was no room while the disk could not be written."""
        self._has_undated = False
        self._dating: tuple[int, int] | tuple[()] = ()
        """Once the date is known, the Unix time of the boot in ms and the offset from UTC in s."""
        self._writing_since_s: float | None = None
        self._failing, self._last_failure = False, ""
        self.due = threading.Event()
        """Set when something should be written without waiting for the next regular commit."""

    def hear(self, event: Event) -> None:
        if isinstance(event, Reading):
            self._estimates.add(event)
            self._queue("seconds", event.time, second_values(event), event.model, event.alarms)
            since_s = self._writing_since_s
            if since_s is not None and self._hooks.clock.steady_s() - since_s > _STALLED_S:
                self._fail("the disk does not answer")
        elif isinstance(event, CuffReading):
            self._queue("cuff_readings", event.time, self._cuff_values(event), age_s=event.age_s)
            self.due.set()
        elif isinstance(event, CuffWithdrawn):
            self._estimates.withdraw(event.age_s)
            values = (round(1000 * event.age_s), event.sbp_mmhg, event.dbp_mmhg, event.reason)
            self._queue(WITHDRAWALS, event.time, values)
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
                self._waiting = {table: batch[table] + self._waiting[table] for table in batch}
                self._drop_oldest()
            self._writing_since_s = None
            self._fail(_cause(error))
            if is_damage(error):
                self._replace_damaged()
        else:
            self._writing_since_s, self._failing = None, False
            self._hooks.alarms.clear(ALARM)

    def save_the_rest(self) -> str | None:
        """After the last commit, puts any rows that still wait in a file of their own, and says what is amiss."""
        with self._lock:
            batch, lost = self._waiting, self._dropped
        waiting, path = Counter({table: len(batch[table]) for table in ("seconds", "cuff_readings")}), self._store.path
        words = []
        if waiting.total():
            aside = free_name(path, UNSAVED_SUFFIX)
            try:
                with closing(Store(path.parent, name=aside.name)) as spare:
                    spare.write(batch, *self._dating)
                words.append(f"{lost_text(waiting)} could not be added to the history, and can be read from {aside}")
            except (sqlite3.Error, OSError, InputError):
                lost += waiting
                with suppress(OSError):
                    aside.unlink()
        if lost.total():
            words.append(f"the history has lost {lost_text(lost)}")
        if batch[WITHDRAWALS]:
            words.append("a cuff reading that was taken back may not be marked: use `sphygmo history --withdraw`")
        return f"{'; '.join(words)} ({self._last_failure})" if words else None

    def _replace_damaged(self) -> None:
        with suppress(OSError, InputError):
            aside, lost = self._store.replace_damaged()
            outcome = "none of it could be read" if lost is None else f"{lost_text(lost, 'about ')} could not be read"
            self._hooks.inbox.put(
                Notice(f"the history was damaged, and {outcome}; the old file is kept as {aside.name}")
            )

    def _drop_oldest(self) -> None:
        for table, rows in self._waiting.items():
            self._dropped[table] += max(len(rows) - MAX_WAITING_ROWS, 0)
            del rows[:-MAX_WAITING_ROWS]

    def _fail(self, cause: str) -> None:
        self._failing, self._last_failure = True, cause
        self._hooks.alarms.set(ALARM, f"the history is not being saved: {cause}")

    def _queue(
        self,
        table: str,
        time: str | None,
        values: Row,
        model: str | None = None,
        alarms: tuple[str, ...] = (),
        age_s: float = 0.0,
    ) -> None:
        clock = self._hooks.clock
        with self._lock:
            if time is None:
                segment, at_s = Segment(None, 0, model, alarms), clock.steady_s() - age_s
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
                self._drop_oldest()
            elif len(rows) == _EARLY_COMMIT_ROWS:
                self.due.set()

    def _cuff_values(self, cuff: CuffReading) -> Row:
        """The columns for the calibration held stay empty, since a later withdrawal may change which one that is."""
        shown = self._estimates.before(cuff.t_s, cuff.role)
        estimate_mmhg, low_mmhg, high_mmhg = (pair or (None, None) for pair in shown or (None, None, None))
        return (cuff.source, cuff.sbp_mmhg, cuff.dbp_mmhg, *estimate_mmhg, None, None, *low_mmhg, *high_mmhg, cuff.role)


@contextmanager
def keep_history(hooks: Hooks, state_folder: Path) -> Iterator[None]:
    """Keep the history in `state_folder` until the block ends. No failure of the disk stops the readings.

    Raises:
        Refusal: At the end, if some readings did not get into the history.
    """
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
        trouble = (
            "the disk does not answer, so the last readings may be lost"
            if writer.is_alive()
            else keeper.save_the_rest()
        )
        # A failure that ended the run is the one to report. Ctrl-C is no failure.
        if trouble and sys.exc_info()[0] in (None, KeyboardInterrupt):
            raise Refusal(trouble)


def _cause(error: Exception) -> str:
    if getattr(error, "sqlite_errorname", "") in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE"):
        return "the disk is full"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return str(error)
