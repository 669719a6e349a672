"""Whether errors lie within the limits of the standards. That is not a validation, which needs a clinical protocol."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, stats

from sphygmo_train.data.reference import Floats

MIN_PEOPLE = 85
_BHS = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}
_IEEE_1708 = {"A": 5, "B": 6, "C": 7}


def shares_within_percent(errors_mmhg: Floats) -> list[float]:
    """The percentages of the errors that are within 5, 10 and 15 mmHg."""
    return [100 * float(np.mean(np.abs(errors_mmhg) <= limit_mmhg)) for limit_mmhg in (5, 10, 15)]


def bhs_grade(errors_mmhg: Floats) -> str:
    shares = shares_within_percent(errors_mmhg)
    return next((grade for grade, least in _BHS.items() if all(np.greater_equal(shares, least))), "D")


def ieee_1708_grade(errors_mmhg: Floats) -> str:
    return next((grade for grade, limit_mmhg in _IEEE_1708.items() if np.abs(errors_mmhg).mean() <= limit_mmhg), "D")


def within_criterion_1(errors_mmhg: Floats) -> bool:
    """Whether the errors meet the first criterion of ISO 81060-2 and AAMI, leaving aside the number of people."""
    return bool(abs(errors_mmhg.mean()) <= 5 and errors_mmhg.std() <= 8)


def criterion_2_limit_mmhg(mean_mmhg: float) -> float:
    """The SD at which a normal error of that mean lies within 10 mmHg with probability 0.85."""

    def surplus(sd_mmhg: float) -> float:
        return float(stats.norm.cdf(10, mean_mmhg, sd_mmhg) - stats.norm.cdf(-10, mean_mmhg, sd_mmhg) - 0.85)

    return float(optimize.brentq(surplus, 0.1, 10)) if abs(mean_mmhg) <= 5 else 0.0


def within_criterion_2(person_means_mmhg: Sequence[float]) -> bool:
    limit_mmhg = criterion_2_limit_mmhg(float(np.mean(person_means_mmhg)))
    return bool(limit_mmhg > 0 and np.std(person_means_mmhg) <= limit_mmhg)


def within_iso_81060_3(errors_mmhg: Floats) -> bool:
    """Whether the errors meet that standard's limits of accuracy, which we know only second-hand."""
    return bool(abs(errors_mmhg.mean()) <= 6 and errors_mmhg.std() <= 10)
