"""The figures of an ambulatory report: means over the day and the night, the night-time dip, and the time covered."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.history.cuff_check import Pair
from sphygmo_host.history.minute_series import DAY_S, HOUR_S, Floats, Mask, MinuteSeries

DEFAULT_NIGHT = "23:00-07:00"
MIN_HOURS = 3
"""A 24-hour mean and a dip need readings in this many different hours of the day, and as many of the night."""
_FULL_HOUR_S = 300
"""An hour of the clock has its full weight in a mean once it has this many seconds of readings."""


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
    hours: int
    """How many different hours of the clock have their full weight in it."""


@dataclass(frozen=True)
class DayAndNight:
    """A mean is None if it would rest on nothing.

    `whole` is a 24-hour mean if `spans_both`. Otherwise it is the mean of all readings, with or without a date.
    """

    whole: Mean | None
    day: Mean | None
    night: Mean | None

    @property
    def spans_both(self) -> bool:
        return all(mean is not None and mean.hours >= MIN_HOURS for mean in (self.day, self.night))

    @property
    def dip_percent(self) -> Pair | None:
        """How far the night's mean lies below the day's."""
        if not (self.spans_both and self.day and self.night):
            return None
        systolic, diastolic = 100 * (1 - np.divide(self.night.values, self.day.values))
        return float(systolic), float(diastolic)


@dataclass(frozen=True)
class Means:
    """Cuff readings and estimates are never averaged together, since the estimate follows only part of a change."""

    estimated: DayAndNight
    cuff: DayAndNight
    pulse: DayAndNight


@dataclass(frozen=True)
class Coverage:
    """How the time from the first reading to the last was spent."""

    total_s: float
    pressure_s: float
    pulse_s: float
    without_s: dict[str, float]
    """The seconds without a pressure, by status, the longest first."""
    off_s: float
    """The seconds in which the program was not running, or got no samples."""
    undated_s: float


def find_means(series: MinuteSeries, night: Night, minutes: Mask | None = None, cuffs: Mask | None = None) -> Means:
    """Over the whole series, or over the chosen minutes and cuff readings."""
    m, c = (slice(None) if chosen is None else chosen for chosen in (minutes, cuffs))
    cuff_local_s = series.cuff_local_s[c]
    return Means(
        _day_and_night(series.local_s[m], series.mmhg[m], series.pressure_s[m], _FULL_HOUR_S, night),
        _day_and_night(cuff_local_s, series.cuff_mmhg[c], np.ones_like(cuff_local_s), 1, night),
        _day_and_night(series.local_s[m], series.pulse_bpm[m][:, None], series.pulse_s[m], _FULL_HOUR_S, night),
    )


def find_coverage(series: MinuteSeries) -> Coverage:
    dated = ~np.isnan(series.unix_s)
    elapsed_s = series.unix_s[dated].max() - (series.unix_s - series.worn_s)[dated].min() if dated.any() else 0
    # Less than a minute is only the jitter of the readings' times. A clock that was set back makes it negative.
    off_s = float(elapsed_s - series.worn_s[dated].sum())
    off_s = off_s if off_s >= 60 else 0
    without_s: Counter[str] = Counter()
    for reason, seconds in zip(series.reasons, (series.worn_s - series.pressure_s).tolist(), strict=True):
        without_s[reason] += seconds
    return Coverage(
        total_s=float(series.worn_s.sum()) + off_s,
        pressure_s=float(series.pressure_s.sum()),
        pulse_s=float(series.pulse_s.sum()),
        without_s={reason: seconds for reason, seconds in without_s.most_common() if seconds},
        off_s=off_s,
        undated_s=float(series.worn_s[~dated].sum()),
    )


def _day_and_night(local_s: Floats, values: Floats, amounts: Floats, full_hour: float, night: Night) -> DayAndNight:
    def mean(chosen: Mask) -> Mean | None:
        return _mean(local_s[chosen], values[chosen], amounts[chosen], full_hour)

    known, at_night = amounts > 0, night.holds(local_s)
    dated = known & ~np.isnan(local_s)
    means = DayAndNight(mean(dated), mean(dated & ~at_night), mean(dated & at_night))
    return means if means.spans_both else DayAndNight(mean(known), means.day, means.night)


def _mean(local_s: Floats, values: Floats, amounts: Floats, full_hour: float) -> Mean | None:
    """Each hour of the clock counts alike. A plain mean would lean to the night, when the wearer keeps still."""
    if not len(amounts):
        return None
    if np.isnan(local_s).any():
        return Mean(tuple(np.average(values, axis=0, weights=amounts).tolist()), float(amounts.sum()), hours=0)
    hours = (local_s % DAY_S // HOUR_S).astype(int)
    totals = np.bincount(hours, amounts)
    means = np.average(values, axis=0, weights=amounts / np.maximum(totals[hours], full_hour))
    return Mean(tuple(means.tolist()), float(amounts.sum()), int((totals >= full_hour).sum()))
