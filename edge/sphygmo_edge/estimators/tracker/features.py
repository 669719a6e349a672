"""What the tracker keeps of each pulse. Nothing in it depends on the PPG's gain.

The pulses are cut from the PPG behind a low-pass alone: a high-pass would mix each with the ones before it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.dsp.design import low_pass
from sphygmo_edge.dsp.filters import BiquadsQ31
from sphygmo_edge.estimators.estimator import Observation, Values
from sphygmo_edge.estimators.inputs.pulses import (
    LONGEST_SAMPLES,
    MS_PER_SAMPLE,
    SHORTEST_SAMPLES,
    RPeakTimes,
    feet_and_exact_upstrokes,
)
from sphygmo_edge.estimators.tracker.arrival import ArrivalFollower
from sphygmo_edge.estimators.tracker.shape import BENDS, HEIGHTS, ONE_Q14, OUTLINE, Integers, Shapes, measure_pulses
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import BANDS_HZ, Second

_BROAD = OUTLINE + 1
"""The outline and the log of the interval are the pulse's broad measures."""
PULSE_WIDTH = HEIGHTS + BENDS + 2 * _BROAD
"""How many columns describe the pulse's shape and rate. They come first in a row of features."""
SLOW = slice(PULSE_WIDTH - _BROAD, PULSE_WIDTH)
"""The columns that hold the running means of the broad measures."""
BROAD = slice(SLOW.start - _BROAD, SLOW.start)
"""The columns that hold the broad measures themselves."""
UNEVEN = slice(PULSE_WIDTH, PULSE_WIDTH + 3)
"""The columns that say how much the pulse differs from the one before in interval, size and shape."""
ARRIVAL, SLOW_ARRIVAL, FEATURES = range(UNEVEN.stop, UNEVEN.stop + 3)
"""The columns of the arrival time and of its running mean, and the number of all columns."""
OTHER_BEAT_MS = 100
"""Arrival times this far apart were taken from different R peaks."""

_SLOW_S, _SLOW_ARRIVAL_S = 20, 30
_MS_PER_Q8 = MS_PER_SAMPLE / 256
_REACH = 5
"""The steepest rise lies within this many samples of the band-passed wave's."""


class _FadingMean:
    """A running mean in which a value's weight falls by a factor of e in each `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s, self._weight, self._t_s = span_s, 0.0, 0.0
        self.means: list[float] = []

    def add(self, t_s: float, values: list[float]) -> list[float]:
        weight = self._weight = 1 + self._weight * math.exp((self._t_s - t_s) / self._span_s)
        self._t_s = t_s
        self.means = [mean + (value - mean) / weight for mean, value in zip(self.means or values, values, strict=True)]
        return self.means


class _Cut(NamedTuple):
    """Where a pulse lies, in samples. `second` is the second of the batch in which the next pulse was confirmed."""

    second: int
    foot: int
    upstroke_q8: int
    end: int
    next_upstroke_q8: int


class PulseObserver:
    """Gives a row of features for each pulse, once the next has begun. Without an ECG the arrival times are NaN."""

    def __init__(self) -> None:
        self._low_pass = BiquadsQ31([low_pass(BANDS_HZ[Signal.PPG][1], RATE_HZ)])
        self._ppg, self._r_peaks, self._follower = Recent(5), RPeakTimes(), ArrivalFollower()
        self._start: tuple[int, int] | None = None
        self._last: Integers | None = None
        self._slow, self._slow_arrival = _FadingMean(_SLOW_S), _FadingMean(_SLOW_ARRIVAL_S)

    def process(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        cuts, rows = self._measure([cut for cut in self._cut(seconds) if goods[cut.second]])
        observations: list[list[Observation]] = []
        at = 0
        for i, second in enumerate(seconds):
            self._r_peaks.process(second)
            observations.append([])
            while at < len(cuts) and cuts[at].second == i:
                row, t_s = rows[at], cuts[at].end / RATE_HZ
                row[SLOW] = self._slow.add(t_s, row[BROAD].tolist())
                row[ARRIVAL], row[SLOW_ARRIVAL] = self._arrivals_ms(t_s, cuts[at].upstroke_q8 * _MS_PER_Q8)
                observations[i].append(Observation(t_s, row))
                at += 1
        return observations

    def _cut(self, seconds: Sequence[Second]) -> list[_Cut]:
        traces = [second.traces[Signal.PPG] for second in seconds]
        self._ppg.extend(self._low_pass.process(np.concatenate([trace.unfiltered_q31 for trace in traces])))
        beats = np.array([beat for trace in traces for beat in trace.beats], np.int64)
        near = self._ppg.around(beats, np.arange(-_REACH - 1, _REACH + 1))
        upstrokes = beats - _REACH + (near[:, 1:] - near[:, :-1]).argmax(axis=1)
        confirmed = [i for i, trace in enumerate(traces) for _ in trace.beats]
        cuts = []
        for second, end in zip(confirmed, feet_and_exact_upstrokes(self._ppg, upstrokes.tolist(), 256), strict=True):
            if self._start is not None and SHORTEST_SAMPLES <= end[0] - self._start[0] <= LONGEST_SAMPLES:
                cuts.append(_Cut(second, *self._start, *end))
            self._start = end
        return cuts

    def _measure(self, cuts: list[_Cut]) -> tuple[list[_Cut], Values]:
        """The cuts that hold a real pulse, and their features. The running means and arrival times are left open."""
        rows = np.empty((len(cuts), FEATURES))
        if not cuts:
            return cuts, rows
        _, feet, upstrokes_q8, ends, next_upstrokes_q8 = np.array(cuts, np.int64).T
        shapes = measure_pulses(self._ppg, feet, upstrokes_q8, ends)
        if not shapes.sizes_q31.all():
            return self._measure([cut for cut, size_q31 in zip(cuts, shapes.sizes_q31, strict=True) if size_q31])
        intervals_q8 = np.maximum(next_upstrokes_q8 - upstrokes_q8, 1)
        rows[:, : BROAD.stop - 1], rows[:, BROAD.stop - 1] = shapes.measures, np.log(intervals_q8 * _MS_PER_Q8)
        rows[:, UNEVEN] = self._unevenness(intervals_q8, shapes)
        return cuts, rows

    def _unevenness(self, intervals_q8: Integers, shapes: Shapes) -> Values:
        pulses = np.column_stack((intervals_q8, shapes.sizes_q31, shapes.heights_q14))
        earlier = np.concatenate((pulses[:1] if self._last is None else self._last, pulses[:-1]))
        self._last = pulses[-1:]
        in_shape = np.abs(pulses[:, 2:] - earlier[:, 2:]).sum(axis=1) / (HEIGHTS * ONE_Q14)
        return np.column_stack((np.abs(np.log(pulses[:, :2] / earlier[:, :2])), in_shape))

    def _arrivals_ms(self, t_s: float, upstroke_ms: float) -> tuple[float, float]:
        """Bedside monitors put a sawtooth of 30 ms into the arrival time, which the slow one partly evens out."""
        if (arrival_ms := self._follower.arrival_ms(upstroke_ms, self._r_peaks.times_ms)) is None:
            return math.nan, math.nan
        if self._slow_arrival.means and abs(arrival_ms - self._slow_arrival.means[0]) > OTHER_BEAT_MS:
            self._slow_arrival = _FadingMean(_SLOW_ARRIVAL_S)
        return arrival_ms, self._slow_arrival.add(t_s, [arrival_ms])[0]
