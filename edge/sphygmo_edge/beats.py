"""Streaming R-peak and pulse detectors, in integers, fed a second at a time.

Both turn the signal into one hump for each beat and pick the humps with the same rule. The ECG's hump
follows Pan and Tompkins 1985, and the pulse's is the slope sum of Zong et al. 2003. We depart from both in
the threshold: it is a share of the median of recent one-second maxima, not of accepted beats, so that it
recovers from an artefact by itself and needs no search back.
"""

from collections import deque
from collections.abc import Callable
from statistics import median_high

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.dsp.design import band_pass
from sphygmo_edge.dsp.filters import BiquadsQ31, MovingMeanQ31


def _samples(duration_ms: int) -> int:
    return duration_ms * RATE_HZ // 1000


class Recent:
    """The last few seconds of a stream, addressed by sample number. Before the start it is zero."""

    def __init__(self, length_s: int) -> None:
        self._samples: Samples = np.zeros(length_s * RATE_HZ, np.int32)
        self.end = 0

    def extend(self, block: Samples) -> None:
        self._samples = np.concatenate((self._samples[len(block) :], block))
        self.end += len(block)

    def between(self, start: int, stop: int) -> Samples:
        first = self.end - len(self._samples)
        return self._samples[start - first : stop - first]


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

    def process(self, humps: Samples) -> list[int]:
        self._humps.extend(humps)
        self._maxima.append(humps.item(humps.argmax()))
        threshold = median_high(self._maxima) * self._threshold_percent // 100
        start = self._humps.end - len(humps) - 1
        around = self._humps.between(start - 1, self._humps.end)
        middle = around[1:-1]
        tops = ((middle > np.maximum(around[:-2], threshold)) & (middle >= around[2:])).nonzero()[0]
        beats: list[int] = []
        for at, height in zip((tops + start).tolist(), middle[tops].tolist(), strict=True):
            self._settle(at, beats)
            if self._pending is None or height > self._pending[1]:
                self._pending = (at, height)
        self._settle(self._humps.end - 1, beats)
        return beats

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


def _locate(tops: list[int], recent: Recent, reach: int, measure: Callable[[Samples], Samples]) -> list[int]:
    """For each hump, the sample in the `reach` before it where `measure` is largest."""
    return [max(top - reach + int(measure(recent.between(top - reach, top + 1)).argmax()), 0) for top in tops]


class RPeakDetector:
    """Gives the sample numbers of R peaks of either polarity, about 0.3 s after each."""

    def __init__(self) -> None:
        self._qrs_band = BiquadsQ31(band_pass(10, 25, RATE_HZ))
        self._mean = MovingMeanQ31(_samples(96))
        self._picker = _HumpPicker(threshold_percent=30, refractory_ms=220, echo_percent=55)
        self._ecg = Recent(2)

    def process(self, ecg_q31: Samples) -> list[int]:
        self._ecg.extend(ecg_q31)
        tops = self._picker.process(self._mean.process(np.abs(self._qrs_band.process(ecg_q31))))
        return _locate(tops, self._ecg, _samples(120), lambda part: np.abs(part - part[0]))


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

    def process(self, wave_q31: Samples) -> list[int]:
        """`wave_q31` must lie within half of full scale."""
        before = wave_q31[:1] if self._previous_q31 is None else self._previous_q31
        wave_q31 = np.concatenate((before, wave_q31))
        self._previous_q31 = wave_q31[-1:]
        self._slopes.extend(wave_q31[1:] - wave_q31[:-1])
        weighted = np.maximum(wave_q31, wave_q31 >> self._shift)
        tops = self._picker.process(self._mean.process(np.maximum(weighted[1:] - weighted[:-1], 0)))
        return _locate(tops, self._slopes, self._reach, lambda part: part)
