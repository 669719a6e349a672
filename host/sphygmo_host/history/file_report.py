"""The same report for the readings that `estimate` takes from a file."""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration.pairing import WAIT_S
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_edge.history.reader import StoredAlarm, StoredCuffReading
from sphygmo_edge.reading import Reading, Status
from sphygmo_host.history.digest import Digest
from sphygmo_host.history.figures import DEFAULT_NIGHT, Night
from sphygmo_host.history.report import write_report
from sphygmo_host.history.series import Floats, Series, unix_and_offset_s

_FIELDS = ("t_s", "pulse_bpm", "activity_g", "sbp_mmhg", "dbp_mmhg")
_FIELDS_OF_BOUNDS = ("sbp_low_mmhg", "sbp_high_mmhg", "dbp_low_mmhg", "dbp_high_mmhg")
_ROWS_AT_ONCE = 10_000


class FileReport:
    """It keeps each second until the end, because a recording may withdraw a cuff reading long after it was used."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._numbers = array("d")
        self._reasons: list[str] = []
        self._models: list[str | None] = []
        self._alarms: list[StoredAlarm] = []
        self._in_force: dict[str, int] = {}

    def add(self, reading: Reading) -> None:
        time = datetime.fromisoformat(reading.time) if reading.time else None
        values = (getattr(reading, name) for name in (*_FIELDS, *_FIELDS_OF_BOUNDS))
        self._numbers.extend([*(math.nan if value is None else value for value in values), *unix_and_offset_s(time)])
        self._reasons.append(reading.status)
        self._models.append(reading.model)
        for name in sorted(self._in_force.keys() ^ set(reading.alarms)):
            if (index := self._in_force.pop(name, None)) is not None:
                self._alarms[index] = replace(self._alarms[index], ended=time)
            else:
                self._in_force[name] = len(self._alarms)
                self._alarms.append(StoredAlarm(time, name, ""))

    def write(self, folder: Path, checks: ReplayChecks, warnings: Sequence[str]) -> Path:
        rows = np.frombuffer(self._numbers).reshape(len(self._reasons), -1)
        for after_s, until_s in checks.spoilt_s:
            for index in np.flatnonzero((rows[:, 0] > after_s) & (rows[:, 0] <= until_s)).tolist():
                rows[index, 3:9], self._reasons[index] = np.nan, Status.UNCALIBRATED
        digest = Digest(Night.parse(DEFAULT_NIGHT), row_s=1)
        digest.gather(self._series(rows), _cuff_readings(rows, checks), self._alarms)
        return write_report(folder, digest, self._name, [words.removeprefix("warning: ") for words in warnings])

    def _series(self, every_row: Floats) -> Iterator[Series]:
        for first in range(0, len(every_row), _ROWS_AT_ONCE):
            rows = every_row[chosen := slice(first, first + _ROWS_AT_ONCE)]
            t_s, pulse_bpm, activity_g, sbp_mmhg, *_, unix_s, utc_offset_s = rows.T
            yield Series(
                count_s=t_s,
                unix_s=unix_s,
                utc_offset_s=utc_offset_s,
                mmhg=rows[:, 3:5],
                bounds_mmhg=rows[:, 5:9],
                pulse_bpm=pulse_bpm,
                activity_g=activity_g,
                worn_s=np.ones_like(t_s),
                pressure_s=np.isfinite(sbp_mmhg).astype(np.float64),
                pulse_s=np.isfinite(pulse_bpm).astype(np.float64),
                reasons=self._reasons[chosen],
                models=self._models[chosen],
            )


def _cuff_readings(rows: Floats, checks: ReplayChecks) -> Iterator[StoredCuffReading]:
    """Each is dated by the reading nearest to it. One from too long before the start was not used, and is left out."""
    marked = [*((check, None) for check in checks.standing()), *checks.withdrawn]
    for check, withdrawn in sorted(marked, key=lambda one: one[0].t_s):
        if check.t_s >= -WAIT_S:
            t_s, *_, unix_s, offset_s = rows[min(int(np.searchsorted(rows[:, 0], check.t_s)), len(rows) - 1)].tolist()
            time = None
            if math.isfinite(unix_s):
                time = datetime.fromtimestamp(unix_s + check.t_s - t_s, timezone(timedelta(seconds=offset_s)))
            yield StoredCuffReading(0, time, "given", check, max(round(check.t_s), 0), withdrawn, None)
