"""The one owner of the wearer's cuff readings. docs/console.md gives its rules in the wearer's words."""

from bisect import bisect_right, insort
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import attrgetter

from sphygmo_edge import checks
from sphygmo_edge.calibration.excerpts import FULL_S, RecentSignal
from sphygmo_edge.calibration.interval import Basis
from sphygmo_edge.calibration.outlier_check import OutlierCheck
from sphygmo_edge.calibration.pairing import WAIT_S, RecentPulses
from sphygmo_edge.calibration.point import CalibrationPoint, CuffEntry, Points, Withdrawal
from sphygmo_edge.calibration.sittings import average_sittings, split_into_sittings
from sphygmo_edge.calibration.wearer import Break, WearerEvent
from sphygmo_edge.checks import Failure, Findings
from sphygmo_edge.cuff_reading import Calibration, Role, moved
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS, Observation, Values

_SPARE_SITTINGS = 2
"""So many more are kept than a model takes, since some may be outvoted or withdrawn."""
_MOST_POINTS = 32
LONGEST_SKIP_S = 1e9
_TIME = attrgetter("calibration.t_s")
_LAPSE_WORDS = {
    checks.LONG_BREAK: f"there was no pulse for over {checks.LONG_BREAK.limit // 60} minutes: take a cuff reading",
    checks.WEARER_DISTANCE: "the pulse is not as it was before the sensor came off: take a cuff reading",
    checks.CALIBRATION_AGE: "the calibration is too old: take a cuff reading",
}


