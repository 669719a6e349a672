"""The model's recent observations of the pulse, and the choice of those that belong to a cuff reading."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from operator import attrgetter

from sphygmo_edge.calibration.point import CuffEntry
from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S
from sphygmo_edge.estimators.estimator import Observation

WINDOW_S = 8
"""A reading is made from the observations of this many seconds."""
WAIT_S = 600
"""A cuff reading waits this long for good pulses."""
_REACH_BACK_S = 180
"""Pulses from longer than this before a cuff reading are not paired with it."""
_KEPT_S = 2 * _REACH_BACK_S
"""A cuff reading may arrive late, so observations are kept for longer than it reaches back."""
_POINT_MIN_OBSERVATIONS = 8
_TIME = attrgetter("t_s")


class RecentPulses:
    """The observations of the last minutes' good pulses. Those on the two sides of a break are never mixed."""

    def __init__(self) -> None:
        self._observations: list[Observation] = []
        self._parted: list[tuple[float, list[Observation]]] = []
        """The time of each recent break, and the observations before it."""

    def add(self, observations: Sequence[Observation], t_s: float) -> None:
        self._observations += observations
        while self._observations and self._observations[0].t_s < t_s - _KEPT_S:
            del self._observations[0]

    def part(self, t_s: float) -> None:
        """The sensor has come off at this time."""
        self._parted = [stretch for stretch in self._parted if t_s - stretch[0] < _KEPT_S]
        self._parted.append((t_s, self._observations))
        self._observations = []

    def forget_before_break(self) -> None:
        self._parted.clear()

    def window(self, t_s: float) -> list[Observation]:
        """The observations that a reading at this time is made from."""
        return self._observations[bisect_left(self._observations, t_s - WINDOW_S, key=_TIME) :]

    def pair(self, entry: CuffEntry) -> tuple[list[Observation], bool]:
        """The observations for a cuff reading, or none yet; and whether they come from before a break.

        A cuff on the sensor's arm makes a break of its own, so the pulses before that are tried first.
        """
        parted = next((seen for break_s, seen in self._parted if entry.calibration.t_s < break_s), ())
        earlier = _nearest(entry, parted)
        return earlier or _nearest(entry, self._observations), bool(earlier)


def _nearest(entry: CuffEntry, observations: Iterable[Observation]) -> list[Observation]:
    """The last 30 s of good pulses before the cuff reading or, failing that, the first ones after it."""
    t_s = entry.calibration.t_s
    from_s = t_s - _REACH_BACK_S if entry.pulses_from_s is None else max(t_s - _REACH_BACK_S, entry.pulses_from_s)
    near = [seen for seen in observations if from_s <= seen.t_s <= t_s + WAIT_S]
    before = [seen for seen in near if seen.t_s <= t_s]
    chosen = [seen for seen in before if seen.t_s > before[-1].t_s - CALIBRATION_SPAN_S]
    chosen += near[len(before) :][: max(_POINT_MIN_OBSERVATIONS - len(chosen), 0)]
    return chosen if len(chosen) >= _POINT_MIN_OBSERVATIONS else []
