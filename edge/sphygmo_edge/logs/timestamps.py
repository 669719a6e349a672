"""Dates and times of day as files write them. A file may leave out the date or the zone, or write 01/02/2026."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.units import DAY_S

Days = tuple[int | None, int | None]
"""A date's ordinal if the day is written first, and if the month is. The two are equal where there is no doubt."""

DATE = (
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}|\d\d-\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
)
CLOCK = r"\d{1,4}:\d\d?(?::\d\d?)?(?:[.,:_]\d{1,9}(?:,\d{3})?)?(?:\s?[ap]m)?(?: ?(?:z|utc|gmt)|[+-]\d\d:?(?:\d\d)?)?"
"""These two patterns find a date and a time in a line. They need `re.IGNORECASE`."""
_MOMENT = re.compile(
    rf"(?:(?P<date>{DATE})[ T_,-]+|(?P<whole_days>\d{{1,4}}) days?,? )?"
    r"(?P<first>\d{1,4}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:(?P<mark>[.,:_])(?P<fraction>\d{1,9})(?:[,.](?P<micro>\d{3}))?)?(?:\s?(?P<half>[ap])m)?"
    r" ?(?:(?P<utc>z|utc|gmt)|(?P<sign>[+-])(?P<zone_h>[01]\d)(?::?(?P<zone_min>[0-5]\d))?)?"
    rf"(?: (?P<date_after>{DATE}))?",
    re.IGNORECASE,
)
_MONTHS = (
    "jan|ene|gen f.[bv] m.r|mr[zt] a[pvb]r ma[iyjg]|mei jun|juin|giu "
    "jul|juil|lug a[ug][go]|ao se[pt] o[cku]t|ott nov d.[czs]"
)
"""How each month's name begins in English and in the Germanic and Romance languages."""
_FIRST_YEAR, _LAST_YEAR = 1971, 2200


@dataclass(frozen=True)
class Timestamp:
    clock_s: float
    """Seconds since midnight. For a stopwatch's time such as 33:47, seconds since its start."""
    days: Days | None = None
    """`None` if no date is written, and `(None, None)` if one is written that cannot be read."""
    utc_offset_s: int | None = None
    stopwatch: bool = False

    @classmethod
    def of(cls, when: datetime) -> "Timestamp":
        offset, day = when.utcoffset(), when.toordinal()
        clock_s = 3600 * when.hour + 60 * when.minute + when.second + when.microsecond / 1e6
        return cls(clock_s, (day, day), None if offset is None else round(offset.total_seconds()))

    @property
    def is_dated(self) -> bool:
        return self.days is not None and any(self.days)

    def as_datetime(self) -> datetime | None:
        """`None` if the date is missing or can be read in two ways. Without a zone, it is in this computer's."""
        days = {day for day in self.days or () if day}
        if len(days) != 1:
            return None
        with suppress(OverflowError, ValueError, OSError):
            naive = datetime.fromordinal(days.pop()) + timedelta(seconds=self.clock_s)
            zone = None if self.utc_offset_s is None else timezone(timedelta(seconds=self.utc_offset_s))
            return naive.astimezone() if zone is None else naive.replace(tzinfo=zone)
        return None

    def seconds_since(self, earlier: "Timestamp") -> float:
        """Dates count if both moments have one. A date like 01/02/2026 is read in the way that brings them closer."""
        pairs = zip(self.days or (), earlier.days or (), strict=False)
        if (days := min((a - b for a, b in pairs if a and b), key=abs, default=None)) is None:
            # One file can write its day first and the other its month.
            days = max(filter(None, self.days or ()), default=0) - max(filter(None, earlier.days or ()), default=0)
            days *= self.is_dated and earlier.is_dated
        return DAY_S * days + self.clock_s - earlier.clock_s - self._offset_s(earlier) + earlier._offset_s(self)

    def _offset_s(self, other: "Timestamp") -> int:
        """A time without a zone is in the other's. But if that is UTC, it is more likely in this computer's."""
        if self.utc_offset_s is not None:
            return self.utc_offset_s
        if other.utc_offset_s == 0 and (when := other.as_datetime()):
            return Timestamp.of(when.astimezone()).utc_offset_s or 0
        return other.utc_offset_s or 0


