"""Readings as columns of numbers, some thousands at a time. A report never holds its whole span."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.history.reader import History, Span

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
HOUR_S, DAY_S = 3600, 86_400
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, kw_only=True)
class Series:
    """Each array has a row for each minute of a history, or each second of a file, and NaN for what is not known."""

    count_s: Floats
    """How many seconds of readings there had been by the row's end. It places a row that has no date."""
    unix_s: Floats
    utc_offset_s: Floats
    mmhg: Floats
    """Two columns, the systolic and the diastolic pressure."""
    bounds_mmhg: Floats
    """Four columns, the 90 % intervals: systolic low and high, then diastolic low and high."""
    pulse_bpm: Floats
    activity_g: Floats
    worn_s: Floats
    """The seconds in which samples arrived. The next two count those with a pressure and with a pulse."""
    pressure_s: Floats
    pulse_s: Floats
    reasons: list[str]
    """The commonest status among the row's seconds without a pressure."""
    models: list[str | None]


def read_series(history: History, span: Span) -> Iterator[Series]:
    for rows in history.minute_pages(span):
        last_ids, _, at_ms, _, reasons, *columns = zip(*rows, strict=True)
        numbers = np.array(columns, np.float64).T
        segments = list(map(history.segment_of, rows))
        origin_ms, utc_offset_s = np.array([segment[:2] for segment in segments], np.float64).T
        pulse, activity, worn_s, pressure_s, pulse_s = numbers[:, 7:].T
        yield Series(
            count_s=np.array(last_ids, np.float64),
            unix_s=(origin_ms + at_ms) / 1000,
            utc_offset_s=utc_offset_s,
            mmhg=numbers[:, :2] / 10,
            bounds_mmhg=numbers[:, 3:7] / 10,
            pulse_bpm=pulse / 10,
            activity_g=activity / 1000,
            worn_s=worn_s,
            pressure_s=pressure_s,
            pulse_s=pulse_s,
            reasons=list(reasons),
            models=[segment.model for segment in segments],
        )


def wall_clock(local_s: float) -> datetime:
    """Local seconds count from 1970 on the wearer's own clock, whatever time zone this computer is in."""
    return _EPOCH + timedelta(seconds=local_s)


def unix_and_offset_s(time: datetime | None) -> tuple[float, float]:
    return (np.nan, np.nan) if time is None else (time.timestamp(), (time.utcoffset() or timedelta()).total_seconds())
