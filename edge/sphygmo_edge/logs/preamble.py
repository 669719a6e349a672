"""What a log says of itself above its data: the sampling rate, the start, and the names of its columns."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.layout import TOP_LINES, HeaderPatterns, search
from sphygmo_edge.logs.lines import parse_number
from sphygmo_edge.logs.timestamps import CLOCK, DATE, Timestamp, moment_of_unix_time, parse_formatted, parse_timestamp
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
    """From comments and titles that say in words what they state, such as "# Sampling rate: 100 Hz"."""
    lines = [line.strip() for line in lines]
    labels = next((match[1] for match in map(_LABELS.match, lines) if match), "")
    return Preamble(_find_rate_hz(lines), _find_start(lines), tuple(re.findall(r"[^\s,;]+", labels)))


def stated_preamble(top: Sequence[str], patterns: HeaderPatterns) -> Preamble:
    """What a layout's patterns find in the file's first lines. Only the rate must be there."""

    def text(pattern: str | None) -> str:
        match = None if pattern is None else search(pattern, top)
        return " ".join(filter(None, match.groups())) if match else ""

    rate_hz = None if patterns.rate_hz is None else parse_number(text(patterns.rate_hz))
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"the layout's header.rate_hz finds no rate in the first {TOP_LINES} lines")
    written = text(patterns.start)
    start: Timestamp | None
    if written and patterns.start_format:
        start = parse_formatted(written, patterns.start_format)
    else:
        start = moment_of_unix_time(parse_number(written)) or parse_timestamp(written)
    if start and patterns.utc and start.utc_offset_s is None:
        start = replace(start, utc_offset_s=0)
    return Preamble(rate_hz, start, tuple(name.strip(" \"'") for name in re.findall(r"[^,;\t]+", text(patterns.names))))


def without_skipped(head: Sequence[str], patterns: HeaderPatterns) -> list[str]:
    """The same lines, with those that the layout skips made empty."""
    if patterns.skip is None or (match := search(patterns.skip, head)) is None or not match[1]:
        return list(head)
    first, last = (match.string.count("\n", 0, place) for place in (match.start(1), match.end(1) - 1))
    return ["\n" if first <= i <= last else line for i, line in enumerate(head)]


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
