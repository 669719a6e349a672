"""Streaming detectors of R peaks and pulses, in integers. They take whole seconds, one in each row of an array.

Both turn the signal into one hump for each beat and pick the humps with the same rule. The ECG's hump
follows Pan and Tompkins 1985, and the pulse's is the slope sum of Zong et al. 2003. We depart from both in
the threshold: it is a share of the median of recent one-second maxima, not of accepted beats, so that it
recovers from an artefact by itself and needs no search back.
"""

from collections import deque

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.design import band_pass
from sphygmo_edge.dsp.filters import BiquadsQ31, MovingMeanQ31


def _samples(duration_ms: int) -> int:
    return duration_ms * RATE_HZ // 1000


_ALWAYS_EARLY, _NEVER_EARLY = _samples(380), _samples(600)
"""Between these times after a beat, a hump is early if it comes within 60 % of the usual interval."""
_MAXIMA = 8


class Recent:
    """The recent part of a stream at 125 Hz, addressed by sample numbers that count from the stream's start.

    It holds the newest block and the `length_s` - 1 seconds before that. Samples before the start read as zero.
    """

    def __init__(self, length_s: int) -> None:
        self._samples: Samples = np.zeros(length_s * RATE_HZ, np.int32)
        self._kept, self._first, self.end = (length_s - 1) * RATE_HZ, -length_s * RATE_HZ, 0

    def extend(self, block: Samples) -> None:
        self._samples = np.concatenate((self._samples[-self._kept :], block))
        self._first = self.end - self._kept
        self.end += len(block)

    def between(self, start: int, stop: int) -> Samples:
        return self._samples[start - self._first : stop - self._first]


class _HumpPicker:
    """Keeps the tallest hump within a refractory time, unless it is an echo of the beat before.

    An echo (a T wave, a dicrotic wave) comes early and is much smaller than that beat.
    """

    def __init__(self, threshold_percent: int, refractory_ms: int, echo_percent: int) -> None:
        self._threshold_percent = threshold_percent
        self._refractory = _samples(refractory_ms)
        self._echo_percent = echo_percent
        self._last_two: Samples = np.zeros(2, np.int32)
        self._end = 0
        self._maxima: deque[int] = deque(maxlen=_MAXIMA)
        self._intervals: deque[int] = deque([RATE_HZ * 3 // 4], maxlen=8)
        self._pending: tuple[int, int] | None = None
        """The sample number and the height of a hump that a taller one may still replace."""
        self._last = (-10 * RATE_HZ, 0)
        """The same of the last beat."""

    def process(self, humps: Samples) -> list[list[int]]:
        """The humps that were confirmed in each second."""
        start, length = self._end - 1, humps.shape[1]
        self._end += humps.size
        thresholds = []
        for highest in np.maximum.reduce(humps, 1).tolist():
            self._maxima.append(highest)
            thresholds.append(self._beat_height() * self._threshold_percent // 100)
        # A top is higher than the threshold and the sample before it, and no lower than the sample after it.
        around = np.concatenate((self._last_two, humps.ravel()))
        middle, self._last_two = around[1:-1], around[-2:]
        floors = np.maximum(around[:-2], np.array(thresholds, np.int32).repeat(length))
        tops = ((middle > floors) & (middle >= around[2:])).nonzero()[0].tolist()
        seconds: list[list[int]] = [[] for _ in thresholds]
        for top in tops:
            at, height = start + top, middle.item(top)
            self._settle(at, start, seconds)
            if self._pending is None or height > self._pending[1]:
                self._pending = (at, height)
        self._settle(self._end - 1, start, seconds)
        return seconds

    def _beat_height(self) -> int:
        """The median of the recent maxima. In a very slow pulse most seconds have no beat, but any three have one."""
        ordered = sorted(self._maxima)
        median = ordered[len(ordered) // 2]
        if len(ordered) < _MAXIMA or 4 * median > 3 * ordered[-2]:
            return median
        maxima = list(self._maxima)
        return max(median, min(max(maxima[start : start + 3]) for start in range(_MAXIMA - 2)))

    def _settle(self, now: int, start: int, seconds: list[list[int]]) -> None:
        """If no taller hump can follow the pending one any more, add it to the second in which that became so."""
        if self._pending is None or now - self._pending[0] <= self._refractory:
            return
        (at, height), self._pending = self._pending, None
        interval = at - self._last[0]
        small = height * 100 < self._last[1] * self._echo_percent
        if small and interval < min(max(_ALWAYS_EARLY, _high_median(self._intervals) * 6 // 10), _NEVER_EARLY):
            return
        if interval < 2 * RATE_HZ:
            self._intervals.append(interval)
        self._last = (at, height)
        seconds[(at + self._refractory - start) // RATE_HZ].append(at)


def _high_median(values: deque[int]) -> int:
    return sorted(values)[len(values) // 2]


class RPeakDetector:
    """Gives the sample numbers of R peaks of either polarity, about 0.3 s after each."""

    def __init__(self) -> None:
        self._qrs_band = BiquadsQ31(band_pass(10, 25, RATE_HZ))
        self._mean = MovingMeanQ31(_samples(96))
        self._picker = _HumpPicker(threshold_percent=30, refractory_ms=220, echo_percent=55)
        self._ecg = Recent(2)

    def process(self, seconds_q31: Samples) -> list[list[int]]:
        ecg_q31 = seconds_q31.ravel()
        self._ecg.extend(ecg_q31)
        humps = self._mean.process(np.abs(self._qrs_band.process(ecg_q31)))
        tops = self._picker.process(humps.reshape(seconds_q31.shape))
        return [[self._peak(top) for top in second] for second in tops]

    def _peak(self, top: int) -> int:
        """The sample in the 120 ms before a hump's top that lies furthest from the first of them."""
        start = top - _samples(120)
        part = self._ecg.between(start, top + 1)
        return max(start + int(np.abs(part - part[0]).argmax()), 0)


class PulseDetector:
    """Gives the sample numbers of the steepest rise of each PPG or pressure pulse, about 0.3 s after it.

    A high-pass makes a wave rebound towards zero after each pulse. So in a `band_passed` wave, a rise below zero
    counts for a quarter.
    """

    def __init__(self, band_passed: bool = False) -> None:
        self._shift = 2 if band_passed else 0
        self._reach = _samples(160 if band_passed else 96)
        self._mean = MovingMeanQ31(_samples(96))
        self._picker = _HumpPicker(threshold_percent=30, refractory_ms=280, echo_percent=70)
        self._slopes = Recent(2)
        self._previous_q31: Samples | None = None

    def process(self, seconds_q31: Samples) -> list[list[int]]:
        """The beats that were confirmed in each row. The wave must lie within half of full scale."""
        wave_q31 = seconds_q31.ravel()
        before = wave_q31[:1] if self._previous_q31 is None else self._previous_q31
        wave_q31 = np.concatenate((before, wave_q31))
        self._previous_q31 = wave_q31[-1:]
        self._slopes.extend(wave_q31[1:] - wave_q31[:-1])
        weighted = np.maximum(wave_q31, wave_q31 >> self._shift)
        humps = self._mean.process(np.maximum(weighted[1:] - weighted[:-1], 0))
        tops = self._picker.process(humps.reshape(seconds_q31.shape))
        return [[self._steepest(top) for top in second] for second in tops]

    def _steepest(self, top: int) -> int:
        start = top - self._reach
        return max(start + int(self._slopes.between(start, top + 1).argmax()), 0)
