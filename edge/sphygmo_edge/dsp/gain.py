"""Automatic gain, so that nothing downstream depends on the sensor's own."""

from collections import deque

import cmsisdsp
import numpy as np

from sphygmo_edge.channels import Samples
from sphygmo_edge.dsp.filters import Q31_MAX

SWING_Q31 = 2**29
"""The peak-to-peak size that a steady signal is brought to: a quarter of full scale."""


class AutoGainQ31:
    """Scales whole seconds by `arm_scale_q31`, which saturates.

    The gain follows the median, over 9 s, of the swing in 2 s: a span that holds a beat even at 30 a minute.
    """

    def __init__(self) -> None:
        self._last_low, self._last_high = Q31_MAX, -Q31_MAX
        self._swings_q31: deque[int] = deque(maxlen=9)
        self.newest_swings_q31: list[int] = []
        """For each row that was last processed, the swing before the gain in the 2 s that end with it."""

    def process(self, seconds_q31: Samples) -> Samples:
        """Each row is one second, and gets one gain."""
        lows, highs = np.minimum.reduce(seconds_q31, 1).tolist(), np.maximum.reduce(seconds_q31, 1).tolist()
        scaled_q31, swings_q31 = np.empty_like(seconds_q31), self._swings_q31
        newest_q31 = self.newest_swings_q31 = []
        for i, (low, high) in enumerate(zip(lows, highs, strict=True)):
            swings_q31.append(max(high, self._last_high) - min(low, self._last_low))
            newest_q31.append(swings_q31[-1])
            self._last_low, self._last_high = low, high
            median_q31 = sorted(swings_q31)[(len(swings_q31) - 1) // 2]
            gain_q31 = (SWING_Q31 << 31) // max(median_q31, 2)
            shift = max(gain_q31.bit_length() - 31, 0)
            scaled_q31[i] = cmsisdsp.arm_scale_q31(seconds_q31[i], gain_q31 >> shift, shift)
        return scaled_q31
