"""The second step of reading a log: which column holds its time, in which unit, and when each row was taken."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.regridding import mean_step
from sphygmo_edge.logs.roles import TIME, Hints, hinted_roles, role_of_name
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.timestamps import Timestamp, moment_of_day_number, moment_of_unix_time
from sphygmo_edge.logs.units import DAY_S, seconds_per_unit


class UnknownRate(InputError):
    """Nothing in the log tells its sampling rate."""


@dataclass(frozen=True)
class TimeColumn:
    index: int
    unit_s: float
    first_s: float
    rate_hz: float
    """Roughly, of the rows."""
    bursty: bool
    is_clock: bool
    """Whether it was written like 13:33:47."""
    start: Timestamp | None

    @property
    def counts_in_ones(self) -> bool:
        """Then it may be milliseconds at 1000 Hz, or only a sample number."""
        return not self.is_clock and math.isclose(self.rate_hz * self.unit_s, 1, rel_tol=0.01)


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    """Of the rows. It is exact only if there is no `column`."""
    column: TimeColumn | None
    wall: TimeColumn | None
    """Another column with the time of day, which tells how long a reset or a pause of `column` lasted."""
    start: Timestamp | None
    indexes: tuple[int, ...]
    """All the columns that hold times, and so no signal."""
    notes: tuple[str, ...] = ()


def find_timing(table: NumberTable, head: Floats, hints: Hints) -> Timing:
    """`head` is the first rows. `--rate` comes first, then timestamps, and then a rate that the file states."""
    named = [i for i, name in enumerate(table.names) if i == table.clock_index or role_of_name(name) == TIME]
    unnamed = [i for i, name in enumerate(table.names) if i not in named and role_of_name(name) is None]
    guessed = [i for i in unnamed if len(table.names) > 1 and _looks_like_time(head[:, i], strictly=i > 0)]
    indexes = named + (guessed if hints.columns is None or not named else [])
    indexes += [] if (date := table.date_index) is None or date in indexes else [date]
    hinted = hinted_roles(table.names, hints, indexes)
    indexes = [i for i in range(len(table.names)) if hinted.get(i, TIME if i in indexes else None) == TIME]
    columns = [column for i in indexes if (column := _time_column(table, i, head[:, i]))]
    wall = next((column for column in columns if column.start), None)
    start = (
        wall.start if wall and wall.start and (wall.start.is_dated or not table.stated_start) else table.stated_start
    )
    best = _best_column(columns, [column for column in columns if column.index in named] or columns)
    timing = Timing(hints.rate_hz or table.stated_rate_hz or 0, None, None, start, tuple(indexes))
    if hints.rate_hz is not None:
        if best and _is_supported(best.rate_hz) and not 0.95 < best.rate_hz / hints.rate_hz < 1.05:
            note = f"warning: --rate {hints.rate_hz:g} is used, but the timestamps say {best.rate_hz:.4g} Hz"
            return replace(timing, notes=(note,))
        return timing
    if timing.rate_hz and (not best or not _is_supported(best.rate_hz) or best.counts_in_ones):
        return timing
    if best is None:
        if any(np.count_nonzero(np.diff(head[:, i]) < 0) > len(head) / 2 for i in indexes):
            raise InputError("its times run backward; sort its rows with the oldest first")
        cause = "its times do not go forward" if indexes else "it has no timestamps"
        raise UnknownRate(f"{cause}, so its sampling rate is not known: give --rate HZ")
    return replace(timing, rate_hz=best.rate_hz, column=best, wall=None if wall is best else wall)


def _is_supported(rate_hz: float) -> bool:
    return 0.9 * MIN_RATE_HZ <= rate_hz <= 1.1 * MAX_RATE_HZ


def _best_column(columns: list[TimeColumn], trusted: list[TimeColumn]) -> TimeColumn | None:
    """The first trusted column with a usable rate. If it comes in bursts, a board's own time that agrees is better."""
    first = next((column for column in trusted if _is_supported(column.rate_hz)), next(iter(trusted), None))
    if first is None or not first.bursty:
        return first
    return next((c for c in columns if not c.bursty and 0.9 < c.rate_hz / first.rate_hz < 1.1), first)


def _looks_like_time(values: Floats, strictly: bool) -> bool:
    """Whether it rises, but for a few resets. One that counts in ones may be a sample number, so it does not."""
    steps = np.diff(values[np.isfinite(values)])
    if np.count_nonzero(steps > 0) < 3 or np.mean(steps < 0) > 0.005 or np.mean(steps == 1) > 0.9:
        return False
    return not strictly or bool(np.mean(np.abs(steps - np.median(steps)) < np.median(steps) / 2) > 0.9)


def _time_column(table: NumberTable, index: int, values: Floats) -> TimeColumn | None:
    rows = np.flatnonzero(np.isfinite(values))
    try:
        step = mean_step(stamps := values[rows])
    except InputError:
        return None
    is_clock, row_step = index == table.clock_index, step / float(np.median(np.diff(rows)))
    unit_s = 1.0 if is_clock else seconds_per_unit(table.names[index]) or _guess_unit_s(stamps, row_step)
    # A capture often begins in the middle of a line, and so with half a timestamp.
    halved = abs(stamps[1] - stamps[0]) * unit_s > 5 > abs(stamps[2] - stamps[1]) * unit_s
    first = stamps[1] - step if halved else stamps[0]
    if is_clock:
        moment = table.first_moment
        start = replace(moment, clock_s=float(first)) if moment and not moment.stopwatch else None
    else:
        start = moment_of_day_number(first) if unit_s == DAY_S else moment_of_unix_time(first * unit_s)
    bursty = len(rows) < len(values) / 2 or bool(np.mean(np.abs(np.diff(stamps) / step - 1) > 0.5) > 0.1)
    return TimeColumn(index, unit_s, float(first * unit_s), 1 / (row_step * unit_s), bursty, is_clock, start)


def _guess_unit_s(stamps: Floats, step: float) -> float:
    """The one of days, s, ms, µs and ns that gives a usable rate. Seconds, if none does."""
    middle = float(np.median(stamps))
    if _is_supported(1 / (step * DAY_S)) and (moment_of_day_number(middle) or step < 1e-6):
        return DAY_S
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        # Steps of 0.5 are more likely 2 Hz than 2000 Hz, if the faster reading leaves less than 3 s of signal.
        if _is_supported(1 / (step * unit_s)) and (step >= 1 or unit_s == 1 or len(stamps) * step * unit_s > 3):
            return unit_s
    return 1.0
