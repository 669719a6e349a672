"""Thousands of regular lines parsed at once, which is ten times faster than a loop over them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.logs.lines import parse_number
from sphygmo_edge.logs.syntax import LineSyntax
from sphygmo_edge.logs.units import split_unit

Floats = NDArray[np.float64]
_TEXT_BYTES = 40
_POWERS_OF_TEN = 10.0 ** np.arange(19)


def parse_in_bulk(lines: Sequence[str], syntax: LineSyntax) -> Floats | None:
    """The rows that parsing each line would give. `None` unless all the lines are like the first."""
    width, first, clock = len(syntax.names), syntax.cells(lines[0]), syntax.clock_index
    texts = [i for i, cell in enumerate(first) if i >= width or not _is_number_or_empty(cell)]
    is_data = len(first) >= width and not any(first[width:]) and len(texts) < len(first) and "#" not in first[0]
    if not is_data or not lines[-1].endswith("\n") or (clock is not None and clock not in texts):
        return None
    text = "".join(lines) if syntax.delimiter == "," else "".join(lines).replace(",", ".")
    if (columns := _read_columns(text, syntax.delimiter, len(first), texts)) is None:
        return None
    table = np.full((len(columns[0]), width), np.nan, order="F")
    for i, column in enumerate(columns):
        if i not in texts:
            table[:, i] = column
        elif i == clock and (seconds := _read_seconds(column, first, syntax)) is not None:
            table[:, i] = seconds
        elif i == clock or (column != column[0]).any() or not math.isnan(split_unit(first[i])[0]):
            return None  # words that change, or numbers with units
    # The rule for single lines passes over a row without any number.
    return table[~np.isnan(table).all(axis=1)] if width > 1 and np.isnan(table[:, 0]).any() else table


def _is_number_or_empty(cell: str) -> bool:
    return cell.lower() in ("", "nan") or not math.isnan(parse_number(cell))


def _read_columns(text: str, mark: str, count: int, texts: Sequence[int]) -> list[np.ndarray] | None:
    """The columns at the places in `texts` come as bytes, and the others as numbers."""

    def load(text: str, number_type: str) -> list[np.ndarray]:
        kinds = [(str(i), f"S{_TEXT_BYTES}" if i in texts else number_type) for i in range(count)]
        cells = np.loadtxt(text.split("\n"), kinds, None, None if mark == " " else mark, ndmin=1, quotechar='"')
        return [cells[name] for name, _ in kinds]

    # NumPy reads whole numbers three times faster than others, so the decimal points are first taken out.
    if mark != " ":
        with suppress(ValueError):
            whole, divisors = _without_points(text, mark, count, texts)
            return [column if i in texts else column / divisors[i] for i, column in enumerate(load(whole, "i8"))]
        text = f"\n{text}".replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
        text = text.replace(f"{mark}\n", f"{mark}nan\n").replace(f"\n{mark}", f"\nnan{mark}")
    with suppress(ValueError):
        return load(text, "f8")
    return None


def _without_points(text: str, mark: str, count: int, texts: Sequence[int]) -> tuple[str, Floats]:
    """The text with 1.25 written as 125, and for each column the divisors, here 100, that undo this."""
    if "." not in text:
        return text, np.ones(count)
    characters = np.frombuffer(text.encode("ascii"), np.uint8)
    stops = np.flatnonzero((characters == ord(mark)) | (characters == ord("\n")) | (characters == ord(".")))
    points = np.flatnonzero(characters[stops] == ord("."))
    cells, decimals = points - np.arange(len(points)), stops[points + 1] - stops[points] - 1
    divisors = np.ones(len(stops) - len(points))
    if texts:
        in_number = np.isin(np.arange(count), texts, invert=True)[cells % count]
        points, cells, decimals = points[in_number], cells[in_number], decimals[in_number]
    # A digit must end each cell, since a space or a quote after it would count as a decimal.
    last = characters[stops[points + 1] - 1]
    if (np.diff(cells) == 0).any() or (last - np.uint8(ord("0")) > 9).any() or decimals.max(initial=0) > 18:
        raise ValueError("not plain decimals")
    if text.count("\n") * count != len(divisors):
        raise ValueError("not the same cells on each line")
    divisors[cells] = _POWERS_OF_TEN[decimals]
    whole = np.delete(characters, stops[points]).tobytes().decode() if texts else text.replace(".", "")
    return whole, divisors.reshape(-1, count).T


def _read_seconds(stamps: NDArray[np.bytes_], cells: list[str], syntax: LineSyntax) -> Floats | None:
    """The seconds are read as digits. The rest of a stamp is parsed only when it changes, once a minute."""
    span = re.search(rb"(?<=:\d\d:)\d\d(\.\d{1,9})?|(?<=:)\d\d\.\d{1,9}", stamps[0])
    if span is None or syntax.clock_index is None or len(stamps[0]) == _TEXT_BYTES:
        return None
    characters = stamps.copy().view(np.uint8).reshape(len(stamps), -1)
    seconds, odd = np.zeros(len(stamps)), characters[:, len(stamps[0])] > 0
    for place, weight in zip(range(*span.span()), (10, 1, 0, *(1 / _POWERS_OF_TEN[1:])), strict=False):
        if weight:
            digits = characters[:, place] - np.uint8(ord("0"))
            seconds, odd, characters[:, place] = seconds + weight * digits, odd | (digits > 9), 0
    changes = np.flatnonzero(characters[1:].view(np.uint64) != characters[:-1].view(np.uint64)) // (_TEXT_BYTES // 8)
    fresh = odd | np.append(True, odd[:-1])
    fresh[changes + 1] = True
    minutes_s = []
    for row in np.flatnonzero(fresh):
        cells[syntax.clock_index] = stamps[row].decode("latin-1")
        minutes_s.append(syntax.seconds(cells) - seconds[row])
    return np.asarray(np.array(minutes_s)[np.cumsum(fresh) - 1] + seconds)
