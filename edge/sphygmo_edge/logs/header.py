"""The names of a log's columns, from the lines above its data."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from sphygmo_edge.logs.cells import MIXED, split_cells
from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.roles import role_of_name
from sphygmo_edge.logs.units import is_unit

_SEARCHED_LINES = 8


def find_names(above: Sequence[str], delimiter: str, widths: range) -> list[str]:
    """Of the last lines that have a cell for each column, the one that names the most signals. Empty if there is none.

    `widths` is how many names there may be. A row of units below the names is joined to them.
    """
    lines = [line.lstrip("#%/ ") for line in above if re.search(r"\w", line)][-_SEARCHED_LINES:]
    headers = [cells for line in lines if (cells := _as_header(line, delimiter, widths))]
    named = [sum(role_of_name(normal_name(cell)) is not None and not is_unit(cell) for cell in h) for h in headers]
    # A line that names no signal and has numbers in it is more likely a message than a header.
    likely = [i for i, cells in enumerate(headers) if named[i] or not any(cell[:1].isdigit() for cell in cells)]
    if not likely:
        return []
    best = max(likely, key=lambda i: (named[i], not all(map(is_unit, headers[i])), i))
    units = next((cells for cells in headers[best + 1 :] if any(map(is_unit, cells))), [])
    return [f"{name} {unit}" for name, unit in zip_longest(headers[best], units, fillvalue="")]


def is_numeric_header(cells: Sequence[str]) -> bool:
    """Whether the cells only number the columns from zero."""
    filled = list(filter(None, cells))
    return len(cells) > 1 and filled == list(map(str, range(len(filled)))) and (len(filled) > 2 or not cells[0])


def _as_header(line: str, delimiter: str, widths: range) -> list[str] | None:
    """Names may hold spaces, so where the data are cut at spaces, the header is first tried at stronger marks."""
    cuts = [split_cells(line, delimiter)]
    if delimiter in (MIXED, " "):
        line = re.sub(r"[;|\t]|\s{2,}", ",", line.strip(' "\n'))
        cuts = [split_cells(line, ","), split_cells(line.replace(",", " "), " ")]
    for cells in cuts:
        while cells and not cells[-1]:
            cells.pop()
    return next((cells for cells in cuts if len(cells) in widths), None)
