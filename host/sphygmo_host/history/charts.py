"""The report's trend chart as inline SVG, which needs no plotting library on the device."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sphygmo_host.history.figures import Night
from sphygmo_host.history.minute_series import DAY_S, HOUR_S, Floats, MinuteSeries, wall_clock

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 920, 462, 38, 912, 20, 438
_MAX_POINTS, _MAX_CUFF_MARKS, _MAX_TICKS, _MAX_SHADED_NIGHTS = 360, 130, 13, 45
_ROUND_STEPS_S = (60, 120, 300, 600, 900, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12, 24, 48, 72, 168)))
_FULL_ACTIVITY_G = 0.6
_SHORTEST_GAP_S = 90
"""Two minutes that follow each other may lie a little more than 60 s apart."""


@dataclass(frozen=True)
class TimeAxis:
    """The horizontal axis, and where each minute and cuff reading lies on it."""

    start_s: float
    end_s: float
    minutes_s: Floats
    cuff_readings_s: Floats
    night: Night | None
    """None if the axis is the time worn, rather than the wearer's wall clock."""

    @classmethod
    def by_clock(cls, series: MinuteSeries, night: Night, length_s: float = math.inf) -> "TimeAxis":
        """Up to the newest reading."""
        every_s = np.concatenate([series.local_s - 60, series.local_s, series.cuff_local_s])
        end_s = float(np.nanmax(every_s))
        return cls(max(float(np.nanmin(every_s)), end_s - length_s), end_s, series.local_s, series.cuff_local_s, night)

    @classmethod
    def by_time_worn(cls, series: MinuteSeries) -> "TimeAxis":
        """For readings without a date, and for a replay that ran faster than the clock."""
        zero = series.last_id[0] - max(series.worn_s[0], 1)
        after_ids = np.array([cuff.after_id for cuff in series.cuff_readings], np.float64)
        return cls(0, max(series.last_id[-1] - zero, 60), series.last_id - zero, after_ids - zero, None)

    def step_s(self, most: int) -> int:
        """The shortest round length of which the axis holds no more than `most`."""
        needed_s = (self.end_s - self.start_s) / most
        return next((step_s for step_s in _ROUND_STEPS_S if step_s >= needed_s), math.ceil(needed_s / DAY_S) * DAY_S)

    def x(self, at_s: float) -> float:
        share = min(max((at_s - self.start_s) / (self.end_s - self.start_s), 0), 1)
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    def binned(self, at_s: Floats, values: Floats, weights: Floats, step_s: int) -> Floats:
        """A row for each step that holds values: its number, their mean time, and the mean of each column."""
        kept = (at_s >= self.start_s) & (at_s <= self.end_s) & (weights > 0) & ~np.isnan(values).any(axis=1)
        numbers, which = np.unique(np.ceil(at_s[kept] / step_s), return_inverse=True)
        weights = weights[kept]
        columns = (at_s[kept], *values[kept].T)
        means = [np.bincount(which, weights * column) / np.bincount(which, weights) for column in columns]
        return np.column_stack([numbers, *means])


@dataclass(frozen=True)
class _Panel:
    """One strip of the chart. `top` and `bottom` are its place, and `low` and `high` the values there."""

    title: str
    top: float
    bottom: float
    low: float
    high: float

    @classmethod
    def around(cls, title: str, top: float, bottom: float, *values: Floats | tuple[float, ...]) -> "_Panel":
        every = np.concatenate([np.ravel(some) for some in values])
        return cls(title, top, bottom, 20 * math.floor(every.min() / 20), 20 * math.ceil(every.max() / 20))

    def y(self, value: float) -> float:
        return round(self.bottom - (value - self.low) / (self.high - self.low) * (self.bottom - self.top), 1)

    def frame(self, grid_step: float | None) -> Iterator[str]:
        yield f'<text class="title" x="{_LEFT}" y="{self.top - 7}">{self.title}</text>'
        for value in np.arange(self.low, self.high + 1, grid_step).tolist() if grid_step else ():
            yield f'<path class="grid" d="M{_LEFT},{self.y(value)}H{_RIGHT}"/>'
            yield f'<text x="{_LEFT - 6}" y="{self.y(value) + 4}" text-anchor="end">{value:.0f}</text>'


def draw_trend(series: MinuteSeries, timeline: TimeAxis) -> str:
    """Pressure with its interval and the cuff readings, then pulse, activity, and the share of time with a pressure."""
    step_s, at_s = timeline.step_s(_MAX_POINTS), timeline.minutes_s
    pulses = timeline.binned(at_s, series.pulse_bpm[:, None], series.pulse_s, step_s)
    pulse = _Panel.around("Pulse, /min", 282, 340, pulses[:, 2:], (60, 80))
    levels_g = timeline.binned(at_s, series.activity_g[:, None], series.worn_s, step_s)
    title = "Activity" if len(levels_g) else "Activity: there is no accelerometer"
    activity = _Panel(title, 368, 394, 0, _FULL_ACTIVITY_G)
    shares = timeline.binned(at_s, (series.pressure_s / np.maximum(series.worn_s, 1))[:, None], series.worn_s, step_s)
    share = _Panel("Share of the time worn that had a pressure", 420, _BOTTOM, 0, 1)
    parts = [
        *_time_axis(timeline),
        *_pressures(series, timeline, step_s),
        *pulse.frame((pulse.high - pulse.low) / 2),
        _line(timeline, pulse, pulses, 2, "pulse"),
        *_bars(timeline, activity, levels_g, step_s, "activity"),
        *_bars(timeline, share, shares, step_s, "share"),
    ]
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Trend of the pressure">{"".join(parts)}</svg>'


