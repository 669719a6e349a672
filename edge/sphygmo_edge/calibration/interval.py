"""Widens a model's interval for what the model cannot know. A pressure without an interval stays as it is."""

import math
from dataclasses import replace

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.estimators.estimator import SDS_IN_MARGIN, Pressure

_DRIFT_SD_MMHG = (3.5, 1.8)
"""How far SBP and DBP wander in a minute. It grows with the root of the time, as in the training records."""
_SEEN_S = 60
"""Pulses this near a cuff reading are as good as simultaneous, since the cuff itself takes that long."""
_EXERTION_MARGIN_MMHG = (30.0, 10.0)
"""The margin that is added just after a run. It is an assumption: no training record has a pressure after exercise."""


def widen(pressure: Pressure, sbp_by_mmhg: float, dbp_by_mmhg: float) -> Pressure:
    """Add the margins of an independent error."""
    if pressure.sbp_margin_mmhg is None or pressure.dbp_margin_mmhg is None or not (sbp_by_mmhg or dbp_by_mmhg):
        return pressure
    return replace(
        pressure,
        sbp_margin_mmhg=math.hypot(pressure.sbp_margin_mmhg, sbp_by_mmhg),
        dbp_margin_mmhg=math.hypot(pressure.dbp_margin_mmhg, dbp_by_mmhg),
    )


def widen_for_unseen_time(pressure: Pressure, unseen_s: float) -> Pressure:
    """The pressure may have moved between a cuff reading and the pulses that it was paired with."""
    if unseen_s <= _SEEN_S:
        return pressure
    return widen(pressure, *(SDS_IN_MARGIN * sd * math.sqrt((unseen_s - _SEEN_S) / 60) for sd in _DRIFT_SD_MMHG))


def widen_for_exertion(pressure: Pressure, exertion: float) -> Pressure:
    return widen(pressure, exertion * _EXERTION_MARGIN_MMHG[0], exertion * _EXERTION_MARGIN_MMHG[1])


def widen_to_hold(pressure: Pressure, *others: Calibration | Pressure) -> Pressure:
    """Make the interval reach each of `others`."""
    if pressure.sbp_margin_mmhg is None or pressure.dbp_margin_mmhg is None:
        return pressure
    return replace(
        pressure,
        sbp_margin_mmhg=max(pressure.sbp_margin_mmhg, *(abs(one.sbp_mmhg - pressure.sbp_mmhg) for one in others)),
        dbp_margin_mmhg=max(pressure.dbp_margin_mmhg, *(abs(one.dbp_mmhg - pressure.dbp_mmhg) for one in others)),
    )


class ExertionSinceCuff:
    """How much of the wearer's exertion the newest cuff reading does not account for, from 0 to 1.

    A reading taken after exercise accounts for that exercise, but less and less for the recovery that follows.
    """

    def __init__(self) -> None:
        self._last = self._at_cuff = 0.0
        self._exerted_since = False

    def note_cuff(self) -> None:
        self._at_cuff, self._exerted_since = self._last, False

    def process(self, exertion: float) -> float:
        if not (exertion or self._last or self._at_cuff):
            return 0.0
        self._exerted_since |= exertion > self._last
        self._last = exertion
        return max(self._at_cuff - exertion, exertion if self._exerted_since else 0.0)
