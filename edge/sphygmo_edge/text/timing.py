"""A sampling rate, and gaps, from timestamps that may be rounded or come in bursts."""

import re
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.text.roles import Floats

MAX_GAP_S = 6 * 3600
_UNITS_S = {
    r"(^|_)(ms|msec|millis\w*)($|_)": 1e-3,
    r"(^|_)(us|µs|micros\w*)($|_)": 1e-6,
    r"(^|_)(s|secs?|seconds?)($|_)": 1.0,
}


@dataclass(frozen=True)
class Pace:
    rate_hz: float
    gap_s: float
    """A longer step than this is a gap, not a burst."""


def mend_times(times: Floats) -> Floats:
    """A timestamp that is missing, or alone out of order, is put between its neighbours."""
    before, middle, after = times[:-2], times[1:-1], times[2:]
    stray = (before <= after) & ((middle < before) | (middle > after))
    # Two rows look stray around one bad stamp; it is the one further from its neighbours.
    distances = np.pad(np.where(stray, np.abs(2 * middle - before - after), 0), 2)
    worst = (distances[1:-1] > distances[:-2]) & (distances[1:-1] >= distances[2:])
    good = np.flatnonzero(np.isfinite(times) & ~worst)
    return np.interp(np.arange(len(times)), good, times[good])


def measure_pace(times: Floats) -> Pace:
    """In the unit of `times`. The rate is the slope of a line through the longest stretch without a gap."""
    steps = np.diff(times)
    if np.count_nonzero(steps > 0) < 2:
        raise InputError("its times do not go forward; give --rate, and --columns with skip for that column")
    gap = 3.5 * float(np.percentile(steps[steps > 0], 90))
    run = max(np.split(times, np.flatnonzero((steps > gap) | (steps < 0)) + 1), key=len)
    places = np.arange(len(run)) - (len(run) - 1) / 2
    slope = float(places @ (run - run[0])) / max(float(places @ places), 1e-9)
    if not slope > 1e-12:
        raise InputError("its times do not go forward; give --rate, and --columns with skip for that column")
    return Pace(1 / slope, gap)


def time_unit_s(name: str, times: Floats) -> float:
    """As the column's name says; else the one of s, ms, µs and ns that gives a rate we can use."""
    if stated := next((unit_s for pattern, unit_s in _UNITS_S.items() if re.search(pattern, name)), None):
        return stated
    per_unit = measure_pace(times).rate_hz
    return next((unit_s for unit_s in (1.0, 1e-3, 1e-6, 1e-9) if per_unit / unit_s > MAX_RATE_HZ / 100), 1.0)


def tidy_rate_hz(rate_hz: float) -> float:
    """A rate that is all but a whole number is taken as that number, and one just past a limit as the limit."""
    if 0.98 * MIN_RATE_HZ <= rate_hz <= 1.02 * MAX_RATE_HZ:
        rate_hz = min(max(rate_hz, MIN_RATE_HZ), MAX_RATE_HZ)
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 5e-4 * rate_hz else round(rate_hz, 2)


class GapFiller:
    """Puts NaN for the samples that a jump in time passed over."""

    def __init__(self, pace: Pace, start_s: float) -> None:
        self._pace, self._last_s = pace, start_s - 1 / pace.rate_hz

    def process(self, times_s: Floats, values: Floats) -> Floats:
        steps_s = np.diff(times_s, prepend=self._last_s)
        self._last_s = float(times_s[-1]) if len(times_s) else self._last_s
        lost = np.where(steps_s > self._pace.gap_s, np.rint(steps_s * self._pace.rate_hz) - 1, 0).clip(0)
        if (steps_s < -self._pace.gap_s).any() or lost.sum() > MAX_GAP_S * self._pace.rate_hz:
            at = int(np.abs(steps_s).argmax() if steps_s.min() >= -self._pace.gap_s else steps_s.argmin())
            raise InputError(f"the time jumps by {steps_s[at]:.6g} s; split the file there")
        return np.insert(values, np.repeat(np.arange(len(values)), lost.astype(np.intp)), np.nan)
