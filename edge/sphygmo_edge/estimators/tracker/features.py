"""What the tracker keeps of each pulse. Nothing in it depends on the PPG's gain.

The pulses are cut from the PPG behind a low-pass alone: a high-pass would mix each with the ones before it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.dsp.design import low_pass
from sphygmo_edge.dsp.filters import BiquadsQ31
from sphygmo_edge.estimators.estimator import Observation, Values
from sphygmo_edge.estimators.inputs.pulses import (
    LONGEST_SAMPLES,
    MS_PER_SAMPLE,
    SHORTEST_SAMPLES,
    RPeakTimes,
    foot_and_exact_upstroke,
)
from sphygmo_edge.estimators.tracker.arrival import ArrivalFollower
from sphygmo_edge.estimators.tracker.shape import BENDS, HEIGHTS, ONE_Q14, OUTLINE, Shapes, measure_pulses
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.path import BANDS_HZ, Second
from sphygmo_edge.signals.trace import PPG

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
_ALL_HEIGHTS = np.ones(HEIGHTS)
_NO_ARRIVALS = (math.nan, math.nan)


class _FadingMean:
    """A running mean in which a value's weight falls by a factor of e in each `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s, self._weight, self._t_s = span_s, 0.0, 0.0
        self.means: list[float] = []

    def add(self, t_s: float, values: list[float]) -> list[float]:
        weight = self._weight = 1 + self._weight * math.exp((self._t_s - t_s) / self._span_s)
        self._t_s = t_s
        self.means = [mean + (values[i] - mean) / weight for i, mean in enumerate(self.means or values)]
        return self.means


@dataclass(slots=True)
class _Cut:
    """Where a pulse lies, in samples. `second` is the second of the batch in which the next pulse was confirmed."""

    second: int
    foot: int
    end: int
    upstroke_q8: int
    interval_q8: int


class PulseObserver:
    """Gives a row of features for each pulse, once the next has begun. Without an ECG the arrival times are NaN."""

    def __init__(self) -> None:
        self._low_pass = BiquadsQ31([low_pass(BANDS_HZ[PPG][1], RATE_HZ)])
        self._ppg, self._slopes = Recent(5), Recent(2)
        self._r_peaks, self._follower = RPeakTimes(), ArrivalFollower()
        self._foot, self._upstroke_q8 = -2 * LONGEST_SAMPLES, 0
        """Of the pulse that has begun but not ended."""
        self._last_heights_q14: Values | None = None
        self._last_interval_q8, self._last_size_q31 = 0, 0
        self._slow, self._slow_arrival = _FadingMean(_SLOW_S), _FadingMean(_SLOW_ARRIVAL_S)

    def process(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        observations: list[list[Observation]] = [[] for _ in seconds]
        r_peaks_ms = list(map(self._r_peaks.process, seconds))
        if measured := self._measure(self._cut(seconds, goods)):
            cuts, (heights_q14, measures, sizes_q31) = measured
            changes = self._changes_in_shape(heights_q14)
            for cut, row, size_q31, change in zip(cuts, measures, sizes_q31, changes, strict=True):
                self._complete(row, cut, size_q31, change, r_peaks_ms[cut.second])
            rows = np.concatenate((heights_q14 / ONE_Q14, np.array(measures)), 1)
            for i, cut in enumerate(cuts):
                observations[cut.second].append(Observation(cut.end / RATE_HZ, rows[i]))
        return observations

    def _cut(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[_Cut]:
        """The pulses that ended in the good seconds."""
        ppg, slopes, traces, cuts = self._ppg, self._slopes, [second.traces[PPG] for second in seconds], []
        ppg.extend(self._low_pass.process(np.concatenate([trace.unfiltered_q31 for trace in traces])))
        wave_q31 = ppg.between(slopes.end - 1, ppg.end)
        slopes.extend(wave_q31[1:] - wave_q31[:-1])
        for i, trace in enumerate(traces):
            for beat in trace.beats:
                upstroke = beat - _REACH + int(slopes.between(beat - _REACH, beat + _REACH + 1).argmax())
                end, upstroke_q8 = foot_and_exact_upstroke(ppg, upstroke, 256)
                if goods[i] and SHORTEST_SAMPLES <= end - self._foot <= LONGEST_SAMPLES:
                    cuts.append(_Cut(i, self._foot, end, self._upstroke_q8, max(upstroke_q8 - self._upstroke_q8, 1)))
                self._foot, self._upstroke_q8 = end, upstroke_q8
        return cuts

    def _measure(self, cuts: list[_Cut]) -> tuple[list[_Cut], Shapes] | None:
        """The cuts that hold a real pulse and their shapes, if there are any."""
        if not cuts:
            return None
        start = min([cut.foot for cut in cuts])
        pulses = [(cut.foot - start, cut.end - start, cut.upstroke_q8 / 256 - start) for cut in cuts]
        shapes = measure_pulses(self._ppg.between(start, self._ppg.end), pulses)
        if not all(shapes.sizes_q31):
            return self._measure([cut for cut, size_q31 in zip(cuts, shapes.sizes_q31, strict=True) if size_q31])
        return cuts, shapes

    def _changes_in_shape(self, heights_q14: Values) -> list[float]:
        """By how much each pulse's heights differ from those of the pulse before, on average."""
        first_q14 = heights_q14[:1] if self._last_heights_q14 is None else self._last_heights_q14
        self._last_heights_q14 = heights_q14[-1:]
        totals_q14 = np.abs(heights_q14 - np.concatenate((first_q14, heights_q14[:-1]))).dot(_ALL_HEIGHTS)
        return [total_q14 / (HEIGHTS * ONE_Q14) for total_q14 in totals_q14.tolist()]

    def _complete(self, row: list[float], cut: _Cut, size_q31: int, change: float, r_peaks_ms: list[int]) -> None:
        """Add to a pulse's bends and outline the features that need the pulses before it, or the ECG."""
        t_s, interval_q8 = cut.end / RATE_HZ, cut.interval_q8
        row.append(math.log(interval_q8 * _MS_PER_Q8))
        row += self._slow.add(t_s, row[BENDS:])
        row += (
            abs(math.log(interval_q8 / (self._last_interval_q8 or interval_q8))),
            abs(math.log(size_q31 / (self._last_size_q31 or size_q31))),
            change,
        )
        row += self._arrivals_ms(t_s, cut.upstroke_q8 * _MS_PER_Q8, r_peaks_ms) if r_peaks_ms else _NO_ARRIVALS
        self._last_interval_q8, self._last_size_q31 = interval_q8, size_q31

    def _arrivals_ms(self, t_s: float, upstroke_ms: float, r_peaks_ms: list[int]) -> tuple[float, float]:
        """Bedside monitors put a sawtooth of 30 ms into the arrival time, which the slow one partly evens out."""
        if (arrival_ms := self._follower.arrival_ms(upstroke_ms, r_peaks_ms)) is None:
            return _NO_ARRIVALS
        if self._slow_arrival.means and abs(arrival_ms - self._slow_arrival.means[0]) > OTHER_BEAT_MS:
            self._slow_arrival = _FadingMean(_SLOW_ARRIVAL_S)
        return arrival_ms, self._slow_arrival.add(t_s, [arrival_ms])[0]
