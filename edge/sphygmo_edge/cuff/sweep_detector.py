"""Follows the live cuff: zeroes its sensor, knows when it squeezes the arm, and measures each sweep as it ends."""

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, LEAD_OFF, Samples
from sphygmo_edge.cuff.measure import Analysis, analyse_pressure
from sphygmo_edge.cuff.methods import Method
from sphygmo_edge.cuff.zero import SLACK_MMHG as SLACK_MMHG
from sphygmo_edge.cuff.zero import Zero
from sphygmo_edge.cuff_result import Cause, CuffResult
from sphygmo_edge.signals.activity import STILL_G

_BUMP_MMHG = 30
"""A squeeze that stays under this is a knock on the cuff, and gets no result."""
_MAX_SWEEP_S = 200
"""A longer squeeze is refused: its pulses would be minutes old by the time that they became the calibration."""
_WHOLE_SWEEP_MMHG, _PAST_DIASTOLE_MMHG = 55, 15
"""A sweep counts only if it went down to 55 mmHg, as the hub's whole ones do, or 15 mmHg under its diastole."""
_RECOVERY_S = 5
"""Blood rushes back into the arm for a while after the cuff lets go."""


def disturbs_sweep(activity_g: float | None) -> bool:
    """Whether a second with this much movement spoils a sweep. Without an accelerometer, nothing is known to."""
    return activity_g is not None and activity_g >= STILL_G


class SweepDetector:
    def __init__(self, method: Method) -> None:
        self._method = method
        self._zero = Zero()
        self._seconds: list[Samples] = []
        self._recovery_s, self._moved = 0, False
        self.pressure_mmhg: float | None = None
        """The newest pressure, zeroed."""

    @property
    def disturbs_arm(self) -> bool:
        return self._recovery_s > 0

    def process(self, counts: Samples, activity_g: float | None = None) -> CuffResult | None:
        """Take one second of the sensor's counts and of movement, and return a result if a sweep has just ended.

        A second whose pressure is missing does not end a sweep. Movement while the cuff is all but slack does no harm.
        """
        self._zero.follow(counts)
        counts = self._zero.subtract(counts)
        known = counts[0] > LEAD_OFF
        self.pressure_mmhg = round(int(counts[-1]) / CUFF_COUNTS_PER_MMHG, 1) if known else None
        if counts.max() > SLACK_MMHG * CUFF_COUNTS_PER_MMHG or (not known and 0 < len(self._seconds) < _MAX_SWEEP_S):
            if len(self._seconds) < _MAX_SWEEP_S:
                self._seconds.append(counts)
            self._recovery_s = _RECOVERY_S + 1
            self._moved |= disturbs_sweep(activity_g) and int(counts[-1]) > _BUMP_MMHG * CUFF_COUNTS_PER_MMHG
            return None
        self._recovery_s = max(self._recovery_s - 1, 0)
        if not self._seconds:
            return None
        seconds, moved = self._seconds, self._moved
        self._seconds, self._moved = [], False
        sweep = np.concatenate([*seconds, counts])
        if sweep.max() <= _BUMP_MMHG * CUFF_COUNTS_PER_MMHG:
            return None
        if self._zero.refusal is not None:
            return CuffResult.refused(self._zero.refusal)
        if moved:
            return CuffResult(status=Cause.MOVEMENT.value, reason="the wearer moved during the sweep")
        if len(seconds) == _MAX_SWEEP_S:
            return CuffResult(status=Cause.INCOMPLETE.value, reason=f"the sweep did not end within {_MAX_SWEEP_S} s")
        return _unless_cut_short(analyse_pressure(sweep, self._method))


def _unless_cut_short(analysis: Analysis) -> CuffResult:
    """In a sweep that was stopped, a ripple above systole can pass for the envelope's peak, tens of mmHg too high."""
    if analysis.sweep is None or analysis.result.dbp_mmhg is None:
        return analysis.result
    lowest_mmhg = int(analysis.sweep.pressure.min()) // CUFF_COUNTS_PER_MMHG
    if lowest_mmhg <= max(_WHOLE_SWEEP_MMHG, analysis.result.dbp_mmhg - _PAST_DIASTOLE_MMHG):
        return analysis.result
    return CuffResult(status=Cause.INCOMPLETE.value, reason=f"the sweep was cut short at {lowest_mmhg} mmHg")
