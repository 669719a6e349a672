"""What the quality gate remembers: the shapes of the last beats, and the look of a PPG's last good seconds."""

from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Samples
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.quality_indices import PulseIndices

MOST_UNLIKE_PERCENT = 400
_REACH, _SHAPE_SAMPLES = 24, 48
"""A beat's shape is about 0.2 s on each side of it."""
_ALL, _COUNT, _DOWN_8_BITS = np.ones((_SHAPE_SAMPLES, 1)), np.array(float(_SHAPE_SAMPLES)), np.array(2.0**-8)
_EARLIER_BEATS = 4

_SWOLLEN_PERCENT = 175
"""A swing over this share of the good signal's has swollen."""
_SINE_PERCENT, _ROUND_PERCENT = 170, 240
"""A wave whose sharpness is under the first is nearly a sine, and under the second is rounder than most pulses."""
_OTHER_PACE_PERCENT = 6
_GOOD_S = 9


class BeatComparer:
    """How much each beat differs from the closest of the four before it, as a share of their mean power.

    Taking the closest lets through rhythms that alternate between shapes. Timing plays no part, so atrial
    fibrillation passes.
    """

    def __init__(self) -> None:
        self._wave = Recent(2)
        self._shapes = np.zeros((_EARLIER_BEATS, _SHAPE_SAMPLES))
        self._powers: deque[int] = deque(maxlen=_EARLIER_BEATS)
        """Of the earlier beats, newest first."""

    def differences_percent(self, wave_q31: Samples, beats: list[int]) -> list[int | None]:
        """One for each beat: 0 if it is the same, and 400 if it is upside down. The very first beat has none."""
        self._wave.extend(wave_q31)
        if not beats:
            return []
        # The values are whole numbers, whose products add up exactly in a float. NumPy multiplies floats fastest.
        new = np.array([self._wave.between(beat - _REACH, beat + _REACH) for beat in beats]).astype(np.float64)
        new = np.floor((new - np.floor(new.dot(_ALL) / _COUNT)) * _DOWN_8_BITS)
        shapes = np.concatenate((self._shapes, new))
        self._shapes = shapes[-_EARLIER_BEATS:]
        differences: list[int | None] = []
        for power, *products in new.dot(shapes.T).take(_with_earlier(len(beats))).astype(np.int64).tolist():
            best = None
            for i, earlier in enumerate(self._powers):
                likeness = 400 * products[i] // (earlier + power + 1)
                best = likeness if best is None or likeness > best else best
            differences.append(None if best is None else 200 - best)
            self._powers.appendleft(power)
        return differences


@lru_cache(maxsize=64)
def _with_earlier(beats: int) -> NDArray[np.intp]:
    """In the table of the products of the new beats with all, the places of each one's with itself and those before."""
    own = np.arange(beats) * (beats + _EARLIER_BEATS + 1) + _EARLIER_BEATS
    return own[:, None] - np.arange(_EARLIER_BEATS + 1)


class GoodPulse:
    """What a PPG looked like in its last good seconds, and how the newest second compares with their median."""

    def __init__(self) -> None:
        self._swings_counts: deque[int] = deque(maxlen=_GOOD_S)
        self._sharpnesses_percent: deque[int] = deque(maxlen=_GOOD_S)
        self._spans_samples: deque[int] = deque(maxlen=_GOOD_S)
        self._newest = (0, 0, 0)
        self._last_swing_counts = 0
        self._swollen_bits = 0
        """One bit for each of the last four seconds."""
        self._round_bits = 0
        """One bit for each of the last five seconds."""
        self.rounded = False
        """Whether the wave was rounder than most pulses in two or more of those seconds."""
        self.swing_percent = 100.0
        """The swing, as a share of the good signal's. It all but vanishes when the finger has left."""
        self.swollen_s = 0
        """In how many of the last four seconds the wave was larger and rounder, at another pace, as in walking."""
        self.sine_s = 0
        """For how many seconds it has been nearly a sine, which it was not before."""

    def compare(self, indices: PulseIndices, span_samples: int) -> None:
        """`span_samples` is the time that the last few beats took."""
        # The swing is that of two seconds, which hold a beat even at 30 a minute.
        swing_counts, self._last_swing_counts = max(indices.swing_counts, self._last_swing_counts), indices.swing_counts
        sharpness_percent = indices.sharpness_percent
        self._newest = swing_counts, sharpness_percent, span_samples
        self._round_bits = (self._round_bits << 1 | (sharpness_percent < _ROUND_PERCENT)) & 0b11111
        self.rounded = self._round_bits.bit_count() >= 2
        known = bool(swing_counts and self._swings_counts)
        good_swing_counts = low_median(self._swings_counts) if known else swing_counts
        self.swing_percent = 100 * swing_counts / good_swing_counts if known else 100.0
        blunted = sharpness_percent < _ROUND_PERCENT and (
            not known or 8 * sharpness_percent < 7 * low_median(self._sharpnesses_percent)
        )
        self.sine_s = self.sine_s + 1 if blunted and sharpness_percent < _SINE_PERCENT else 0
        swollen = blunted and 100 * swing_counts > _SWOLLEN_PERCENT * good_swing_counts
        if swollen:
            good_span_samples = low_median(self._spans_samples)
            swollen = 100 * abs(span_samples - good_span_samples) > _OTHER_PACE_PERCENT * good_span_samples
        self._swollen_bits = (self._swollen_bits << 1 | swollen) & 0b1111
        self.swollen_s = self._swollen_bits.bit_count()

    def learn(self) -> None:
        """Take the second that was last compared as a good one."""
        swing_counts, sharpness_percent, span_samples = self._newest
        if swing_counts:
            self._swings_counts.append(swing_counts)
            self._sharpnesses_percent.append(sharpness_percent)
            self._spans_samples.append(span_samples)

    def forget(self) -> None:
        for values in (self._swings_counts, self._sharpnesses_percent, self._spans_samples):
            values.clear()


def low_median(values: deque[int]) -> int:
    """As `statistics.median_low`, at half the cost."""
    return sorted(values)[(len(values) - 1) >> 1]