def parse_timestamp(text: str) -> Timestamp | None:
    """Such as "13:33:47.161", "33:47" or "[2026-03-01 08:01]". `None` if the text is no time."""
    if (match := _MOMENT.fullmatch(text.strip(" []()'\""))) is None:
        return None
    written = match["date"] or match["date_after"]
    digits = (match["fraction"] or "0") + (match["micro"] or "")
    # After a colon comes a count of milliseconds, which may lack its leading zeros.
    fraction = float(f"0.{digits.zfill(3) if match['mark'] == ':' else digits}")
    first, second = int(match["first"]), int(match["second"])
    if not (match["third"] or written or match["half"]):
        return Timestamp(60 * first + second + fraction, stopwatch=True)
    hours = first % 12 + 12 * (match["half"].lower() == "p") if match["half"] else first
    offset_s = 0 if match["utc"] else None
    if match["sign"]:
        offset_s = int(f"{match['sign']}1") * (3600 * int(match["zone_h"]) + 60 * int(match["zone_min"] or 0))
    hours += 24 * int(match["whole_days"] or 0)
    clock_s = 3600 * hours + 60 * second + int(match["third"] or 0) + fraction
    return Timestamp(clock_s, parse_days(written) if written else None, offset_s)


def parse_formatted(text: str, form: str) -> Timestamp:
    """`form` is in the codes of `strptime`, such as "%d.%m.%Y %H.%M". Without a year, it is a time of day."""
    try:
        moment = Timestamp.of(datetime.strptime(text, form))
    except (ValueError, re.error) as error:
        raise InputError(f"{text!r} does not have the layout's format {form!r}") from error
    return moment if "%y" in form.lower() else replace(moment, days=None)


@lru_cache(maxsize=64)
def parse_days(text: str) -> Days | None:
    """`None` if the text does not look like a date."""
    if not re.fullmatch(DATE, text := text.strip(" []()'\""), re.IGNORECASE):
        return None
    parts = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    numbers = list(map(int, parts))
    if len(parts) == 2:
        word = "".join(re.findall(r"[^\W\d]+", text.lower())[-1:])
        month = next((i for i, start in enumerate(_MONTHS.split(), start=1) if re.match(start, word)), 0)
        return (day := _ordinal(numbers[1], month, numbers[0])), day
    if len(parts) != 3:
        return None, None
    if len(parts[0]) == 4:
        return (day := _ordinal(*numbers)), day
    day_first, month_first = _ordinal(*reversed(numbers)), _ordinal(numbers[2], *numbers[:2])
    return (day_first, day_first) if "." in text else (day_first, month_first)


def _ordinal(year: int, month: int, day: int) -> int | None:
    try:
        return date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return None


def moment_of_unix_time(unix_s: float) -> Timestamp | None:
    """`None` unless the number is seconds since 1970 of a day from 2001 to 2096."""
    return Timestamp.of(datetime.fromtimestamp(unix_s, UTC).astimezone()) if 1e9 < unix_s < 4e9 else None


def moment_of_day_number(days: float) -> Timestamp | None:
    """A spreadsheet counts days from 30 December 1899, and MATLAB from the year 0. Neither has a zone."""
    for day in (days + date(1899, 12, 30).toordinal(), days - 366):
        if date(_FIRST_YEAR, 1, 1).toordinal() < day < date(_LAST_YEAR, 1, 1).toordinal():
            return Timestamp(round(day % 1 * DAY_S, 3), (int(day), int(day)))
    return None


def join_date(moment: Timestamp | None, date_cell: str) -> Timestamp | None:
    """For tables that have the date in one column and the time in another."""
    if moment is None or moment.days is not None or (days := parse_days(date_cell)) is None:
        return moment
    return replace(moment, days=days)
