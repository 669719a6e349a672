"""EDF, continuous EDF+, and their 24-bit form, BDF."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import edfio

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.readers.channel_names import PEEKED_S, FileChannel, select_channels
from sphygmo_train.readers.signal_file import Floats, SignalFile, physical_file

_PIECE_S = 1200


def open_edf(path: Path, hints: Hints) -> SignalFile:
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            source = _read(path)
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
        for first_s in range(0, int(duration_s), _PIECE_S):
            last_s = min(first_s + _PIECE_S, duration_s)
            yield {
                role: s.get_data_slice(first_s, last_s) * selection.factor(role, s.physical_dimension)
                for role, s in signals.items()
            }

    rates_hz = {role: signal.sampling_frequency for role, signal in signals.items()}
    notes = [str(complaint.message) for complaint in complaints]
    return selection.finish(physical_file(path.stem, rates_hz, gains, read, notes, start))


def _read(path: Path) -> Any:
    if path.suffix.lower() == ".bdf":
        return edfio.read_bdf(path, header_encoding="latin-1")
    return edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
