"""The report's trend chart as inline SVG, which needs no plotting library on the device."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sphygmo_edge.console.view import duration_text
from sphygmo_host.history.digest import Digest
from sphygmo_host.history.series import DAY_S, Floats, wall_clock
from sphygmo_host.history.trend import Trace, Trend, round_step_s

_HEIGHT, _LEFT, _TOP, _BOTTOM = 462, 32, 20, 438
MAX_SHADED_NIGHTS = 45
_FULL_ACTIVITY_G = 0.6


class _Size(NamedTuple):
    name: str
    width: int
    points: int
    cuff_marks: int
    ticks: int


_SIZES = (_Size("broad", 920, 360, 130, 13), _Size("narrow", 366, 180, 100, 5))
"""Each chart is drawn twice, and the style shows the one that fits. So a phone shows all of it, in legible type."""


@dataclass(frozen=True)
class _Axis:
    """The horizontal axis."""

    start_s: float
    end_s: float
    size: _Size
    row_s: int

    @property
    def right(self) -> int:
        return self.size.width - 6

    @property
    def point_s(self) -> int:
        return max(self.step_s(self.size.points), self.row_s)

    def step_s(self, most: int) -> int:
        """The shortest round length of which the axis holds no more than `most`."""
        return round_step_s((self.end_s - self.start_s) / most)

    def x(self, at_s: float) -> float:
        share = min(max((at_s - self.start_s) / (self.end_s - self.start_s), 0), 1)
        return round(_LEFT + share * (self.right - _LEFT), 1)

    def means(self, trace: Trace, step_s: int | None = None) -> Floats:
        return trace.means(self.start_s, self.end_s, step_s or self.point_s)


@dataclass(frozen=True)
class _Panel:
    """One strip of the chart. `top` and `bottom` are its place, and `low` and `high` the values there."""

    axis: _Axis
    title: str
    top: float
    bottom: float
    low: float
    high: float

    def y(self, value: float) -> float:
        return round(self.bottom - (value - self.low) / (self.high - self.low) * (self.bottom - self.top), 1)

    def frame(self, grid_step: float | None) -> Iterator[str]:
        yield f'<text class="title" x="{_LEFT}" y="{self.top - 7}">{self.title}</text>'
        for value in np.arange(self.low, self.high + 1, grid_step).tolist() if grid_step else (self.low,):
            yield f'<path class="grid" d="M{_LEFT},{self.y(value)}H{self.axis.right}"/>'
            if grid_step:
                yield f'<text x="{_LEFT - 6}" y="{self.y(value) + 4}" text-anchor="end">{value:.0f}</text>'

    def points(self, rows: Floats, column: int) -> str:
        return " ".join(f"{self.axis.x(row[1])},{self.y(row[column])}" for row in rows.tolist())

    def stretches(self, rows: Floats) -> list[Floats]:
        """Split rows wherever a step holds nothing, so that a gap is never drawn over."""
        at_s = rows[:, 1]
        # Two minutes that follow each other may lie a little more than 60 s apart.
        gaps = (np.diff(np.ceil(at_s / self.axis.point_s)) > 1) & (np.diff(at_s) > 1.5 * self.axis.row_s)
        return np.split(rows, np.flatnonzero(gaps) + 1) if len(rows) else []

    def line(self, rows: Floats, column: int, name: str) -> str:
        # The closing "h0" makes a single point show as a dot.
        path = "".join(f"M{self.points(stretch, column)}h0" for stretch in self.stretches(rows))
        return f'<path class="line {name}" d="{path}"/>'

    def bars(self, rows: Floats, name: str) -> Iterator[str]:
        yield from self.frame(None)
        step_s, path = self.axis.point_s, ""
        for _, at_s, value in rows.tolist():
            end_s = math.ceil(at_s / step_s) * step_s
            path += f"M{self.axis.x(end_s - step_s)},{self.bottom}V{self.y(min(value, self.high))}"
            path += f"H{self.axis.x(end_s)}V{self.bottom}z"
        yield f'<path class="{name}" d="{path}"/>'


def draw_trend(digest: Digest, trend: Trend) -> str:
    """Pressure with its interval and the cuff readings, then pulse, activity, and the share of time with a pressure."""
    charts = []
    for size in _SIZES:
        axis = _Axis(trend.start_s, max(trend.end_s, trend.start_s + digest.row_s), size, digest.row_s)
        pulses, levels_g = axis.means(trend.pulse), axis.means(trend.activity)
        pulse = _Panel(axis, "Pulse, /min", 282, 340, *_limits([pulses], 60, 80))
        title = "Activity" if len(levels_g) else "Activity: there is no accelerometer"
        parts = [
            *(_count_axis(axis) if trend is digest.by_count else _clock_axis(axis, digest)),
            *_pressures(axis, trend),
            *pulse.frame((pulse.high - pulse.low) / 2),
            pulse.line(pulses, 2, "pulse"),
            *_Panel(axis, title, 368, 394, 0, _FULL_ACTIVITY_G).bars(levels_g, "activity"),
            *_Panel(axis, "Share of the time with a pressure", 420, _BOTTOM, 0, 1).bars(
                axis.means(trend.share), "share"
            ),
        ]
        attributes = f'class="{size.name}" viewBox="0 0 {size.width} {_HEIGHT}" role="img"'
        charts.append(f'<svg {attributes} aria-label="Trend of the pressure">{"".join(parts)}</svg>')
    return "".join(charts)


def _limits(traces: Sequence[Floats], *always: float) -> tuple[int, int]:
    every = np.concatenate([always, *(rows[:, 2:].ravel() for rows in traces)])
    return 20 * math.floor(every.min() / 20), 20 * math.ceil(every.max() / 20)


def _pressures(axis: _Axis, trend: Trend) -> Iterator[str]:
    means, bounds = axis.means(trend.pressure), axis.means(trend.bounds)
    crowded = sum(len(axis.means(trace, 1)) for trace in (trend.cuff, trend.check)) > axis.size.cuff_marks
    cuff_step_s = axis.step_s(axis.size.cuff_marks) if crowded else 1
    marks = {"cuff": axis.means(trend.cuff, cuff_step_s), "cuff check": axis.means(trend.check, cuff_step_s)}
    title = "Pressure, mmHg" + " (cuff marks are means)" * crowded
    panel = _Panel(axis, title, _TOP, 250, *_limits([means, bounds, *marks.values()], 80, 120))
    yield from panel.frame(20)
    for name, column, low_column in (("sbp", 2, 2), ("dbp", 3, 4)):
        for rows in panel.stretches(bounds):
            lower, upper = panel.points(rows, low_column), panel.points(rows[::-1], low_column + 1)
            yield f'<polygon class="band {name}" points="{lower} {upper}"/>'
        yield panel.line(means, column, name)
    for name, rows in marks.items():
        for _, at_s, *both_mmhg in rows.tolist():
            for mmhg in both_mmhg:
                yield f'<path class="{name}" d="M{axis.x(at_s)},{panel.y(mmhg)}m-3.5,0l3.5,-3.5 3.5,3.5 -3.5,3.5z"/>'


def _count_axis(axis: _Axis) -> Iterator[str]:
    step_s = axis.step_s(axis.size.ticks - 1)
    for tick_s in range(0, int(axis.end_s - axis.start_s) + 1, step_s):
        label = f"{tick_s} s" if step_s < 60 else duration_text(tick_s)
        yield _tick(axis, axis.start_s + tick_s, label if tick_s else "0")


def _clock_axis(axis: _Axis, digest: Digest) -> Iterator[str]:
    """Time runs evenly. Where the wearer's clock changes, the labels and the nights change with it."""
    night, step_s, last_s = digest.night, max(axis.step_s(axis.size.ticks), 60), -math.inf
    changes_s = [min(max(since_s, axis.start_s), axis.end_s) for since_s, _ in digest.utc_offsets_s[1:]]
    pieces = zip([axis.start_s, *changes_s], [*changes_s, axis.end_s], digest.utc_offsets_s, strict=True)
    for start_s, end_s, (_, offset_s) in (piece for piece in pieces if piece[0] < piece[1]):
        if axis.end_s - axis.start_s <= MAX_SHADED_NIGHTS * DAY_S:
            for day in range(int(start_s // DAY_S) - 2, int(end_s // DAY_S) + 2):
                dusk_s = day * DAY_S + night.start_s - offset_s
                left, right = axis.x(max(dusk_s, start_s)), axis.x(min(dusk_s + night.length_s, end_s))
                if right > left:
                    yield f'<path class="night" d="M{left},{_TOP}H{right}V{_BOTTOM}H{left}z"/>'
        for local_s in range(math.ceil((start_s + offset_s) / step_s) * step_s, int(end_s + offset_s) + 1, step_s):
            when = wall_clock(local_s)
            day_label = f"{when:%b %Y}" if step_s > 31 * DAY_S else f"{when.day} {when:%b}"
            if local_s - offset_s - last_s > 0.6 * step_s:
                last_s = local_s - offset_s
                yield _tick(axis, last_s, f"{when:%H:%M}" if local_s % DAY_S else day_label)


def _tick(axis: _Axis, at_s: float, label: str) -> str:
    x = axis.x(at_s)
    label_x = min(x, axis.size.width - 3.4 * len(label))
    text = f'<text x="{label_x:.1f}" y="{_HEIGHT - 5}" text-anchor="middle">{label}</text>'
    return f'<path class="tick" d="M{x},{_BOTTOM}v5"/>{text}'