class CalibrationHistory:
    """A cuff reading is first scheduled, then waits for good pulses, and is then a point until it expires.

    What is believed depends only on the points, in the order in which they were taken. So it makes no difference that
    a reading arrived late, that a withdrawn one was ever there, or that the program was restarted.
    """

    def __init__(
        self,
        check: OutlierCheck,
        model_digest: str,
        expiry_s: float,
        signal: RecentSignal,
        signature: Callable[[], Values | None],
    ) -> None:
        self._check, self._model_digest, self._expiry_s = check, model_digest, expiry_s
        self._signal, self._signature = signal, signature
        self._pulses = RecentPulses()
        self._t_s = 0.0
        self._scheduled: list[CuffEntry] = []
        self._waiting: list[CuffEntry] = []
        self._checks: list[CuffEntry] = []
        """The newest readings that do not calibrate. They are kept only so that a withdrawal can find them."""
        self._dropped: Calibration | None = None
        """The newest cuff reading, if it found no good pulses near it."""
        self._lapse: Failure | None = None
        """What ended the last points, if anything did."""
        self._growing = False
        self.points: Points = ()
        """Oldest first. It is a new tuple whenever it changes."""
        self.doubts_wearer = False
        """Whether the pulse after a break has yet to be recognized. Until it is, only the readings since then count."""
        self._basis = Basis()
        self._basis_since_break: Basis | None = None

    @property
    def basis(self) -> Basis:
        if not self.doubts_wearer or not self.points or self.points[-1].before_break:
            return self._basis
        if self._basis_since_break is None:
            since = [replace(point, verdict=None) for point in self.points if not point.before_break]
            self._basis_since_break = self._basis_of(self._check.sort_into_sides(since)[1])
        return self._basis_since_break

    @property
    def calibrations(self) -> list[Calibration]:
        """Every reading so far that could be withdrawn."""
        due = [entry for entry in self._scheduled if entry.calibration.t_s <= self._t_s + 1]
        known = [*map(attrgetter("calibration"), (*self.points, *self._waiting, *self._checks, *due)), self._dropped]
        return list(filter(None, known))

    @property
    def is_waiting(self) -> bool:
        """Whether the newest cuff reading still waits for good pulses."""
        return bool(self._waiting) and self._is_newest(self._waiting[-1].calibration)

    @property
    def is_outdated(self) -> bool:
        """Whether there is a newer cuff reading than any of the points, which has not become a point itself."""
        entered = bool(self._scheduled) and self._scheduled[0].calibration.t_s <= self._t_s + 1
        return entered or self.is_waiting or self._dropped is not None

    def hindrance(self, findings: Findings) -> Failure | None:
        """Why the cuff readings allow no pressure, if they allow none."""
        if waiting := findings.fails(checks.CUFF_WAITING, self.is_waiting):
            return waiting
        if none := findings.fails(checks.CUFF_READINGS, len(self.points)):
            return self._lapse or none
        return findings.fails(checks.WEARER_IN_DOUBT, self.doubts_wearer and self.points[-1].before_break)

    @property
    def problem(self) -> str | None:
        """Why a new cuff reading is needed, in words for the wearer. It stands until a new reading mends it."""
        if self._dropped is not None:
            why = f"there was no good pulse within {WAIT_S // 60} minutes of it"
            return f"calibration {_text(self._dropped)} is not used: {why}"
        if self.basis.rivals:
            return f"cuff reading {_text(self.points[-1].calibration)} contradicts the earlier ones: take another"
        return _LAPSE_WORDS[self._lapse.check] if self._lapse and not self.points else None

    def add(self, entry: CuffEntry) -> None:
        """Take a cuff reading. It counts from its own time on, or at once if that has passed."""
        if entry.role == Role.CHECK:
            self._checks = [*self._checks, entry][-_MOST_POINTS:]
        else:
            insort(self._scheduled, entry, key=lambda one: max(one.calibration.t_s, self._t_s))

    def withdraw(self, withdrawal: Withdrawal) -> bool:
        """Go on as if that reading had never been taken. Returns whether there was such a reading."""
        found = withdrawal.find([*self.calibrations, *(entry.calibration for entry in self._scheduled)])
        self._scheduled = [entry for entry in self._scheduled if entry.calibration is not found]
        self._checks = [entry for entry in self._checks if entry.calibration is not found]
        self._remove(lambda calibration: calibration is found)
        return found is not None

    def start_from(self, points: Iterable[CalibrationPoint], check: OutlierCheck, model_digest: str) -> None:
        """Go on from points whose anchors were made for this model. What another model observed is forgotten."""
        self._check, self._model_digest, self._pulses = check, model_digest, RecentPulses()
        doubted = {point.calibration for point in self.points if point.before_break}
        self._keep([replace(point, before_break=point.calibration in doubted, verdict=None) for point in points])

    def skip(self, duration_s: float) -> None:
        """Make every cuff reading so far older by `duration_s`, and forget the pulses so far."""
        duration_s = min(duration_s, LONGEST_SKIP_S)

        def aged(calibration: Calibration) -> Calibration:
            return moved(calibration, -duration_s) if calibration.t_s <= self._t_s else calibration

        self.complete_excerpts()
        self._pulses = RecentPulses()
        self._scheduled, self._waiting, self._checks = (
            [replace(entry, calibration=aged(entry.calibration)) for entry in entries]
            for entries in (self._scheduled, self._waiting, self._checks)
        )
        self._dropped = self._dropped and aged(self._dropped)
        self._keep([replace(point, calibration=aged(point.calibration)) for point in self.points])
        self._expire()

    def note(self, event: WearerEvent) -> None:
        """A break parts the pulses before it from all later cuff readings. The other events end the earlier ones."""
        if isinstance(event, Break):
            self._pulses.part(self._t_s)
            if not all(point.before_break for point in self.points):
                self._keep([replace(point, before_break=True) for point in self.points])
            return
        self._pulses.forget_before_break()
        if any(point.before_break for point in self.points):
            self._keep([replace(point, verdict=None) for point in self.points if not point.before_break])
            self._lapse = event

    def advance(self, observations: Sequence[Observation], t_s: float) -> bool:
        """Take one second's observations, and pair the readings that are due. Returns whether the newest is new."""
        self._t_s = t_s
        self._pulses.add(observations, t_s)
        self._signal.advance(t_s)
        while self._scheduled and self._scheduled[0].calibration.t_s <= t_s:
            self._begin_waiting(self._scheduled.pop(0))
        paired = self._pair_waiting() if self._waiting else False
        if self._growing:
            self.complete_excerpts(started_by_s=t_s - FULL_S - 2)
        self._expire()
        return paired

    def window(self) -> list[Observation]:
        return self._pulses.window(self._t_s)

    def complete_excerpts(self, started_by_s: float = float("inf")) -> None:
        """Give the excerpts the signal that has come since they were cut, and let them wait for no more."""

        def completed(point: CalibrationPoint) -> CalibrationPoint:
            if point.span_s is None or point.span_s[0] > started_by_s:
                return point
            return replace(point, excerpt=self._signal.excerpt(point.span_s, self._t_s) or point.excerpt, span_s=None)

        if (points := tuple(map(completed, self.points))) != self.points:
            self.points, self._growing = points, any(point.span_s for point in points)

    def _begin_waiting(self, entry: CuffEntry) -> None:
        self._remove(entry.corrects)
        insort(self._waiting, entry, key=_TIME)

    def _pair_waiting(self) -> bool:
        """A reading that finds no pulses stops waiting when its time is up, or when a later sitting has begun."""
        *_, last_sitting = split_into_sittings(self._waiting, _TIME)
        waiting, self._waiting, paired = self._waiting, [], False
        for entry in waiting:
            cuff, (observations, before_break) = entry.calibration, self._pulses.pair(entry)
            if observations:
                if self._is_newest(cuff):
                    self._dropped, paired = None, True
                self._take(cuff, observations, before_break)
            elif self._t_s > cuff.t_s + WAIT_S:
                self._dropped = cuff if self._is_newest(cuff) else self._dropped
            elif entry in last_sitting:
                self._waiting.append(entry)
        return paired

    def _take(self, cuff: Calibration, observations: Sequence[Observation], before_break: bool) -> None:
        span_s = observations[0].t_s, observations[-1].t_s
        new = CalibrationPoint(
            calibration=cuff,
            anchor=self._check.estimator.summarize(observations),
            model_digest=self._model_digest,
            excerpt=self._signal.excerpt(span_s, self._t_s),
            signature=self._signature(),
            unseen_s=abs(span_s[1] - cuff.t_s),
            span_s=span_s,
            before_break=before_break,
        )
        place = bisect_right(self.points, cuff.t_s, key=_TIME)
        points = [*self.points[:place], new, *(replace(later, verdict=None) for later in self.points[place:])]
        kept = split_into_sittings(points, _TIME)[-KEPT_SITTINGS - _SPARE_SITTINGS :]
        self._keep([point for sitting in kept for point in sitting][-_MOST_POINTS:])

    def _remove(self, is_unwanted: Callable[[Calibration], bool]) -> None:
        """The readings after a removed one are judged again."""
        self._waiting = [entry for entry in self._waiting if not is_unwanted(entry.calibration)]
        if self._dropped is not None and is_unwanted(self._dropped):
            self._dropped = None
        if places := [place for place, point in enumerate(self.points) if is_unwanted(point.calibration)]:
            later = [point for point in self.points[places[0] :] if not is_unwanted(point.calibration)]
            self._keep([*self.points[: places[0]], *(replace(point, verdict=None) for point in later)])
            self._lapse = None

    def _is_newest(self, cuff: Calibration) -> bool:
        return not self.points or cuff.t_s >= self.points[-1].calibration.t_s

    def _expire(self) -> None:
        if self.points and self._t_s - self.points[0].calibration.t_s > self._expiry_s:
            newest_age_s = self._t_s - self.points[-1].calibration.t_s
            self._lapse = Findings().fails(checks.CALIBRATION_AGE, newest_age_s, self._expiry_s)
            self._keep([point for point in self.points if self._t_s - point.calibration.t_s <= self._expiry_s])

    def _keep(self, points: Sequence[CalibrationPoint]) -> None:
        self.points, sides = self._check.sort_into_sides(points)
        self._growing = any(point.span_s for point in points)
        self._basis, self._basis_since_break = self._basis_of(sides), None

    def _basis_of(self, sides: Sequence[Points]) -> Basis:
        check = self._check
        if not sides:
            return Basis(cuff_sd_mmhg=check.cuff_sd_mmhg)
        newest = sides[-1][-1]
        rivals = tuple(filter(None, (check.expected(side, newest) for side in sides[:-1])))
        return Basis(average_sittings(sides[-1], check.estimator), newest, rivals, check.cuff_sd_mmhg)


def _text(calibration: Calibration) -> str:
    return f"{calibration.sbp_mmhg:.0f}/{calibration.dbp_mmhg:.0f}"
