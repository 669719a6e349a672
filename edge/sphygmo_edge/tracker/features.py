"""What the tracker keeps of each pulse. Nothing in it depends on the PPG's gain."""

import math

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimator import Observation
from sphygmo_edge.inputs.pulses import PpgPulse

_TIMES = np.array([-12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 63, 72])
"""Samples from the upstroke at which the pulse's height is taken."""
_PHASES_Q8 = np.arange(20, 256, 20)
"""And places between its two feet."""
SHAPE_POINTS = len(_TIMES) + len(_PHASES_Q8)
INTERVAL, ARRIVAL = SHAPE_POINTS, SHAPE_POINTS + 1
FEATURES = SHAPE_POINTS + 2


def observe_pulse(pulse: PpgPulse) -> Observation:
    """Q12 heights, then the interval and the arrival time in ms. All are whole numbers, or NaN without an ECG."""
    shape_q12 = pulse.shape_q12
    values = np.empty(FEATURES)
    places = np.concatenate((_TIMES + pulse.upstroke, _PHASES_Q8 * len(shape_q12) >> 8))
    values[:SHAPE_POINTS] = shape_q12.take(places, mode="clip")
    values[INTERVAL] = pulse.interval_ms
    values[ARRIVAL] = math.nan if pulse.arrival_ms is None else pulse.arrival_ms
    return Observation((pulse.start + len(shape_q12)) / RATE_HZ, values)
