"""A reading as a line: plain, JSON, CSV or a FHIR Observation."""

import csv
import io
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta

from sphygmo_edge.console.view import clock_text, interval_text, interval_words, number_text, pressure_text
from sphygmo_edge.reading import Reading

Truth = tuple[float, float] | None
"""SBP and DBP of a simulated patient."""
LineFormat = Callable[[Reading, Truth], str]
"""Turns a reading into whole lines, each with its newline. It may give none."""
FORMATS = ("text", "json", "csv", "fhir")
_CSV_FIELDS = [one.name for one in fields(Reading) if one.name != "cuff"]
_LOINC, _UCUM = "http://loinc.org", "http://unitsofmeasure.org"
_CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
_CONFIDENCE_INTERVAL = "http://hl7.org/fhir/StructureDefinition/quantity-confidenceInterval"
_DOUBT_WORDS = "In doubt: the device asks for a cuff reading"


def make_format(name: str, start: datetime | None = None, subject: str | None = None) -> LineFormat:
    """One of `FORMATS`. FHIR uses `subject` and, for a reading with no time, `start`: when `t_s` was zero."""
    formats: dict[str, LineFormat] = {
        "text": plain_line,
        "json": json_line,
        "csv": _CsvLines(),
        "fhir": _FhirLines(start, subject),
    }
    return formats[name]


def json_line(reading: Reading, true_mmhg: Truth = None) -> str:
    said = vars(reading) | {"cuff": reading.cuff and vars(reading.cuff)}
    if true_mmhg is not None:
        said |= {"simulated": True, "true_sbp_mmhg": true_mmhg[0], "true_dbp_mmhg": true_mmhg[1]}
    return json.dumps(said) + "\n"


def plain_line(reading: Reading, true_mmhg: Truth = None) -> str:
    line = (
        f"{clock_text(reading.t_s):>7}  {pressure_text(reading.sbp_mmhg, reading.dbp_mmhg):>7} mmHg  MAP "
        f"{number_text(reading.map_mmhg):>3}  pulse "
        f"{number_text(reading.pulse_bpm):>3}{'*' if reading.irregular else ' '} "
        f"{reading.category or reading.status:<20}"
    )
    line += f"  {interval_words(reading):<23}"
    if true_mmhg is not None:
        line += f"  simulated {pressure_text(*true_mmhg)}"
    if reading.wants_cuff and reading.sbp_mmhg is not None:
        line = f"{line.rstrip()}  unsure: take a cuff reading"
    elif reading.widened_by:
        line = f"{line.rstrip()}  wider for {reading.widened_by}"
    return line.rstrip() + "".join(f"  ALARM {name}" for name in reading.alarms) + "\n"


def spreadsheet_cell(value: object) -> object:
    """The value for a CSV. Text that starts like a formula gets a leading quote, or a spreadsheet would run it."""
    return f"'{value}" if isinstance(value, str) and not value[:1].isalnum() else value


class _CsvLines:
    def __init__(self) -> None:
        self._header = [_CSV_FIELDS]

    def __call__(self, reading: Reading, true_mmhg: Truth) -> str:
        values = vars(reading) | {"alarms": " ".join(reading.alarms) or None}
        text, cells = io.StringIO(), [values[name] for name in _CSV_FIELDS]
        safe = [spreadsheet_cell(cell) for cell in cells]
        csv.writer(text, lineterminator="\n").writerows([*self._header, safe])
        self._header = []
        return text.getvalue()


@dataclass
class _FhirLines:
    """A FHIR R4 blood-pressure panel for each reading that has a pressure.

    FHIR's vital-signs profile requires a time and a subject. We invent neither, and warn once if one is missing.
    """

    start: datetime | None
    subject: str | None
    _warned: set[str] = field(default_factory=set)

    def __call__(self, reading: Reading, true_mmhg: Truth) -> str:
        if reading.sbp_mmhg is None:
            return ""

        def concept(system: str, code: str, display: str) -> dict[str, object]:
            return {"coding": [{"system": system, "code": code, "display": display}]}

        def quantity(mmhg: float | None) -> dict[str, object]:
            return {"value": mmhg, "unit": "mmHg", "system": _UCUM, "code": "mm[Hg]"}

        parts = (
            ("8480-6", "Systolic blood pressure", reading.sbp_mmhg, reading.sbp_low_mmhg, reading.sbp_high_mmhg),
            ("8462-4", "Diastolic blood pressure", reading.dbp_mmhg, reading.dbp_low_mmhg, reading.dbp_high_mmhg),
        )
        components: list[dict[str, object]] = []
        for code, name, mmhg, low_mmhg, high_mmhg in parts:
            value = quantity(mmhg)
            if low_mmhg is not None:
                bounds = {"low": quantity(low_mmhg), "high": quantity(high_mmhg)}
                interval = [{"url": "confidence", "valueDecimal": 90}, {"url": "interval", "valueRange": bounds}]
                value["extension"] = [{"url": _CONFIDENCE_INTERVAL, "extension": interval}]
            components.append({"code": concept(_LOINC, code, name), "valueQuantity": value})
            if reading.wants_cuff:
                components[-1]["interpretation"] = [{"text": _DOUBT_WORDS}]
        observation: dict[str, object] = {
            "resourceType": "Observation",
            "status": "preliminary",
            "category": [concept(_CATEGORIES, "vital-signs", "Vital Signs")],
            "code": concept(_LOINC, "85354-9", "Blood pressure panel with all children optional"),
            "method": {"text": f"Estimated by Sphygmo's model {reading.model}; not a medical device"},
            "note": [{"text": text} for text in (f"{reading.t_s} s after the start", *_doubts(reading))],
            "component": components,
        }
        if reading.time is not None:
            observation["effectiveDateTime"] = reading.time
        elif self.start is not None:
            observation["effectiveDateTime"] = (self.start.astimezone() + timedelta(seconds=reading.t_s)).isoformat()
        else:
            self._warn_once("a time, which is not known: set the device's clock, or for a file give --start")
        if self.subject is not None:
            observation["subject"] = {"reference": self.subject}
        else:
            self._warn_once("a subject: give --subject, such as Patient/1")
        return json.dumps(observation) + "\n"

    def _warn_once(self, missing: str) -> None:
        if missing not in self._warned:
            self._warned.add(missing)
            print(f"warning: FHIR's blood-pressure profile requires {missing}", file=sys.stderr)


def _doubts(reading: Reading) -> list[str]:
    """What limits the belief in a pressure, in words, for a reader that shows an Observation's notes and no more."""
    interval = interval_text(reading)
    doubts = [f"90 % interval: {interval} mmHg" if interval else "This model gives no interval"]
    if reading.widened_by:
        doubts.append(f"The interval is widened for {reading.widened_by}, by an assumed amount")
    return doubts + [_DOUBT_WORDS] * reading.wants_cuff + ["The pulse is irregular"] * bool(reading.irregular)
