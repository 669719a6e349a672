"""Pairs each cuff reading with what the model saw of the pulse at the time, and keeps those that are in force."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

from sphygmo_edge.calibration.outlier_check import OutlierCheck, Points
from sphygmo_edge.calibration.wearer import LONG_BREAK_S, Event
from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, Calibration
from sphygmo_edge.estimators.estimator import KEPT_POINTS, CalibrationPoint, Observation, Pressure, Values
from sphygmo_edge.reading import Status

WINDOW_S = 8
"""A reading is made from the observations of this many seconds."""
WAIT_S = 600
"""A calibration waits this long for good pulses."""
_REACH_BACK_S = 180
"""Pulses from longer than this before a calibration are not paired with it."""
_WINDOW_MIN_OBSERVATIONS, _POINT_MIN_OBSERVATIONS = 3, 8
_CORRECTION_S = 150
"""A calibration this soon after another takes its place, so that a mistyped one can be put right."""
_LONGEST_SKIP_S = 1e9
_TIME = attrgetter("t_s")
_LAPSES = {
    Event.LONG_BREAK: (Status.CALIBRATION_EXPIRED, f"there was no pulse for over {LONG_BREAK_S // 60} minutes"),
    Event.OTHER_PULSE: (Status.PULSE_CHANGED, "the pulse is not as it was before the sensor came off"),
}


@dataclass(frozen=True)
class _Waiting:
    """A calibration that has no pulses yet. It is paired with those nearest `due_s`, but none before `from_s`."""

    due_s: float
    calibration: Calibration
    from_s: float


class CalibrationHistory:
    """The wearer's cuff readings: those that wait for pulses, and the calibration points that are in force."""

    def __init__(
        self,
        calibrations: Iterable[Calibration],
        points: Iterable[CalibrationPoint],
        expiry_s: float,
        judge: OutlierCheck,
        signature: Callable[[], Values | None],
    ) -> None:
        self._expiry_s, self._judge, self._signature = expiry_s, judge, signature
        self._observations: list[Observation] = []
        self._parted: list[tuple[float, tuple[Observation, ...]]] = []
        """The time of each recent break, and the observations before it, for a cuff reading that arrives late."""
        self._t_s = 0.0
        self._waiting: list[_Waiting] = []
        self._before_break: Points = ()
        self._lapse: str | None = None
        self.points: Points = ()
        """Oldest first. It is a new tuple whenever it changes."""
        self.contradicted: Pressure | None = None
        """What the earlier calibrations led the model to expect, if the newest contradicts them."""
        self.lacking = Status.UNCALIBRATED
        """The status to give while there are no points, which says why there are none."""
        self.dropped: Calibration | None = None
        """The newest calibration, if it found no good pulses near it."""
        self._keep(tuple(points))
        for calibration in calibrations:
            self.add(calibration)

    @property
    def problem(self) -> str | None:
        """Why a new cuff reading is needed, in words for the wearer. It stands until a new reading mends it."""
        if self.dropped is not None:
            why = f"there was no good pulse within {WAIT_S // 60} minutes of it"
            return f"calibration {_text(self.dropped)} is not used: {why}"
        if self.contradicted is not None:
            return f"cuff reading {_text(self.points[-1].calibration)} contradicts the earlier ones: take another"
        return None if self.points else self._lapse

    @property
    def predates_break(self) -> bool:
        """Whether any point in force was paired before the last break."""
        return not {point.calibration for point in self._before_break}.isdisjoint(p.calibration for p in self.points)

    def add(self, calibration: Calibration, pulses_from_s: float | None = None) -> None:
        """Take a cuff reading. With `pulses_from_s`, no pulse from before that time is paired with it."""
        from_s = calibration.t_s - _REACH_BACK_S
        self._wait(
            _Waiting(calibration.t_s, calibration, from_s if pulses_from_s is None else max(from_s, pulses_from_s))
        )

    def hand_over(self, judge: OutlierCheck, points: Iterable[CalibrationPoint]) -> None:
        """Go on with another model, from points that were made for it. What the last model saw is forgotten."""
        self._observations.clear()
        self._parted.clear()
        self._judge, old, points = judge, self.points, tuple(points)
        since_break = {point.calibration for point in old} - {point.calibration for point in self._before_break}
        self._before_break = tuple(point for point in points if point.calibration not in since_break)
        self._keep(points)

    def carry_over(self, calibration: Calibration, t_s: float) -> None:
        """Pair `calibration` with the pulses after `t_s`. It keeps its own age."""
        self._wait(_Waiting(t_s, calibration, t_s - _REACH_BACK_S))

    def skip(self, duration_s: float, t_s: float) -> None:
        """Make every calibration up to `t_s` older by `duration_s`, and forget the pulses so far."""
        duration_s = min(duration_s, _LONGEST_SKIP_S)

        def aged(calibration: Calibration) -> Calibration:
            return replace(calibration, t_s=calibration.t_s - duration_s)

        def all_aged(points: Points) -> Points:
            return tuple(replace(point, calibration=aged(point.calibration)) for point in points)

        self._observations.clear()
        self._parted.clear()
        self.points, self._before_break = all_aged(self.points), all_aged(self._before_break)
        self._waiting = [
            _Waiting(one.due_s - duration_s, aged(one.calibration), one.from_s) if one.due_s <= t_s else one
            for one in self._waiting
        ]
        self._expire(t_s)

    def note(self, event: Event) -> None:
        """A break parts the pulses before it from all later calibrations. The other events end the earlier ones."""
        if event is Event.BREAK:
            self._parted = [stretch for stretch in self._parted if self._t_s - stretch[0] < _REACH_BACK_S * 2]
            self._parted.append((self._t_s, tuple(self._observations)))
            self._observations.clear()
            self._before_break = self.points
            return
        self._parted.clear()
        if self.points:
            ended = {point.calibration for point in self._before_break}
            self._keep(tuple(point for point in self.points if point.calibration not in ended))
            self.lacking, why = _LAPSES[event]
            self._lapse = f"{why}: take a cuff reading"

    def is_waiting(self, t_s: float) -> bool:
        return bool(self._waiting) and self._waiting[0].due_s <= t_s

    def advance(self, observations: Sequence[Observation], t_s: float) -> bool:
        """Take one second's observations, pair the calibrations that are due, and say whether there was one.

        A calibration that finds no good pulses in time is dropped, and the one before it stands.
        """
        self._t_s = t_s
        self._observations += observations
        while self._observations and self._observations[0].t_s < t_s - 2 * _REACH_BACK_S:
            del self._observations[0]
        paired = False
        while self._waiting and self._waiting[0].due_s <= t_s:
            waiting = self._waiting[0]
            overtaken = len(self._waiting) > 1 and self._waiting[1].due_s <= t_s
            parted = next((seen for break_s, seen in self._parted if waiting.due_s < break_s), ())
            if earlier := self._pair(waiting, parted):  # A cuff on the sensor's arm makes a break of its own.
                self._before_break = (*self._before_break, earlier)
            if point := earlier or self._pair(waiting, self._observations):
                self._take(point)
                self.dropped, paired = None, True
            elif t_s > waiting.due_s + WAIT_S:
                self.dropped = waiting.calibration
            elif not overtaken:
                break
            del self._waiting[0]
        self._expire(t_s)
        return paired

    def window(self, t_s: float) -> list[Observation] | None:
        """The last few seconds' observations, if there are enough for a reading."""
        recent = self._observations[bisect_left(self._observations, t_s - WINDOW_S, key=_TIME) :]
        return recent if len(recent) >= _WINDOW_MIN_OBSERVATIONS else None

    def _wait(self, waiting: _Waiting) -> None:
        insort(self._waiting, waiting, key=attrgetter("due_s"))

    def _pair(self, waiting: _Waiting, observations: Iterable[Observation]) -> CalibrationPoint | None:
        """Pair it with the last 30 s of good pulses before it or, failing that, with the first ones after."""
        due_s = waiting.due_s
        near = [seen for seen in observations if waiting.from_s <= seen.t_s <= due_s + WAIT_S]
        before = [seen for seen in near if seen.t_s <= due_s]
        chosen = [seen for seen in before if seen.t_s > before[-1].t_s - CALIBRATION_SPAN_S]
        chosen += near[len(before) :][: max(_POINT_MIN_OBSERVATIONS - len(chosen), 0)]
        if len(chosen) < _POINT_MIN_OBSERVATIONS:
            return None
        anchor, span_s = self._judge.estimator.summarize(chosen), (chosen[0].t_s, chosen[-1].t_s)
        return CalibrationPoint(waiting.calibration, anchor, span_s, self._signature(), abs(span_s[1] - due_s))

    def _take(self, new: CalibrationPoint) -> None:
        points = self.points if self.contradicted is None else self._judge.settle(self.points, new)
        kept = [point for point in points if abs(new.calibration.t_s - point.calibration.t_s) > _CORRECTION_S]
        self._keep(tuple(sorted((*kept, new), key=attrgetter("calibration.t_s")))[-KEPT_POINTS:])

    def _expire(self, t_s: float) -> None:
        if self.points and t_s - self.points[0].calibration.t_s > self._expiry_s:
            self._keep(tuple(point for point in self.points if t_s - point.calibration.t_s <= self._expiry_s))
            self.lacking, self._lapse = Status.CALIBRATION_EXPIRED, "the calibration is too old: take a cuff reading"

    def _keep(self, points: Points) -> None:
        self.points = points
        self.contradicted = self._judge.contradicted(points[:-1], points[-1]) if points else None


def _text(calibration: Calibration) -> str:
    return f"{calibration.sbp_mmhg:.0f}/{calibration.dbp_mmhg:.0f}"
