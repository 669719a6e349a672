"""What to make of a cuff reading that the earlier ones, and the pulse since, say cannot be right.

It may be mistyped or mismeasured, or the pressure may really have jumped. Only the next reading can tell.
"""

import math
from dataclasses import dataclass

from sphygmo_edge.estimators.estimator import SDS_IN_MARGIN, CalibrationPoint, Estimator, Pressure, Query

Points = tuple[CalibrationPoint, ...]
_MARGINS_APART = 1.6
"""A reading contradicts when it is this many 90 % margins from what was expected, the cuff's own error included."""


@dataclass(frozen=True)
class OutlierCheck:
    """Judges cuff readings by one model's expectations. A model without an interval never finds a contradiction."""

    estimator: Estimator
    cuff_sd_mmhg: tuple[float, float]

    def contradicted(self, earlier: Points, point: CalibrationPoint) -> Pressure | None:
        """What `earlier` led the model to expect of the cuff, if `point` contradicts that."""
        if not earlier:
            return None
        cuff = point.calibration
        expected = self.estimator.pressures([Query(point.anchor, earlier, cuff.t_s, self.cuff_sd_mmhg)])[0]
        if expected is None or expected.sbp_margin_mmhg is None or expected.dbp_margin_mmhg is None:
            return None
        misses_mmhg = cuff.sbp_mmhg - expected.sbp_mmhg, cuff.dbp_mmhg - expected.dbp_mmhg
        margins_mmhg = expected.sbp_margin_mmhg, expected.dbp_margin_mmhg
        for miss_mmhg, margin_mmhg, sd_mmhg in zip(misses_mmhg, margins_mmhg, self.cuff_sd_mmhg, strict=True):
            if abs(miss_mmhg) > _MARGINS_APART * math.hypot(margin_mmhg, SDS_IN_MARGIN * sd_mmhg):
                return expected
        return None

    def settle(self, points: Points, new: CalibrationPoint) -> Points:
        """Which of `points` to keep, when their last contradicted the others and `new` has been taken since.

        If `new` agrees with only one side, the other side is dropped.
        """
        earlier, doubted = points[:-1], points[-1:]
        match self.contradicted(earlier, new) is None, self.contradicted(doubted, new) is None:
            case True, False:
                return earlier
            case False, True:
                return doubted
        return points
