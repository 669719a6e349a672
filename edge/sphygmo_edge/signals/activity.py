"""How much the wearer moves, from an accelerometer on the same limb as the PPG."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import ACC_COUNTS_PER_G, LEAD_OFF, MAX_COUNT
from sphygmo_edge.checks import ACTIVITY
from sphygmo_edge.dsp.filters import hold_through_gaps, within
from sphygmo_edge.signals.front_end import Batch
from sphygmo_edge.signals.spectrum import SPECTRUM_RATE_HZ, WINDOW_S

STILL_G = ACTIVITY.limit
"""The wearer is still while the acceleration's standard deviation over the last 8 s is below this."""
WALKING_G, VIGOROUS_G = 0.15, 0.6
_FROZEN_S = 60
"""An accelerometer whose three values do not change for this long is taken for dead.

A coarse one does repeat itself for a while on a resting arm.
"""
_BRIDGED_SHARE = 0.2
"""A second that lost no more of its samples than this is still used."""
_EXERTION_RISE_S, _EXERTION_HALF_LIFE_S = 60, 180
"""Exertion rises towards the present effort with this time constant, and decays with this half-life."""
Gravity = tuple[float, float, float]
"""The mean acceleration along each axis, in g. At rest it is gravity alone."""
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
    gravity_g: Gravity | None = None

    @property
    def moving(self) -> bool:
        """Whether there was movement in the last 8 s, which is the span that a reading is made from."""
        return self.recent_g >= STILL_G

    @property
    def present_g(self) -> float:
        """This second's level. If the accelerometer missed it, the seconds before stand in."""
        return self.level_g or self.recent_g

    @property
    def quiet(self) -> bool:
        """Whether this second's own beats may be used."""
        return self.present_g < STILL_G


def describe_activity(level_g: float) -> str:
    """One word for a level: still, light, walking or vigorous."""
    if level_g < WALKING_G:
        return "still" if level_g < STILL_G else "light"
    return "walking" if level_g < VIGOROUS_G else "vigorous"


class ActivityMeter:
    """Turns the counts of three axes into an `Activity` for each second. The axes' order and signs do not matter."""

    def __init__(self) -> None:
        self._held_counts = [0, 0, 0]
        """The last valid count of each axis."""
        self._moments: deque[_Moments | None] = deque(maxlen=WINDOW_S)
        """Of each recent second; `None` if it was lost."""
        self._in_gap, self._frozen_s = True, _FROZEN_S
        self._exertion = 0.0

    def seconds(self, axes: Sequence[Batch]) -> tuple[list[Activity], NDArray[np.int64]]:
        """Also gives the counts at 25 Hz, indexed by second, axis and sample."""
        counts, sizes = np.array([axis.values for axis in axes]), axes[0].sizes
        lost_shares = [0.0] * len(sizes)
        if not within(counts, MAX_COUNT):
            lost_shares = (np.add.reduceat(counts.min(0) <= LEAD_OFF, axes[0].starts, dtype=np.int64) / sizes).tolist()
            counts = np.array(list(map(hold_through_gaps, counts, self._held_counts)))
        self._held_counts = counts[:, -1].tolist()
        starts, widths = _slow_cuts(tuple(sizes.tolist()))
        slow = (np.add.reduceat(counts, starts, 1, np.int64) // widths).reshape(3, -1, SPECTRUM_RATE_HZ).swapaxes(0, 1)
        # These sums are of integers, so they are the same however many seconds come at once.
        sums, squares = np.add.reduce(slow, 2).tolist(), np.add.reduce(slow * slow, (1, 2)).tolist()
        return list(map(self._second, sums, squares, lost_shares)), slow

    def _second(self, sums: list[int], squares: int, lost_share: float) -> Activity:
        # After a gap the held values are stale, and even a few of them would look like a jolt.
        lost = lost_share > (0 if self._in_gap else _BRIDGED_SHARE)
        self._in_gap = lost_share > _BRIDGED_SHARE
        scale = SPECTRUM_RATE_HZ * ACC_COUNTS_PER_G
        x, y, z = sums
        variance = (SPECTRUM_RATE_HZ * squares - x * x - y * y - z * z) / scale**2
        self._frozen_s = 0 if variance else self._frozen_s + 1
        works = not lost and self._frozen_s < _FROZEN_S
        gravity_g = (x / scale, y / scale, z / scale) if works else None
        self._moments.append(gravity_g and (*gravity_g, variance))
        level_g = math.sqrt(variance) if works else 0.0
        effort = min(level_g / VIGOROUS_G, 1) if level_g >= WALKING_G else 0
        if effort > self._exertion:
            self._exertion += (effort - self._exertion) / _EXERTION_RISE_S
        else:
            self._exertion = effort + (self._exertion - effort) * 0.5 ** (1 / _EXERTION_HALF_LIFE_S)
        recent_g = _spread_g(self._moments)
        return Activity(round(level_g, 3) if works else None, round(self._exertion, 2), recent_g, gravity_g)


@lru_cache(maxsize=16)
def _slow_cuts(sizes: tuple[int, ...]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For seconds of these sizes, the first sample of each 25th of a second, and how many are averaged in it.

    From a sensor that is slower than 25 Hz, some samples are used twice.
    """
    edges = np.concatenate(([0], np.repeat(sizes, SPECTRUM_RATE_HZ).cumsum() // SPECTRUM_RATE_HZ))
    return edges[:-1], np.maximum(np.diff(edges), 1)


def _spread_g(seconds: Iterable[_Moments | None]) -> float:
    """The standard deviation over some seconds, both within and between them. Those that were lost are left out."""
    count = sum_x = sum_y = sum_z = squares = 0.0
    for x, y, z, variance in filter(None, seconds):
        count, sum_x, sum_y, sum_z = count + 1, sum_x + x, sum_y + y, sum_z + z
        squares += variance + x * x + y * y + z * z
    return math.sqrt(max(count * squares - sum_x**2 - sum_y**2 - sum_z**2, 0)) / count if count else 0.0
