"""Compares each cuff reading with what the earlier ones, and the pulse since, led the model to expect.

A reading that cannot be right may be mistyped or mismeasured, or the pressure may really have jumped. Only a later
reading can tell. Until one does, the readings form sides that disagree, and the pressure follows the newest side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

from sphygmo_edge.calibration.interval import drift_margins_mmhg
from sphygmo_edge.calibration.point import CalibrationPoint, Points, Verdict
from sphygmo_edge.calibration.sittings import average_sittings
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.estimators.estimator import SDS_IN_MARGIN, Estimator, Pressure, Query

_MARGINS_APART = 1.6
"""A reading disagrees when it is this many 90 % margins from what was expected, the cuff's own error included."""
_LONGEST_DRIFT_S = 900
"""A pressure does not wander further and further. For a model without an interval, its margin stops growing here."""


@dataclass(frozen=True)
class OutlierCheck:
    """Judges cuff readings by one model's expectations, for a cuff whose error has this standard deviation."""

    estimator: Estimator
    cuff_sd_mmhg: tuple[float, float]

    def sort_into_sides(self, points: Sequence[CalibrationPoint]) -> tuple[Points, list[Points]]:
        """Goes through readings in the order in which they were taken, and judges those that have no verdict yet.

        Returns:
            All the readings with their verdicts, and the sides that are left, oldest first.
        """
        judged: list[CalibrationPoint] = []
        sides: list[Points] = []
        for point in points:
            if point.verdict is None:
                point = replace(point, verdict=self._judge(sides, point))
            judged.append(point)
            match point.verdict:
                case Verdict.AGREES:
                    sides = [(*chain(*sides[-1:]), point)]
                case Verdict.RETURNS:
                    sides = [(*chain(*sides[-2:-1]), point)]
                case Verdict.RECONCILES:
                    sides = [(*chain(*sides), point)]
                case Verdict.DISAGREES:
                    sides.append((point,))
        return tuple(judged), sides

    def expected(self, side: Points, point: CalibrationPoint) -> Pressure | None:
        """The pressure that the model gives for the pulses of `point`, if it is calibrated by `side` alone."""
        query = Query(point.anchor, average_sittings(side, self.estimator), point.calibration.t_s, self.cuff_sd_mmhg)
        return self.estimator.pressures([query])[0]

    def _judge(self, sides: Sequence[Points], point: CalibrationPoint) -> Verdict:
        with_newest = not sides or self._agrees(sides[-1], point)
        if len(sides) == 2 and self._agrees(sides[0], point):
            return Verdict.RECONCILES if with_newest else Verdict.RETURNS
        return Verdict.AGREES if with_newest else Verdict.DISAGREES

    def _agrees(self, side: Points, point: CalibrationPoint) -> bool:
        if (expected := self.expected(side, point)) is None:
            return True
        cuff = point.calibration
        misses_mmhg = cuff.sbp_mmhg - expected.sbp_mmhg, cuff.dbp_mmhg - expected.dbp_mmhg
        margins_mmhg = self._margins_mmhg(expected, cuff.t_s - side[-1].calibration.t_s)
        return all(abs(miss) <= _MARGINS_APART * margin for miss, margin in zip(misses_mmhg, margins_mmhg, strict=True))

    def _margins_mmhg(self, expected: Pressure, age_s: float) -> list[float]:
        """How far from the expected pressure nine cuff readings in ten should lie."""
        if expected.sbp_margin_mmhg is not None and expected.dbp_margin_mmhg is not None:
            own_mmhg, sds_mmhg = (expected.sbp_margin_mmhg, expected.dbp_margin_mmhg), list(self.cuff_sd_mmhg)
        else:  # Such a model is allowed the usual drift, and the errors of two real cuff readings.
            own_mmhg = drift_margins_mmhg(min(age_s, _LONGEST_DRIFT_S))
            sds_mmhg = [math.sqrt(2) * max(pair) for pair in zip(self.cuff_sd_mmhg, REAL_CUFF_SD_MMHG, strict=True)]
        return [math.hypot(own, SDS_IN_MARGIN * sd) for own, sd in zip(own_mmhg, sds_mmhg, strict=True)]
