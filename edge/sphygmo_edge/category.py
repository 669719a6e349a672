"""The category of a pressure, and a steady one for a stream of readings."""

import math
from collections import deque
from operator import add, sub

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
    sbp_mmhg, dbp_mmhg = round(sbp_mmhg), round(dbp_mmhg)
    if sbp_mmhg > 180 or dbp_mmhg > 120:
        return "severe hypertension"
    if sbp_mmhg >= 140 or dbp_mmhg >= 90:
        return "hypertension stage 2"
    if sbp_mmhg >= 130 or dbp_mmhg >= 80:
        return "hypertension stage 1"
    if sbp_mmhg >= 120:
        return "elevated"
    return "normal" if sbp_mmhg >= 90 else "low"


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
        if calibration != self._calibration:
            self._calibration = calibration
            self._start_again()
        mean_mmhg = self._add_to_mean(t_s, pressure_mmhg)
        candidate = category_of(*mean_mmhg)
        slack_mmhg = _HYSTERESIS_MMHG if len(self._recent) > 1 else 0.0
        if margins_mmhg is None:
            # The category stays for as long as the mean is within the hysteresis of it.
            if self._shown not in _categories_around(mean_mmhg, (slack_mmhg, slack_mmhg)) | {candidate}:
                self._shown = candidate
        elif self._shown is not None:
            if _categories_around(pressure_mmhg, margins_mmhg) != {self._shown}:
                self._shown, self._withdrawn_s = None, t_s
        elif t_s - self._withdrawn_s >= _PAUSE_S:
            wider_mmhg = (margins_mmhg[0] + slack_mmhg, margins_mmhg[1] + slack_mmhg)
            around = _categories_around(mean_mmhg, wider_mmhg) | _categories_around(pressure_mmhg, margins_mmhg)
            self._shown = candidate if around == {candidate} else None
        return self._shown

    def _start_again(self) -> None:
        self._recent: deque[tuple[float, Pair]] = deque()
        self._sums_mmhg = [0.0, 0.0]
        self._shown = None
        self._withdrawn_s = -math.inf

    def _add_to_mean(self, t_s: float, pressure_mmhg: Pair) -> Pair:
        self._recent.append((t_s, pressure_mmhg))
        self._sums_mmhg = list(map(add, self._sums_mmhg, pressure_mmhg))
        while self._recent[0][0] <= t_s - _MEAN_S:
            self._sums_mmhg = list(map(sub, self._sums_mmhg, self._recent.popleft()[1]))
        return self._sums_mmhg[0] / len(self._recent), self._sums_mmhg[1] / len(self._recent)


def _categories_around(centre_mmhg: Pair, margins_mmhg: Pair) -> set[str]:
    """The categories at the lowest and at the highest corner of an interval."""
    return {category_of(*map(sub, centre_mmhg, margins_mmhg)), category_of(*map(add, centre_mmhg, margins_mmhg))}
