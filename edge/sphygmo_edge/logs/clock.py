"""A log's timestamps as seconds that only go forward."""

import math

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.timing import TimeColumn, Timing
from sphygmo_edge.logs.units import DAY_S

MAX_GAPS_H = 48
RESET_GAP_S = 2.0
"""Nobody knows how long a board took to reset. A gap of this length makes the filters start again."""
SET_BACK_S = 2 * 3600
"""A time of day that goes back by less than this was set back. If it goes back by more, it is the next day."""
_JUMP_S = 0.5
_PAUSE_S = 10
_COUNTER_BITS = (16, 24, 30, 31, 32)


class RowClock:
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
