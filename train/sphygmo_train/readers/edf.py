"""EDF, continuous EDF+, and their 24-bit form, BDF."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.readers.channel_names import PEEKED_S, FileChannel, select_channels
from sphygmo_train.readers.signal_file import END_TEXT, EQUIPMENT, GAP_TEXT, Floats, SignalFile, physical_file

_PIECE_S = 1200


def open_edf(path: Path, hints: Hints) -> SignalFile:
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            source = _read(path)
            # Only our own export marks its gaps and its end so, and reading the annotations takes a pass over the file.
            marks = source.annotations if EQUIPMENT in source.local_recording_identification.split() else ()
            duration_s = source.duration
            continuous = not source.reserved.endswith("+D") or source.is_continuous
            file_channels = [
                FileChannel(
                    s.label,
                    s.physical_dimension,
                    s.sampling_frequency,
                    partial(s.get_data_slice, 0, min(PEEKED_S, duration_s)),
                )
                for s in source.signals
            ]
            selection = select_channels(file_channels, hints)
            signals = {role: source.signals[place] for role, place in selection.places.items()}
            gains = {
                role: abs((s.digital_max - s.digital_min) / (s.physical_max - s.physical_min))
                for role, s in signals.items()
            }
    except InputError:
        raise
    except Exception as error:  # edfio raises many types
        raise InputError(f"{path} is damaged, or is not an EDF file: {error}") from error
    if not continuous:
        raise InputError(f"{path} is a discontinuous EDF+; export each of its stretches by itself")
    start = None
    with suppress(ValueError):  # an anonymized date
        start = datetime.combine(source.startdate, source.starttime)

    def read() -> Iterator[dict[str, Floats]]:
        end_s = min([duration_s, *(mark.onset for mark in marks if mark.text == END_TEXT)])
        for first_s in range(0, math.ceil(end_s), _PIECE_S):
            yield {
                role: _samples(s, first_s, min(first_s + _PIECE_S, end_s), marks)
                * selection.factor(role, s.physical_dimension)
                for role, s in signals.items()
            }

    rates_hz = {role: signal.sampling_frequency for role, signal in signals.items()}
    notes = [str(complaint.message) for complaint in complaints]
    return selection.finish(physical_file(path.stem, rates_hz, gains, read, notes, start))


def _samples(signal: Any, first_s: float, last_s: float, marks: Sequence[Any]) -> Floats:
    values: Floats = np.array(signal.get_data_slice(first_s, last_s))
    for mark in (mark for mark in marks if mark.text == GAP_TEXT + signal.label and mark.duration):
        ends_s = (mark.onset - first_s, mark.onset + mark.duration - first_s)
        values[slice(*(max(round(t_s * signal.sampling_frequency), 0) for t_s in ends_s))] = np.nan
    return values


def _read(path: Path) -> Any:
    if path.suffix.lower() == ".bdf":
        return edfio.read_bdf(path, header_encoding="latin-1")
    return edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
