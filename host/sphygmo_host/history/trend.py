"""What a chart draws, kept only as finely as a chart can show it."""

import math

import numpy as np

from sphygmo_host.history.series import DAY_S, HOUR_S, Floats, Series

_MOST_ROWS = 10_000
"""A trace that grows past this is merged into a third as many rows, which is still ten for each point of a chart."""
_ROUND_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(HOUR_S * hours for hours in (1, 2, 3, 6, 12, 24, 48, 72, 168)),
)


def round_step_s(least_s: float) -> int:
    return next((step_s for step_s in _ROUND_STEPS_S if step_s >= least_s), math.ceil(least_s / DAY_S) * DAY_S)


class Trace:
    """Weighted values over time. Each row is a weight, a time, and then the values."""

    def __init__(self, columns: int, kept_s: float) -> None:
        self._rows, self._kept_s = np.empty((0, 2 + columns)), kept_s

    def add(self, at_s: Floats, values: Floats, weights: Floats) -> None:
        rows = np.column_stack([weights, at_s, values])
        self._rows = np.vstack([self._rows, rows[(weights > 0) & ~np.isnan(rows).any(axis=1)]])
        if len(self._rows) > _MOST_ROWS:
            self._rows = self._rows[self._rows[:, 1] >= self._rows[:, 1].max() - self._kept_s]
        if len(self._rows) > _MOST_ROWS:
            self._rows = _merged(self._rows, round_step_s(3 * float(np.ptp(self._rows[:, 1])) / _MOST_ROWS))

    def means(self, start_s: float, end_s: float, step_s: int) -> Floats:
        """A row for each step that holds values: their whole weight, their mean time, and the mean of each column."""
        return _merged(self._rows[(self._rows[:, 1] >= start_s) & (self._rows[:, 1] <= end_s)], step_s)


class Trend:
    """The traces of one chart. With `kept_s`, only that much of the newest time is of interest."""

    def __init__(self, kept_s: float = math.inf) -> None:
        self.pressure, self.cuff, self.check = (Trace(2, kept_s) for _ in range(3))
        self.pulse, self.activity, self.share = (Trace(1, kept_s) for _ in range(3))
        self.bounds = Trace(4, kept_s)
        self.start_s, self.end_s, self._kept_s = math.inf, -math.inf, kept_s

    def add(self, at_s: Floats, series: Series) -> None:
        self.pressure.add(at_s, series.mmhg, series.pressure_s)
        self.bounds.add(at_s, series.bounds_mmhg, series.pressure_s)
        self.pulse.add(at_s, series.pulse_bpm, series.pulse_s)
        self.activity.add(at_s, series.activity_g, series.worn_s)
        self.share.add(at_s, series.pressure_s / np.maximum(series.worn_s, 1), series.worn_s)
        self._widen(np.concatenate([at_s - series.worn_s, at_s]))

    def add_cuff_readings(self, at_s: Floats, mmhg: Floats, is_check: Floats) -> None:
        self.cuff.add(at_s, mmhg, 1 - is_check)
        self.check.add(at_s, mmhg, is_check)
        self._widen(at_s)

    def _widen(self, at_s: Floats) -> None:
        self.end_s = float(np.nanmax(at_s, initial=self.end_s))
        self.start_s = max(float(np.nanmin(at_s, initial=self.start_s)), self.end_s - self._kept_s)


def _merged(rows: Floats, step_s: int) -> Floats:
    _, which = np.unique(np.ceil(rows[:, 1] / step_s), return_inverse=True)
    weights = np.bincount(which, rows[:, 0])
    return np.column_stack([weights, *(np.bincount(which, rows[:, 0] * column) / weights for column in rows.T[1:])])
