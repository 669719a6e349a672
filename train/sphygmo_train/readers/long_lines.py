"""Text that is no log: a signal to a row, or one JSON document. Such a file is read whole."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import parse_number, read_lines
from sphygmo_edge.logs.syntax import MAX_COLUMNS
from sphygmo_edge.logs.timestamps import parse_timestamp
from sphygmo_train.readers.variables import Variables

MAX_CHARACTERS = 2**24
_FEWEST_CELLS = 250
_HEAD_LINES = 20
_SAMPLE_KEYS = ("samples", "values", "data")


def read_long_lines(path: Path) -> Variables | None:
    """`None` if the file is an ordinary log, with a sample to a line."""
    lines = (line for line in read_lines(path, MAX_CHARACTERS) if line.strip())
    head = [line for _, line in zip(range(_HEAD_LINES), lines, strict=False)]
    # A file with an object on each line is a log, whatever its name.
    is_json = path.name.lower().endswith((".json", ".json.gz")) and sum(line.startswith("{") for line in head) < 2
    if not is_json and (len(head) == _HEAD_LINES or all(len(_cells(line[:20_000])) < _FEWEST_CELLS for line in head)):
        return None
    size = sum(map(len, head))
    for line in lines:
        head.append(line)
        if (size := size + len(line)) > MAX_CHARACTERS:
            break
    if size > MAX_CHARACTERS:
        raise InputError(
            f"it is longer than the limit of {MAX_CHARACTERS:,} characters; save it with a sample to a line"
        )
    try:
        return dict(_flatten("", json.loads("".join(head))))
    except (ValueError, RecursionError, OverflowError) as error:
        if is_json:
            raise InputError(f"it is not valid JSON: {error}") from error
    variables: Variables = {}
    for number, cells in enumerate(map(_cells, head), start=1):
        name = cells.pop(0) if cells and re.match(r"(?!nan$)[^\W\d]", cells[0], re.IGNORECASE) else f"row {number}"
        variables[name] = np.array(list(map(parse_number, cells)))
    return variables


def _cells(line: str) -> list[str]:
    """A comma is a decimal comma if the line also has semicolons or tabs, or quotes its cells."""
    line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line).strip(" \t\n[]();,")
    delimiter = next((mark for mark in ";\t|," if mark in line), None)
    return [cell.strip(" '[]:=") for cell in re.sub(r"^(\w+) ?[:=] ?", rf"\1{delimiter or ' '}", line).split(delimiter)]


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A list of objects becomes a vector for each of their fields."""
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flatten(f"{name}.{key}".lstrip("."), field)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        sizes = _rows_in_packets(value)
        for key in list(value[0])[:MAX_COLUMNS]:
            fields = [item.get(key) for item in value]
            if sizes:  # The rows are joined, and a packet's time goes with each of its rows.
                pairs = zip(fields, sizes, strict=True)
                fields = [row for field, size in pairs for row in (field if _is_rows(field) else [field] * size)]
            packets = not sizes and key in _SAMPLE_KEYS and all(isinstance(field, list) for field in fields)
            yield from _flatten(f"{name}.{key}".lstrip("."), [one for f in fields for one in f] if packets else fields)
    elif isinstance(value, list) and value and all(isinstance(item, list) for item in value):
        if len(set(map(len, value))) == 1:
            yield name, np.array([list(map(_number, row)) for row in value])
    elif (
        isinstance(value, list) and value and all(isinstance(item, str) and math.isnan(_number(item)) for item in value)
    ):
        yield name, value
    elif not np.isnan(
        numbers := np.array(list(map(_number, value)) if isinstance(value, list) else _number(value))
    ).all():
        yield name, numbers


def _rows_in_packets(objects: list[dict[str, Any]]) -> list[int]:
    """How many rows each object has, if one of its fields is a list of rows. Otherwise the list is empty."""
    key = next((key for key in objects[0] if all(_is_rows(item.get(key)) for item in objects)), None)
    return [] if key is None or key in _SAMPLE_KEYS else [len(item[key]) for item in objects]


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def _number(value: Any) -> float:
    """A date and time becomes seconds since 1970."""
    if isinstance(value, str):
        when = (moment := parse_timestamp(value)) and moment.as_datetime()
        return when.timestamp() if when else parse_number(value)
    return float(value) if isinstance(value, int | float) else math.nan
