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

    def due_in_s(self, now: ClockPair, doubted: bool) -> float | None:
        """The time until a sweep is wanted, which is zero if one is. It is `None` if only a request will bring one."""
        if now.since_s(self._requested) <= REQUEST_LASTS_S:
            return 0
        early = doubted and not self.stopped and not self._failures
        gap_s = min(self._every_s, DOUBT_GAP_S if early else math.inf)
        return max(gap_s - now.since_s(self._last), 0) if self._every_s else None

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
        if self._failures <= _MAX_RETRIES:
            # An automatic sweep stays due for as long as it has to wait, as for a wearer who has begun to walk.
            self._requested, self._last = now, _NEVER

    def note_below_range(self) -> None:
        """The pressure is too low to read. If the wearer asks for another sweep, it is a gentle one."""
        self.top_mmhg = LOWEST_TOP_MMHG

    def _set_top(self, top_mmhg: int) -> None:
        self.top_mmhg = min(max(top_mmhg, LOWEST_TOP_MMHG), HIGHEST_TOP_MMHG)
