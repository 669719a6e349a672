"""All that a report says, gathered while the readings stream past. Its size hardly depends on their number."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta, timezone
from itertools import islice

import numpy as np

from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.history.cuff_check import CheckScore, CuffCheck, score_checks
from sphygmo_edge.history.reader import History, Span, StoredAlarm, StoredCuffReading
from sphygmo_edge.signals.activity import describe_activity
from sphygmo_host.history.figures import Night, Period
from sphygmo_host.history.series import DAY_S, Floats, Mask, Series, read_series, unix_and_offset_s, wall_clock
from sphygmo_host.history.trend import Trend

_LISTED_CUFF_READINGS, _LISTED_ALARMS = 500, 20
_LISTED_DAYS = 92
"""With more days than this, the report has a row for each month."""
_CUFF_READINGS_AT_ONCE = 2000


class Digest:
    def __init__(self, night: Night, row_s: int) -> None:
        """`row_s` is the time that one row of the series stands for."""
        self.night, self.row_s = night, row_s
        self.whole = Period()
        self.periods: defaultdict[date, Period] = defaultdict(Period)
        """Each day, or each month by its first day. A day begins when the night ends, so no night is cut in two."""
        self.by_month = False
        self.by_clock, self.last_day, self.by_count = Trend(), Trend(DAY_S), Trend()
        """The first two run on Unix time, so that an hour which the wearer's clock repeats is there twice."""
        self.utc_offsets_s: list[tuple[float, float]] = []
        """Each offset of the wearer's clock, after the Unix time at which it was first seen."""
        self.worn_s = self.undated_s = self.pressure_s = self.pulse_s = 0.0
        self._first_s, self._last_s = math.inf, -math.inf
        self.without_pressure_s: defaultdict[str, float] = defaultdict(float)
        """By status."""
        self.model_s: defaultdict[str, float] = defaultdict(float)
        self.activities: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(4))
        """For each word, the sums of the seconds worn, their levels, the seconds with a pulse, and their pulses."""
        self.score: CheckScore | None = None
        self.cuff_readings: deque[StoredCuffReading] = deque(maxlen=_LISTED_CUFF_READINGS)
        self.cuff_reading_count = 0
        self.alarms: deque[StoredAlarm] = deque(maxlen=_LISTED_ALARMS)
        self.alarm_counts: Counter[str] = Counter()

    @classmethod
    def of_history(cls, history: History, span: Span, night: Night) -> "Digest | None":
        """Gives None if the span holds no reading."""
        digest = cls(night, row_s=60)
        digest.gather(read_series(history, span), history.all_cuff_readings(span), history.alarms(span))
        return digest if math.isfinite(digest.by_count.end_s) else None

    def gather(
        self, readings: Iterable[Series], cuff_readings: Iterable[StoredCuffReading], alarms: Iterable[StoredAlarm]
    ) -> None:
        for series in readings:
            self._add_series(series)
        self.score = score_checks(self._checks_of(iter(cuff_readings)))
        for alarm in alarms:
            self.alarms.append(alarm)
            self.alarm_counts[alarm.name] += 1
        self.utc_offsets_s.sort()

    @property
    def off_s(self) -> float:
        """The time between the first reading and the last in which the program was not running, or got no samples."""
        off_s = self._last_s - self._first_s - (self.worn_s - self.undated_s)
        # Less than a minute is only the jitter of the readings' times. A clock that was set back makes it negative.
        return off_s if off_s >= 60 else 0.0

    def percent_of_span(self, duration_s: float) -> float:
        return 100 * duration_s / max(self.worn_s + self.off_s, 1)

    def local_time(self, unix_s: float) -> datetime:
        earlier = [offset_s for since_s, offset_s in self.utc_offsets_s if since_s <= unix_s]
        offset_s = earlier[-1] if earlier else self.utc_offsets_s[0][1]
        return datetime.fromtimestamp(unix_s, timezone(timedelta(seconds=offset_s)))

    def _add_series(self, series: Series) -> None:
        self.by_clock.add(series.unix_s, series)
        self.last_day.add(series.unix_s, series)
        self.by_count.add(series.count_s, series)
        self._note_offsets(series.unix_s, series.utc_offset_s)
        local_s = series.unix_s + series.utc_offset_s
        for period, rows in self._periods_of(local_s):
            period.estimated.add(local_s[rows], series.mmhg[rows], series.pressure_s[rows], self.night)
            period.pulse.add(local_s[rows], series.pulse_bpm[rows], series.pulse_s[rows], self.night)
        self._add_times(series)
        self._add_activities(series)

    def _add_times(self, series: Series) -> None:
        self._first_s = float(np.nanmin(series.unix_s - series.worn_s, initial=self._first_s))
        self._last_s = float(np.nanmax(series.unix_s, initial=self._last_s))
        self.worn_s += float(series.worn_s.sum())
        self.undated_s += float(series.worn_s[np.isnan(series.unix_s)].sum())
        self.pressure_s += float(series.pressure_s.sum())
        self.pulse_s += float(series.pulse_s.sum())
        rows = zip(series.reasons, series.models, series.worn_s.tolist(), series.pressure_s.tolist(), strict=True)
        for reason, model, worn_s, pressure_s in rows:
            if worn_s > pressure_s:
                self.without_pressure_s[reason] += worn_s - pressure_s
            if model and pressure_s:
                self.model_s[model] += pressure_s

    def _add_activities(self, series: Series) -> None:
        known = ~np.isnan(series.activity_g) & (series.worn_s > 0)
        beats = np.nan_to_num(series.pulse_bpm) * series.pulse_s
        rows = np.column_stack([series.worn_s, series.worn_s * series.activity_g, series.pulse_s, beats])[known]
        words = np.array(list(map(describe_activity, series.activity_g[known].tolist())))
        for word in set(words.tolist()):
            self.activities[word] += rows[words == word].sum(axis=0)

    def _checks_of(self, cuff_readings: Iterator[StoredCuffReading]) -> Iterator[CuffCheck]:
        """Takes the cuff readings in, and passes on those that count to be scored."""
        while some := list(islice(cuff_readings, _CUFF_READINGS_AT_ONCE)):
            self.cuff_readings += some
            self.cuff_reading_count += len(some)
            if counted := [cuff for cuff in some if cuff.withdrawn is None]:
                self._add_cuff_readings(counted)
                yield from (cuff.check for cuff in counted)

    def _add_cuff_readings(self, cuffs: Sequence[StoredCuffReading]) -> None:
        unix_s, offset_s = np.array([unix_and_offset_s(cuff.time) for cuff in cuffs]).T
        count_s, is_check = np.array([(cuff.after_id, cuff.check.role == Role.CHECK) for cuff in cuffs], np.float64).T
        mmhg = np.array([cuff.check.cuff_mmhg for cuff in cuffs], np.float64)
        for trend, at_s in ((self.by_clock, unix_s), (self.last_day, unix_s), (self.by_count, count_s)):
            trend.add_cuff_readings(at_s, mmhg, is_check)
        if not self.utc_offsets_s:
            self._note_offsets(unix_s, offset_s)
        for period, rows in self._periods_of(unix_s + offset_s):
            period.cuff.add((unix_s + offset_s)[rows], mmhg[rows], np.ones(rows.sum()), self.night)

    def _note_offsets(self, unix_s: Floats, offset_s: Floats) -> None:
        unix_s, offset_s = unix_s[~np.isnan(unix_s)], offset_s[~np.isnan(unix_s)]
        changed = np.diff(offset_s, prepend=self.utc_offsets_s[-1][1] if self.utc_offsets_s else np.nan) != 0
        self.utc_offsets_s += zip((unix_s[changed] - self.row_s).tolist(), offset_s[changed].tolist(), strict=True)

    def _periods_of(self, local_s: Floats) -> Iterator[tuple[Period, Mask]]:
        """Each period that some of these times belong to, and which of them do."""
        yield self.whole, np.ones(len(local_s), np.bool_)
        days = (local_s - self.night.end_s) // DAY_S
        for number in np.unique(days[~np.isnan(days)]).tolist():
            day = wall_clock(number * DAY_S).date()
            yield self.periods[day.replace(day=1) if self.by_month else day], days == number
        if len(self.periods) > _LISTED_DAYS and not self.by_month:
            by_day, self.periods, self.by_month = self.periods, defaultdict(Period), True
            for day, period in by_day.items():
                self.periods[day.replace(day=1)].absorb(period)
