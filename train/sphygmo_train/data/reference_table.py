"""A table of reference pressures beside a record: `t_s,sbp_mmhg,dbp_mmhg`, and perhaps `role`."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sphygmo_edge.cuff_reading import Calibration, Role, is_plausible
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import normal_name, read_lines
from sphygmo_edge.logs.tables import Row, read_table
from sphygmo_train.data.reference import Floats

MOST_OUTSIDE_S = 600
"""A cuff reading may be taken this long before its record begins, or after it ends."""
_TIME, _SBP, _DBP = ("t_s", "time_s"), ("sbp_mmhg", "sbp", "systolic", "sys"), ("dbp_mmhg", "dbp", "diastolic", "dia")
_NO_VALUE = ("", "nan", "na", "n/a", "-")
_HEADER_LINES = 50


@dataclass(frozen=True)
class ReferenceTable:
    rows: Floats
    """A time, an SBP and a DBP in each row, oldest first. A continuous instrument's bad readings are NaN."""
    roles: tuple[str, ...] | None
    """Each row's role, if the rows are cuff readings."""

    def readings(self, role: Role) -> tuple[Calibration, ...]:
        rows = zip(self.rows.tolist(), self.roles or (), strict=False)
        return tuple(Calibration(*row) for row, its_role in rows if its_role == role)


def is_reference_table(path: Path) -> bool:
    """Whether a text file names a systolic or a diastolic pressure near its top, as a wave's file does not."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    lines = (line for _, line in zip(range(_HEADER_LINES), read_lines(path), strict=False))
    return any({*normal_name(line).split("_")} & {*_SBP, *_DBP} for line in lines)


def read_reference_table(path: Path, duration_s: float) -> ReferenceTable:
    """`duration_s` is the length of the table's record."""

    def convert(row: Row) -> tuple[float, float, float, str | None]:
        time_column, columns = row.first_of(_TIME), (row.first_of(_SBP), row.first_of(_DBP))
        if not math.isfinite(t_s := row.number(time_column)):
            raise InputError(f"{time_column} is {row.cells[time_column]!r}, which is not a time")
        if "role" not in row.cells:
            sbp, dbp = (math.nan if row.cells[name].lower() in _NO_VALUE else row.number(name) for name in columns)
            return (t_s, sbp, dbp, None) if is_plausible(sbp, dbp) else (t_s, math.nan, math.nan, None)
        if (role := row.cells["role"].lower()) not in list(Role):
            raise InputError(f"role is {row.cells['role']!r}, not {' or '.join(Role)}")
        if not -MOST_OUTSIDE_S <= t_s <= duration_s + MOST_OUTSIDE_S:
            raise InputError(
                f"{time_column} is {t_s:g}, but the record lasts {duration_s:g} s; count seconds from its first sample"
            )
        reading = Calibration(t_s, *map(row.number, columns))
        return t_s, reading.sbp_mmhg, reading.dbp_mmhg, role

    rows = sorted(read_table(path, (_TIME, _SBP, _DBP), convert, whole=True), key=lambda row: row[0])
    if not rows:
        raise InputError(f"{path} has no readings under its header")
    roles = tuple(role for *_, role in rows if role)
    return ReferenceTable(np.array([row[:3] for row in rows]), roles or None)
