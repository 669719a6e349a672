"""How the lines of a sensor log are cut into cells, worked out from its first lines."""

import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sphygmo_edge.errors import InputError
from sphygmo_edge.text.lines import normal_name, parse_clock_s, parse_number, refuse_thousands
from sphygmo_edge.text.roles import TIME, role_of_name

MAX_COLUMNS = 64
LEAD_OFF_LINE = "!"
"""The AD8232's sketch prints this while a lead is off."""
_DELIMITERS = (";", "\t", "|", ",", " ")
_MONITOR_STAMP = re.compile(r"\s*(\d\d?:\d\d:\d\d[.,]\d+) -> ")
_LABEL = re.compile(r"(?<!\w)([A-Za-z_][\w()/%]*)\s*[:=]\s*(?=[-−\d.]|nan)")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    """One for each column; empty where the log gives none."""
    labelled: bool
    """Whether each value comes as label:value."""
    first_row: int
    stated_rate_hz: float | None

    def cells(self, line: str) -> list[str]:
        return _split(line, self.delimiter, self.labelled)[: len(self.names) + 1]


def _split(line: str, delimiter: str, labelled: bool) -> list[str]:
    """The Arduino monitor's timestamp becomes a first cell."""
    stamps = []
    if " -> " in line and (stamp := _MONITOR_STAMP.match(line)):
        stamps, line = [stamp[1]], line[stamp.end() :]
    if labelled:
        return stamps + re.findall(r"[-−+.\d][-+.\deE]*|nan|!", _LABEL.sub(" ", line))
    if '"' in line:  # a comma inside quotes is a decimal comma
        line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", ".").replace(delimiter, "_"), line)
    return stamps + (line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)])


def is_value(cell: str) -> bool:
    return not math.isnan(parse_number(cell)) or not math.isnan(parse_clock_s(cell))


def _width(cells: Sequence[str]) -> int:
    """Of a row of data, less empty cells at its end; zero for any other line."""
    values, filled = sum(map(is_value, cells)), sum(map(bool, cells))
    return max(i for i, cell in enumerate(cells) if cell) + 1 if values and 2 * values >= filled else 0


def find_layout(head: Sequence[str]) -> Layout:
    lines = ["" if line.lstrip().startswith("#") else line for line in head]
    labelled = 2 * sum(bool(_LABEL.search(line)) for line in lines) > sum(bool(line.strip()) for line in lines)

    def fitness(delimiter: str) -> int:
        """Most of the lines must be cut into values, and at least some into more than one."""
        widths = [_width(_split(_MONITOR_STAMP.sub("", line), delimiter, labelled)) for line in lines]
        used = sum(delimiter in line.strip("\n ") for line, width in zip(lines, widths, strict=True) if width)
        return sum(map(bool, widths)) if 2 * used > sum(map(bool, widths)) else 0

    delimiter = next(
        (
            d
            for d in _DELIMITERS
            if 2 * fitness(d) > sum(bool(line.strip(",;\t| \n")) for line in lines) - 20 and fitness(d)
        ),
        ";",
    )
    rows = [_split(line, delimiter, labelled) for line in lines]
    widths = list(map(_width, rows))
    if not any(widths):
        raise InputError("it has no rows of numbers")
    if max(widths) > MAX_COLUMNS:
        raise InputError(f"it has {max(widths)} columns; the limit is {MAX_COLUMNS}")
    counts = Counter(width for width in widths if width)
    usual = {width for width, count in counts.items() if 50 * count >= counts.total()} or set(counts)
    width = max(usual)
    # A title may look like data, so the data start with two such rows in a row.
    first = next(
        (
            i
            for i, w in enumerate(widths)
            if w in usual and next(filter(None, widths[i + 1 :]), w) in usual and _follows(widths, lines, i)
        ),
        0,
    )
    refuse_thousands(
        cell
        for line in lines[first:]
        for cell in re.findall(rf'(?<=")[^"]+(?=")|[^"{delimiter}\n]+', line)
        if not labelled
    )
    stamped = ["time"] if _MONITOR_STAMP.match(lines[first]) else []
    names: list[str] = []
    if labelled:
        names = stamped + max(
            (_LABEL.findall(line) for line, w in zip(lines, widths, strict=True) if w == width), key=len
        )
    elif header := _header_line(head[:first], delimiter):
        names = _split(_MONITOR_STAMP.sub("", header).lstrip("# "), delimiter, labelled=False)
        if (
            delimiter == ","
            and len(names) == 1
            and re.fullmatch(r"\w+( ?[(\[]\w+[)\]])?", names[0])
            and width == 2
            and all(cells[1].isdigit() for cells in rows[first:] if len(cells) == 2)
        ):
            delimiter, width = ";", 1  # one column with decimal commas
        names = stamped + names
    while names and not names[-1]:
        names.pop()
    stated_names, stated_rate_hz = _open_signals(head[:first])
    names = stated_names or names
    if not width <= len(names) <= max(map(len, rows[first:])):
        names = stamped + [""] * (width - len(stamped))
    return Layout(delimiter, tuple(map(normal_name, names)), labelled, first, stated_rate_hz)


def _header_line(above: Sequence[str], delimiter: str) -> str | None:
    """The last line above the data, or the one before if the last only gives units."""
    lines = [line for line in above if line.strip(",;\t| \n")][-2:]

    def signals_named(line: str) -> int:
        return sum(role_of_name(normal_name(cell)) not in (None, TIME, "cuff") for cell in line.split(delimiter))

    if (
        len(lines) == 2
        and lines[0].count(delimiter) == lines[1].count(delimiter) > 0
        and signals_named(lines[0]) > signals_named(lines[1])
    ):
        return lines[0]
    return lines[-1] if lines else None


def _follows(widths: Sequence[int], lines: Sequence[str], row: int) -> bool:
    """Whether the next line with anything on it is data too, or there is none."""
    later = (i for i in range(row + 1, len(lines)) if lines[i].strip(",;\t| \n!"))
    return bool(widths[next(later, row)])


def _open_signals(comments: Sequence[str]) -> tuple[list[str], float | None]:
    """Column names and the rate, from the JSON header of a BITalino's OpenSignals file."""
    for line in comments:
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            [device] = json.loads(line.lstrip("# ").lower()).values()
            names, sensors = list(map(str, device["column"])), list(map(str, device["sensor"]))
            return ["skip"] * (len(names) - len(sensors)) + sensors, float(device["sampling rate"])
    return [], None
