"""The second step of reading a log: which column holds its time, in which unit, and when each row was taken."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.regridding import LONGEST_BURST_S, mean_step
from sphygmo_edge.logs.roles import TIME, Hints, column_label, hinted_roles, role_of_name
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.timestamps import Timestamp, moment_of_day_number, moment_of_unix_time
from sphygmo_edge.logs.units import DAY_S, seconds_per_unit

_AGREEING = 0.05
"""Two clocks agree if their speeds differ by less than this share."""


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
    guessed: bool
    """Whether nothing states its unit, so that the one which gives a possible rate was taken."""
    batched: bool = False
    """Whether it stands still for seconds, while many rows go by. Such stamps tell when a batch of rows arrived."""

    @property
    def counts_in_ones(self) -> bool:
        """Then it may be milliseconds at 1000 Hz, or only a sample number."""
        return not self.is_clock and math.isclose(self.rate_hz * self.unit_s, 1, rel_tol=0.01)

    @property
    def may_number_rows(self) -> bool:
        return self.guessed and self.counts_in_ones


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
    indexes, columns, trusted, witnesses = _find_clocks(table, head, hints)
    if is_stated := table.time_index in indexes:
        best = next((column for column in columns if column.index == table.time_index), None)
    else:
        best = _best_column(columns, trusted, head)
    wall = min((column for column in columns if column.start), key=lambda column: column.batched, default=None)
    start = (
        wall.start if wall and wall.start and (wall.start.is_dated or not table.stated_start) else table.stated_start
    )
    timing = Timing(hints.rate_hz or table.stated_rate_hz or 0, None, None, start, tuple(indexes))
    if hints.rate_hz is not None:
        if best and _is_supported(best.rate_hz) and not 0.95 < best.rate_hz / hints.rate_hz < 1.05:
            note = f"warning: --rate {hints.rate_hz:g} is used, but the timestamps say {best.rate_hz:.4g} Hz"
            return replace(timing, notes=(note,))
        return timing
    doubted = not best or best.batched or not _is_supported(best.rate_hz) or (best.counts_in_ones and not is_stated)
    if timing.rate_hz and doubted:
        return timing
    if best is None:
        if any(np.count_nonzero(np.diff(head[:, i]) < 0) > len(head) / 2 for i in indexes):
            raise InputError("its times run backward; sort its rows with the oldest first")
        if witnesses:
            raise UnknownRate(
                f"{_label(table, witnesses[0])} may be its time; say so with --columns or --layout, or give --rate HZ"
            )
        cause = "its times do not go forward" if indexes else "it has no timestamps"
        raise UnknownRate(f"{cause}, so its sampling rate is not known: give --rate HZ, or a --layout")
    if not is_stated:
        _refuse_disagreement(table, head, best, trusted + witnesses)
    if best.batched:
        rows = np.flatnonzero(_steps_s(best, head) > LONGEST_BURST_S) + 1
        rate_hz = np.median(np.diff(rows) / np.diff(head[rows, best.index] * best.unit_s))
        raise UnknownRate(
            f"{_label(table, best)} tells when each batch of rows arrived, and not when a sample was taken; "
            f"give --rate HZ (the batches suggest {rate_hz:.3g})"
        )
    wall = None if wall is None or wall is best or wall.batched else wall
    return replace(timing, rate_hz=best.rate_hz, column=best, wall=wall)


def _find_clocks(
    table: NumberTable, head: Floats, hints: Hints
) -> tuple[list[int], list[TimeColumn], list[TimeColumn], list[TimeColumn]]:
    """The indexes of all columns of times, those that go forward, the most trusted of these, and the witnesses.

    A witness holds Unix times, but is not taken for the time. It can still show that another was taken wrongly.
    """
    unstated = [i for i in range(len(table.names)) if i not in table.roles and i != table.time_index]
    named = [i for i in unstated if i == table.clock_index or role_of_name(table.names[i]) == TIME]
    named += [] if table.time_index is None else [table.time_index]
    unnamed = [i for i in unstated if i not in named and role_of_name(table.names[i]) is None]
    guessed = [i for i in unnamed if len(table.names) > 1 and _looks_like_time(head[:, i], strictly=i > 0)]
    indexes = named + (guessed if hints.columns is None or not named else [])
    indexes += [] if (date := table.date_index) is None or date in indexes else [date]
    hinted = hinted_roles(table.names, hints, indexes)
    indexes = [i for i in range(len(table.names)) if hinted.get(i, TIME if i in indexes else None) == TIME]
    columns = _with_batches([column for i in indexes if (column := _time_column(table, i, head[:, i]))], head)
    trusted = [column for column in columns if column.index in named] or columns
    others = (i for i in unnamed if i not in (*indexes, *hinted) and _looks_like_time(head[:, i], strictly=False))
    witnesses = [column for i in others if (column := _time_column(table, i, head[:, i])) and column.start]
    return indexes, columns, trusted, witnesses


def _label(table: NumberTable, column: TimeColumn) -> str:
    return column_label(column.index, table.names[column.index])


def _refuse_disagreement(table: NumberTable, head: Floats, best: TimeColumn, clocks: list[TimeColumn]) -> None:
    for other in clocks:
        is_clock = _is_supported(other.rate_hz) and not other.may_number_rows
        if is_clock and _is_supported(best.rate_hz) and not _agree(best, other, head):
            raise InputError(
                f"its clocks disagree: {_label(table, best)} gives {best.rate_hz:.4g} Hz, and {_label(table, other)} "
                f"{other.rate_hz:.4g} Hz; state each signal's time with --layout, or the one true time with --columns"
            )


def _agree(one: TimeColumn, other: TimeColumn, head: Floats) -> bool:
    """Whether they advance alike. A coarse clock is read only on the rows at which it has just moved on."""
    if abs(one.rate_hz / other.rate_hz - 1) < _AGREEING:
        return True
    coarse = max(one, other, key=lambda column: (column.batched, column.bursty))
    rows = np.flatnonzero(_steps_s(coarse, head) > (LONGEST_BURST_S if coarse.batched else 0.5 / coarse.rate_hz)) + 1
    rows = rows[:: max(len(rows) // 16, 1)]
    spans_s = [np.diff(head[rows, column.index]) * column.unit_s for column in (one, other)]
    forward = (spans_s[0] > 0) & (spans_s[1] > 0)
    return bool(forward.any() and abs(np.median(spans_s[0][forward] / spans_s[1][forward]) - 1) < _AGREEING)


def _steps_s(column: TimeColumn, head: Floats) -> Floats:
    return np.diff(head[:, column.index]) * column.unit_s


def _is_supported(rate_hz: float) -> bool:
    return 0.9 * MIN_RATE_HZ <= rate_hz <= 1.1 * MAX_RATE_HZ


def _best_column(columns: list[TimeColumn], trusted: list[TimeColumn], head: Floats) -> TimeColumn | None:
    """The first trusted column with a usable rate. If it comes in bursts, a board's own time that agrees is better."""
    usable = [column for column in trusted if _is_supported(column.rate_hz)] or trusted
    first = min(usable, key=lambda column: column.may_number_rows, default=None)
    if first is None or not first.bursty:
        return first
    return next((column for column in columns if not column.bursty and _agree(column, first, head)), first)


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
    tick_s = table.tick_s if index == table.time_index else None
    stated_s = 1.0 if is_clock else tick_s or seconds_per_unit(table.names[index])
    unit_s = stated_s or _guess_unit_s(stamps, row_step)
    # A capture often begins in the middle of a line, and so with half a timestamp.
    halved = abs(stamps[1] - stamps[0]) * unit_s > 5 > abs(stamps[2] - stamps[1]) * unit_s
    first = stamps[1] - step if halved else stamps[0]
    if is_clock:
        moment = table.first_moment
        start = replace(moment, clock_s=float(first)) if moment and not moment.stopwatch else None
    else:
        start = moment_of_day_number(first) if unit_s == DAY_S else moment_of_unix_time(first * unit_s)
    bursty = len(rows) < len(values) / 2 or bool(np.mean(np.abs(np.diff(stamps) / step - 1) > 0.5) > 0.1)
    guessed = stated_s is None and start is None
    return TimeColumn(index, unit_s, float(first * unit_s), 1 / (row_step * unit_s), bursty, is_clock, start, guessed)


def _with_batches(columns: list[TimeColumn], head: Floats) -> list[TimeColumn]:
    """Marks the columns whose rows, between long steps, follow one another far faster than the samples can have.

    A column without long steps shows the samples' rate. Without one, that could be as high as any sensor's.
    """
    steps_s = {column: _steps_s(column, head) for column in columns}
    long = {column: np.count_nonzero(steps_s[column] > LONGEST_BURST_S) for column in columns}
    rate_hz = min((c.rate_hz for c in columns if long[c] < 2 and _is_supported(c.rate_hz)), default=MAX_RATE_HZ)

    def is_batched(column: TimeColumn) -> bool:
        short_s = steps_s[column][np.abs(steps_s[column]) <= LONGEST_BURST_S]
        return bool(1 < long[column] < len(short_s) / 10 and short_s.mean() < 0.5 / rate_hz)

    return [replace(column, batched=True, bursty=True) if is_batched(column) else column for column in columns]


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
