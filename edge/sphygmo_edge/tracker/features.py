"""What the tracker keeps of each pulse. Nothing in it depends on the PPG's gain.

The pulses are cut from the PPG behind a low-pass alone: a high-pass would mix each with the ones before it.
"""

import math
from typing import NamedTuple

import numpy as np

from sphygmo_edge.beats import Recent
from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.dsp.design import low_pass
from sphygmo_edge.dsp.filters import BiquadsQ31
from sphygmo_edge.estimator import Observation, Values
from sphygmo_edge.inputs.pulses import MS_PER_SAMPLE, RPeakTimes, foot_and_upstroke_ms
from sphygmo_edge.signal_path import BANDS_HZ, Second
from sphygmo_edge.tracker.arrival import ArrivalFollower
from sphygmo_edge.tracker.shape import BENDS, HEIGHTS, LONGEST, OUTLINE, measure_pulse

_BROAD = OUTLINE + 1
"""The outline and the log of the interval are the pulse's broad measures."""
PULSE_WIDTH = HEIGHTS + BENDS + 2 * _BROAD
SLOW = slice(PULSE_WIDTH - _BROAD, PULSE_WIDTH)
"""The running means of the broad measures, which come just before them."""
BROAD = slice(SLOW.start - _BROAD, SLOW.start)
UNEVEN = slice(PULSE_WIDTH, PULSE_WIDTH + 3)
"""How far the pulse is from the last in interval, size and shape."""
ARRIVAL, SLOW_ARRIVAL, FEATURES = range(UNEVEN.stop, UNEVEN.stop + 3)
OTHER_BEAT_MS = 100
"""Arrival times this far apart were taken from different R peaks."""

_SLOW_S, _SLOW_ARRIVAL_S = 20, 30
_SHORTEST = RATE_HZ // 4
_REACH = 5
"""The steepest rise lies within this many samples of the band-passed wave's."""
_MEAN = np.full(HEIGHTS, 1 / HEIGHTS)


class _FadingMean:
    """Each value's weight falls by e in `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s, self._weight, self._t_s = span_s, 0.0, 0.0
        self.means: list[float] = []

    def add(self, t_s: float, values: list[float]) -> list[float]:
        weight = self._weight = 1 + self._weight * math.exp((self._t_s - t_s) / self._span_s)
        self._t_s = t_s
        self.means = [mean + (value - mean) / weight for mean, value in zip(self.means or values, values, strict=True)]
        return self.means


class _Pulse(NamedTuple):
    heights: Values
    log_interval: float
    log_size: float


class PulseObserver:
    """Gives each pulse once the next has begun. Without an ECG the arrival times are NaN."""

    def __init__(self) -> None:
        self._low_pass = BiquadsQ31([low_pass(BANDS_HZ[Signal.PPG][1], RATE_HZ)])
        self._ppg, self._r_peaks, self._follower = Recent(5), RPeakTimes(), ArrivalFollower()
        self._start: tuple[int, int] | None = None
        self._last: _Pulse | None = None
        self._slow, self._slow_arrival = _FadingMean(_SLOW_S), _FadingMean(_SLOW_ARRIVAL_S)

    def process(self, second: Second, good: bool) -> list[Observation]:
        self._r_peaks.process(second)
        trace = second.traces[Signal.PPG]
        self._ppg.extend(self._low_pass.process(trace.unfiltered_q31))
        observations = []
        for beat in trace.beats:
            near = self._ppg.between(beat - _REACH - 1, beat + _REACH + 1)
            end = foot_and_upstroke_ms(self._ppg, beat - _REACH + int((near[1:] - near[:-1]).argmax()))
            if good and self._start is not None and (observation := self._observe(*self._start, *end)):
                observations.append(observation)
            self._start = end
        return observations

    def _observe(self, foot: int, upstroke_ms: int, end: int, next_upstroke_ms: int) -> Observation | None:
        if not _SHORTEST <= end - foot <= LONGEST:
            return None
        if not (measured := measure_pulse(self._ppg.between(foot, end + 1), upstroke_ms / MS_PER_SAMPLE - foot)):
            return None
        heights, measures, size_q31 = measured
        t_s, pulse = (
            end / RATE_HZ,
            _Pulse(heights, math.log(max(next_upstroke_ms - upstroke_ms, 1)), math.log(size_q31)),
        )
        last, self._last = self._last or pulse, pulse
        measures.append(pulse.log_interval)
        measures += self._slow.add(t_s, measures[-_BROAD:])
        measures += (
            abs(pulse.log_interval - last.log_interval),
            abs(pulse.log_size - last.log_size),
            float(np.abs(heights - last.heights).dot(_MEAN)),
            *self._arrivals_ms(t_s, upstroke_ms),
        )
        return Observation(t_s, np.concatenate((heights, measures)))

    def _arrivals_ms(self, t_s: float, upstroke_ms: int) -> tuple[float, float]:
        """Bedside monitors put a sawtooth of 30 ms into the arrival time, which the slow one partly evens out."""
        if (arrival_ms := self._follower.arrival_ms(upstroke_ms, self._r_peaks.times_ms)) is None:
            return math.nan, math.nan
        if self._slow_arrival.means and abs(arrival_ms - self._slow_arrival.means[0]) > OTHER_BEAT_MS:
            self._slow_arrival = _FadingMean(_SLOW_ARRIVAL_S)
        return arrival_ms, self._slow_arrival.add(t_s, [arrival_ms])[0]
