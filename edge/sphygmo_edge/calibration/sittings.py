"""Home measurement asks for two or more readings, a minute or two apart, and their mean. That is a sitting."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import TypeVar

from sphygmo_edge.calibration.point import CalibrationPoint
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS, Estimator, Observation, Sitting

SITTING_GAP_S = 150
"""A reading belongs to the sitting of the one before it, if it follows within this time."""
_LONGEST_SITTING_S = 900

T = TypeVar("T")


def split_into_sittings(readings: Sequence[T], time_s: Callable[[T], float]) -> list[list[T]]:
    """Groups readings that are in the order of their times."""
    groups: list[list[T]] = []
    for reading in readings:
        t_s = time_s(reading)
        if (
            groups
            and t_s - time_s(groups[-1][-1]) <= SITTING_GAP_S
            and t_s - time_s(groups[-1][0]) <= _LONGEST_SITTING_S
        ):
            groups[-1].append(reading)
        else:
            groups.append([reading])
    return groups


def average_sittings(points: Sequence[CalibrationPoint], estimator: Estimator) -> tuple[Sitting, ...]:
    """The newest sittings of these readings, as a model takes them. Each has the time of its last reading."""
    groups = split_into_sittings(points, lambda point: point.calibration.t_s)
    return tuple(_average(group, estimator) for group in groups[-KEPT_SITTINGS:])


def _average(points: Sequence[CalibrationPoint], estimator: Estimator) -> Sitting:
    if len(points) == 1:
        return Sitting(points[0].calibration, points[0].anchor)
    cuffs = [point.calibration for point in points]
    # The means are rounded to a binary fraction, so that no rounding error can bring them closer than is possible.
    sbp_mmhg = round(1024 * fmean(cuff.sbp_mmhg for cuff in cuffs)) / 1024
    dbp_mmhg = round(1024 * fmean(cuff.dbp_mmhg for cuff in cuffs)) / 1024
    anchor = estimator.summarize([Observation(point.calibration.t_s, point.anchor) for point in points])
    return Sitting(Calibration(cuffs[-1].t_s, sbp_mmhg, dbp_mmhg), anchor)
