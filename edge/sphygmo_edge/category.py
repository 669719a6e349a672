"""The category of a pressure, and a steady one for a stream of readings."""

import math
from collections import deque

_MEAN_S = 180
"""The category is that of the mean pressure of this long."""
_HYSTERESIS_MMHG = 3.0
"""How far inside another category the pressure must lie before the category changes."""
_PAUSE_S = 60
"""A category that was withdrawn stays away for at least this long, so that it does not flicker."""

Pair = tuple[float, float]
"""A systolic and a diastolic value, in mmHg."""


def category_of(sbp_mmhg: float, dbp_mmhg: float) -> str:
    """The American Heart Association's category of the rounded pressure.

    The Association has none for low pressure. We add one under 90 mmHg systolic, which must not read "normal".
    """
    # The limits lie halfway between whole numbers, which is faster than rounding. A tie goes to the even one.
    if sbp_mmhg > 180.5 or dbp_mmhg > 120.5:
        return "severe hypertension"
    if sbp_mmhg >= 139.5 or dbp_mmhg >= 89.5:
        return "hypertension stage 2"
    if sbp_mmhg >= 129.5 or dbp_mmhg >= 79.5:
        return "hypertension stage 1"
    if sbp_mmhg >= 119.5:
        return "elevated"
    return "normal" if sbp_mmhg >= 89.5 else "low"


class SteadyCategory:
    """Follows the mean of the last minutes, and gives no category unless the whole interval lies within it."""

    def __init__(self) -> None:
        self._calibration: object = None
        self._shown: str | None = None
        self._start_again()

    def update(self, t_s: float, pressure_mmhg: Pair, margins_mmhg: Pair | None, calibration: object) -> str | None:
        """The category for a reading that has a pressure.

        `margins_mmhg` are half the widths of its intervals, if the model has any. `calibration` is the newest one:
        when it changes, the earlier pressures are out of date and the mean starts again.
        """
        if calibration is not self._calibration and calibration != self._calibration:
            self._calibration = calibration
            self._start_again()
        self._add_to_mean(t_s, *pressure_mmhg)
        slack_mmhg = _HYSTERESIS_MMHG if len(self._recent) > 1 else 0.0
        if margins_mmhg is None:
            # The category stays for as long as the mean is within the hysteresis of it.
            candidate = category_of(*self._mean_mmhg())
            if self._shown not in _categories_around(self._mean_mmhg(), (slack_mmhg, slack_mmhg)) | {candidate}:
                self._shown = candidate
            return self._shown
        around = _categories_around(pressure_mmhg, margins_mmhg)
        if self._shown is not None:
            if around != {self._shown}:
                self._shown, self._withdrawn_s = None, t_s
        elif len(around) == 1 and t_s - self._withdrawn_s >= _PAUSE_S:
            wider_mmhg = (margins_mmhg[0] + slack_mmhg, margins_mmhg[1] + slack_mmhg)
            if _categories_around(self._mean_mmhg(), wider_mmhg) == around:
                self._shown = around.pop()
        return self._shown

    def _start_again(self) -> None:
        self._recent: deque[tuple[float, float, float]] = deque()
        self._sbp_sum_mmhg = self._dbp_sum_mmhg = 0.0
        self._shown = None
        self._withdrawn_s = -math.inf

    def _add_to_mean(self, t_s: float, sbp_mmhg: float, dbp_mmhg: float) -> None:
        self._recent.append((t_s, sbp_mmhg, dbp_mmhg))
        self._sbp_sum_mmhg += sbp_mmhg
        self._dbp_sum_mmhg += dbp_mmhg
        while self._recent[0][0] <= t_s - _MEAN_S:
            _, sbp_mmhg, dbp_mmhg = self._recent.popleft()
            self._sbp_sum_mmhg -= sbp_mmhg
            self._dbp_sum_mmhg -= dbp_mmhg

    def _mean_mmhg(self) -> Pair:
        return self._sbp_sum_mmhg / len(self._recent), self._dbp_sum_mmhg / len(self._recent)


def _categories_around(centre_mmhg: Pair, margins_mmhg: Pair) -> set[str]:
    """The categories at the lowest and at the highest corner of an interval."""
    (sbp, dbp), (sbp_margin, dbp_margin) = centre_mmhg, margins_mmhg
    return {category_of(sbp - sbp_margin, dbp - dbp_margin), category_of(sbp + sbp_margin, dbp + dbp_margin)}
