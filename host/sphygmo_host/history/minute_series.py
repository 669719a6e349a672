"""A span of the history in memory, minute by minute."""

import sys
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.history.reader import History, Span, StoredAlarm, StoredCuffReading

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
HOUR_S, DAY_S = 3600, 86_400
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, kw_only=True)
class MinuteSeries:
    """Each array has a row for each minute, in the order of their arrival, and NaN for what is not known.

    "Local seconds" count from 1970 on the wearer's own wall clock, so that the remainder by a day is the time of day
    whatever time zone this computer is in.
    """

    last_id: Floats
    """How many readings the history had taken in by the end of the minute."""
    unix_s: Floats
    local_s: Floats
    mmhg: Floats
    """Two columns, the systolic and the diastolic pressure, as in `low_mmhg` and `high_mmhg`."""
    low_mmhg: Floats
    high_mmhg: Floats
    pulse_bpm: Floats
    activity_g: Floats
    worn_s: Floats
    """The seconds in which samples arrived. The next two count those with a pressure and with a pulse."""
    pressure_s: Floats
    pulse_s: Floats
    reasons: list[str]
    """The commonest status among the minute's seconds without a pressure."""
    cuff_readings: list[StoredCuffReading]
    cuff_local_s: Floats
    cuff_mmhg: Floats
    alarms: list[StoredAlarm]


def load_minute_series(history: History, span: Span) -> MinuteSeries | None:
    """Gives None if the span holds no reading."""
    blocks: list[Floats] = []
    reasons: list[str] = []
    for rows in history.minute_pages(span):  # as Python tuples, a year's rows would not fit a small board's memory
        columns = list(zip(*rows, strict=True))
        reasons += map(sys.intern, columns[4])
        blocks.append(np.array([*columns[:3], *columns[5:]], np.float64))
    if not blocks:
        return None
    last_id, segment_ids, at_ms, *numbers = np.hstack(blocks)
    blocks.clear()
    sbp, dbp, _, sbp_low, sbp_high, dbp_low, dbp_high, pulse, activity, worn_s, pressure_s, pulse_s = numbers
    distinct_ids, which = np.unique(segment_ids.astype(int), return_inverse=True)
    segments = map(history.segment, distinct_ids.tolist())
    origin_ms, offset_s = np.array([(s.origin_ms, s.utc_offset_s) for s in segments], np.float64)[which].T
    unix_s = (origin_ms + at_ms) / 1000
    cuff_readings = history.cuff_readings(span)
    return MinuteSeries(
        last_id=last_id,
        unix_s=unix_s,
        local_s=unix_s + offset_s,
        mmhg=np.column_stack([sbp, dbp]) / 10,
        low_mmhg=np.column_stack([sbp_low, dbp_low]) / 10,
        high_mmhg=np.column_stack([sbp_high, dbp_high]) / 10,
        pulse_bpm=pulse / 10,
        activity_g=activity / 1000,
        worn_s=worn_s,
        pressure_s=pressure_s,
        pulse_s=pulse_s,
        reasons=reasons,
        cuff_readings=cuff_readings,
        cuff_local_s=np.array([_local_s(cuff.time) for cuff in cuff_readings], np.float64),
        cuff_mmhg=np.array([(cuff.sbp_mmhg, cuff.dbp_mmhg) for cuff in cuff_readings], np.float64).reshape(-1, 2),
        alarms=history.alarms(span),
    )


def wall_clock(local_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=local_s)


def _local_s(time: datetime | None) -> float:
    return np.nan if time is None else (time.replace(tzinfo=None) - _EPOCH).total_seconds()
