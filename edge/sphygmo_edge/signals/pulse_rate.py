"""The pulse's rate and rhythm from the times of its beats, and the choice between the ECG's and the PPG's."""

from collections import deque
from collections.abc import Mapping
from functools import lru_cache

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.checks import FAST_PULSE, SLOW_PULSE
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.trace import ECG, OK, PPG, Trace
from sphygmo_edge.signals.trace import Pulse as Pulse

_WINDOW_SAMPLES = 8 * RATE_HZ
_LONGEST_INTERVAL_SAMPLES = 3 * RATE_HZ
_USUAL_PERCENT = 15
"""An interval this close to the median is a usual one."""
_RHYTHM_BEATS = 24
_UNEVEN_PERCENT, _IRREGULAR_PERCENT = 14, 25
"""A rhythm is irregular when over 25 % of its intervals differ from the one before by more than 14 %.

Breathing makes a young heart's intervals swing widely too, but in smaller steps than that.
"""
_LEAST_PAIRS = 3
_MIN_STEADY_BEATS, _SHORTEST_STEADY_SAMPLES = 6, RATE_HZ // 2


class BeatCounter:
    """The mean rate of one channel's beats over the last 8 s."""

    def __init__(self) -> None:
        self._intervals: deque[int] = deque()
        self._total_samples = 0
        """The sum of the intervals."""
        self._uneven: deque[bool] = deque(maxlen=_RHYTHM_BEATS)
        self._last_beat = -_WINDOW_SAMPLES
        self._quiet_s = 0

    def count(self, trace: Trace, quiet: bool) -> None:
        """Set the trace's pulse, and refuse the trace if no heart has that pulse.

        Only beats from `quiet` seconds, in which the wearer did not move, count towards the rhythm.
        """
        good = trace.status is OK
        self._quiet_s = 0 if trace.beats else self._quiet_s + 1
        if self._quiet_s > 2 or not (good or trace.status in (Status.WARMING_UP, Status.POOR_SIGNAL)):
            self._intervals.clear()
            self._total_samples = 0
        if not (good and quiet):
            self._uneven.clear()
        self._add(trace.beats)
        if len(self._intervals) < 2:
            return
        if good:
            rate_bpm, alternates = self._good_rate_bpm()
            if failure := trace.findings.fails(SLOW_PULSE, rate_bpm) or trace.findings.fails(FAST_PULSE, rate_bpm):
                trace.refuse(failure)
            else:
                trace.pulse = Pulse(rate_bpm, alternates or self._is_irregular(), alternates)
        elif trace.status is Status.POOR_SIGNAL:
            # A signal too poor for a pressure still gives a pulse if its beats are steady, which noise's are not.
            median, usual = self._usual_intervals()
            if len(usual) >= _MIN_STEADY_BEATS and median >= _SHORTEST_STEADY_SAMPLES:
                trace.pulse = Pulse(_rate_bpm(len(usual), sum(usual)), None)

    def _add(self, beats: list[int]) -> None:
        intervals = self._intervals
        for beat in beats:
            interval, self._last_beat = beat - self._last_beat, beat
            if 0 < interval <= _LONGEST_INTERVAL_SAMPLES:
                if intervals:
                    self._uneven.append(100 * abs(interval - intervals[-1]) > _UNEVEN_PERCENT * interval)
                intervals.append(interval)
                self._total_samples += interval
        while self._total_samples > _WINDOW_SAMPLES:
            self._total_samples -= intervals.popleft()

    def _usual_intervals(self) -> tuple[int, list[int]]:
        """The median interval, and those close to it. There are none unless they fill 70 % of the time."""
        ordered = sorted(self._intervals)
        median = ordered[len(ordered) // 2]
        slack = _USUAL_PERCENT * median // 100
        if median - slack <= ordered[0] and ordered[-1] <= median + slack:
            return median, ordered
        usual = [interval for interval in ordered if abs(interval - median) <= slack]
        return median, usual if 10 * sum(usual) >= 7 * self._total_samples else []

    def _good_rate_bpm(self) -> tuple[float, bool]:
        """The rate, and whether the intervals alternate.

        It leaves out intervals that a missed or false beat made. In an uneven rhythm, only the extreme ones are.
        """
        median, usual = self._usual_intervals()
        if len(usual) == len(self._intervals):
            return _rate_bpm(len(usual), self._total_samples), False
        if pairs := self._whole_pairs():
            # In a pulse that is too slow for a heart, the dicrotic wave comes late enough to pass for an early beat.
            pairs_bpm = _rate_bpm(len(pairs) // 2, sum(pairs))
            return pairs_bpm if pairs_bpm < SLOW_PULSE.limit else _rate_bpm(len(pairs), sum(pairs)), True
        kept = usual or [interval for interval in self._intervals if 5 * median < 10 * interval < 18 * median]
        return _rate_bpm(len(kept), sum(kept)), False

    def _whole_pairs(self) -> list[int]:
        """The intervals in twos, if they are short and long by turns, as in bigeminy. Then neither kind is usual."""
        intervals = [*self._intervals][len(self._intervals) % 2 :]
        firsts, seconds = intervals[::2], intervals[1::2]
        if len(firsts) < _LEAST_PAIRS:
            return []
        shorts, longs = sorted((firsts, seconds))
        return intervals if (100 + _UNEVEN_PERCENT) * max(shorts) < 100 * min(longs) else []

    def _is_irregular(self) -> bool | None:
        seen, enough = len(self._uneven), _RHYTHM_BEATS // 2
        if seen >= enough:
            return 100 * self._uneven.count(True) > _IRREGULAR_PERCENT * seen
        return 100 * self._uneven.count(True) > _IRREGULAR_PERCENT * enough or None


@lru_cache(maxsize=1024)
def _rate_bpm(intervals: int, total_samples: int) -> float:
    return round(60 * RATE_HZ * intervals / total_samples, 1)


class PulseMeter:
    """Chooses the pulse to show. It prefers the ECG's, since not every heartbeat makes a pulse.

    An ECG that counts half as many beats again as the PPG is taking T waves for beats, and is passed over
    until the two agree, or the PPG shows the beats that it missed.
    """

    def __init__(self) -> None:
        self._ecg_doubles = False

    def process(self, traces: Mapping[Signal, Trace], ppg_squeezed: bool) -> Pulse | None:
        """`ppg_squeezed` says that a cuff is inflated on the PPG's arm, so that its pulse means nothing."""
        ppg = traces[PPG].pulse if PPG in traces and not ppg_squeezed else None
        ecg = traces[ECG].pulse if ECG in traces else None
        if ecg is not None and ppg is not None:
            self._ecg_doubles = ecg.rate_bpm > 1.5 * ppg.rate_bpm
        elif self._ecg_doubles and traces[PPG].hides_beats:
            self._ecg_doubles = False
        return ppg if ecg is None or self._ecg_doubles else ecg
