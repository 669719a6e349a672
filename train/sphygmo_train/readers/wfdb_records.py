"""WFDB records, segment by segment, so that each is scaled by its own gains and a missing one is a gap."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.readers.channel_names import PEEKED_S, FileChannel, select_channels
from sphygmo_train.readers.signal_file import Floats, SignalFile, physical_file

MAX_CHANNELS = 256
_PIECE_S = 1200
_BYTES_PER_SAMPLE = {
    "8": 1,
    "16": 2,
    "24": 3,
    "32": 4,
    "61": 2,
    "80": 1,
    "160": 2,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}


@dataclass(frozen=True)
class _Segment:
    frames: int
    path: Path | None = None
    header: Any = None
    readable_frames: int = 0


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"record {path} is incomplete: {error.filename} does not exist") from error
    except Exception as error:  # wfdb raises many types, Exception itself among them
        raise InputError(f"record {path} is damaged or cut short: {error}") from error


def open_wfdb(path: Path, hints: Hints) -> SignalFile:
    notes: list[str] = []
    with _explained(path):
        header = wfdb.rdheader(str(path.absolute()))
        if header.n_sig > MAX_CHANNELS:
            raise InputError(f"record {path} has {header.n_sig} channels; the limit is {MAX_CHANNELS}")
        segments = _segments(path, header, notes)
        offered = _distinct_channels(segments)
        file_channels = [
            FileChannel(
                s.header.sig_name[i],
                s.header.units[i] or "",
                header.fs * (s.header.samps_per_frame[i] or 1),
                partial(_peek, s, i),
            )
            for s, i in offered
        ]
        selection = select_channels(file_channels, hints)
        chosen = {role: (offered[place][0].header, offered[place][1]) for role, place in selection.places.items()}
        names = {role: h.sig_name[i] for role, (h, i) in chosen.items()}
        per_frame = {role: h.samps_per_frame[i] or 1 for role, (h, i) in chosen.items()}
        gains = {role: float(abs(h.adc_gain[i] or 200)) for role, (h, i) in chosen.items()}
        start = header.base_datetime if header.base_date and header.base_time else None
    piece_frames = max(round(_PIECE_S * header.fs), 1)

    def read() -> Iterator[dict[str, Floats]]:
        for segment in segments:
            for first in range(0, segment.frames, piece_frames):
                stop = min(first + piece_frames, segment.frames)
                piece = {role: np.full((stop - first) * count, np.nan) for role, count in per_frame.items()}
                with _explained(path):
                    _fill(piece, segment, names, first, min(stop, segment.readable_frames), selection.factor)
                yield piece

    rates_hz = {role: header.fs * count for role, count in per_frame.items()}
    return selection.finish(physical_file(path.name, rates_hz, gains, read, notes, start))


def _distinct_channels(segments: list[_Segment]) -> list[tuple[_Segment, int]]:
    """Each name once, with the first segment that has it and its place there."""
    first: dict[str, tuple[_Segment, int]] = {}
    for segment in (segment for segment in segments if segment.header is not None):
        segment.header.sig_name = [name or str(i) for i, name in enumerate(segment.header.sig_name, start=1)]
        for place, name in enumerate(segment.header.sig_name):
            first.setdefault(name, (segment, place))
    return list(first.values())


def _peek(segment: _Segment, place: int) -> Floats:
    frames = min(round(PEEKED_S * segment.header.fs), segment.readable_frames)
    piece = {"": np.full(frames * (segment.header.samps_per_frame[place] or 1), np.nan)}
    _fill(piece, segment, {"": segment.header.sig_name[place]}, 0, frames, lambda role, unit: 1)
    return piece[""]


def _segments(path: Path, header: Any, notes: list[str]) -> list[_Segment]:
    if isinstance(header, wfdb.MultiRecord):
        segments, absent = [], 0
        for name, frames in zip(header.seg_name, header.seg_len, strict=True):
            try:
                part = path.parent / name
                segments.append(
                    _present(part, wfdb.rdheader(str(part.absolute())), frames, notes)
                    if frames and name != "~"
                    else _Segment(frames)
                )
            except FileNotFoundError:
                segments.append(_Segment(frames))
                absent += 1
        notes += [f"{absent} of its segments are not there, and are gaps"] if absent else []
    else:
        segments = [_present(path, header, header.sig_len, notes)]
    while segments and not segments[-1].readable_frames:
        segments.pop()
    if not segments:
        raise InputError(f"record {path} is damaged or cut short: it holds no samples")
    last = segments[-1]
    return [*segments[:-1], _Segment(last.readable_frames, last.path, last.header, last.readable_frames)]


def _present(path: Path, header: Any, frames: int | None, notes: list[str]) -> _Segment:
    """A segment whose files exist. Their sizes show how much of it can be read, unless they are compressed."""
    fitting = []
    for name in set(header.file_name or ()) - {"~"}:
        places = [i for i, other in enumerate(header.file_name) if other == name]
        size = (path.parent / name).stat().st_size - (header.byte_offset[places[0]] or 0)
        if header.fmt[places[0]] in _BYTES_PER_SAMPLE:
            frame_bytes = _BYTES_PER_SAMPLE[header.fmt[places[0]]] * sum(header.samps_per_frame[i] or 1 for i in places)
            fitting.append(max(int(size / frame_bytes + 1e-6), 0))
    if not header.n_sig or not set(header.file_name) - {"~"}:
        return _Segment(frames or 0)
    frames = frames or min(fitting, default=0)
    if (readable := min([frames, *fitting])) < frames:
        notes.append(f"{path.name} is shorter than its header says: {readable} of {frames} frames")
    return _Segment(frames, path, header, readable)


def _fill(
    piece: dict[str, Floats],
    segment: _Segment,
    names: dict[str, str],
    first: int,
    stop: int,
    factor: Callable[[str, str | None], float],
) -> None:
    """Reads those frames of the named channels into `piece`. `factor` gives a role's scale from its unit."""
    if segment.path is None or stop <= first:
        return
    places = {
        role: segment.header.sig_name.index(name) for role, name in names.items() if name in segment.header.sig_name
    }
    if not places:
        return
    # wfdb cannot seek in a record whose header gives no length.
    span = {"sampfrom": first, "sampto": stop} if segment.header.sig_len else {}
    source = wfdb.rdrecord(str(segment.path.absolute()), channels=sorted(places.values()), smooth_frames=False, **span)
    for role, place in places.items():
        values, count = (
            source.e_p_signal[sorted(places.values()).index(place)],
            segment.header.samps_per_frame[place] or 1,
        )
        values = values if span else values[first * count : stop * count]
        piece[role][: len(values)] = values * factor(role, segment.header.units[place])
