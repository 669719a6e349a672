"""Opening a signal file of any kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.logs.log import Log, naming, read_text_table
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.logs.table import NumberTable
from sphygmo_edge.logs.timestamps import Timestamp
from sphygmo_edge.storage.recording import is_recording, read_events, read_header
from sphygmo_train.readers.headers import split_cell, without_ending
from sphygmo_train.readers.lab_files import is_lab_file, read_lab_file
from sphygmo_train.readers.long_lines import read_long_lines
from sphygmo_train.readers.matlab import read_matlab
from sphygmo_train.readers.numpy_files import read_numpy
from sphygmo_train.readers.signal_file import ARTERIAL, Piece, SignalFile
from sphygmo_train.readers.uci import as_uci_record
from sphygmo_train.readers.variables import Variables, table_of_variables
from sphygmo_train.readers.workbook import is_workbook, read_workbook


def open_signals(
    path: Path, hints: Hints | None = None, cell: int | None = None, sensor: Sensor | None = None
) -> SignalFile:
    """`cell` chooses among the records of a MATLAB file, or the sheets of a workbook. It counts from 1.

    With a `sensor` that sends frames, the file is a capture of its bytes.
    """
    hints, (path, named_cell) = hints or Hints(), split_cell(path)
    with naming(without_ending(path)), _naming_missing_library():
        if cell and not (path.suffix.lower() == ".mat" or (path.is_file() and is_workbook(path))):
            raise InputError("--cell is only for a MATLAB file or a workbook")
        opened: SignalFile | None
        if sensor is not None and sensor.traits.states_rate:  # A text sensor's capture is simply a log.
            from sphygmo_train.readers.capture import open_capture

            opened = open_capture(path, sensor, hints)
        elif (opened := _open_record(path, hints, cell or named_cell)) is not None:
            if sensor is not None:
                raise InputError(f"it is not a capture, so --sensor {sensor.name} does not apply")
            _refuse_flags_of_logs(hints)
        elif (found := _read_variables(path, cell or named_cell)) is None:
            return _open_table(path, path.stem, _read_rows(path, cell, hints), hints)
        elif hints != Hints(inverted=hints.inverted) or (opened := as_uci_record(*found)) is None:
            return _open_table(path, found[0], table_of_variables(found[1], hints), hints)
    if hints.inverted is None:
        return opened
    return replace(
        opened, channels=[replace(c, inverted=hints.inverted) if c.signal == Signal.PPG else c for c in opened.channels]
    )


def open_table(path: Path, hints: Hints) -> NumberTable:
    """A log, a workbook or a MATLAB file as a table, for those who look for something other than pulses in it."""
    with naming(path), _naming_missing_library():
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        if path.suffix.lower() in (".hea", ".edf", ".bdf"):
            raise InputError("only a log, a workbook or a MATLAB file can be read here; export the channel as CSV")
        found = _read_variables(path, None)
        return _read_rows(path, None, hints) if found is None else table_of_variables(found[1], hints)


@contextmanager
def _naming_missing_library() -> Iterator[None]:
    """A log needs only the base install. The libraries of other kinds are imported when such a file is met."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        extra = "lab" if library in ("pyxdf", "bioread") else "host"
        raise InputError(f'it needs {library}: in the Sphygmo checkout, run: pip install ".[{extra}]"') from error


def _refuse_flags_of_logs(hints: Hints) -> None:
    if hints.rate_hz is not None:
        raise InputError("it states its own rates; --rate is for logs and MATLAB files")
    if hints.layout is not None:
        raise InputError("it states its own channels and rates; --layout is for logs and MATLAB files")


def _open_record(path: Path, hints: Hints, cell: int | None) -> SignalFile | None:
    """A file that states its own channels and rates. `None` for any other."""
    if Path(f"{without_ending(path)}.hea").is_file():
        from sphygmo_train.readers.wfdb_records import open_wfdb

        return open_wfdb(without_ending(path), hints)
    if is_recording(path):
        opened = _open_recording(path)
    elif path.is_dir():
        raise InputError(f"{path} is a folder, and not a recording; name a file or a numbered recording in it")
    elif not path.is_file():
        raise InputError(f"there is no file {path}, and no WFDB record: {without_ending(path)}.hea does not exist")
    elif path.suffix.lower() in (".edf", ".bdf", ".rec"):
        from sphygmo_train.readers.edf import open_edf

        return open_edf(path, hints)
    elif path.suffix.lower() == ".vital":
        from sphygmo_train.readers.vital import open_vital

        opened = open_vital(path)
    else:
        from sphygmo_train.readers.pulsedb import is_pulsedb, open_pulsedb

        if path.suffix.lower() != ".mat" or not is_pulsedb(path):
            return None
        opened = open_pulsedb(path, cell)
    if hints.columns or hints.ppg_name or hints.ecg_name:
        raise InputError("its channels are fixed, so --columns, --ppg and --ecg do not apply")
    return opened


def _read_variables(path: Path, cell: int | None) -> tuple[str, Variables] | None:
    """The record's name and its arrays, if the file holds whole arrays rather than a sample to a row."""
    if path.suffix.lower() == ".mat":
        variables, number = read_matlab(path, cell)
        return (path.stem if number is None else f"{path.stem}-{number}"), variables
    if path.suffix.lower() in (".npy", ".npz"):
        return path.stem, read_numpy(path)
    rows = None if is_workbook(path) or is_lab_file(path) else read_long_lines(path)
    return None if rows is None else (path.stem, rows)


def _read_rows(path: Path, sheet: int | None, hints: Hints) -> NumberTable:
    if is_lab_file(path):
        _refuse_flags_of_logs(hints)
        return read_lab_file(path)
    return read_workbook(path, sheet, hints) if is_workbook(path) else read_text_table(path, hints)


def _open_recording(folder: Path) -> SignalFile:
    header, start = read_header(folder)
    nothing = {channel.signal: np.zeros(0, np.int32) for channel in header.channels}

    def pieces() -> Iterator[Piece]:
        return (Piece(nothing | event) for event in read_events(folder, header.channels) if isinstance(event, dict))

    return SignalFile(folder.name, list(header.channels), None, pieces, start=Timestamp.of(start) if start else None)


def _open_table(path: Path, name: str, table: NumberTable, hints: Hints) -> SignalFile:
    log = Log(table, hints)
    plan = log.find_signals()
    columns, arterial = [column for column in plan.columns if column.role != ARTERIAL], plan.column(ARTERIAL)
    notes = [f"read by the layout {table.layout_name}"] if table.layout_name else []
    notes += [str(plan), *plan.notes, *log.timing.notes]

    def pieces() -> Iterator[Piece]:
        with naming(path):
            for values in log.values([column.source for column in plan.columns]):
                counts = {Signal(column.role): column.counts(values[column.source.index]) for column in columns}
                raw = {Signal(c.role): values[c.source.index] for c in columns if c.role in (Signal.PPG, Signal.ECG)}
                yield Piece(counts, None if arterial is None else values[arterial.source.index] * arterial.scale, raw)
        notes.extend(log.notes)

    arterial_rate_hz = None if arterial is None else arterial.source.pace.rate_hz
    return SignalFile(name, [column.channel for column in columns], arterial_rate_hz, pieces, notes, log.timing.start)
