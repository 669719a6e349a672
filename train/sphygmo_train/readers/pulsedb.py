"""PulseDB (Wang et al. 2023): a MATLAB 7.3 file for each person, of 10 s segments at 125 Hz.

The segments that passed its authors' checks are put back at their own times. A file can span several hospital stays,
so it is divided into stretches, and each stretch is one record.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.readers.signal_file import ARTERIAL, Floats, SignalFile, physical_file

_VARIABLE = "Subj_Wins"
_FIELDS = {"ppg": "PPG_Record", "ecg": "ECG_Record", ARTERIAL: "ABP_Raw"}
"""The set's other PPG and ECG fields are scaled segment by segment, so they would jump every 10 s."""
_COUNTS_PER_UNIT = {"ppg": 1000.0, "ecg": 1000.0}
_RATE_HZ, _SEGMENT_SAMPLES = 125, 1250
_LONGEST_GAP_SAMPLES = 1800 * _RATE_HZ

Stretch = list[tuple[int, int]]
"""For each segment, the number of its first sample in the hospital's record, and its place in the file."""


def is_pulsedb(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path) as file:
            return isinstance(file.get(_VARIABLE), h5py.Group)
    except OSError:
        return False


def count_stretches(path: Path) -> int:
    return len(_find_stretches(path))


def open_pulsedb(path: Path, cell: int | None) -> SignalFile:
    """`cell` is the number of a stretch, counted from 1."""
    stretches = _find_stretches(path)
    if not 1 <= (number := cell or int(len(stretches) == 1)) <= len(stretches):
        raise InputError(f"{path} holds {len(stretches)} stretches of signal: choose one with --cell N, from 1")
    stretch = stretches[number - 1]

    def read() -> Iterator[dict[str, Floats]]:
        due = stretch[0][0]
        with _segments(path) as segments:
            for first, place in stretch:
                gap = np.full(first - due, np.nan)
                yield {role: np.append(gap, _field(segments, name, place)) for role, name in _FIELDS.items()}
                due = first + _SEGMENT_SAMPLES

    note = f"taken as PulseDB's layout: {len(stretch)} segments of PPG, ECG and ABP at {_RATE_HZ} Hz"
    return physical_file(f"{path.stem}-{number}", dict.fromkeys(_FIELDS, _RATE_HZ), _COUNTS_PER_UNIT, read, [note])


@contextmanager
def _segments(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path) as file:
            if lacking := [name for name in ("CaseID", "T", *_FIELDS.values()) if name not in file[_VARIABLE]]:
                raise InputError(f"{path} has no field {lacking[0]}; version 2 of PulseDB has it")
            yield file[_VARIABLE]
    except (OSError, ValueError, KeyError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is damaged, or is not laid out as PulseDB is: {error}") from error


def _field(segments: Any, name: str, place: int) -> Floats:
    """MATLAB stores the fields of several segments as references, and those of a lone segment in place."""
    field = segments[name]
    stored = segments.file[field[0, place]] if field.dtype == object else field
    if stored.size > _SEGMENT_SAMPLES or (name != "CaseID" and stored.size < _SEGMENT_SAMPLES):
        raise ValueError(f"{name} has {stored.size} samples in a segment, not {_SEGMENT_SAMPLES}")
    return np.ravel(stored).astype(np.float64)


def _find_stretches(path: Path) -> list[Stretch]:
    """A stretch ends with its case, at a gap of half an hour, or where two segments overlap."""
    with _segments(path) as segments:
        places = range(segments["T"].size if segments["T"].dtype == object else 1)
        starts = sorted(
            (_field(segments, "CaseID", place).tolist(), round(_field(segments, "T", place)[0] * _RATE_HZ), place)
            for place in places
        )
    stretches: list[Stretch] = []
    last_case, due = None, 0
    for case, first, place in starts:
        if case != last_case or not 0 <= first - due <= _LONGEST_GAP_SAMPLES:
            stretches.append([])
        stretches[-1].append((first, place))
        last_case, due = case, first + _SEGMENT_SAMPLES
    return stretches
