"""Ties each calibration to what the model saw at the time."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Sequence
from operator import itemgetter

from sphygmo_edge.calibration import CALIBRATION_SPAN_S, Calibration
from sphygmo_edge.estimators.estimator import CalibrationPoint, Observation, Summary, Values

WINDOW_S = 8
"""A reading is of the observations of this long."""
KEPT_POINTS = 8
_WINDOW_MIN_OBSERVATIONS, _POINT_MIN_OBSERVATIONS = 3, 8
_POINT_REACH_S = 180
"""Pulses further than this from a calibration say nothing about it."""
_CORRECTION_S = 150
"""A calibration this soon after another takes its place, so that a mistyped or doubtful one can be put right."""


class CalibrationHistory:
    """`points` are the calibrations in force, oldest first; it is a new tuple whenever it changes."""

    def __init__(
        self, calibrations: Iterable[Calibration], points: Iterable[CalibrationPoint], expiry_s: float
    ) -> None:
        self._waiting = sorted(((calibration.t_s, calibration) for calibration in calibrations), key=itemgetter(0))
        self._expiry_s = expiry_s
        self._observations: deque[Observation] = deque()
        self.points = tuple(points)
        self.expired = False
        self.dropped: Calibration | None = None
        """The newest calibration, if it found no good pulses near it."""

    def add(self, calibration: Calibration) -> None:
        insort(self._waiting, (calibration.t_s, calibration), key=itemgetter(0))

    def hand_over(self, calibration: Calibration | None, t_s: float) -> None:
        """Forget what another model saw. `calibration` keeps its age, but is paired with the pulses after `t_s`."""
        self._observations.clear()
        self.points = ()
        if calibration is not None:
            insort(self._waiting, (t_s, calibration), key=itemgetter(0))

    def is_waiting(self, t_s: float) -> bool:
        return bool(self._waiting) and self._waiting[0][0] <= t_s

    def advance(self, observations: Sequence[Observation], t_s: float, summarize: Summary) -> None:
        """A calibration that finds no good pulses near it is dropped, and the one before it stands."""
        self._observations.extend(observations)
        while self._observations and self._observations[0].t_s < t_s - 2 * _POINT_REACH_S:
            self._observations.popleft()
        while self.is_waiting(t_s):
            due_s, calibration = self._waiting[0]
            if point := self._pair(due_s, calibration, summarize):
                kept = [one for one in self.points if abs(calibration.t_s - one.calibration.t_s) > _CORRECTION_S]
                self.points = (*kept, point)[-KEPT_POINTS:]
            elif t_s <= due_s + _POINT_REACH_S:
                break
            self.dropped = None if point else calibration
            del self._waiting[0]
        while self.points and t_s - self.points[0].calibration.t_s > self._expiry_s:
            self.points, self.expired = self.points[1:], True

    def current(self, t_s: float, summarize: Summary) -> Values | None:
        recent = []
        for observation in reversed(self._observations):
            if observation.t_s < t_s - WINDOW_S:
                break
            recent.append(observation)
        return summarize(recent) if len(recent) >= _WINDOW_MIN_OBSERVATIONS else None

    def _pair(self, t_s: float, calibration: Calibration, summarize: Summary) -> CalibrationPoint | None:
        """With the last 30 s of good pulses before the calibration or, failing that, the first ones after."""
        near = [seen for seen in self._observations if abs(seen.t_s - t_s) <= _POINT_REACH_S]
        before = [seen for seen in near if seen.t_s <= t_s]
        chosen = [seen for seen in before if seen.t_s > before[-1].t_s - CALIBRATION_SPAN_S]
        chosen += near[len(before) :][: max(_POINT_MIN_OBSERVATIONS - len(chosen), 0)]
        return CalibrationPoint(calibration, summarize(chosen)) if len(chosen) >= _POINT_MIN_OBSERVATIONS else None
