"""Finds the steps of a sweep that goes down as a staircase, as the hub's does.

A slow valve lets the pressure fall no faster than a pulse does. So a step is known by how far it falls and that it
stays down, and never by its speed.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.cuff.smoothing import Counts, local_maxima, lower_median
from sphygmo_edge.cuff_result import Cause, SweepRefused

LAST_HOLD_MMHG = 48
"""The hub's last hold is under this. Much lower, a cuff is too slack to feel the pulse."""
_MIN_STEPS = 4
_MIN_FALL_PER_S = 4 * MMHG
"""In a slow and steady sweep, breathing makes ripples that look like steps. They fall more slowly than this."""
_SLOWEST_PULSE = 2 * RATE_HZ
_STEPS_APART, _LONGEST_HOLD = 3 * RATE_HZ // 2, 5 * RATE_HZ
_STILL_PERCENT = 35
"""In a hold the trend falls at less than this share of its rate in the steps on either side."""
_STEPPED_PERCENT = 75
"""A staircase is unbroken for at least this share of the whole fall. Slow, strong pulses imitate a short one."""


@dataclass(frozen=True)
class Hold:
    """A stretch in which the valve is surely shut, from sample `start` to before `stop`, and its mean pressure."""

    start: int
    stop: int
    level: int


def find_holds(pressure: Counts, trend: Counts) -> list[Hold]:
    """Return the holds from the highest down, or none if the pressure does not fall in steps.

    `trend` is the pressure without its pulses. The last fall is the release, and so has no hold after it.
    """
    fall_per_s = -np.diff(trend, prepend=trend[0]) * RATE_HZ
    steps = [int(i) for i in local_maxima(fall_per_s, _STEPS_APART) if fall_per_s[i] >= _MIN_FALL_PER_S]
    stairs: list[list[int]] = [steps[:1]]
    for before, after in pairwise(steps):
        stands_still = 100 * fall_per_s[before:after].min() < _STILL_PERCENT * fall_per_s[[before, after]].min()
        if not stands_still or after - before > _LONGEST_HOLD:
            stairs.append([])
        stairs[-1].append(after)
    steps = max(stairs, key=len)
    if len(steps) < _MIN_STEPS:
        return []
    # The first hold begins where the pump stops. The trend rounds that corner, and is level half a second later.
    first = max(2 * steps[0] - steps[1], 0)
    rising = np.flatnonzero(fall_per_s[first : steps[0] - RATE_HZ // 2] < -_MIN_FALL_PER_S)
    first += int(rising[-1]) - RATE_HZ // 4 if len(rising) else RATE_HZ // 2
    middles = [(a + b) // 2 for a, b in pairwise([max(first, 0), *steps])]
    if 100 * (trend[middles[0]] - trend[middles[-1]]) < _STEPPED_PERCENT * (trend.max() - trend[middles[-1]]):
        # A leak is fastest at the top, so it leaves the steps at the bottom, where pulses are too weak to imitate them.
        # Movement, unlike a leak, also lifts the pressure.
        at_bottom, lifted = trend[middles[-1]] <= LAST_HOLD_MMHG * MMHG, fall_per_s[steps[0] : steps[-1]].min() < -MMHG
        if lower_median(np.diff(steps)) >= _SLOWEST_PULSE and at_bottom and not lifted:
            raise SweepRefused(Cause.LEAK, "a leak: the pressure does not hold between the valve's steps")
        return []
    edges = _edges(pressure, trend, middles)
    # The release starts as long after the last step as the other steps do after theirs.
    held = lower_median(np.diff(edges)[1::2])
    edges = [max(first, 0), *edges, min(edges[-1] + held, steps[-1] - RATE_HZ // 4)]
    bounds = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a > RATE_HZ // 4]
    return [Hold(a, b, int(pressure[a:b].sum()) // (b - a)) for a, b in bounds]


def _edges(pressure: Counts, trend: Counts, middles: list[int]) -> list[int]:
    """The first sample and the last of each step between the holds that have these middles, with a margin."""
    centres, lengths = [], []
    for before, after in pairwise(middles):
        drop = max(int(trend[before] - trend[after]), 1)
        tenths = 10 * (trend[before] - pressure[before:after]) // drop
        centres.append(before + int(np.count_nonzero(tenths < 5)))
        # The pulses of either hold seldom reach the middle two fifths of a step.
        lengths.append(5 * np.count_nonzero((tenths >= 3) & (tenths < 7)) // 2)
    edges = []
    for i, centre in enumerate(centres):
        reach = 7 * lower_median(np.array(lengths[max(i - 2, 0) : i + 3])) // 10 + RATE_HZ // 25
        edges += [centre - reach, centre + reach]
    return edges
