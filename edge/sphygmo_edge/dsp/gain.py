"""Automatic gain, so that nothing downstream depends on the sensor's own."""

from collections import deque
from statistics import median_low

import cmsisdsp

from sphygmo_edge.channels import Samples, extremes
from sphygmo_edge.dsp.filters import Q31_MAX

SWING_Q31 = 2**29
"""The peak-to-peak size that a steady signal is brought to: a quarter of full scale."""


class AutoGainQ31:
    """Scales whole seconds by `arm_scale_q31`, which saturates.

    The gain follows the median, over 9 s, of the swing in 2 s: a span that holds a beat even at 30 a minute.
    """

    def __init__(self) -> None:
        self._previous = (Q31_MAX, -Q31_MAX)
        self._swings_q31: deque[int] = deque(maxlen=9)

    def process(self, second_q31: Samples) -> Samples:
        low, high = extremes(second_q31)
        self._swings_q31.append(max(high, self._previous[1]) - min(low, self._previous[0]))
        self._previous = (low, high)
        gain_q31 = (SWING_Q31 << 31) // max(median_low(self._swings_q31), 2)
        shift = max(gain_q31.bit_length() - 31, 0)
        scaled: Samples = cmsisdsp.arm_scale_q31(second_q31, gain_q31 >> shift, shift)
        return scaled
