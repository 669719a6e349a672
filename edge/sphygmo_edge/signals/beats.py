"""Streaming R-peak and pulse detectors, in integers, fed whole seconds: one in each row.

Both turn the signal into one hump for each beat and pick the humps with the same rule. The ECG's hump
follows Pan and Tompkins 1985, and the pulse's is the slope sum of Zong et al. 2003. We depart from both in
the threshold: it is a share of the median of recent one-second maxima, not of accepted beats, so that it
recovers from an artefact by itself and needs no search back.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from itertools import islice
from statistics import median_high

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.design import band_pass
from sphygmo_edge.dsp.filters import BiquadsQ31, MovingMeanQ31


def _samples(duration_ms: int) -> int:
    return duration_ms * RATE_HZ // 1000


class Recent:
    """The newest block of a stream and `length_s` - 1 s before it, by sample number. Before the start it is zero."""

    def __init__(self, length_s: int) -> None:
        self._samples: Samples = np.zeros(length_s * RATE_HZ, np.int32)
        self._kept, self.end = (length_s - 1) * RATE_HZ, 0

    def extend(self, block: Samples) -> None:
        self._samples = np.concatenate((self._samples[-self._kept :], block))
        self.end += len(block)

    def between(self, start: int, stop: int) -> Samples:
        first = self.end - len(self._samples)
        return self._samples[start - first : stop - first]

    def at(self, samples: NDArray[np.int64]) -> Samples:
        return self._samples.take(samples + (len(self._samples) - self.end))

    def around(self, samples: ArrayLike, offsets: NDArray[np.int64]) -> Samples:
        """A row for each of `samples`."""
        return self.at(np.asarray(samples, np.int64)[:, None] + offsets)


class _HumpPicker:
    """Keeps the tallest hump within a refractory time, unless it is an echo of the beat before.

    An echo (a T wave, a dicrotic wave) comes early and is much smaller than that beat.
    """

    def __init__(self, threshold_percent: int, refractory_ms: int, echo_percent: int) -> None:
        self._threshold_percent = threshold_percent
        self._refractory = _samples(refractory_ms)
        self._echo_percent = echo_percent
        self._humps = Recent(2)
        self._maxima: deque[int] = deque(maxlen=8)
        self._intervals: deque[int] = deque([RATE_HZ * 3 // 4], maxlen=8)
        self._pending: tuple[int, int] | None = None
        self._last = (-10 * RATE_HZ, 0)

    def process(self, humps: Samples) -> list[list[int]]:
        """The humps that were confirmed in each second."""
        start, length = self._humps.end - 1, humps.shape[1]
        self._humps.extend(humps.ravel())
        thresholds = []
        for highest in humps.max(axis=1).tolist():
            self._maxima.append(highest)
            thresholds.append(median_high(self._maxima) * self._threshold_percent // 100)
        around = self._humps.between(start - 1, self._humps.end)
        middle = around[1:-1]
        floors = np.maximum(around[:-2], np.array(thresholds, np.int32).repeat(length))
        tops = ((middle > floors) & (middle >= around[2:])).nonzero()[0]
        places, heights = (tops + start).tolist(), middle[tops].tolist()
        seconds, first = [], 0
        for end in range(start + length, self._humps.end, length):
            beats: list[int] = []
            stop = bisect_left(places, end, first)
            for at, height in zip(places[first:stop], heights[first:stop], strict=True):
                self._settle(at, beats)
                if self._pending is None or height > self._pending[1]:
                    self._pending = (at, height)
            self._settle(end, beats)
            seconds.append(beats)
            first = stop
        return seconds

    def _settle(self, now: int, beats: list[int]) -> None:
        if self._pending is None or now - self._pending[0] <= self._refractory:
            return
        (at, height), self._pending = self._pending, None
        interval = at - self._last[0]
        early = interval < min(max(_samples(380), median_high(self._intervals) * 6 // 10), _samples(600))
        if early and height * 100 < self._last[1] * self._echo_percent:
            return
        if interval < 2 * RATE_HZ:
            self._intervals.append(interval)
        self._last = (at, height)
        beats.append(at)


def _locate(
    seconds: list[list[int]], recent: Recent, reach: int, measure: Callable[[Samples], Samples]
) -> list[list[int]]:
    """For each hump, the sample in the `reach` before it where `measure` is largest."""
    tops = [top for second in seconds for top in second]
    offsets = measure(recent.around(tops, np.arange(-reach, 1))).argmax(axis=1).tolist()
    beats = (max(top - reach + offset, 0) for top, offset in zip(tops, offsets, strict=True))
    return [list(islice(beats, len(second))) for second in seconds]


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
        return _locate(tops, self._ecg, _samples(120), lambda parts: np.abs(parts - parts[:, :1]))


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
        """The wave must lie within half of full scale."""
        wave_q31 = seconds_q31.ravel()
        before = wave_q31[:1] if self._previous_q31 is None else self._previous_q31
        wave_q31 = np.concatenate((before, wave_q31))
        self._previous_q31 = wave_q31[-1:]
        self._slopes.extend(wave_q31[1:] - wave_q31[:-1])
        weighted = np.maximum(wave_q31, wave_q31 >> self._shift)
        humps = self._mean.process(np.maximum(weighted[1:] - weighted[:-1], 0))
        tops = self._picker.process(humps.reshape(seconds_q31.shape))
        return _locate(tops, self._slopes, self._reach, lambda parts: parts)