def _pressures(series: MinuteSeries, timeline: TimeAxis, step_s: int) -> Iterator[str]:
    at_s, cuff_s = timeline.minutes_s, timeline.cuff_readings_s
    means = timeline.binned(at_s, series.mmhg, series.pressure_s, step_s)
    bounds = timeline.binned(at_s, np.hstack([series.low_mmhg, series.high_mmhg]), series.pressure_s, step_s)
    crowded = bool(np.count_nonzero((cuff_s >= timeline.start_s) & (cuff_s <= timeline.end_s)) > _MAX_CUFF_MARKS)
    cuff_step_s = timeline.step_s(_MAX_CUFF_MARKS) if crowded else 1
    cuffs = timeline.binned(cuff_s, series.cuff_mmhg, np.ones_like(cuff_s), cuff_step_s)
    title = "Pressure, mmHg" + " (each cuff mark is a mean of several readings)" * crowded
    panel = _Panel.around(title, _TOP, 250, means[:, 2:], bounds[:, 2:], cuffs[:, 2:], (80, 120))
    yield from panel.frame(20)
    for column, name in enumerate(("sbp", "dbp"), start=2):
        for rows in _stretches(bounds):
            lower, upper = _points(timeline, panel, rows, column), _points(timeline, panel, rows[::-1], column + 2)
            yield f'<polygon class="band {name}" points="{lower} {upper}"/>'
        yield _line(timeline, panel, means, column, name)
    for _, when_s, *both_mmhg in cuffs.tolist():
        for mmhg in both_mmhg:
            yield f'<path class="cuff" d="M{timeline.x(when_s)},{panel.y(mmhg)}m-3.5,0l3.5,-3.5 3.5,3.5 -3.5,3.5z"/>'


def _time_axis(timeline: TimeAxis) -> Iterator[str]:
    night, first_day, last_day = timeline.night, int(timeline.start_s // DAY_S), int(timeline.end_s // DAY_S)
    if night is not None and last_day - first_day <= _MAX_SHADED_NIGHTS:
        for day in range(first_day - 1, last_day + 1):
            left, right = (timeline.x(day * DAY_S + night.start_s + after_s) for after_s in (0, night.length_s))
            if right > left:
                yield f'<path class="night" d="M{left},{_TOP}H{right}V{_BOTTOM}H{left}z"/>'
    step_s = timeline.step_s(_MAX_TICKS)
    for tick_s in range(math.ceil(timeline.start_s / step_s) * step_s, int(timeline.end_s) + 1, step_s):
        when, x = wall_clock(tick_s), timeline.x(tick_s)
        if night is None:
            label = f"{tick_s // HOUR_S}:{when:%M}"
        elif tick_s % DAY_S:
            label = f"{when:%H:%M}"
        else:
            label = f"{when:%b %Y}" if step_s > 31 * DAY_S else f"{when.day} {when:%b}"
        yield f'<path class="tick" d="M{x},{_BOTTOM}v5"/>'
        yield f'<text x="{min(x, _RIGHT - 14)}" y="{_HEIGHT - 5}" text-anchor="middle">{label}</text>'


def _stretches(rows: Floats) -> list[Floats]:
    """Split binned rows wherever a step holds nothing, so that a gap is never drawn over."""
    gaps = (np.diff(rows[:, 0]) > 1) & (np.diff(rows[:, 1]) > _SHORTEST_GAP_S)
    return np.split(rows, np.flatnonzero(gaps) + 1) if len(rows) else []


def _points(timeline: TimeAxis, panel: _Panel, rows: Floats, column: int) -> str:
    return " ".join(f"{timeline.x(row[1])},{panel.y(row[column])}" for row in rows.tolist())


def _line(timeline: TimeAxis, panel: _Panel, binned: Floats, column: int, name: str) -> str:
    # The closing "h0" makes a single point show as a dot.
    path = "".join(f"M{_points(timeline, panel, rows, column)}h0" for rows in _stretches(binned))
    return f'<path class="line {name}" d="{path}"/>'


def _bars(timeline: TimeAxis, panel: _Panel, binned: Floats, step_s: int, name: str) -> Iterator[str]:
    yield from panel.frame(None)
    bars = (
        f"M{timeline.x((number - 1) * step_s)},{panel.bottom}V{panel.y(min(value, panel.high))}"
        f"H{timeline.x(number * step_s)}V{panel.bottom}z"
        for number, _, value in binned.tolist()
    )
    yield f'<path class="grid" d="M{_LEFT},{panel.bottom}H{_RIGHT}"/><path class="{name}" d="{"".join(bars)}"/>'
