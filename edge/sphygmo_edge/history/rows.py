"""Readings as rows of the tables `seconds` and `minutes`, and back.

Numbers are stored as scaled integers, which SQLite packs into one to three bytes where a float would take eight.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta, timezone
from itertools import groupby
from typing import Any, NamedTuple

from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.reading import Reading, Status

_MINUTE_MS = 60_000
_LONGEST_MINUTE = 70
"""Only a replay that runs faster than real time puts more readings into a minute. Those are summed 60 at a time."""
_AVERAGED = {
    "sbp_mmhg": 10,
    "dbp_mmhg": 10,
    "map_mmhg": 10,
    "sbp_low_mmhg": 10,
    "sbp_high_mmhg": 10,
    "dbp_low_mmhg": 10,
    "dbp_high_mmhg": 10,
    "pulse_bpm": 10,
    "activity_g": 1000,
}
"""The fields of a reading that both tables have, in the order of their columns, each with its scale."""
_SCALES = _AVERAGED | {"calibration_age_s": 10, "cuff_mmhg": 10}
_STATUS, _FIRST_NUMBER = 4, 5
"""Both tables begin with an id, the segment, `at_ms`, `t_ms` and the status, and the numbers follow."""
_SBP, _PULSE = (list(_AVERAGED).index(name) for name in ("sbp_mmhg", "pulse_bpm"))

Row = tuple[Any, ...]


class Segment(NamedTuple):
    """What a stretch of rows has in common."""

    origin_ms: int | None
    utc_offset_s: int
    model: str | None
    alarms: tuple[str, ...]

    def time(self, at_ms: int) -> datetime | None:
        """A row's time in the wearer's time zone of that moment, or None if the date was never known."""
        if self.origin_ms is None:
            return None
        return datetime.fromtimestamp((self.origin_ms + at_ms) / 1000, timezone(timedelta(seconds=self.utc_offset_s)))


@dataclass(frozen=True, kw_only=True)
class MinuteMean(Reading):
    """The means of one minute, at the time of its last second."""

    mean_of_s: int
    """How many of its seconds had a pressure."""


def second_values(reading: Reading) -> Row:
    """The columns of `seconds` from `t_ms` on."""
    fields = vars(reading)
    return (
        round(reading.t_s * 1000),
        reading.status.value,
        *[None if (value := fields[name]) is None else round(value * scale) for name, scale in _SCALES.items()],
        reading.irregular,
        reading.wants_cuff,
        reading.category,
        reading.cuff and json.dumps(asdict(reading.cuff)),
        reading.refused_by,
        reading.widened_by,
    )


def reading_of_second(row: Row, segment: Segment) -> Reading:
    irregular, wants_cuff, category, sweep, refused_by, widened_by = row[-6:]
    return Reading(
        **_shared_fields(row, segment, _SCALES),
        status=Status(row[_STATUS]),
        irregular=None if irregular is None else bool(irregular),
        wants_cuff=bool(wants_cuff),
        category=category,
        cuff=sweep and CuffResult(**json.loads(sweep)),
        refused_by=refused_by,
        widened_by=widened_by,
    )


def reading_of_minute(row: Row, segment: Segment) -> MinuteMean:
    pressure_s = row[-2]
    status = Status.OK if pressure_s else Status(row[_STATUS])
    return MinuteMean(**_shared_fields(row, segment, _AVERAGED), status=status, category=None, mean_of_s=pressure_s)


def _shared_fields(row: Row, segment: Segment, scales: dict[str, int]) -> dict[str, Any]:
    numbers = zip(scales.items(), row[_FIRST_NUMBER:], strict=False)
    time = segment.time(row[2])
    return {name: None if value is None else value / scale for (name, scale), value in numbers} | {
        "t_s": row[3] / 1000,
        "model": segment.model,
        "alarms": segment.alarms,
        "time": time and time.isoformat(timespec="milliseconds"),
    }


def group_by_minute(seconds: Iterable[Row]) -> Iterator[list[Row]]:
    """Consecutive rows of `seconds` that share a segment and a minute of the clock."""
    for _, grouped in groupby(seconds, lambda row: (row[1], row[2] // _MINUTE_MS)):
        rows = list(grouped)
        size = len(rows) if len(rows) <= _LONGEST_MINUTE else 60
        yield from (rows[start : start + size] for start in range(0, len(rows), size))


def minute_row(seconds: Sequence[Row]) -> Row:
    """Sum up one group as a row of `minutes`. Its status is the commonest reason why a second had no pressure."""
    columns = list(zip(*seconds, strict=True))
    known = [[v for v in column if v is not None] for column in columns[_FIRST_NUMBER : _FIRST_NUMBER + len(_AVERAGED)]]
    statuses = Counter(columns[_STATUS])
    worn_s = len(seconds) - statuses[Status.STALE]
    del statuses[Status.OK]
    return (
        *seconds[-1][:_STATUS],
        statuses.most_common(1)[0][0] if statuses else Status.OK.value,
        *(round(sum(values) / len(values)) if values else None for values in known),
        worn_s,
        len(known[_SBP]),
        len(known[_PULSE]),
    )


def without_pressure(minute: Row) -> Row:
    """The same row of `minutes`, as if there had been no calibration."""
    *head, worn_s, _, pulse_s = minute
    return (
        *head[:_STATUS],
        Status.UNCALIBRATED.value,
        *[None] * _PULSE,
        *head[_FIRST_NUMBER + _PULSE :],
        worn_s,
        0,
        pulse_s,
    )
