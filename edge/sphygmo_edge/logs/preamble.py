"""What a log says of itself above its data: the sampling rate, the start, and the names of its columns."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sphygmo_edge.logs.lines import parse_number
from sphygmo_edge.logs.timestamps import CLOCK, DATE, Timestamp, moment_of_unix_time, parse_timestamp
from sphygmo_edge.logs.units import seconds_per_unit

_NUMBER = r"(?<![\w.])(?P<number>\d{1,6}(?:[.,]\d{1,9})?)"
_RATE_WORDS = (
    r"sampl\w*[ _-]*(?:rate|freq\w*)|frame[ _]*rate|abtastrate|\b(?:fs|srate|sfreq|fps)|^\W*(?:rate|frequency)"
)
_STATED_RATE = re.compile(rf"(?:{_RATE_WORDS})(?:[\W_]|hz|is|of|sps){{0,16}}{_NUMBER}\s*(?P<kilo>khz)?", re.IGNORECASE)
_ANY_RATE = re.compile(rf"{_NUMBER}\s*(?:(?P<kilo>khz)|hz|sps|fps|samples ?(?:/|per) ?s)", re.IGNORECASE)
_OTHER_FREQUENCIES = re.compile(r"filter|notch|pass|mains|cut|band|line|i2c|spi|clock|\d ?- ?\d+ ?hz", re.IGNORECASE)
_INTERVALS = (
    re.compile(rf"(?:interval|sampl\w*[ _]*period)\W{{0,8}}{_NUMBER}\s*(?P<unit>\w+)", re.IGNORECASE),
    re.compile(rf"{_NUMBER}\s*(?P<unit>\w+)/sample", re.IGNORECASE),
)
_START = re.compile(
    rf"(?:start|date|record(?:ing|ed) (?:on|at))\D{{0,16}}?(?:({DATE}[ T_,]+{CLOCK})|(\d{{10}})(\d{{3}})?\b)",
    re.IGNORECASE,
)
_LABELS = re.compile(r"#\s*(?:labels|columns|channels)\s*[:=]+\s*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Preamble:
    rate_hz: float | None = None
    start: Timestamp | None = None
    names: tuple[str, ...] = ()


def read_preamble(lines: Sequence[str]) -> Preamble:
    """From comments and titles, as BioSPPy, OpenSignals, OpenBCI, BIOPAC, LabChart and people write them."""
    lines = [line.strip() for line in lines]
    if stated := next(filter(None, map(_open_signals, lines)), None):
        return stated
    labels = next((match[1] for match in map(_LABELS.match, lines) if match), "")
    return Preamble(_find_rate_hz(lines), _find_start(lines), tuple(re.findall(r"[^\s,;]+", labels)))


def read_empatica_preamble(lines: Sequence[str]) -> Preamble | None:
    """Empatica's files have no header. Their first row is the start, and their second is the rate."""
    if len(lines) < 3:
        return None
    first, second, third = (line.split(",")[0].strip() for line in lines[:3])
    start = moment_of_unix_time(parse_number(first)) or parse_timestamp(f"{first}Z")
    if start and start.is_dated and 0 < (rate_hz := parse_number(second)) < 1e4 and abs(parse_number(third)) < 1e8:
        return Preamble(rate_hz, start)
    return None


def _find_rate_hz(lines: Sequence[str]) -> float | None:
    """A bare figure in Hz counts only if it is the only one, and its line is not about a filter or a bus."""
    stated = [_rate_hz(match) for match in map(_STATED_RATE.search, lines) if match]
    for match in (pattern.search(line) for line in lines for pattern in _INTERVALS):
        if match and (interval_s := parse_number(match["number"]) * (seconds_per_unit(match["unit"]) or 0)):
            stated.append(1 / interval_s)
    plain = (line.replace("_", " ") for line in lines if not _OTHER_FREQUENCIES.search(line))
    bare = {_rate_hz(match) for line in plain for match in _ANY_RATE.finditer(line)}
    return next(filter(None, stated or (bare if len(bare) == 1 else ())), None)


def _rate_hz(match: re.Match[str]) -> float:
    return parse_number(match["number"]) * (1000 if match["kilo"] else 1)


def _find_start(lines: Sequence[str]) -> Timestamp | None:
    for match in filter(None, map(_START.search, lines)):
        return parse_timestamp(match[1]) if match[1] else moment_of_unix_time(float(f"{match[2]}.{match[3] or 0}"))
    return None


def _open_signals(line: str) -> Preamble | None:
    """The header of an OpenSignals file is one line of JSON, with an entry for each device."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        devices = sorted(json.loads(line.lstrip("# ").lower()).values(), key=lambda device: device.get("position", 0))
        names: list[str] = []
        for device in devices:
            # The first columns are a counter and digital pins. "Raw" says nothing about a sensor.
            sensors = [str(sensor).replace("raw", "") for sensor in device["sensor"]]
            names += ["skip"] * (len(device["column"]) - len(sensors)) + sensors
        start = parse_timestamp(f"{devices[0].get('date')} {devices[0].get('time')}")
        if 0 < (rate_hz := float(devices[0]["sampling rate"])) < math.inf:
            return Preamble(rate_hz, start, tuple(names))
    return None
