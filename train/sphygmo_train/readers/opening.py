"""Opening a signal file of any kind."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphygmo_edge.device.recording import is_recording, read_beginning, read_events
from sphygmo_edge.errors import InputError
from sphygmo_edge.text.log import Log
from sphygmo_edge.text.roles import Hints
from sphygmo_train.readers.headers import split_cell, without_ending
from sphygmo_train.readers.signal_file import ARTERIAL, Piece, SignalFile
from sphygmo_train.readers.uci import read_matlab, read_three_rows


def open_signals(path: Path, hints: Hints | None = None, cell: int | None = None) -> SignalFile:
    hints, (path, named_cell) = hints or Hints(), split_cell(path)
    cell = cell or named_cell
    if Path(f"{without_ending(path)}.hea").is_file():
        from sphygmo_train.readers.wfdb_records import open_wfdb

        opened = open_wfdb(without_ending(path))
    elif is_recording(path):
        opened = _open_recording(path)
    elif not path.is_file():
        raise InputError(f"there is no file {path}, and no WFDB record: {without_ending(path)}.hea does not exist")
    elif path.suffix.lower() == ".edf":
        from sphygmo_train.readers.edf import open_edf

        opened = open_edf(path)
    elif path.suffix.lower() == ".mat":
        from sphygmo_train.readers.pulsedb import is_pulsedb, open_pulsedb

        opened = open_pulsedb(path, cell) if is_pulsedb(path) else read_matlab(path, cell)
    elif path.suffix.lower() == ".vital":
        from sphygmo_train.readers.vital import open_vital

        opened = open_vital(path)
    elif (three_rows := read_three_rows(path)) is not None:
        opened = three_rows
    else:
        return _open_log(path, hints)
    if hints.rate_hz is not None or hints.columns is not None:
        raise InputError(f"{path} states its own channels and rates; --rate and --columns are for text logs")
    channels = [
        replace(c, inverted=hints.inverted) if c.signal == "ppg" and hints.inverted is not None else c
        for c in opened.channels
    ]
    return replace(opened, channels=channels)


def _open_recording(folder: Path) -> SignalFile:
    beginning, start = read_beginning(folder)
    nothing = {channel.signal: np.zeros(0, np.int32) for channel in beginning.channels}

    def pieces() -> Iterator[Piece]:
        return (Piece(nothing | event) for event in read_events(folder, beginning.channels) if isinstance(event, dict))

    return SignalFile(folder.name, list(beginning.channels), None, pieces, start=start)


def _open_log(path: Path, hints: Hints) -> SignalFile:
    log = Log(path, hints)
    columns = [column for column in log.columns if column.role not in (ARTERIAL, "cuff")]
    if not columns:
        raise InputError(f"{path}: no column looks like a PPG or an ECG; name them with --columns")
    arterial = next((column for column in log.columns if column.role == ARTERIAL), None)
    columns += [column for column in log.columns if column.role == "cuff"]
    notes = ["; ".join(map(str, log.columns))]

    def pieces() -> Iterator[Piece]:
        for values in map(dict, log.pieces()):
            counts = {column.channel.signal: column.counts(values[column]) for column in columns}
            yield Piece(counts, None if arterial is None else values[arterial] * arterial.scale)
        if log.parser.garbled_lines:
            notes.append(f"{log.parser.garbled_lines} garbled lines were taken as lost samples")

    channels, arterial_rate_hz = (
        [column.channel for column in columns],
        None if arterial is None else arterial.pace.rate_hz,
    )
    return SignalFile(path.stem, channels, arterial_rate_hz, pieces, notes, log.parser.start, log.parser.first_clock_s)
