"""How well does it work on me? Each new cuff reading is a test of the estimate just before it.

The estimate is compared with the plainest alternative, the "calibration held": to go on showing the cuff reading
that the estimate started from. Tracking is of use only where its error is the smaller of the two.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.reading import Reading, Status

MAX_ESTIMATE_AGE_S = 180
"""An older estimate is not tested. Taking a cuff reading and typing it pauses the estimates for a minute or two."""
FEW_CHECKS = 10
"""With fewer checks than this, the errors are mostly chance."""
_REMEMBERED_CUFF_READINGS = 16

Pair = tuple[float, float]
"""A systolic and a diastolic value."""


@dataclass(frozen=True, kw_only=True)
class CuffCheck:
    """One cuff reading, beside what the device showed before it."""

    cuff_mmhg: Pair
    estimate_mmhg: Pair
    held_mmhg: Pair
    low_mmhg: Pair | None
    """This and `high_mmhg` bound the estimate's 90 % interval, for a model that has one."""
    high_mmhg: Pair | None


@dataclass(frozen=True, kw_only=True)
class CheckScore:
    """The mean absolute errors of some checks, and the share of them in which the interval held the cuff reading."""

    count: int
    estimate_error_mmhg: Pair
    held_error_mmhg: Pair
    hit_rate: Pair | None

    def __str__(self) -> str:
        text = "Against {} new cuff reading{}, the estimate was off by {:.1f} / {:.1f} mmHg".format(
            self.count, "s" * (self.count > 1), *self.estimate_error_mmhg
        )
        text += " and the calibration held by {:.1f} / {:.1f}".format(*self.held_error_mmhg)
        if self.hit_rate is not None:
            text += "; the 90 % interval held {:.0f} / {:.0f} % of them".format(*(100 * r for r in self.hit_rate))
        return text + (" (too few to judge by)" if self.count < FEW_CHECKS else "")


class CuffChecker:
    """Pairs cuff readings with estimates as both stream past."""

    def __init__(self) -> None:
        self._estimates: deque[Reading] = deque(maxlen=2 * MAX_ESTIMATE_AGE_S)
        self._cuff_readings: deque[Calibration] = deque(maxlen=_REMEMBERED_CUFF_READINGS)

    def add_reading(self, reading: Reading) -> None:
        if reading.sbp_mmhg is not None:
            self._estimates.append(reading)
        elif reading.status == Status.STALE:  # `t_s` stands still without samples, so the estimates' age is lost
            self._estimates.clear()

    def check(self, cuff: Calibration, restored_mmhg: Pair | None = None) -> CuffCheck | None:
        """Test the newest estimate that did not know `cuff`. Gives None if there is no recent one, or it was tested.

        `restored_mmhg` is the last cuff reading of an earlier run, which estimates start from after a restart.
        """
        recent = [
            reading
            for reading in self._estimates
            if 0 <= cuff.t_s - reading.t_s <= MAX_ESTIMATE_AGE_S and not _started_from(reading, cuff)
        ]
        self._estimates.clear()
        held_mmhg = (self._held_mmhg(recent[-1]) or restored_mmhg) if recent else None
        self._cuff_readings.append(cuff)
        if held_mmhg is None:
            return None
        estimate = recent[-1]
        assert estimate.sbp_mmhg is not None and estimate.dbp_mmhg is not None
        return CuffCheck(
            cuff_mmhg=(cuff.sbp_mmhg, cuff.dbp_mmhg),
            estimate_mmhg=(estimate.sbp_mmhg, estimate.dbp_mmhg),
            held_mmhg=held_mmhg,
            low_mmhg=pair_or_none(estimate.sbp_low_mmhg, estimate.dbp_low_mmhg),
            high_mmhg=pair_or_none(estimate.sbp_high_mmhg, estimate.dbp_high_mmhg),
        )

    def _held_mmhg(self, estimate: Reading) -> Pair | None:
        """The estimate's own calibration. It may not be the last cuff reading, if that found no good pulse."""
        for cuff in reversed(self._cuff_readings):
            if _started_from(estimate, cuff):
                return cuff.sbp_mmhg, cuff.dbp_mmhg
        return None


class ReplayChecks:
    """The checks of a replayed file, whose cuff readings are known beforehand or come from sweeps in the readings."""

    def __init__(self, calibrations: Iterable[Calibration] = ()) -> None:
        self._checker = CuffChecker()
        self._waiting = sorted(calibrations, key=lambda cuff: -cuff.t_s)
        self._checks: list[CuffCheck] = []

    def add_calibration(self, calibration: Calibration) -> None:
        self._waiting = sorted({*self._waiting, calibration}, key=lambda cuff: -cuff.t_s)

    def add_reading(self, reading: Reading) -> None:
        if reading.cuff and (swept := pair_or_none(reading.cuff.sbp_mmhg, reading.cuff.dbp_mmhg)):
            self.add_calibration(Calibration(reading.t_s, *swept))
        while self._waiting and self._waiting[-1].t_s <= reading.t_s:
            self._check_next()
        self._checker.add_reading(reading)

    def finish(self) -> CheckScore | None:
        """The score, once the file has ended. A cuff reading taken just after the end is a test too."""
        while self._waiting:
            self._check_next()
        return score_checks(self._checks)

    def _check_next(self) -> None:
        if (check := self._checker.check(self._waiting.pop())) is not None:
            self._checks.append(check)


def score_checks(checks: Sequence[CuffCheck]) -> CheckScore | None:
    """Gives None if there are no checks."""
    if not checks:
        return None
    hits = [
        [low <= cuff <= high for low, cuff, high in zip(check.low_mmhg, check.cuff_mmhg, check.high_mmhg, strict=True)]
        for check in checks
        if check.low_mmhg and check.high_mmhg
    ]
    return CheckScore(
        count=len(checks),
        estimate_error_mmhg=_means([_errors_mmhg(check.estimate_mmhg, check.cuff_mmhg) for check in checks]),
        held_error_mmhg=_means([_errors_mmhg(check.held_mmhg, check.cuff_mmhg) for check in checks]),
        hit_rate=_means(hits) if hits else None,
    )


def pair_or_none(systolic: float | None, diastolic: float | None) -> Pair | None:
    return None if systolic is None or diastolic is None else (systolic, diastolic)


def _started_from(reading: Reading, cuff: Calibration) -> bool:
    """Whether `cuff` is the reading's newest calibration, to within the rounding of its age."""
    return reading.calibration_age_s is not None and abs(reading.t_s - reading.calibration_age_s - cuff.t_s) < 0.5


def _errors_mmhg(shown_mmhg: Pair, cuff_mmhg: Pair) -> Pair:
    return abs(shown_mmhg[0] - cuff_mmhg[0]), abs(shown_mmhg[1] - cuff_mmhg[1])


def _means(pairs: Sequence[Sequence[float]]) -> Pair:
    return sum(pair[0] for pair in pairs) / len(pairs), sum(pair[1] for pair in pairs) / len(pairs)
