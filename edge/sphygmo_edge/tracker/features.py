"""What the tracker keeps of each pulse. Nothing in it depends on the PPG's gain."""

import math
from collections import deque

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimator import Observation
from sphygmo_edge.inputs.pulses import PpgPulse, PulseCutter
from sphygmo_edge.signal_path import Second

_TIMES = np.array([-12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 63, 72])
"""Samples from the upstroke at which the pulse's height is taken."""
_PHASES_Q8 = np.arange(20, 256, 20)
"""And places between its two feet."""
SHAPE_POINTS = len(_TIMES) + len(_PHASES_Q8)
INTERVAL, ARRIVAL, SLOW_ARRIVAL, FEATURES = range(SHAPE_POINTS, SHAPE_POINTS + 4)
SLOW_S = 100
"""Bedside monitors put a sawtooth of about this period into the arrival time; its mean over one period is clean."""
_SLOW_MIN_BEATS, _MAX_JUMP_MS = 40, 40


class PulseObserver:
    """Q12 heights, then the interval and the two arrival times in ms. All are whole numbers, or NaN without an ECG."""

    def __init__(self) -> None:
        self._cutter = PulseCutter()
        self._arrivals: deque[tuple[int, int]] = deque()
        self._total_ms = 0

    def process(self, second: Second) -> list[Observation]:
        return list(map(self._observe, self._cutter.process(second)))

    def _observe(self, pulse: PpgPulse) -> Observation:
        shape_q12, values = pulse.shape_q12, np.empty(FEATURES)
        places = np.concatenate((_TIMES + pulse.upstroke, _PHASES_Q8 * len(shape_q12) >> 8))
        values[:SHAPE_POINTS] = shape_q12.take(places, mode="clip")
        values[INTERVAL] = pulse.interval_ms
        values[ARRIVAL:] = (
            math.nan if pulse.arrival_ms is None else (pulse.arrival_ms, self._slow_ms(pulse.start, pulse.arrival_ms))
        )
        return Observation((pulse.start + len(shape_q12)) / RATE_HZ, values)

    def _slow_ms(self, sample: int, arrival_ms: int) -> float:
        arrivals = self._arrivals
        while arrivals and arrivals[0][0] <= sample - SLOW_S * RATE_HZ:
            self._total_ms -= arrivals.popleft()[1]
        if arrivals:  # a beat that was matched with the wrong R peak must not pull the mean far
            arrival_ms = min(max(arrival_ms, arrivals[-1][1] - _MAX_JUMP_MS), arrivals[-1][1] + _MAX_JUMP_MS)
        arrivals.append((sample, arrival_ms))
        self._total_ms += arrival_ms
        full = len(arrivals) >= _SLOW_MIN_BEATS and 10 * (sample - arrivals[0][0]) >= 9 * SLOW_S * RATE_HZ
        return self._total_ms // len(arrivals) if full else math.nan
