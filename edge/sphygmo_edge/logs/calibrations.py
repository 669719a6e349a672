"""Calibrations as typed, and as a file."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.calibration_names import DIASTOLIC, ELAPSED, SYSTOLIC, TIMES, own_names
from sphygmo_edge.logs.clock import SET_BACK_S
from sphygmo_edge.logs.layout import CalibrationColumns
from sphygmo_edge.logs.lines import parse_number
from sphygmo_edge.logs.tables import MissingColumn, Row, read_table
from sphygmo_edge.logs.timestamps import (
    Timestamp,
    join_date,
    moment_of_day_number,
    moment_of_unix_time,
    parse_days,
    parse_formatted,
    parse_timestamp,
)
from sphygmo_edge.logs.units import DAY_S, mmhg_per_unit, seconds_per_unit, split_unit

_NO_VALUE = ("", "-", "--", "n/a")
_EARLY_S = 3600
"""A time of day up to this long before the signals' start is on the same day. An earlier one is on the next."""
_DAY_NUMBER_OF_2000 = 36_526
_GIVE_START = "give --start with the date and time at which they begin, or write seconds since their start"


def parse_calibration(text: str, t_s: float) -> Calibration:
    """From a reading as people write it, such as "120/80" or "120/80 mmHg". With "@40" after it, it is of that time."""
    number = r"(\d+(?:[.,]\d+)?)"
    match = re.fullmatch(rf"\s*{number}\s*[/ ]\s*{number}\s*(?:mm ?hg\s*)?(?:@{number})?\s*", text, re.IGNORECASE)
    if match is None:
        raise InputError(f"{text!r} is not a calibration: write systolic/diastolic in mmHg, such as 120/80")
    return Calibration(parse_number(match[3]) if match[3] else t_s, parse_number(match[1]), parse_number(match[2]))


def read_calibrations(
    path: Path, start: Timestamp | None = None, stated: CalibrationColumns | None = None
) -> list[Calibration]:
    """Times become seconds since the signals began. `start` is when that was, if it is known.

    A row without either pressure, such as one with only a pulse, is passed over. So is one whose role is check.
    """
    stated = stated or CalibrationColumns()

    def pressure_mmhg(row: Row, names: Sequence[str]) -> float:
        column = row.first_of(names)
        value, unit = split_unit(row.cells[column])
        factor = mmhg_per_unit(unit) or mmhg_per_unit(column) or 1
        value = row.number(column) if math.isnan(value) else value
        return value if factor == 1 else round(value * factor, 1)

    def convert(row: Row) -> tuple[float | Timestamp, Calibration] | None:
        if all(row.cells[row.first_of(names)].lower() in _NO_VALUE for names in (SYSTOLIC, DIASTOLIC)):
            return None
        if row.cells.get("role", "").lower() == Role.CHECK:
            return None
        when = _read_time(row, stated.time_format)
        return when, Calibration(0, pressure_mmhg(row, SYSTOLIC), pressure_mmhg(row, DIASTOLIC))

    try:
        found = read_table(path, (TIMES, SYSTOLIC, DIASTOLIC), convert, lambda names: own_names(names, stated))
    except MissingColumn as error:
        raise InputError(f"{error}; a layout's [calibrations] can state their names") from error
    if not (rows := list(filter(None, found))) and found:
        raise InputError(f"{path}: none of its rows has a pressure to calibrate with")
    try:
        placed_s = iter(_seconds_since([when for when, _ in rows if isinstance(when, Timestamp)], start))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return [replace(cuff, t_s=round(next(placed_s), 3) if isinstance(when, Timestamp) else when) for when, cuff in rows]


def format_calibrations(calibrations: Iterable[Calibration]) -> str:
    return "\n".join(["t_s,sbp_mmhg,dbp_mmhg", *(f"{c.t_s},{c.sbp_mmhg},{c.dbp_mmhg}" for c in calibrations), ""])


