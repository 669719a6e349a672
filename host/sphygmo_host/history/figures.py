"""The figures of an ambulatory report: means over the day and the night, and the night-time dip."""

import re
from dataclasses import dataclass, field

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.history.cuff_check import Pair
from sphygmo_host.history.series import DAY_S, HOUR_S, Floats, Mask

DEFAULT_NIGHT = "23:00-07:00"
DIP_HOURS = 3
"""A dip needs readings in this many different hours of the day, and as many of the night."""
WHOLE_DAY_HOURS = 20
"""A mean is called a 24-hour mean only if it has readings in this many different hours of the clock."""
_FULL_HOUR_S = 300
"""An hour of the clock has its full weight in a mean once it has this many seconds of readings."""
_DAY, _NIGHT, _UNDATED = range(3)


@dataclass(frozen=True)
class Night:
    """Its start and end, in seconds after midnight. A night worker's may lie within one day."""

    start_s: int
    end_s: int

    @classmethod
    def parse(cls, text: str) -> "Night":
        clock = r"([01]?\d|2[0-3])(?::([0-5]\d))?"
        if match := re.fullmatch(f"{clock}-{clock}", text):
            start_s, end_s = (int(match[i]) * HOUR_S + int(match[i + 1] or 0) * 60 for i in (1, 3))
            if start_s != end_s:
                return cls(start_s, end_s)
        raise InputError(f"--night {text}: give the time of going to bed and of getting up, as in {DEFAULT_NIGHT}")

    @property
    def length_s(self) -> int:
        return (self.end_s - self.start_s) % DAY_S

    def holds(self, local_s: Floats) -> Mask:
        return (local_s - self.start_s) % DAY_S < self.length_s

    def __str__(self) -> str:
        return "–".join(f"{s // HOUR_S:02}:{s % HOUR_S // 60:02}" for s in (self.start_s, self.end_s))


@dataclass(frozen=True)
class Mean:
    values: tuple[float, ...]
    amount: float
    """What it rests on: seconds of estimates, or a number of cuff readings."""
    hours: int | None
    """How many different hours of the clock have their full weight in it. A plain mean has `None`."""

    @property
    def is_of_24_hours(self) -> bool:
        return (self.hours or 0) >= WHOLE_DAY_HOURS


@dataclass(frozen=True)
class DayAndNight:
    """A mean is None if it would rest on nothing."""

    whole: Mean | None
    day: Mean | None
    night: Mean | None

    @property
    def spans_both(self) -> bool:
        return all(mean is not None and (mean.hours or 0) >= DIP_HOURS for mean in (self.day, self.night))

    @property
    def dip_percent(self) -> Pair | None:
        """How far the night's mean lies below the day's."""
        if not (self.spans_both and self.day and self.night):
            return None
        systolic, diastolic = 100 * (1 - np.divide(self.night.values, self.day.values))
        return float(systolic), float(diastolic)


class HourlySums:
    """Sums of weighted values for each hour of the clock, kept apart for the day, the night and what has no date."""

    def __init__(self, columns: int, full_hour: float) -> None:
        self.sums = np.zeros((3, 24, 1 + columns))
        """The first column is the sum of the weights."""
        self._full_hour = full_hour

    def add(self, local_s: Floats, values: Floats, amounts: Floats, night: Night) -> None:
        known = amounts > 0
        local_s, rows = local_s[known], np.column_stack([np.ones_like(amounts), values])[known] * amounts[known, None]
        parts = np.where(np.isnan(local_s), _UNDATED, np.where(night.holds(local_s), _NIGHT, _DAY))
        np.add.at(self.sums, (parts, (np.nan_to_num(local_s) % DAY_S // HOUR_S).astype(int)), rows)

    def means(self) -> DayAndNight:
        """Readings without a date count only where those with one are too few for a dip. The mean is then plain."""
        day, night, undated = self.sums
        means = DayAndNight(self._by_the_hour(day + night), self._by_the_hour(day), self._by_the_hour(night))
        if means.spans_both or not undated.any():
            return means
        amount, *sums = self.sums.sum(axis=(0, 1)).tolist()
        return DayAndNight(Mean(tuple(one / amount for one in sums), amount, None), means.day, means.night)

    def _by_the_hour(self, sums: Floats) -> Mean | None:
        """Each hour of the clock counts alike. A plain mean would lean to the night, when the wearer keeps still."""
        amounts = sums[:, 0]
        if not amounts.any():
            return None
        weight, *totals = (sums / np.maximum(amounts, self._full_hour)[:, None]).sum(axis=0).tolist()
        return Mean(tuple(one / weight for one in totals), float(amounts.sum()), int(sum(amounts >= self._full_hour)))


@dataclass(frozen=True)
class Period:
    """The sums of a span, a day or a month. Cuff readings and estimates are never averaged together."""

    cuff: HourlySums = field(default_factory=lambda: HourlySums(2, 1))
    estimated: HourlySums = field(default_factory=lambda: HourlySums(2, _FULL_HOUR_S))
    pulse: HourlySums = field(default_factory=lambda: HourlySums(1, _FULL_HOUR_S))

    def absorb(self, other: "Period") -> None:
        self.cuff.sums += other.cuff.sums
        self.estimated.sums += other.estimated.sums
        self.pulse.sums += other.pulse.sums
