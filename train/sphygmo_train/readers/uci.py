"""The two layouts of the UCI "Cuff-Less Blood Pressure Estimation" set: three rows, PPG, ABP and ECG, at 125 Hz."""

from itertools import islice
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.text.lines import parse_number, read_lines
from sphygmo_train.readers.signal_file import ARTERIAL, Floats, SignalFile, physical_file

MAX_ROW_CHARACTERS = 2**24
_MIN_SAMPLES, _MAX_SAMPLES = 250, 2**21
_ROLES, _RATE_HZ = ("ppg", ARTERIAL, "ecg"), 125
_GAINS = {"ppg": 1023, "ecg": 1000}


def read_three_rows(path: Path) -> SignalFile | None:
    """`None` if the file's first line is not a long row of numbers."""
    lines = (line for line in read_lines(path, MAX_ROW_CHARACTERS) if line.strip())
    first = next(lines, "")
    delimiter = next((mark for mark in ";\t," if first.count(mark) >= _MIN_SAMPLES - 1), None)
    if delimiter is None:
        return None
    rows = [[parse_number(cell.strip('" \n')) for cell in line.split(delimiter)] for line in (first, *islice(lines, 3))]
    if len(rows) != len(_ROLES) or len(set(map(len, rows))) != 1:
        raise InputError(
            f"{path} has {len(rows[0])} columns: too many for a log, and not UCI's three rows of equal length"
        )
    return _signal_file(path.stem, np.array(rows))


def read_matlab(path: Path, cell: int | None) -> SignalFile:
    """One record of a part's cell array; `cell` counts from 1."""
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not MATLAB 7.3, and has no WFDB header beside it; save it with -v7.3")
    try:
        with h5py.File(path) as file:
            [variable] = (item for name, item in file.items() if not name.startswith("#"))
            records = np.ravel(variable) if variable.dtype == h5py.ref_dtype else [variable.ref]
            if not 1 <= (number := cell or int(len(records) == 1)) <= len(records):
                raise InputError(f"{path} holds {len(records)} records: choose one with --cell N, from 1")
            record = file[records[number - 1]]
            if record.ndim != 2 or min(record.shape) != len(_ROLES) or max(record.shape) > _MAX_SAMPLES:
                raise InputError(f"{path}: record {number} is {record.shape}, not UCI's three rows")
            rows = np.array(record, np.float64)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not one cell array of UCI records: {error}") from error
    return _signal_file(f"{path.stem}-{number}", rows if len(rows) == len(_ROLES) else rows.T)


def _signal_file(name: str, rows: Floats) -> SignalFile:
    note = f"taken as UCI's layout: PPG, ABP and ECG at {_RATE_HZ} Hz"
    return physical_file(
        name,
        dict.fromkeys(_ROLES, _RATE_HZ),
        dict(_GAINS),
        lambda: iter([dict(zip(_ROLES, rows, strict=True))]),
        [note],
    )
