"""EDF and continuous EDF+."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import edfio

from sphygmo_edge.errors import InputError
from sphygmo_train.readers.signal_file import Floats, SignalFile, choose_channels, physical_file, unit_factor

_PIECE_S = 1200


def open_edf(path: Path) -> SignalFile:
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            source = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
            signals = {role: source.signals[i] for role, i in choose_channels(source.labels).items()}
            gains = {
                role: abs((s.digital_max - s.digital_min) / (s.physical_max - s.physical_min))
                for role, s in signals.items()
            }
            duration_s, continuous = source.duration, not source.reserved.startswith("EDF+D") or source.is_continuous
    except Exception as error:  # edfio raises many types
        raise InputError(f"{path} is damaged, or is not an EDF file: {error}") from error
    if not continuous:
        raise InputError(f"{path} is a discontinuous EDF+; export each of its stretches by itself")
    start = None
    with suppress(ValueError):  # an anonymized date
        start = datetime.combine(source.startdate, source.starttime)

    def read() -> Iterator[dict[str, Floats]]:
        for first_s in range(0, int(duration_s), _PIECE_S):
            piece = {
                role: s.get_data_slice(first_s, min(first_s + _PIECE_S, duration_s)) for role, s in signals.items()
            }
            yield {role: piece[role] * unit_factor(role, s.physical_dimension) for role, s in signals.items()}

    rates_hz = {role: signal.sampling_frequency for role, signal in signals.items()}
    return physical_file(path.stem, rates_hz, gains, read, [str(complaint.message) for complaint in complaints], start)
