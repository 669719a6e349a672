"""When the next sweep is wanted, and how high it should pump. Whether it may start is the controller's decision."""

import math
from dataclasses import dataclass

DOUBT_GAP_S = 300
"""A model that has lost confidence gets a sweep no sooner than this after the last cuff reading."""
REQUEST_LASTS_S = 120
"""A request that cannot be met in this time is forgotten, so that the cuff never fills long after a key press."""
FIRST_TOP_MMHG, LOWEST_TOP_MMHG, HIGHEST_TOP_MMHG = 170, 140, 260
_ABOVE_SYSTOLE_MMHG = 40
_MAX_RETRIES = 2


@dataclass(frozen=True)
class ClockPair:
    """A time on two clocks. The samples' runs ahead in a fast replay, and the wall's while the computer sleeps."""

    samples_s: float
    wall_s: float

    def since_s(self, earlier: "ClockPair") -> float:
        """The time that has passed, by whichever clock saw more of it."""
        return max(self.samples_s - earlier.samples_s, self.wall_s - earlier.wall_s)


_NEVER = ClockPair(-math.inf, -math.inf)


class CuffPlan:
    """Wants a sweep at the start, at each interval, on request, on lost confidence, and twice more after a failure."""

    def __init__(self, every_s: float) -> None:
        """With an interval of zero, it wants one only on request."""
        self._every_s = every_s
        self._last = self._requested = _NEVER
        self._failures = 0
        self.stopped = False
        """Whether the wearer has stopped the cuff since the last sweep was asked for."""
        self.top_mmhg = FIRST_TOP_MMHG

    def wants_sweep(self, now: ClockPair, doubted: bool) -> bool:
        if now.since_s(self._requested) <= REQUEST_LASTS_S:
            return True
        early = doubted and not self.stopped and not self._failures
        return bool(self._every_s) and now.since_s(self._last) >= min(self._every_s, DOUBT_GAP_S if early else math.inf)

    def request(self, now: ClockPair) -> None:
        self._requested, self._failures = now, 0

    def stop(self, now: ClockPair) -> None:
        self._last, self._requested, self.stopped = now, _NEVER, True

    def note_calibration(self, now: ClockPair, age_s: float) -> None:
        if age_s < now.since_s(self._last):
            self._last = ClockPair(now.samples_s - age_s, now.wall_s - age_s)

    def note_start(self, now: ClockPair) -> None:
        self._last, self._requested, self.stopped = now, _NEVER, False

    def note_success(self, sbp_mmhg: float) -> None:
        self._failures, self._requested = 0, _NEVER
        if not self.stopped:
            self._set_top(round(sbp_mmhg) + _ABOVE_SYSTOLE_MMHG)

    def note_failure(self, now: ClockPair, too_low: bool = False) -> None:
        """`too_low` says that a whole sweep stayed under systole."""
        if self.stopped:
            return
        if too_low:
            self._set_top(self.top_mmhg + _ABOVE_SYSTOLE_MMHG)
        self._failures += 1
        self._requested = now if self._failures <= _MAX_RETRIES else _NEVER

    def _set_top(self, top_mmhg: int) -> None:
        self.top_mmhg = min(max(top_mmhg, LOWEST_TOP_MMHG), HIGHEST_TOP_MMHG)
