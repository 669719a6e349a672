"""Samples with timestamps to samples at one even rate.

A timestamp is exact if the sensor's own board wrote it. Then a long step means lost rows or a slower rate, and each
sample belongs at its own time. But a computer stamps rows when they arrive, often in bursts, though they were sampled
evenly. Such stamps are smoothed first. As long as the stamps keep near the even grid, no sample is changed at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.rows import Floats

_BRIDGED_S = 0.18
"""A hole up to this long is interpolated. A longer one would hide too much of a pulse, so it stays a gap."""
LONGEST_BURST_S = 2.5
_SLACK_SAMPLES = 0.75
_SHORT_STEP = 0.25
"""Of the mean step. Rows that come this close together were delivered together, not sampled so."""
_GAP_PIECE_S = 600
_MAX_HELD_ROWS = 2**16


@dataclass(frozen=True)
class Pace:
    rate_hz: float
    burst_s: float = 0.0
    """The time between bursts of rows, or zero if they come one by one."""
    lag_s: float = 0.0
    """How much later than its place on the grid a row is usually stamped, if the first row is on time."""


def mean_step(times: Floats) -> float:
    """The median over 16 parts of each part's mean step, so that a few gaps or resets do not count."""
    steps = np.diff(times)
    parts = min(16, max(int(np.count_nonzero(steps > 0)) // 4, 1))
    means = [float(part.mean()) for part in np.array_split(steps, parts) if part.sum() > 0]
    if np.count_nonzero(steps > 0) < 2 or not means or not 1e-30 < (step := float(np.median(means))) < 1e30:
        raise InputError("its times do not go forward; give --rate HZ")
    return step


def measure_pace(times_s: Floats) -> Pace:
    """If the rate changes, this is the faster one, so that nothing is lost in placing the samples."""
    steps_s, step_s = np.diff(times_s), mean_step(times_s)
    burst_s, ordered_s = 0.0, np.sort(steps_s[(steps_s > 0) & (steps_s < LONGEST_BURST_S)])
    if np.mean(steps_s < _SHORT_STEP * step_s) > 0.1 and len(ordered_s):
        burst_s = float(ordered_s[np.searchsorted(np.cumsum(ordered_s), 0.7 * ordered_s.sum())])
    breaks = steps_s > max(_BRIDGED_S, 3 * burst_s, 3 * step_s)
    if not burst_s and np.mean(np.abs(steps_s / step_s - 1) > 0.4) < 0.1:
        breaks = steps_s > 1.6 * step_s  # a row that is lost now and then
    size = min(max(64, round(8 * burst_s / step_s)), len(times_s))
    parts = np.minimum(np.arange(len(times_s)) // size, len(times_s) // size - 1)
    runs = np.append(0, np.cumsum(breaks))
    slopes_s = _slopes(times_s, np.cumsum(np.diff(parts + runs, prepend=0) > 0), parts)
    fast = np.abs(slopes_s - (usual_s := np.percentile(slopes_s, 25, method="nearest"))) <= 0.06 * usual_s
    runs += np.cumsum(np.diff(fast[parts], prepend=False))
    slope_s = _slopes(times_s, runs, 1 - fast[parts])[0]
    rate_hz = 1 / float(slope_s if slope_s > step_s / 8 else step_s)
    rate_hz = _tidy_rate_hz(rate_hz, doubt=min((0.5 + burst_s * rate_hz) / len(times_s), 5e-4))
    first = times_s[: 8 * size][: np.append(breaks, True).argmax() + 1]
    lag_s = float(np.median(first - first[0] - np.arange(len(first)) / rate_hz)) if burst_s else 0.0
    return Pace(rate_hz, burst_s, float(np.clip(lag_s, -burst_s, burst_s)))


def _slopes(times_s: Floats, runs: np.ndarray, groups: np.ndarray) -> Floats:
    """For each group of rows, the least-squares step. Each run of rows has a line of its own, with that slope."""
    sizes = np.maximum(np.bincount(runs), 1)
    rows, times_s = (x - (np.bincount(runs, x) / sizes)[runs] for x in (np.arange(len(runs)), times_s - times_s[0]))
    return np.asarray(np.bincount(groups, rows * times_s) / np.maximum(np.bincount(groups, rows * rows), 1e-9))


def _tidy_rate_hz(rate_hz: float, doubt: float) -> float:
    """A rate within the share `doubt` of a whole number is that number, and one just past a limit is the limit."""
    if 0.98 * MIN_RATE_HZ <= rate_hz <= 1.02 * MAX_RATE_HZ:
        rate_hz = min(max(rate_hz, MIN_RATE_HZ), MAX_RATE_HZ)
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < doubt * rate_hz else float(f"{rate_hz:.5g}")


class Placer:
    """Places the rows of the columns that are sampled together. Inside, a time is a position on the grid, in samples.

    While the stamps keep near the grid, rows pass at once. When one strays, about a second of rows is held back and
    placed together, and so on until they fit the grid again.
    """

    def __init__(self, pace: Pace, width: int) -> None:
        self._pace = pace
        burst = pace.burst_s * pace.rate_hz
        self._slack = _SLACK_SAMPLES * (1 + burst)
        self._gap = max(_BRIDGED_S * pace.rate_hz, 1.7 * burst, 3.5)
        self._window = max(pace.rate_hz, 6 * burst)
        self._steady = True
        self._next = 0
        """The first position on the grid that has no sample yet."""
        self._last_position, self._last_row = -1.0, np.full((1, width), np.nan)
        self._positions, self._rows = np.zeros(0), np.zeros((0, width))

    def process(self, times_s: Floats, rows: Floats, now_s: float) -> Iterator[Floats]:
        """`now_s` is the time of the newest row of any column, or infinity at the end. A gap comes out as NaN."""
        rate_hz = self._pace.rate_hz
        positions = np.concatenate(([self._last_position], self._positions, (times_s - self._pace.lag_s) * rate_hz))
        self._positions, self._rows = np.maximum.accumulate(positions)[1:], np.vstack((self._rows, rows))
        overdue = now_s * rate_hz - self._window - 2 * self._gap
        silent = overdue > positions.max()
        while len(self._positions):
            if self._steady:
                ahead = self._positions[:8192]
                astray = np.abs(ahead - self._next - np.arange(len(ahead))) > self._slack
                self._steady = not astray.any()
                if count := len(ahead) if self._steady else int(astray.argmax()):
                    yield self._pass(count)
            elif count := self._window_rows() or silent * len(self._positions):
                yield from self._place(count)
            else:
                break
        if silent and np.isfinite(overdue):  # these columns have stopped, and must not hold up the others
            yield from self._lose(int(overdue))

    def _window_rows(self) -> int:
        """How many rows the next window has, or zero if it is not complete yet. It ends before a gap."""
        count = min(int(np.searchsorted(self._positions, self._positions[0] + self._window)), _MAX_HELD_ROWS)
        gaps = np.flatnonzero(np.diff(self._positions[: count + 1]) > self._gap)
        return int(gaps[0]) + 1 if len(gaps) else count * (count < len(self._positions))

    def _pass(self, count: int) -> Floats:
        rows, self._rows = self._rows[:count], self._rows[count:]
        self._last_position, self._positions = float(self._positions[count - 1]), self._positions[count:]
        self._last_row, self._next = rows[-1:], self._next + count
        return rows

    def _lose(self, until: int) -> Iterator[Floats]:
        while (count := min(until - self._next, round(_GAP_PIECE_S * self._pace.rate_hz))) > 0:
            self._next += count
            self._last_row = np.full_like(self._last_row, np.nan)
            yield self._last_row.repeat(count, axis=0)

    def _place(self, count: int) -> Iterator[Floats]:
        stamps, slots = self._positions[:count], np.arange(count)
        late = stamps - self._next - slots
        settled = float(np.median(late[stamps >= (stamps[0] + stamps[-1]) / 2]))
        if abs(settled) <= max(0.5, self._slack / 2) and abs(late[-1]) <= self._slack:
            self._steady = True  # the rows were only held up, and none is lost
            yield self._pass(count)
            return
        after_gap, steps = stamps[0] - self._last_position > self._gap, np.diff(stamps, prepend=self._last_position)
        if steps.min() > _SHORT_STEP * min(float(steps.mean()), 1):
            first, last = float(stamps[0]), float(stamps[-1])
        else:
            steps, last = np.ones(count), self._next + count - 1 + settled
            if stamps[-1] - stamps[0] > self._window / 2 and not after_gap:
                last = float(np.polyval(np.polyfit(slots, stamps, 1), count - 1))
            first = last - count + 1
        if after_gap:
            yield from self._lose(round(first))
            steps[0] = 1
        start, end, before = self._next - 1, max(round(last), self._next - 1), self._last_row
        rows, self._next = np.vstack((before, self._pass(count))), end + 1
        if end > start:
            yield _interpolate(np.append(0, np.cumsum(steps)) * ((end - start) / steps.sum()), rows, end - start)


def _interpolate(positions: Floats, rows: Floats, count: int) -> Floats:
    """The values at positions 1 to `count`, on a cubic through the rows. Beside a missing value, the nearest row's."""
    grid = np.arange(1, count + 1)
    after = np.clip(np.searchsorted(positions, grid), 1, len(positions) - 1)
    span = (positions[after] - positions[after - 1])[:, None]
    share = (grid - positions[after - 1])[:, None] / span
    low, high = rows[after - 1], rows[after]
    with np.errstate(all="ignore"):
        slopes, rise = np.gradient(rows, positions, axis=0), high - low
        bend = (1 - share) * (slopes[after - 1] * span - rise) - share * (slopes[after] * span - rise)
        values = low + share * rise + share * (1 - share) * bend
    return np.where(np.isfinite(values), values, np.where(share < 0.5, low, high))
