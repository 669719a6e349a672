"""Finds the sweep in a cuff recording: the part in which the pressure falls slowly, steps down, or rises slowly."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.cuff.smoothing import Counts, centred_mean, lower_median, runs_of
from sphygmo_edge.cuff_result import Cause, SweepRefused

MAX_RATE_MMHG_PER_S = 10
_MIN_SPAN = 30 * MMHG
_MIN_LENGTH = 6 * RATE_HZ
_FLOOR = 20 * MMHG
"""Below this the cuff is slack."""
_RUSH = 16 * MMHG
"""A pressure that changes by more than this in a second is being pumped up or let go."""
_STEP = 28 * MMHG
"""No pulse falls at this rate for each second, but the pressure does when a valve opens for one step."""


@dataclass(frozen=True)
class Sweep:
    start: int
    """Its first sample in the recording."""
    pressure: Counts
    in_step: NDArray[np.bool_]
    """For each sample, whether the pressure is dropping by one of a valve's steps."""
    kind: str
    """It is "deflating", "stepped" or "inflating"."""
    broken_off: bool
    """Whether it ended in a sudden loss of pressure."""


def find_sweep(pressure: Counts) -> Sweep:
    if len(pressure) < 2 * RATE_HZ or pressure.max() < 2 * _FLOOR:
        raise SweepRefused(Cause.NO_SWEEP, "no sweep: the cuff was never pumped up")
    trend = centred_mean(centred_mean(pressure, RATE_HZ), RATE_HZ // 2)
    slope = np.diff(trend, prepend=trend[0]) * RATE_HZ
    slow = [(a, b) for a, b in runs_of((np.abs(slope) < _RUSH) & (trend > _FLOOR)) if b - a > RATE_HZ]
    summits = [a + int(trend[a:b].argmax()) for a, b in slow]
    falls = [(top, b) for top, (_, b) in zip(summits, slow, strict=True) if b > top]
    rises = [(a, top + 1) for top, (a, _) in zip(summits, slow, strict=True)]

    def span(run: tuple[int, int]) -> int:
        return abs(int(trend[run[0]] - trend[run[1] - 1]))

    def can_measure(run: tuple[int, int]) -> bool:
        return span(run) >= _MIN_SPAN and run[1] - run[0] >= _MIN_LENGTH

    def is_slow(run: tuple[int, int]) -> bool:
        return span(run) * RATE_HZ <= MAX_RATE_MMHG_PER_S * MMHG * (run[1] - run[0])

    _refuse_interruption(trend, [run for run in falls if span(run) >= _MIN_SPAN // 3 and is_slow(run)])
    usable = [run for run in falls if can_measure(run) and is_slow(run)]
    usable = usable or [run for run in rises if can_measure(run) and is_slow(run)]
    if not usable:
        raise _why_none(trend, slow)
    start, stop = max(usable, key=span)
    # Smoothing blurs a sudden start or end into the run, so a third of a second is cut from each end.
    start, stop = start + RATE_HZ // 3, stop - RATE_HZ // 3
    after = trend[stop : stop + 3 * RATE_HZ]
    broken_off = int(after[0] - after.min()) > 20 * MMHG
    part = pressure[start:stop]
    if trend[stop] > trend[start]:
        return Sweep(start, part, np.zeros(len(part), np.bool_), "inflating", broken_off=False)
    in_step = _find_steps(part)
    return Sweep(start, part, in_step, "stepped" if in_step.any() else "deflating", broken_off)


def _find_steps(pressure: Counts) -> NDArray[np.bool_]:
    """A sweep is stepped if its sudden drops make up most of its fall, and it stands still between them."""
    smooth = centred_mean(pressure, 9)
    change = np.diff(smooth, prepend=smooth[0])
    in_step = np.convolve(change * RATE_HZ < -_STEP, np.ones(15, np.int64), "same") > 0
    drops = [-int(change[a:b].sum()) for a, b in runs_of(in_step)]
    fall = int(smooth[0] - smooth[-1])
    stepped = len(drops) >= 4 and lower_median(np.array(drops)) >= 3 * MMHG and 10 * sum(drops) >= 7 * fall
    return in_step & stepped


def _refuse_interruption(trend: Counts, falls: list[tuple[int, int]]) -> None:
    """Refuse a sweep whose slow fall is broken by a sudden drop, since the pulses in that range are missing."""
    for (_, stop), (start, _) in pairwise(falls):
        lost = int(trend[stop - 1] - trend[start])
        if lost > 15 * MMHG and start - stop < 4 * RATE_HZ and trend[start] > 2 * _FLOOR:
            raise SweepRefused(Cause.LEAK, f"a leak: the cuff lost {lost // MMHG} mmHg at once in mid-sweep")


def _why_none(trend: Counts, slow: list[tuple[int, int]]) -> SweepRefused:
    """Name the most likely reason why a recording holds no usable sweep."""
    top = int(trend.argmax())
    top_mmhg = int(trend[top]) // MMHG
    start, stop = max(slow, key=lambda run: run[1] - run[0], default=(0, 1))
    level = lower_median(trend[start:stop])
    if np.count_nonzero(np.abs(trend[start:stop] - level) < _MIN_SPAN // 4) >= _MIN_LENGTH:
        return SweepRefused(Cause.STEADY_HOLD, f"a steady hold at {round(level / MMHG)} mmHg, not a sweep")
    fall = trend[top] - trend[top:]
    if fall.max() < _MIN_SPAN:
        if trend[top] - trend[0] < _MIN_SPAN:
            return SweepRefused(Cause.NO_SWEEP, "no sweep: the recording is too short to hold one")
        return SweepRefused(Cause.TOO_FAST, "too fast: the cuff was pumped up too quickly to measure, and not let down")
    if top_mmhg < 70:
        return SweepRefused(Cause.BELOW_SYSTOLE, f"the cuff was not pumped above systole: only to {top_mmhg} mmHg")
    first, middle, last = (int((fall >= fall.max() * tenths // 10).argmax()) for tenths in (1, 5, 9))
    rate_mmhg_per_s = int(fall[last] - fall[first]) * RATE_HZ // max(last - first, 1) // MMHG
    if 2 * (last - middle) > 3 * (middle - first):  # air escaping through a hole slows as the pressure falls
        return SweepRefused(
            Cause.LEAK, f"a leak or an open valve: the cuff emptied too fast, at {rate_mmhg_per_s} mmHg/s"
        )
    return SweepRefused(
        Cause.TOO_FAST, f"too fast: the sweep fell {rate_mmhg_per_s} mmHg/s; the limit is {MAX_RATE_MMHG_PER_S}"
    )
