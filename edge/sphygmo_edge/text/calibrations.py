"""Calibrations as typed, and as a file."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.errors import InputError
from sphygmo_edge.text.lines import clock_difference_s, parse_clock_s, parse_number
from sphygmo_edge.text.tables import Row, read_table

_TIMES = ("t_s", "time_s", "t_ms", "time_ms", "time")
_SYSTOLIC = ("sbp_mmhg", "sbp_kpa", "sbp", "systolic")
_DIASTOLIC = ("dbp_mmhg", "dbp_kpa", "dbp", "diastolic")


def parse_calibration(text: str, t_s: float) -> Calibration:
    """From a reading as people write it, such as "120/80". With "@40" after it, it is of that time."""
    number = r"(\d+(?:[.,]\d+)?)"
    match = re.fullmatch(rf"\s*{number}\s*[/ ]\s*{number}\s*(?:mm ?hg\s*)?(?:@{number})?\s*", text, re.I)
    if match is None:
        raise InputError(f"{text!r} is not a calibration: write systolic/diastolic in mmHg, such as 120/80")
    return Calibration(parse_number(match[3]) if match[3] else t_s, parse_number(match[1]), parse_number(match[2]))


def read_calibrations(path: Path, start_clock_s: float | None = None) -> list[Calibration]:
    """A time like 0:40 counts from the start. So does 13:35:20, unless the signals have a clock of their own."""

    def pressure_mmhg(row: Row, names: Sequence[str]) -> float:
        column = row.first_of(names)
        return round(row.number(column) * MMHG_PER_KPA, 1) if column.endswith("kpa") else row.number(column)

    def convert(row: Row) -> Calibration:
        column = row.first_of(_TIMES)
        if math.isnan(t_s := parse_clock_s(row.cells[column])):
            t_s = row.number(column) / (1000 if column.endswith("ms") else 1)
        elif start_clock_s is not None and row.cells[column].count(":") > 1:
            t_s = clock_difference_s(t_s, start_clock_s)
        return Calibration(t_s, pressure_mmhg(row, _SYSTOLIC), pressure_mmhg(row, _DIASTOLIC))

    return read_table(path, (_TIMES, _SYSTOLIC, _DIASTOLIC), convert)


def format_calibrations(calibrations: Iterable[Calibration]) -> str:
    return "\n".join(["t_s,sbp_mmhg,dbp_mmhg", *(f"{c.t_s},{c.sbp_mmhg},{c.dbp_mmhg}" for c in calibrations), ""])
