"""The pulse's rate and rhythm, from beat times."""

from collections import deque
from dataclasses import dataclass

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.reading import Status
from sphygmo_edge.signal_path import Trace

_WINDOW = 8 * RATE_HZ
_LONGEST_INTERVAL = 3 * RATE_HZ
_RHYTHM_BEATS = 24
_UNEVEN_PERCENT, _IRREGULAR_PERCENT = 10, 35
"""A rhythm is irregular when over 35 % of its intervals differ from the one before by more than 10 %."""


@dataclass(frozen=True)
class Pulse:
    rate_bpm: float
    irregular: bool


class PulseMeter:
    def __init__(self) -> None:
        self._intervals: deque[int] = deque()
        self._uneven: deque[bool] = deque(maxlen=_RHYTHM_BEATS)
        self._last_beat: int | None = None
        self._good = False

    def add(self, trace: Trace) -> None:
        self._good = trace.status == Status.OK
        if not self._good and trace.status != Status.WARMING_UP:
            self._intervals.clear()
            self._uneven.clear()
        for beat in trace.beats:
            if self._last_beat is not None and 0 < (interval := beat - self._last_beat) <= _LONGEST_INTERVAL:
                if self._intervals:
                    self._uneven.append(100 * abs(interval - self._intervals[-1]) > _UNEVEN_PERCENT * interval)
                self._intervals.append(interval)
            self._last_beat = beat
        while sum(self._intervals) > _WINDOW:
            self._intervals.popleft()

    def read(self) -> Pulse | None:
        """The mean rate over 8 s, leaving out intervals that a missed or false beat made."""
        if not self._good or len(self._intervals) < 2:
            return None
        usual = sorted(self._intervals)[(len(self._intervals) - 1) // 2]
        kept = [interval for interval in self._intervals if 5 * usual < 10 * interval < 18 * usual]
        irregular = 100 * sum(self._uneven) > _IRREGULAR_PERCENT * max(len(self._uneven), _RHYTHM_BEATS // 2)
        return Pulse(round(60 * RATE_HZ * len(kept) / sum(kept), 1), irregular)
