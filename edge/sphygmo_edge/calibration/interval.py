"""How sure a pressure is: the model's own interval, widened for what the model cannot know."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sphygmo_edge.calibration.point import CalibrationPoint
from sphygmo_edge.cuff_reading import DBP_RANGE_MMHG, IDEAL_CUFF_SD_MMHG, SBP_RANGE_MMHG
from sphygmo_edge.estimators.estimator import SDS_IN_MARGIN, Pressure, Sitting
from sphygmo_edge.signals.activity import Gravity

DOUBT_MARGIN_MMHG = 28.0
"""A systolic interval that reaches further than this from the pressure asks for the cuff."""
_DOUBT_MOVE_MMHG = 25
"""For a model without an interval, so does a move of this size from the calibration."""
_DRIFT_SD_MMHG = (3.5, 1.8)
"""How far SBP and DBP wander in a minute. It grows with the root of the time, as in the training records."""
_SEEN_S = 60
"""Pulses this near a cuff reading are as good as simultaneous, since the cuff itself takes that long."""
_FRESH_S = 180
"""For this long after a cuff reading, the interval comes within the cuff's own error of it."""
_EXERTION_MARGIN_MMHG = (30.0, 10.0)
"""The margin that is added just after a run. It is an assumption: no training record has a pressure after exercise."""
_NAMED_MARGIN_MMHG = 3.0
POSTURE, EXERTION = "posture", "exertion"


class Interval(NamedTuple):
    """Where the true pressures should lie, nine times in ten. It need not reach as far down as up."""

    sbp_low_mmhg: float
    sbp_high_mmhg: float
    dbp_low_mmhg: float
    dbp_high_mmhg: float

    def margins_mmhg(self, pressure: Pressure) -> tuple[float, float]:
        """How far it reaches from SBP and from DBP, on its longer side."""
        return (
            max(self.sbp_high_mmhg - pressure.sbp_mmhg, pressure.sbp_mmhg - self.sbp_low_mmhg),
            max(self.dbp_high_mmhg - pressure.dbp_mmhg, pressure.dbp_mmhg - self.dbp_low_mmhg),
        )


@dataclass(frozen=True)
class Basis:
    """What a pressure rests on. It is made anew whenever the cuff readings change."""

    sittings: tuple[Sitting, ...] = ()
    """What the model is calibrated with, oldest first."""
    newest: CalibrationPoint | None = None
    rivals: tuple[Pressure, ...] = ()
    """While the readings disagree, the pressure that each earlier side expected at the newest reading."""
    cuff_sd_mmhg: tuple[float, float] = IDEAL_CUFF_SD_MMHG

    @cached_property
    def gravity_g(self) -> Gravity | None:
        """How the sensor lay at the newest cuff reading."""
        return self.newest.excerpt.gravity_g() if self.newest and self.newest.excerpt else None

    def interval(self, pressure: Pressure, t_s: float, exertion: float, height_mmhg: float = 0.0) -> Interval | None:
        """The interval, for a model that has one. It holds no impossible pressure."""
        sbp_margin_mmhg, dbp_margin_mmhg = pressure.sbp_margin_mmhg, pressure.dbp_margin_mmhg
        if sbp_margin_mmhg is None or dbp_margin_mmhg is None:
            return None
        sbp_reach_mmhg = [rival.sbp_mmhg for rival in self.rivals]
        dbp_reach_mmhg = [rival.dbp_mmhg for rival in self.rivals]
        if self.newest is not None:
            # The pressure may have moved between the cuff reading and its pulses, and with the exercise since.
            if exertion or self.newest.unseen_s > _SEEN_S:
                sbp_drift_mmhg, dbp_drift_mmhg = drift_margins_mmhg(self.newest.unseen_s - _SEEN_S)
                sbp_margin_mmhg = math.hypot(sbp_margin_mmhg, sbp_drift_mmhg, exertion * _EXERTION_MARGIN_MMHG[0])
                dbp_margin_mmhg = math.hypot(dbp_margin_mmhg, dbp_drift_mmhg, exertion * _EXERTION_MARGIN_MMHG[1])
            if height_mmhg:
                sbp_margin_mmhg = math.hypot(sbp_margin_mmhg, height_mmhg)
                dbp_margin_mmhg = math.hypot(dbp_margin_mmhg, height_mmhg)
            cuff, (sbp_sd_mmhg, dbp_sd_mmhg) = self.newest.calibration, self.cuff_sd_mmhg
            if t_s - cuff.t_s <= _FRESH_S:
                sbp_reach_mmhg.append(
                    _clip(pressure.sbp_mmhg, cuff.sbp_mmhg - sbp_sd_mmhg, cuff.sbp_mmhg + sbp_sd_mmhg)
                )
                dbp_reach_mmhg.append(
                    _clip(pressure.dbp_mmhg, cuff.dbp_mmhg - dbp_sd_mmhg, cuff.dbp_mmhg + dbp_sd_mmhg)
                )
        return Interval(
            *_bounds(pressure.sbp_mmhg, sbp_margin_mmhg, sbp_reach_mmhg, SBP_RANGE_MMHG),
            *_bounds(pressure.dbp_mmhg, dbp_margin_mmhg, dbp_reach_mmhg, DBP_RANGE_MMHG),
        )

    def is_unsure(self, pressure: Pressure, interval: Interval | None) -> bool:
        """Whether the estimate is unsure enough to ask for the cuff."""
        if not self.sittings:
            return False
        if interval is None:
            return abs(pressure.sbp_mmhg - self.sittings[-1].calibration.sbp_mmhg) > _DOUBT_MOVE_MMHG
        return interval.margins_mmhg(pressure)[0] > DOUBT_MARGIN_MMHG


def widening_cause(exertion: float, height_mmhg: float) -> str | None:
    """The word for whichever adds more to the systolic margin, unless it adds less than a cuff could show."""
    exertion_mmhg = exertion * _EXERTION_MARGIN_MMHG[0]
    if max(exertion_mmhg, height_mmhg) < _NAMED_MARGIN_MMHG:
        return None
    return POSTURE if height_mmhg > exertion_mmhg else EXERTION


def drift_margins_mmhg(duration_s: float) -> tuple[float, float]:
    """How far SBP and DBP wander in this time, nine times in ten."""
    sds = SDS_IN_MARGIN * math.sqrt(max(duration_s, 0) / 60)
    return sds * _DRIFT_SD_MMHG[0], sds * _DRIFT_SD_MMHG[1]


def _bounds(
    mmhg: float, margin_mmhg: float, reach_mmhg: list[float], possible_mmhg: tuple[int, int]
) -> tuple[float, float]:
    """The margin on both sides of a pressure, stretched to hold each of `reach_mmhg`."""
    held_mmhg = (mmhg - margin_mmhg, mmhg + margin_mmhg, *reach_mmhg)
    return max(min(held_mmhg), possible_mmhg[0]), min(max(held_mmhg), possible_mmhg[1])


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
