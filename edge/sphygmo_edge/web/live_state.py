"""What the page shows. The live loop leaves the newest view here, and the server's thread turns it into JSON."""

import math
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from statistics import fmean
from typing import NamedTuple

import numpy as np

from sphygmo_edge.calibration.point import Withdrawal
from sphygmo_edge.channels import Samples
from sphygmo_edge.clock import Clock
from sphygmo_edge.console.view import View
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.device.hooks import CuffReading, CuffWithdrawn, Event, Withdraw
from sphygmo_edge.history.reader import StoredCuffReading
from sphygmo_edge.history.rows import MinuteMean
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.signals.activity import describe_activity
from sphygmo_edge.web import wording

TREND_S = 6 * 3600
_POINT_S = 10
"""The trend keeps one reading of every so many seconds."""
_STORED_GAP_S = 90
"""The history gives a point a minute. Two that lie further apart than this have a gap between them."""
_SPANS_S = (300, 900, 3600, 3 * 3600, TREND_S)
_SENT_POINTS, _LISTED_CUFF_READINGS = 180, 5
_MAX_AGE_S = 3.5
"""Should the live loop ever hang, its last numbers are withdrawn after this time."""
_TREND_FIELDS = ("sbp_mmhg", "dbp_mmhg", "sbp_low_mmhg", "sbp_high_mmhg", "dbp_low_mmhg", "dbp_high_mmhg")
_SHOWN_FIELDS = (*_TREND_FIELDS, "t_s", "pulse_bpm", "status", "irregular", "calibration_age_s", "category")

_Point = tuple[float, tuple[float | None, ...]]
"""A time on the trend's own clock, and the pressures of that time."""


class Demo(NamedTuple):
    """How many seconds a simulated wearer lasts, and how many times faster than real time it is played."""

    length_s: float
    speed: float


@dataclass(frozen=True)
class _Listed:
    """A cuff reading on the trend's clock. Its number tells it from another with the same pressures."""

    number: int
    cuff: Calibration
    role: Role


