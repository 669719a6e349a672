"""A cuff reading that the continuous estimate is tied to, and the ways of writing one down."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.tables import read_table

CALIBRATION_SPAN_S = 30
_COLUMNS = ("t_s", "sbp_mmhg", "dbp_mmhg")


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
        elif is_plausible(self.sbp_mmhg * 7.5, self.dbp_mmhg * 7.5):
            cause = "if it is in kPa, multiply by 7.5"
        else:
            cause = "systolic must be 50 to 300, diastolic 20 to 200, and they must be 10 apart"
        raise InputError(f"{self.sbp_mmhg:g}/{self.dbp_mmhg:g} mmHg is not a possible calibration: {cause}")


def parse_calibration(text: str, t_s: float) -> Calibration:
    """From a reading as people write it, such as "120/80"."""
    number = r"(\d+(?:[.,]\d+)?)"
    match = re.fullmatch(rf"\s*{number}\s*[/ ]\s*{number}\s*", text)
    if match is None:
        raise InputError(f"{text!r} is not a calibration: write systolic/diastolic in mmHg, such as 120/80")
    return Calibration(t_s, float(match[1].replace(",", ".")), float(match[2].replace(",", ".")))


def read_calibrations(path: Path) -> list[Calibration]:
    calibrations = []
    for row in read_table(path, _COLUMNS):
        values = [row.number(column) for column in _COLUMNS]
        try:
            calibrations.append(Calibration(*values))
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from error
    return calibrations


def format_calibrations(calibrations: Iterable[Calibration]) -> str:
    return "\n".join([",".join(_COLUMNS), *(f"{c.t_s},{c.sbp_mmhg},{c.dbp_mmhg}" for c in calibrations), ""])
