"""A cuff reading that the continuous estimate is tied to."""

import math
from dataclasses import dataclass

from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.errors import InputError

CALIBRATION_SPAN_S = 30


def is_plausible(sbp_mmhg: float, dbp_mmhg: float) -> bool:
    return 50 <= sbp_mmhg <= 300 and 20 <= dbp_mmhg <= 200 and sbp_mmhg - dbp_mmhg >= 10


@dataclass(frozen=True)
class Calibration:
    """The mean pressure of the 30 s that end at `t_s`, known from `t_s` on."""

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
