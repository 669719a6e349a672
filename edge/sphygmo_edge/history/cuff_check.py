"""How well does it work on me? Each new cuff reading is a test of the estimate just before it.

The estimate is compared with the plainest alternative, the "calibration held": to go on showing the last cuff reading.
Tracking is of use only where its error is the smaller of the two. `sphygmo_edge.scoring` has the rule.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.pipeline import DEFAULT_EXPIRY_H
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.scoring import TYPED_REACH_S, answer_or_held, estimate_before

FEW_CHECKS = 10
"""With fewer checks than this, the errors are mostly chance."""
_SAME_TIME_S = 10
_SCORED_AT_ONCE = 2000

Pair = tuple[float, float]
"""A systolic and a diastolic value."""


class Estimate(NamedTuple):
    """What the device showed. `low_mmhg` and `high_mmhg` bound the 90 % interval, for a model that has one."""

    mmhg: Pair
    low_mmhg: Pair | None
    high_mmhg: Pair | None


_UNKNOWN = (math.nan, math.nan)
_NO_ESTIMATE = Estimate(_UNKNOWN, None, None)


@dataclass(frozen=True)
class CuffCheck:
    """One cuff reading, beside what the device showed before it."""

    t_s: float
    cuff_mmhg: Pair
    role: Role
    estimate: Estimate | None
    held_mmhg: Pair | None = None
    """The calibration held. Without one, as for a first cuff reading, there is nothing to test."""


@dataclass(frozen=True, kw_only=True)
class CheckScore:
    """The mean absolute errors of some checks."""

    count: int
    coverage: float
    """The share of them that had an estimate."""
    estimate_error_mmhg: Pair
    held_error_mmhg: Pair
    hit_rate: Pair | None
    """The share of the estimates whose interval held the cuff reading."""

    def __str__(self) -> str:
        text = "Against {} new cuff reading{}, the estimate was off by {:.1f} / {:.1f} mmHg".format(
            self.count, "s" * (self.count > 1), *self.estimate_error_mmhg
        )
        text += " and the calibration held by {:.1f} / {:.1f}".format(*self.held_error_mmhg)
        if self.coverage < 1:
            text += f"; {100 * self.coverage:.0f} % of them had an estimate, and the rest count as the calibration held"
        if self.hit_rate is not None:
            text += "; the 90 % interval held {:.0f} / {:.0f} % of them".format(*(100 * r for r in self.hit_rate))
        return text + (" (too few to judge by)" if self.count < FEW_CHECKS else "")


class RecentEstimates:
    """Finds the estimate that each cuff reading tests, as both stream past."""

    def __init__(self) -> None:
        self._readings: deque[Reading] = deque(maxlen=3 * TYPED_REACH_S)
        self._cuffs_s: list[float] = []
        self._t_s = 0.0

    def add(self, reading: Reading) -> None:
        self._t_s = reading.t_s
        if reading.sbp_mmhg is not None:
            self._readings.append(reading)
        elif reading.status == Status.STALE:  # `t_s` stands still without samples, so the estimates' age is lost
            self._readings.clear()

    def before(self, cuff_s: float, role: Role) -> Estimate | None:
        """What the cuff reading of this time tests, if there was a recent estimate."""
        held_s = max((t_s for t_s in self._cuffs_s if t_s <= cuff_s), default=-math.inf)
        if role == Role.CALIBRATE:
            self._cuffs_s = [*self._cuffs_s[-15:], cuff_s]
        rows = estimate_before(self._readings, cuff_s, held_s, TYPED_REACH_S).round(2).tolist()
        mmhg, low_mmhg, high_mmhg = (None if math.isnan(sbp) else (sbp, dbp) for sbp, dbp in rows)
        return mmhg and Estimate(mmhg, low_mmhg, high_mmhg)

    def withdraw(self, age_s: float) -> None:
        """The cuff reading of this age never tested anything, and the estimates since then rested on it."""
        if not self._cuffs_s:
            return
        cuff_s = min(self._cuffs_s, key=lambda t_s: abs(self._t_s - age_s - t_s))
        if abs(self._t_s - age_s - cuff_s) <= _SAME_TIME_S:
            self._cuffs_s.remove(cuff_s)
            while self._readings and self._readings[-1].t_s > cuff_s:
                self._readings.pop()


class ReplayChecks:
    """The checks of a replayed file, whose cuff readings are known beforehand, or come as it is played."""

    def __init__(self, calibrations: Iterable[Calibration] = ()) -> None:
        self._estimates = RecentEstimates()
        self._waiting = [CuffEntry(cuff) for cuff in sorted(calibrations, key=lambda cuff: cuff.t_s)]
        self._checks: dict[Calibration, CuffCheck] = {}
        self._t_s = 0.0
        self.withdrawn: list[tuple[CuffCheck, str]] = []
        """Those that count no longer, each with the word "withdrawn" or "corrected"."""
        self.spoilt_s: list[tuple[float, float]] = []
        """The spans in which the pressure rested on one of those."""

    def add_entry(self, entry: CuffEntry | Withdrawal) -> None:
        if isinstance(entry, CuffEntry):
            self._waiting = sorted([*self._waiting, entry], key=lambda one: one.calibration.t_s)
        elif (found := entry.find([*self._checks, *(one.calibration for one in self._waiting)])) is not None:
            self._waiting = [one for one in self._waiting if one.calibration is not found]
            self._forget(found, "withdrawn")

    def add_reading(self, reading: Reading) -> None:
        if reading.cuff and (swept := pair_or_none(reading.cuff.sbp_mmhg, reading.cuff.dbp_mmhg)):
            self.add_entry(CuffEntry(Calibration(reading.t_s, *swept), corrects_within_s=0))
        while self._waiting and self._waiting[0].calibration.t_s <= reading.t_s:
            self._check(self._waiting.pop(0))
        self._estimates.add(reading)
        self._t_s = reading.t_s

    def finish(self) -> CheckScore | None:
        """The score, once the file has ended. A cuff reading taken just after the end is a test too."""
        for entry in self._waiting:
            if entry.calibration.t_s <= self._t_s + TYPED_REACH_S:
                self._check(entry)
        self._waiting = []
        return score_checks(self.standing())

    def standing(self) -> Iterator[CuffCheck]:
        """The cuff readings so far that count. One from before the start tests nothing."""
        checks = with_held(sorted(self._checks.values(), key=lambda check: check.t_s))
        return (check if check.t_s > 0 else replace(check, held_mmhg=None) for check in checks)

    def _check(self, entry: CuffEntry) -> None:
        cuff = entry.calibration
        for slip in [one for one in self._checks if entry.corrects(one)]:
            self._forget(slip, "corrected")
        self._checks[cuff] = CuffCheck(
            cuff.t_s, (cuff.sbp_mmhg, cuff.dbp_mmhg), entry.role, self._estimates.before(cuff.t_s, entry.role)
        )

    def _forget(self, cuff: Calibration, reason: str) -> None:
        if (check := self._checks.pop(cuff, None)) is not None:
            self.withdrawn.append((check, reason))
            if check.role == Role.CALIBRATE:
                next_s = [one.t_s for one in self._checks.values() if one.t_s > cuff.t_s and one.role == check.role]
                self.spoilt_s.append((cuff.t_s, min(next_s, default=self._t_s)))
            self._estimates.withdraw(self._t_s - cuff.t_s)
            if later := [one for one in self._checks if one.t_s > cuff.t_s]:
                self._checks[later[0]] = replace(self._checks[later[0]], estimate=None)


def with_held(checks: Iterable[CuffCheck]) -> Iterator[CuffCheck]:
    """Gives each check, in the order of their times, the last calibration before it, unless that had expired."""
    last: CuffCheck | None = None
    for check in checks:
        in_force = last is not None and (check.estimate or abs(check.t_s - last.t_s) <= DEFAULT_EXPIRY_H * 3600)
        yield replace(check, held_mmhg=check.held_mmhg or last.cuff_mmhg) if last and in_force else check
        last = check if check.role == Role.CALIBRATE else last


def score_checks(checks: Iterable[CuffCheck]) -> CheckScore | None:
    """Gives None if none of the checks tests anything. It holds only some at a time, since there may be years."""
    tests = ((check.cuff_mmhg, check.held_mmhg, check.estimate or _NO_ESTIMATE) for check in checks if check.held_mmhg)
    rows = ((cuff, held, *(mmhg or _UNKNOWN for mmhg in shown)) for cuff, held, shown in tests)
    sums, count = np.zeros((5, 2)), 0
    while some := list(islice(rows, _SCORED_AT_ONCE)):
        cuff_mmhg, held_mmhg, shown_mmhg, low_mmhg, high_mmhg = np.array(some, np.float64).swapaxes(0, 1)
        errors_mmhg = (np.abs(mmhg - cuff_mmhg) for mmhg in (answer_or_held(shown_mmhg, held_mmhg), held_mmhg))
        inside = (low_mmhg <= cuff_mmhg) & (cuff_mmhg <= high_mmhg)
        sums += np.sum([*errors_mmhg, inside, np.isfinite(low_mmhg), np.isfinite(shown_mmhg)], axis=1)
        count += len(some)
    if not count:
        return None
    estimate_mmhg, held_mmhg, hits, (bounded, _), (estimated, _) = sums.tolist()
    return CheckScore(
        count=count,
        coverage=estimated / count,
        estimate_error_mmhg=(estimate_mmhg[0] / count, estimate_mmhg[1] / count),
        held_error_mmhg=(held_mmhg[0] / count, held_mmhg[1] / count),
        hit_rate=(hits[0] / bounded, hits[1] / bounded) if bounded else None,
    )


def pair_or_none(systolic: float | None, diastolic: float | None) -> Pair | None:
    return None if systolic is None or diastolic is None else (systolic, diastolic)
