"""A span of the history as lines of JSON, CSV, FHIR or text."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain

from sphygmo_edge.console.line_formats import LineFormat, make_format, spreadsheet_cell
from sphygmo_edge.errors import InputError
from sphygmo_edge.history.reader import History, Span, StoredAlarm, StoredCuffReading
from sphygmo_edge.reading import Reading, Status

KINDS = ("readings", "minutes", "cuff", "alarms")
_ESTIMATES = ("estimate_{}_mmhg", "estimate_{}_low_mmhg", "estimate_{}_high_mmhg", "held_{}_mmhg")
_CUFF_FIELDS = (
    *("time", "sbp_mmhg", "dbp_mmhg", "source"),
    *(name.format(side) for name in _ESTIMATES for side in ("sbp", "dbp")),
    *("role", "withdrawn"),
)
_ALARM_FIELDS = ("time", "ended", "name", "words")
_Record = tuple[object, ...]


def export_lines(history: History, span: Span, kind: str, format_name: str, subject: str | None) -> Iterator[str]:
    """Readings and minutes come in the same form as from `sphygmo run`."""
    line = make_format(format_name, subject=subject)
    if kind in ("readings", "minutes"):
        readings = history.readings(span) if kind == "readings" else history.minutes(span)
        if format_name == "text":  # `t_s` starts again with each run, so it would not tell the lines apart
            return (f"{(r.time or 'no date')[:19]:<19} {line(r, None)}" for r in readings)
        # CSV puts its header before its first row. A row that is thrown away brings it for an empty span too.
        header = line(Reading(t_s=0, status=Status.OK), None).splitlines(True)[:1] if format_name == "csv" else []
        return chain(header, (line(reading, None) for reading in readings))
    if kind == "alarms":
        if format_name == "fhir":
            raise InputError("alarms have no form in FHIR: use --format json or csv")
        return _record_lines(_ALARM_FIELDS, map(_alarm_record, history.alarms(span)), format_name)
    if format_name == "fhir":
        return (_cuff_observation(cuff, line) for cuff in history.all_cuff_readings(span))
    return _record_lines(_CUFF_FIELDS, map(_cuff_record, history.all_cuff_readings(span)), format_name)


def _iso(time: datetime | None) -> str | None:
    return time.isoformat(timespec="milliseconds") if time else None


def _cuff_record(cuff: StoredCuffReading) -> _Record:
    check = cuff.check
    pairs = (*(check.estimate or (None, None, None)), check.held_mmhg)
    estimates_mmhg = chain.from_iterable(mmhg or (None, None) for mmhg in pairs)
    return (_iso(cuff.time), *check.cuff_mmhg, cuff.source, *estimates_mmhg, check.role.value, cuff.withdrawn)


def _alarm_record(alarm: StoredAlarm) -> _Record:
    return (_iso(alarm.time), _iso(alarm.ended), alarm.name, alarm.words)


def _cuff_observation(cuff: StoredCuffReading, fhir_line: LineFormat) -> str:
    """The same blood-pressure panel as an estimate's, but for the method."""
    reading = Reading(t_s=0, status=Status.OK, sbp_mmhg=cuff.sbp_mmhg, dbp_mmhg=cuff.dbp_mmhg, time=_iso(cuff.time))
    observation = json.loads(fhir_line(reading, None))
    observation["method"] = {"text": f"Cuff reading, kept by Sphygmo (source: {cuff.source}); not a medical device"}
    observation.pop("note", None)
    if cuff.withdrawn is not None:
        observation["status"] = "entered-in-error"
    return json.dumps(observation) + "\n"


def _record_lines(fields: tuple[str, ...], records: Iterable[_Record], format_name: str) -> Iterator[str]:
    """JSON, or else CSV."""
    if format_name == "json":
        yield from (json.dumps(dict(zip(fields, record, strict=True))) + "\n" for record in records)
        return
    for record in chain([fields], records):
        cells = [spreadsheet_cell(cell) for cell in record]
        csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
        yield text.getvalue()
