"""Finds the sweep in a cuff recording: the part in which the pressure falls slowly, steps down, or rises slowly."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.cuff.smoothing import Counts, centred_mean, lower_median, runs_of
from sphygmo_edge.cuff.steps import Hold, find_holds
from sphygmo_edge.cuff_result import Cause, SweepRefused

MAX_RATE_MMHG_PER_S = 10
_MIN_SPAN = 30 * MMHG
_MIN_LENGTH = 6 * RATE_HZ
_FLOOR = 20 * MMHG
"""Below this the cuff is slack."""
_RUSH = 16 * MMHG
"""A pressure that changes by more than this in a second is being pumped up or let go."""
_LOST = 15 * MMHG
"""A sudden drop of more than this, beyond a usual step, leaves a hole among the pulses."""


@dataclass(frozen=True)
class Sweep:
    start: int
    """Its first sample in the recording."""
    pressure: Counts
    kind: str
    """It is "deflating", "stepped" or "inflating"."""
    broken_off: bool
    """Whether it ended in a sudden loss of pressure."""
    holds: tuple[Hold, ...] = ()
    """The holds of a stepped sweep. Their samples are counted from its start."""


def find_sweep(pressure: Counts) -> Sweep:
    if len(pressure) < 2 * RATE_HZ or pressure.max() < 2 * _FLOOR:
        raise SweepRefused(Cause.NO_SWEEP, "no sweep: the cuff was never pumped up")
    trend = centred_mean(centred_mean(pressure, RATE_HZ), RATE_HZ // 2)
    if len(holds := find_holds(pressure, trend)) > 1:
        return _stepped(pressure, trend, holds)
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
    if trend[stop] > trend[start]:
        return Sweep(start, pressure[start:stop], "inflating", broken_off=False)
    return Sweep(start, pressure[start:stop], "deflating", _is_lost_after(trend, stop))


def _stepped(pressure: Counts, trend: Counts, holds: list[Hold]) -> Sweep:
    drops = -np.diff([hold.level for hold in holds])
    if drops.max() > lower_median(drops) + _LOST:
        raise _leak(int(drops.max()))
    start, stop = holds[0].start, holds[-1].stop
    within = tuple(Hold(hold.start - start, hold.stop - start, hold.level) for hold in holds)
    return Sweep(start, pressure[start:stop], "stepped", _is_lost_after(trend, stop), within)


def _is_lost_after(trend: Counts, stop: int) -> bool:
    after = trend[stop : stop + 3 * RATE_HZ]
    return int(after[0] - after.min()) > 20 * MMHG


def _leak(lost: int) -> SweepRefused:
    return SweepRefused(Cause.LEAK, f"a leak: the cuff lost {lost // MMHG} mmHg at once in mid-sweep")


def _refuse_interruption(trend: Counts, falls: list[tuple[int, int]]) -> None:
    """Refuse a sweep whose slow fall is broken by a sudden drop, since the pulses in that range are missing."""
    for (_, stop), (start, _) in pairwise(falls):
        lost = int(trend[stop - 1] - trend[start])
        if lost > _LOST and start - stop < 4 * RATE_HZ and trend[start] > 2 * _FLOOR:
            raise _leak(lost)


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
