"""How much the wearer moves, from an accelerometer on the same limb as the PPG."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import ACC_COUNTS_PER_G, LEAD_OFF
from sphygmo_edge.dsp.filters import COUNT_SHIFT, OffsetRemoverQ31
from sphygmo_edge.signals.front_end import Batch
from sphygmo_edge.signals.spectrum import SPECTRUM_RATE_HZ, WINDOW_S

STILL_G = 0.05
"""The wearer is still while the acceleration's standard deviation over the last 8 s is below this."""
WALKING_G, VIGOROUS_G = 0.15, 0.6
_FROZEN_S = 60
"""An accelerometer whose three values do not change for this long is taken for dead.

A coarse one does repeat itself for a while on a resting arm.
"""
_EXERTION_RISE_S, _EXERTION_HALF_LIFE_S = 60, 180
_Moments = tuple[float, float, float, float]
"""The mean of each axis in one second, and the sum of their variances."""


class Activity(NamedTuple):
    """What the accelerometer says of one second."""

    level_g: float | None = None
    """The standard deviation of the acceleration, over all three axes. `None` without a working accelerometer."""
    exertion: float = 0.0
    """How much hard movement lies in the last minutes: 0 at rest, and 1 during a long run."""
    recent_g: float = 0.0
    """The same standard deviation over the last 8 s, in which a slow change of posture shows too."""

    @property
    def moving(self) -> bool:
        """Whether there was movement in the last 8 s, which is the span that a reading is made from."""
        return self.recent_g >= STILL_G

    @property
    def quiet(self) -> bool:
        """Whether this second's own beats may be used. If the accelerometer missed it, the seconds before decide."""
        return (self.level_g or self.recent_g) < STILL_G


def describe_activity(level_g: float) -> str:
    """One word for a level: still, light, walking or vigorous."""
    if level_g < WALKING_G:
        return "still" if level_g < STILL_G else "light"
    return "walking" if level_g < VIGOROUS_G else "vigorous"


class ActivityMeter:
    """Turns the counts of three axes into an `Activity` for each second. The axes' order and signs do not matter."""

    def __init__(self) -> None:
        self._offsets = [OffsetRemoverQ31() for _ in range(3)]
        self._moments: deque[_Moments | None] = deque(maxlen=WINDOW_S)
        """Of each recent second; `None` if it was lost."""
        self._frozen_s = _FROZEN_S
        self._exertion = 0.0

    def seconds(self, axes: Sequence[Batch]) -> tuple[list[Activity], NDArray[np.float64]]:
        """Also gives the acceleration in g at 25 Hz, less a constant, indexed by second, axis and sample."""
        _, starts, sizes = axes[0]
        held_q31 = np.array([offset.process(axis.values) for offset, axis in zip(self._offsets, axes, strict=True)])
        # Each 25th of a second is the mean of its samples. From a slower sensor, a sample is used twice.
        edges = starts[:, None] + sizes[:, None] * np.arange(SPECTRUM_RATE_HZ + 1) // SPECTRUM_RATE_HZ
        sums_q31 = np.add.reduceat(held_q31, edges[:, :-1].ravel(), axis=1, dtype=np.int64)
        widths = np.maximum(edges[:, 1:] - edges[:, :-1], 1)
        # The sums that follow are of integers, so they are exact however many seconds come at once.
        slow = (sums_q31.reshape(3, -1, SPECTRUM_RATE_HZ) // widths >> COUNT_SHIFT).swapaxes(0, 1)
        lowest = np.minimum(np.minimum(axes[0].values, axes[1].values), axes[2].values)
        lost = (5 * np.add.reduceat(lowest <= LEAD_OFF, starts, dtype=np.int64) > sizes).tolist()
        sums, squares = slow.sum(axis=2).tolist(), (slow * slow).sum(axis=(1, 2)).tolist()
        return list(map(self._second, sums, squares, lost)), slow / ACC_COUNTS_PER_G

    def _second(self, sums: list[int], squares: int, lost: bool) -> Activity:
        scale = SPECTRUM_RATE_HZ * ACC_COUNTS_PER_G
        x, y, z = sums
        variance = (SPECTRUM_RATE_HZ * squares - x * x - y * y - z * z) / scale**2
        self._frozen_s = 0 if variance else self._frozen_s + 1
        works = not lost and self._frozen_s < _FROZEN_S
        self._moments.append((x / scale, y / scale, z / scale, variance) if works else None)
        level_g = math.sqrt(variance) if works else 0.0
        effort = min(level_g / VIGOROUS_G, 1) if level_g >= WALKING_G else 0
        if effort > self._exertion:
            self._exertion += (effort - self._exertion) / _EXERTION_RISE_S
        else:
            self._exertion = effort + (self._exertion - effort) * 0.5 ** (1 / _EXERTION_HALF_LIFE_S)
        return Activity(round(level_g, 3) if works else None, round(self._exertion, 2), _spread_g(self._moments))


def _spread_g(seconds: Iterable[_Moments | None]) -> float:
    """The standard deviation over some seconds, both within and between them. Those that were lost are left out."""
    count = sum_x = sum_y = sum_z = squares = 0.0
    for x, y, z, variance in filter(None, seconds):
        count, sum_x, sum_y, sum_z = count + 1, sum_x + x, sum_y + y, sum_z + z
        squares += variance + x * x + y * y + z * z
    return math.sqrt(max(count * squares - sum_x**2 - sum_y**2 - sum_z**2, 0)) / count if count else 0.0