class LiveState:
    """The trend's clock is the steady one, which needs no date. A fast replay, like the demo, pushes it ahead."""

    def __init__(self, clock: Clock, demo: Demo | None = None) -> None:
        self._clock, self._demo = clock, demo
        self._view = View(model="", source="")
        self._heard_s = clock.steady_s()
        self._t_s = self._ahead_s = self._next_point_s = 0.0
        self._read_s: float | None = None
        """Where the newest reading, the one of `_t_s`, lies on the trend's clock."""
        self._lock = threading.Lock()
        self._points: deque[_Point] = deque(maxlen=TREND_S // _POINT_S)
        self._cuff_readings: deque[_Listed] = deque(maxlen=100)
        self._numbers = count()
        self._began_s = self._now_s()
        self._sweep_count, self._stop_is_waiting = 0, False

    def hear(self, event: Event) -> None:
        if isinstance(event, View):
            measuring = event.cuff_state in wording.MEASURING
            if not measuring:
                self._stop_is_waiting = False
            self._sweep_count += measuring and self._view.cuff_state not in wording.MEASURING
            self._view = event
        elif isinstance(event, Reading):
            self._heard_s = self._clock.steady_s()
            if event.status != Status.STALE:
                # The trend's clock never lets a reading lie in its future.
                self._read_s = self._now_s() if self._read_s is None else self._read_s + event.t_s - self._t_s
                self._ahead_s = max(self._ahead_s, self._read_s - self._heard_s)
                self._read_s, self._t_s = max(self._read_s, self._now_s() - _MAX_AGE_S), event.t_s
            if event.sbp_mmhg is not None and self._now_s() >= self._next_point_s:
                self._next_point_s = self._now_s() + _POINT_S - 0.5
                with self._lock:
                    self._points.append((self._now_s(), _pressures(event)))
        elif isinstance(event, CuffReading):
            self._list(Calibration(self._now_s() - event.age_s, event.sbp_mmhg, event.dbp_mmhg), event.role)
        elif isinstance(event, CuffWithdrawn):
            self._withdraw(event)

    def note_stop(self) -> None:
        """A stop is on its way to the live loop. The page says "stopping" from now on, even if that loop hangs."""
        self._stop_is_waiting = self._view.cuff_state in wording.MEASURING

    def find_cuff_reading(self, sbp_mmhg: float, dbp_mmhg: float, age_s: float | None) -> Withdraw | None:
        """The request that takes back one of the trend's cuff readings."""
        with self._lock:
            found = self._find(sbp_mmhg, dbp_mmhg, age_s)
        return None if found is None else Withdraw(sbp_mmhg, dbp_mmhg, self._now_s() - found.t_s)

    def remember(self, minutes: Iterable[Reading], cuff_readings: Iterable[StoredCuffReading]) -> None:
        """Begin the trend with the stored hours before this run."""
        boot_unix_s = self._clock.unix_s() - self._now_s()
        for minute in minutes:
            if isinstance(minute, MinuteMean) and minute.time is not None and minute.sbp_mmhg is not None:
                end_s = datetime.fromisoformat(minute.time).timestamp() - boot_unix_s
                if not self._points or end_s - self._points[-1][0] > _STORED_GAP_S:
                    # The line begins where the minute's pressures did, so that a single minute is more than a dot.
                    self._points.append((end_s - minute.mean_of_s, _pressures(minute)))
                self._points.append((end_s, _pressures(minute)))
        for cuff in cuff_readings:
            if cuff.time is not None:
                self._list(Calibration(cuff.time.timestamp() - boot_unix_s, *cuff.check.cuff_mmhg), cuff.check.role)

    def now(self) -> dict[str, object]:
        view = self._view
        reading = view.reading or Reading(t_s=0, status=Status.WARMING_UP)
        if view.reading is not None and self._clock.steady_s() - self._heard_s > _MAX_AGE_S:
            reading = Reading(t_s=reading.t_s, status=Status.STALE)
        arriving = reading.status != Status.STALE
        squeeze_words = wording.squeeze_words(view, reading.cuff_mmhg, self._stop_is_waiting)
        return {name: getattr(reading, name) for name in _SHOWN_FIELDS} | {
            "status_words": wording.status_words(reading.status) if view.reading else "Waiting for the sensor",
            "activity": None if reading.activity_g is None else describe_activity(reading.activity_g),
            "alarms": view.alarms,
            "notice": view.notice,
            "advice": view.advice,
            "has_cuff": view.has_cuff,
            "cuff_state": view.cuff_state,
            "sweep_mmhg": reading.cuff_mmhg if view.sweep else None,
            "sweep_count": self._sweep_count,
            "heeds_stop": self._stop_is_waiting or view.cuff_state not in wording.MEASURING,
            "squeeze_words": squeeze_words,
            "rest_words": "" if squeeze_words else wording.rest_words(view, reading.cuff_mmhg),
            "halt_words": wording.halt_words(view),
            "cuff_readings": [self._describe(one) for one in self._listed()[::-1][:_LISTED_CUFF_READINGS]],
            "simulated": self._demo is not None,
            "demo_left_s": self._demo and (self._demo.length_s - reading.t_s) / (self._demo.speed or math.inf),
            "waves": {
                name: _heights(view.waveforms[name]) for name in ("ppg", "ecg") if arriving and name in view.waveforms
            },
        }

    def trend(self) -> dict[str, object]:
        """Points and cuff readings, each as its age in seconds followed by its pressures."""
        now_s = self._now_s()
        cuffs = [one for one in self._listed() if now_s - one.cuff.t_s <= TREND_S]
        with self._lock:
            points = [(now_s - at_s, mmhg) for at_s, mmhg in self._points if now_s - at_s <= TREND_S]
        oldest_s = max([0, *(age_s for age_s, _ in points), *(now_s - one.cuff.t_s for one in cuffs)])
        span_s = next(span_s for span_s in _SPANS_S if span_s >= oldest_s)
        step_s = max(span_s // _SENT_POINTS, _POINT_S)
        bins: dict[int, list[_Point]] = {}
        for age_s, mmhg in points:
            bins.setdefault(math.floor((now_s - age_s) / step_s), []).append((age_s, mmhg))
        return {
            "span_s": span_s,
            "step_s": step_s,
            "points": [_mean_point(bins[key]) for key in sorted(bins)],
            "stored_age_s": round(now_s - self._began_s),
            "cuff_readings": [[round(now_s - one.cuff.t_s), one.cuff.sbp_mmhg, one.cuff.dbp_mmhg] for one in cuffs],
            "cuff_roles": [one.role for one in cuffs],
        }

    def _list(self, cuff: Calibration, role: Role) -> None:
        with self._lock:
            self._cuff_readings.append(_Listed(next(self._numbers), cuff, role))

    def _listed(self) -> list[_Listed]:
        with self._lock:
            return sorted(self._cuff_readings, key=lambda one: one.cuff.t_s)

    def _describe(self, one: _Listed) -> dict[str, object]:
        pressures = {"sbp_mmhg": one.cuff.sbp_mmhg, "dbp_mmhg": one.cuff.dbp_mmhg}
        return {
            "number": one.number,
            "age_s": max(round(self._now_s() - one.cuff.t_s), 0),
            **pressures,
            "role": one.role,
        }

    def _find(self, sbp_mmhg: float, dbp_mmhg: float, age_s: float | None) -> Calibration | None:
        t_s = None if age_s is None else self._now_s() - age_s
        return Withdrawal(sbp_mmhg, dbp_mmhg, t_s).find(one.cuff for one in self._cuff_readings)

    def _withdraw(self, withdrawn: CuffWithdrawn) -> None:
        """The reading leaves the trend, and so do the pressures that rested on it."""
        with self._lock:
            if (found := self._find(withdrawn.sbp_mmhg, withdrawn.dbp_mmhg, withdrawn.age_s)) is not None:
                self._cuff_readings.remove(next(one for one in self._cuff_readings if one.cuff is found))
                until_s = found.t_s + withdrawn.rested_s + 1 if withdrawn.rested_s else found.t_s
                kept = [point for point in self._points if not found.t_s < point[0] <= until_s]
                self._points = deque(kept, self._points.maxlen)

    def _now_s(self) -> float:
        return self._clock.steady_s() + self._ahead_s


def _pressures(reading: Reading) -> tuple[float | None, ...]:
    return tuple(getattr(reading, name) for name in _TREND_FIELDS)


def _mean_point(points: Sequence[_Point]) -> list[float | None]:
    columns = zip(*((age_s, *mmhg) for age_s, mmhg in points), strict=True)
    known = ([value for value in column if value is not None] for column in columns)
    return [round(fmean(values), 1) if values else None for values in known]


def _heights(seconds: Sequence[Samples]) -> list[int]:
    """A waveform scaled to run from 0 to 255."""
    wave = np.concatenate(seconds, dtype=np.float64)
    heights: list[int] = ((wave - wave.min()) * (255 / max(np.ptp(wave), 1))).astype(np.uint8).tolist()
    return heights
