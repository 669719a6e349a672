"""A cuff reading that the continuous estimate is tied to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.errors import InputError

CALIBRATION_SPAN_S = 30
"""A calibration stands for the mean pressure of this many seconds."""
REAL_CUFF_SD_MMHG = (6.0, 5.0)
"""The standard deviation of a real cuff's error, systolic and diastolic."""
IDEAL_CUFF_SD_MMHG = (0.0, 0.0)
MAX_CUFF_SD_MMHG = 30
SBP_RANGE_MMHG, DBP_RANGE_MMHG = (50, 300), (20, 200)
"""The pressures that a living person can have."""


class Role(StrEnum):
    """What a cuff reading is for. A check is kept and scored, but the estimate never learns of it."""

    CALIBRATE = "calibrate"
    CHECK = "check"


def checked_cuff_sd(cuff_sd_mmhg: Iterable[float]) -> tuple[float, float]:
    """The standard deviation of a cuff's error as two floats. Raises `InputError` if it cannot be one."""
    try:
        sbp_mmhg, dbp_mmhg = cuff_sd_mmhg
        if 0 <= sbp_mmhg <= MAX_CUFF_SD_MMHG and 0 <= dbp_mmhg <= MAX_CUFF_SD_MMHG:
            return float(sbp_mmhg), float(dbp_mmhg)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the SD of the cuff's error must be two numbers from 0 to {MAX_CUFF_SD_MMHG} mmHg, not {cuff_sd_mmhg!r}"
    )


def is_plausible(sbp_mmhg: float, dbp_mmhg: float) -> bool:
    """Whether a living person can have this pressure."""
    (least_sbp, most_sbp), (least_dbp, most_dbp) = SBP_RANGE_MMHG, DBP_RANGE_MMHG
    return least_sbp <= sbp_mmhg <= most_sbp and least_dbp <= dbp_mmhg <= most_dbp and sbp_mmhg - dbp_mmhg >= 10


@dataclass(frozen=True)
class Calibration:
    """A cuff reading. It stands for the mean pressure of the 30 s that end at `t_s`, and is known from `t_s` on.

    Args:
        t_s: When the reading ended, in seconds from the first sample.
        sbp_mmhg: The systolic pressure, from 50 to 300.
        dbp_mmhg: The diastolic pressure, from 20 to 200, and at least 10 below the systolic.

    Raises:
        InputError: If the time or the pressures are not possible.

    Example:
        >>> Calibration(30, 120, 80)
        Calibration(t_s=30, sbp_mmhg=120, dbp_mmhg=80)
    """

    t_s: float
    sbp_mmhg: float
    dbp_mmhg: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.t_s):
            raise InputError(f"the time of a calibration cannot be {self.t_s}")
        if is_plausible(self.sbp_mmhg, self.dbp_mmhg):
            return
        if self.dbp_mmhg >= self.sbp_mmhg:
            cause = "the systolic pressure comes first and must be the higher"
        elif is_plausible(self.sbp_mmhg * MMHG_PER_KPA, self.dbp_mmhg * MMHG_PER_KPA):
            cause = "if it is in kPa, multiply by 7.5"
        else:
            cause = "systolic must be 50 to 300, diastolic 20 to 200, and they must be 10 apart"
        raise InputError(f"{self.sbp_mmhg:g}/{self.dbp_mmhg:g} mmHg is not a possible calibration: {cause}")


def moved(calibration: Calibration, by_s: float) -> Calibration:
    """The same reading, on a clock that shows this much more."""
    return Calibration(calibration.t_s + by_s, calibration.sbp_mmhg, calibration.dbp_mmhg)
