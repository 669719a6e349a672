"""Vital Recorder's .vital files, in which VitalDB is published. Its makers' `vitaldb` package parses them."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.readers.signal_file import ARTERIAL, Floats, SignalFile, physical_file

MAX_EXPANDED_BYTES, MAX_DURATION_H = 2**31, 48
_TRACKS = {"ppg": ("PLETH", "PPG"), "ecg": ("ECG_II", "II", "ECG"), ARTERIAL: ("ART", "ABP")}
"""The names of each signal's track, the preferred one first. The device's name before the slash does not matter."""
_COUNTS_PER_UNIT = {"ppg": 1000.0, "ecg": 1000.0}
_PIECE_S = 600


def open_vital(path: Path) -> SignalFile:
    vital = _parse(path)
    waves = {track.name: track for track in vital.trks.values() if track.srate > 0 and track.recs}
    found = {role: [waves[name] for name in names if name in waves] for role, names in _TRACKS.items()}
    tracks = {role: candidates[0] for role, candidates in found.items() if candidates}
    if not tracks:
        names = ", ".join(name for names in _TRACKS.values() for name in names)
        raise InputError(f"{path} has no waveform track with one of the names {names}")
    duration_s = vital.dtend - vital.dtstart
    if not 0 < duration_s <= MAX_DURATION_H * 3600:
        raise InputError(f"{path} says that it lasts {duration_s / 3600:.1f} hours; the limit is {MAX_DURATION_H}")

    def read() -> Iterator[dict[str, Floats]]:
        signals = {role: _samples(vital, track) for role, track in tracks.items()}
        for start_s in range(0, int(duration_s) + 1, _PIECE_S):
            spans = {
                role: slice(int(start_s * track.srate), int((start_s + _PIECE_S) * track.srate))
                for role, track in tracks.items()
            }
            yield {role: signals[role][span].astype(np.float64) for role, span in spans.items()}

    rates_hz = {role: float(track.srate) for role, track in tracks.items()}
    note = f"using the tracks {', '.join(track.dtname for track in tracks.values())}"
    return physical_file(path.stem, rates_hz, _COUNTS_PER_UNIT, read, [note])


def _parse(path: Path) -> Any:
    import vitaldb

    try:
        with path.open("rb") as file:
            # The file is a gzip stream, whose last four bytes give its expanded size.
            file.seek(-4, io.SEEK_END)
            stated_bytes = int.from_bytes(file.read(), "little")
        # Those bytes are arbitrary in a file that was cut short, but deflate never expands more than 1,032 times.
        if min(stated_bytes, 1032 * path.stat().st_size) > MAX_EXPANDED_BYTES:
            raise InputError(f"{path} is cut short, or expands past the limit of {MAX_EXPANDED_BYTES:,} bytes")
        vital = vitaldb.VitalFile()
        vital.dtstart = 0
        # The package prints its errors, and tells of them only by its result.
        with contextlib.redirect_stdout(io.StringIO()):
            parsed = vital.load_vital(str(path.absolute()), [name for names in _TRACKS.values() for name in names])
    except Exception as error:
        raise (error if isinstance(error, InputError) else InputError(f"cannot read {path}: {error}")) from None
    if not parsed:
        raise InputError(f"{path} is damaged, or is not a .vital file")
    return vital


def _samples(vital: Any, track: Any) -> Floats:
    """The whole track in its own unit, with NaN where nothing was recorded."""
    from vitaldb.utils import FMT_NAN

    values: Floats = vital.get_track_samples(track.dtname, 1 / track.srate)
    if vital.packed and not np.isnan(filler := FMT_NAN[track.fmt]):
        # A packed file fills the gaps of an integer track with one extreme value, which the package leaves in.
        values[np.abs(values - (filler * track.gain + track.offset)) < abs(track.gain) / 2] = np.nan
    return values
