"""The second step of reading a log: which column holds its time, in which unit, and when each row was taken."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.text.moments import Moment, moment_of_day_number, moment_of_unix_time
from sphygmo_edge.text.placing import mean_step
from sphygmo_edge.text.roles import TIME, Hints, hinted_roles, role_of_name
from sphygmo_edge.text.rows import Floats
from sphygmo_edge.text.table import Table
from sphygmo_edge.text.units import DAY_S, seconds_per_unit

MAX_GAPS_H = 48
RESET_GAP_S = 2.0
"""Nobody knows how long a board took to reset. A gap of this length makes the filters start again."""
SET_BACK_S = 2 * 3600
"""A time of day that goes back by less than this was set back. If it goes back by more, it is the next day."""
_JUMP_S = 0.5
_PAUSE_S = 10
_COUNTER_BITS = (16, 24, 30, 31, 32)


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
    start: Moment | None


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    """Of the rows. It is exact only if there is no `column`."""
    column: TimeColumn | None
    wall: TimeColumn | None
    """Another column with the time of day, which tells how long a reset or a pause of `column` lasted."""
    start: Moment | None
    indexes: tuple[int, ...]
    """All the columns that hold times, and so no signal."""
    notes: tuple[str, ...] = ()


def find_timing(table: Table, head: Floats, hints: Hints) -> Timing:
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
    # A column that counts in ones, and names no unit, is only a sample number if the file states its rate.
    counts_rows = best and not best.is_clock and math.isclose(best.rate_hz * best.unit_s, 1, rel_tol=0.01)
    if timing.rate_hz and (not best or not _is_supported(best.rate_hz) or counts_rows):
        return timing
    if best is None:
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


def _time_column(table: Table, index: int, values: Floats) -> TimeColumn | None:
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
    # Steps of 0.5 are more likely 2 Hz than 2000 Hz, if the second reading leaves less than 3 s of signal.
    return next(
        (
            u
            for u in (1.0, 1e-3, 1e-6, 1e-9)
            if _is_supported(1 / (step * u)) and (step >= 1 or u == 1 or len(stamps) * step * u > 3)
        ),
        1.0,
    )


class Clock:
    """Gives each row its time in seconds since the first row, across wraps, resets, midnights and garbled stamps."""

    def __init__(self, timing: Timing, column: TimeColumn, longest_gap_s: float | None = None) -> None:
        """A file's gaps may add up to `MAX_GAPS_H`. A live sensor has no such limit, but a gap longer than
        `longest_gap_s` is cut short, and added to `uncounted_s`."""
        self._column, self._wall, self._step_s = column, timing.wall, 1 / timing.rate_hz
        self._stamp_s, self._wall_s = column.first_s - self._step_s, math.nan
        self._offset_s, self._time_s = -column.first_s, -self._step_s
        self._held: Floats | None = None
        self._gaps_s, self._longest_gap_s = 0.0, longest_gap_s
        self.resets, self.uncounted_s = 0, 0.0

    def start_again(self) -> None:
        """The next stamp will be at zero seconds."""
        self._stamp_s, self._wall_s, self._time_s, self._held = math.nan, math.nan, -self._step_s, None

    def process(self, rows: Floats) -> tuple[Floats, Floats]:
        """The times, and their rows. A last row with a doubtful stamp waits for the next, which shows if it is true."""
        if self._held is not None:
            rows, self._held = np.vstack((self._held, rows)), None
        all_stamps_s = np.append(self._stamp_s, rows[:, self._column.index] * self._column.unit_s)
        if math.isnan(self._stamp_s):
            if len(found := all_stamps_s[np.isfinite(all_stamps_s)]) < 2:
                self._held = rows[-1000:]
                return np.zeros(0), rows[:0]
            # The first line after a silence may have lost its beginning.
            all_stamps_s[0] = found[int(abs(found[1] - found[0]) > _JUMP_S)]
            self._offset_s = -all_stamps_s[0]
        known = np.flatnonzero(np.isfinite(all_stamps_s))
        stamps_s, walls_s = all_stamps_s[known], np.full(len(known), self._wall_s)
        if self._wall is not None:
            walls_s[1:] = rows[known[1:] - 1, self._wall.index] * self._wall.unit_s
        with np.errstate(invalid="ignore"):
            jumps = np.flatnonzero((np.abs(np.diff(stamps_s)) > _JUMP_S) | (np.diff(walls_s) > _PAUSE_S)) + 1
        if len(rows) and (known[-1] < len(rows) or len(known) - 1 in jumps[-1:]):
            rows, self._held = rows[:-1], rows[-1:]
        count = int(np.searchsorted(known, len(rows), "right"))
        added_s = np.zeros(count)
        for at in jumps[jumps < count].tolist():
            step_s = float(stamps_s[at] - stamps_s[at - 1])
            if abs(step_s) > _JUMP_S and 2 * abs(stamps_s[at : at + 2][-1] - stamps_s[at - 1]) < abs(step_s):
                stamps_s[at] = stamps_s[at - 1] + self._step_s  # alone out of line
            else:
                added_s[at] = self._true_step_s(step_s, float(walls_s[at] - walls_s[at - 1])) - step_s
        offsets_s = self._offset_s + np.cumsum(added_s)
        anchors_s = np.append(self._time_s, (stamps_s[:count] + offsets_s)[1:])
        # A row without a stamp follows the row before it at the usual pace.
        places = np.arange(len(rows) + 1)
        anchor = np.searchsorted(known[:count], places, "right") - 1
        times_s = anchors_s[anchor] + (places - known[anchor]) * self._step_s
        self._stamp_s, self._wall_s = float(stamps_s[count - 1]), float(walls_s[count - 1])
        self._offset_s, self._time_s = float(offsets_s[-1]), float(times_s[-1])
        return times_s[1:], rows

    def _true_step_s(self, step_s: float, wall_step_s: float) -> float:
        if step_s < -_JUMP_S:
            periods_s = (
                [3600, DAY_S / 2, DAY_S]
                if self._column.is_clock
                else [2**bits * self._column.unit_s for bits in _COUNTER_BITS]
            )
            wrapped_s = next((step_s + period_s for period_s in periods_s if 0 <= step_s + period_s <= 1), None)
            start = self._column.start
            if wrapped_s is not None:
                step_s = wrapped_s
            elif start is not None and not start.is_dated and step_s < -SET_BACK_S:
                step_s %= DAY_S
            else:
                step_s, self.resets = wall_step_s if wall_step_s > 0 else RESET_GAP_S, self.resets + 1
        if wall_step_s > step_s + _PAUSE_S:
            step_s = wall_step_s
        self._gaps_s += step_s * (step_s > _PAUSE_S)
        if self._longest_gap_s is not None and step_s > self._longest_gap_s:
            step_s, self.uncounted_s = RESET_GAP_S, self.uncounted_s + step_s - RESET_GAP_S
        if self._longest_gap_s is None and self._gaps_s > MAX_GAPS_H * 3600:
            raise InputError(
                f"the time jumps by {step_s / 3600:.4g} hours, and its gaps may add up to "
                f"{MAX_GAPS_H} hours at most; split the file there"
            )
        return step_s