def _read_time(row: Row, form: str | None) -> float | Timestamp:
    """Seconds since the start, or a moment that has still to be set beside the start."""
    column = row.first_of(TIMES)
    # Apps write no-break spaces into dates, and before AM and PM.
    cell, date = (" ".join(row.cells.get(name, "").split()) for name in (column, "date"))
    if form is not None:
        return parse_formatted(f"{date} {cell}".strip(), form)
    if (moment := parse_timestamp(cell)) is None:
        if parse_days(cell) and not cell.isdigit():
            raise InputError(f"{cell} has no time of day, and no column of times was found beside it")
        value, unit = split_unit(cell)
        unit_s = seconds_per_unit(unit or column)
        seconds = (row.number(column) if math.isnan(value) else value) * (unit_s or 1)
        if unit_s is None and seconds % 1 and seconds > _DAY_NUMBER_OF_2000 and (day := moment_of_day_number(seconds)):
            return day
        return moment_of_unix_time(seconds) or moment_of_unix_time(seconds / 1000) or seconds
    if moment.stopwatch and column in ELAPSED.values():
        return moment.clock_s
    if date and moment.days is None and column not in ELAPSED.values():
        moment = _as_time_of_day(moment)
        moment = join_date(moment, date) if parse_days(date) else replace(moment, days=(None, None))
    if moment is None or (moment.days is not None and not moment.is_dated):
        raise InputError(f"the date of {f'{date} {cell}'.strip()!r} cannot be read; write it like 2026-03-01 08:01")
    return moment


def _as_time_of_day(moment: Timestamp) -> Timestamp:
    """Takes 08:01 for hours and minutes, not for minutes and seconds."""
    return Timestamp(60 * moment.clock_s) if moment.stopwatch else moment


def _seconds_since(moments: Sequence[Timestamp], start: Timestamp | None) -> list[float]:
    dated = [moment for moment in moments if moment.is_dated]
    if dated and (start is None or (not start.is_dated and any(m.days != dated[0].days for m in dated))):
        raise InputError(f"its readings have dates, but the signals do not; {_GIVE_START}")
    if start is None:
        return [moment.clock_s for moment in moments]
    if (short := [moment for moment in moments if moment.stopwatch]) and _are_times_of_day(short, start):
        moments = list(map(_as_time_of_day, moments))
    placed_s = [moment.clock_s if moment.stopwatch else moment.seconds_since(start) for moment in moments]
    undated = [i for i, moment in enumerate(moments) if not (moment.stopwatch or (moment.is_dated and start.is_dated))]
    for i in undated:
        placed_s[i] = (placed_s[i] + _EARLY_S) % DAY_S - _EARLY_S
    # Going back by hours is passing a midnight, unless the whole file has its newest reading first.
    if len(undated) < 3 or any(placed_s[a] < placed_s[b] for a, b in pairwise(undated)):
        for a, b in pairwise(undated):
            placed_s[b] += DAY_S * max(math.ceil((placed_s[a] - SET_BACK_S - placed_s[b]) / DAY_S), 0)
    return placed_s


def _are_times_of_day(short: Sequence[Timestamp], start: Timestamp) -> bool:
    """Whether times like 08:01 are hours and minutes, rather than minutes and seconds since the start."""
    if any(moment.clock_s >= 24 * 60 or moment.clock_s % 1 for moment in short):
        return False
    if start.clock_s == 0 and not start.is_dated:  # the signals have a stopwatch, not a clock
        return False
    if any(abs((60 * moment.clock_s - start.clock_s + _EARLY_S) % DAY_S - _EARLY_S) <= _EARLY_S for moment in short):
        return True
    if any(moment.clock_s < 60 for moment in short):
        return False
    text = "{:.0f}:{:02.0f}".format(*divmod(short[0].clock_s, 60))
    raise InputError(
        f"{text} could be a time of day, or minutes and seconds since the start; "
        f"write {text}:00 for the first, or call the column t_s for the second"
    )
