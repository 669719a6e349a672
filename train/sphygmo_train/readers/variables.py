"""Named arrays, as MATLAB, NumPy, JSON and files with a signal to a row hold them, made into a table."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.laid_out import lay_out
from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.roles import PPG_ROLES, Hints, list_names, role_of_name
from sphygmo_edge.logs.rows import MAX_VALUE
from sphygmo_edge.logs.syntax import MAX_COLUMNS
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.units import seconds_per_unit
from sphygmo_train.readers.signal_file import Floats

Variables = dict[str, Floats | list[str]]
"""By name. A field of a structure is named "structure.field"."""
_FEWEST_SAMPLES, _BLOCK_ROWS = 50, 2**15
_RATE = re.compile(
    r"(^|_)(fs|sr|srate|sfreq|fps|hz|(sampl[a-z]*_?|frame_?)(rate|freq[a-z]*))(_|$)|(^|_)(rate|freq[a-z]*)$"
)


def table_of_variables(variables: Mapping[str, Floats | list[str]], hints: Hints) -> NumberTable:
    """Its columns are the vectors that are as long as the likeliest PPG. A matrix gives a column for each signal."""
    arrays = {name: np.squeeze(value) for name, value in variables.items() if isinstance(value, np.ndarray)}
    texts = {
        normal_name(name).rpartition("_")[2]: value for name, value in variables.items() if isinstance(value, list)
    }
    columns: list[tuple[str, Floats]] = []
    for name, array in arrays.items():
        if array.ndim == 1 and len(array) >= _FEWEST_SAMPLES:
            columns.append((name, array))
        elif array.ndim == 2 and max(array.shape) >= _FEWEST_SAMPLES and 0 < min(array.shape) <= MAX_COLUMNS:
            rows = array if array.shape[0] < array.shape[1] else array.T
            labels = next(
                (texts[key] for key in ("labels", "names", "channels") if len(texts.get(key, ())) == len(rows)), None
            )
            suffixes = "xyz" if len(rows) == 3 and "acc" in name.lower() else range(1, len(rows) + 1)
            columns += zip(labels or [f"{name}_{suffix}" for suffix in suffixes], rows, strict=True)
    if not columns:
        raise InputError(f"none of its variables ({list_names(list(variables))}) is a vector or a matrix of samples")

    def rank(column: tuple[str, Floats]) -> tuple[bool, bool, bool, int]:
        name, role = normal_name(column[0]), role_of_name(normal_name(column[0]))
        wanted = name in [normal_name(given) for given in (hints.ppg_name, hints.ecg_name) if given]
        return wanted, role in PPG_ROLES, role == "ecg", len(column[1])

    leader, values = max(columns, key=rank)
    columns = [(name, other) for name, other in columns if len(other) == len(values)][:MAX_COLUMNS]

    # Without a z, variables named x and y are not an accelerometer's axes, but ordinary samples.
    names = tuple(normal_name(name) if name not in ("x", "y") or "z" in arrays else "" for name, _ in columns)
    table = NumberTable(
        names, lambda: row_blocks([other for _, other in columns]), _stated_rate_hz(leader, arrays, texts)
    )
    if (layout := hints.layout) and (layout.header or layout.packets or layout.rewrite):
        raise InputError(f"the layout {layout.name} is for lines of text, and this file holds arrays")
    return lay_out(table, layout, hints) if layout else table


def row_blocks(columns: Sequence[Floats]) -> Iterator[Floats]:
    """Columns of one length as a table's rows, a few thousand at a time."""
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        rows = np.column_stack([column[start : start + _BLOCK_ROWS].astype(np.float64) for column in columns])
        yield np.where(np.abs(rows) <= MAX_VALUE, rows, np.nan)


def _stated_rate_hz(leader: str, arrays: Mapping[str, Floats], texts: Mapping[str, list[str]]) -> float | None:
    """Of several rates, the one whose name shares the most words with the PPG's."""
    scalars = {normal_name(name): float(a) for name, a in arrays.items() if a.ndim == 0 and 0 < a < MAX_VALUE}
    words = set(normal_name(leader).split("_"))
    if rates := [name for name in scalars if _RATE.search(name) and not re.search("heart|pulse_rate|resp|cut", name)]:
        return scalars[max(rates, key=lambda name: (len(words & set(name.split("_"))), -len(name)))]
    if "isi" in scalars:  # BIOPAC's interval between samples
        return 1 / (scalars["isi"] * (seconds_per_unit("".join(texts.get("units", ()))) or 1e-3))
    return 1 / scalars["dt"] if "dt" in scalars else None
