"""Finding a record's reference, and reading it. docs/own-study.md lists the kinds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, Calibration, Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.log import Log, naming
from sphygmo_edge.logs.roles import Hints, list_names
from sphygmo_edge.logs.units import mmhg_per_unit
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.path import SignalPath
from sphygmo_edge.storage.recording import is_recording
from sphygmo_train.data.alignment import align_beats, doubt_about
from sphygmo_train.data.records import ArterialLine, read_whole
from sphygmo_train.data.reference import (
    WINDOW_S,
    Floats,
    Reference,
    ReferenceKind,
    find_arterial_beats,
    find_beats_in_pieces,
    window_means,
    window_medians,
)
from sphygmo_train.data.reference_table import is_reference_table, read_reference_table
from sphygmo_train.data.typed_readings import read_typed_readings
from sphygmo_train.readers.headers import without_ending
from sphygmo_train.readers.opening import open_signals, open_table
from sphygmo_train.readers.signal_file import ARTERIAL, SignalFile

REFERENCE_MARK = "-reference"
_LOG_ENDINGS, _RECORD_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".mat"), (".hea", ".edf", ".bdf", ".vital")
_CHECKED_BEATS, _RECHECKED_BEATS = 600, 6000
"""How many of the PPG's beats are set beside the arterial line in the same file: at first, and if they do not fit."""
_SHORT_GAPS_S = 60
_SLOWEST_BEAT_S, _EVEN_S = 1.6, 0.004


def find_reference_file(record: Path) -> Path | None:
    """NAME-reference with any ending that can be read, NAME.cuff.csv, or NAME.csv unless that is the record itself."""
    record = without_ending(record)
    name = record.stem if record.is_file() else record.name
    names = [f"{name}{REFERENCE_MARK}{ending}" for ending in _RECORD_ENDINGS + _LOG_ENDINGS]
    names += [f"{name}.cuff.csv", f"{name}.csv"]
    return next((path for path in map(record.parent.joinpath, names) if path != record and path.is_file()), None)


def load_reference(file: SignalFile, path: Path) -> Reference:
    """The reference of the record that was opened from `path`. The record is read piece by piece.

    An arterial line in the record comes first, then a file beside it, and then a recording's typed readings.
    """
    name, lengths = without_ending(path).name, Counter[Signal]()

    def arterial_pieces() -> Iterator[Floats]:
        for piece in file.pieces():
            lengths.update({signal: len(counts) for signal, counts in piece.counts.items()})
            if piece.arterial_mmhg is not None:
                yield piece.arterial_mmhg

    beats, arterial_s = find_beats_in_pieces(arterial_pieces(), file.arterial_rate_hz or 1)
    duration_s = min((lengths[c.signal] * 1000 // c.rate_millihz for c in file.channels), default=0)
    if file.arterial_rate_hz is not None:
        doubt = _doubt(file, beats.t_s[beats.believable])
        warnings = (f"the pressure wave of {name} does not seem to belong to its PPG: {doubt}",) if doubt else ()
        windows_mmhg = window_medians(beats, arterial_s)
        return Reference(name, ReferenceKind.ARTERIAL, duration_s, windows_mmhg, beats, warnings=warnings)
    if not duration_s:
        raise InputError(f"record {name} has no second of PPG or ECG")
    if (beside := find_reference_file(path)) is not None:
        return (_of_table if is_reference_table(beside) else _of_wave)(name, duration_s, file, beside)
    if is_recording(path):
        return _of_recording(name, duration_s, path)
    table = f"{path.stem if path.is_file() else name}{'.cuff' * (path.suffix == '.csv')}.csv"
    raise InputError(
        f"record {name} has no arterial pressure (ABP or ART), and no table {table} of t_s,sbp_mmhg,dbp_mmhg beside it"
    )


def read_wave(path: Path) -> ArterialLine:
    """The pressure wave of a file that need hold nothing else."""
    if path.suffix.lower() in _RECORD_ENDINGS:
        return read_whole(open_signals(path)).require_arterial("a reference")
    with naming(path):
        log = Log(open_table(path, Hints()), Hints())
        named = [source for role in (ARTERIAL, Signal.CUFF) for source in log.sources if source.role == role]
        if not named and len(log.sources) > 1:
            raise InputError(
                f"its columns ({list_names(log.table.names)}) are neither t_s,sbp_mmhg,dbp_mmhg nor a pressure wave, "
                "whose column is called abp_mmhg"
            )
        source = (named or log.sources)[0]
        values = np.concatenate([piece[source.index] for piece in log.values([source])])
        return ArterialLine(source.pace.rate_hz, values * (mmhg_per_unit(source.name) or 1))


def reference_wave(record: Path, reference: Reference) -> ArterialLine | None:
    """The wave in a file of its own, moved onto the record's clock. `None` for any other reference."""
    path = find_reference_file(record)
    if reference.kind is not ReferenceKind.WAVE or reference.alignment is None or path is None:
        return None
    line, t_s = read_wave(path), np.arange(reference.duration_s * RATE_HZ) / RATE_HZ
    places = reference.alignment.to_reference_s(t_s) * line.rate_hz
    return ArterialLine(RATE_HZ, np.interp(places, np.arange(len(line.pressure_mmhg)), line.pressure_mmhg, 0, 0))


def _of_wave(name: str, duration_s: int, file: SignalFile, path: Path) -> Reference:
    beats = find_arterial_beats(read_wave(path))
    if not beats.believable.any():
        raise InputError(f"{path} is neither a table of t_s,sbp_mmhg,dbp_mmhg nor a believable pressure wave in mmHg")
    if (alignment := align_beats(_beats_s(file, [Signal.PPG, Signal.ECG]), beats.t_s)) is None:
        raise InputError(
            f"the beats of {path.name} cannot be aligned with those of record {name}: the two do not belong together, "
            "share under a minute or two, or have a rhythm too even to tell one beat from another"
        )
    beats = replace(beats, t_s=alignment.to_record_s(beats.t_s))
    beats = beats.take((beats.t_s >= 0) & (beats.t_s < duration_s))
    return Reference(
        name, ReferenceKind.WAVE, duration_s, window_medians(beats, duration_s), beats, alignment=alignment
    )


def _of_table(name: str, duration_s: int, file: SignalFile, path: Path) -> Reference:
    table = read_reference_table(path, duration_s)
    if table.roles is not None:
        return _of_cuff_readings(name, duration_s, table.readings(Role.CALIBRATE), table.readings(Role.CHECK))
    rows, steps_s, alignment, warnings = table.rows.copy(), np.diff(table.rows[:, 0]), None, []
    # Rows that come as unevenly as heartbeats are one for each beat, and so can be aligned as a wave's beats are.
    if len(steps_s) > 2 and np.median(steps_s) < _SLOWEST_BEAT_S and np.abs(np.diff(steps_s)).mean() > _EVEN_S:
        if alignment := align_beats(_beats_s(file, [Signal.PPG, Signal.ECG]), np.unique(rows[:, 0])):
            rows[:, 0] = alignment.to_record_s(rows[:, 0])
        else:
            warnings.append(
                f"the rows of {path.name} do not fit the beats of {name}, so its times are used as they are"
            )
    if bad := np.isnan(rows[:, 1]).sum():
        warnings.append(f"{bad} of the {len(rows)} rows of {path.name} have no possible pressure, and are left out")
    windows_mmhg = window_means(rows[~np.isnan(rows[:, 1])], duration_s)
    return Reference(name, ReferenceKind.TABLE, duration_s, windows_mmhg, alignment=alignment, warnings=(*warnings,))


def _of_recording(name: str, duration_s: int, folder: Path) -> Reference:
    """As on the device, a reading that calibrates first checks the estimate before it."""
    typed = read_typed_readings(folder)
    if not typed.roles:
        raise InputError(f"no cuff reading was entered during the recording {name}")
    calibrations = [reading for reading, role in typed.roles.items() if role is Role.CALIBRATE]
    reference = _of_cuff_readings(name, duration_s, calibrations, [one for one in typed.roles if one.t_s > 0])
    gaps = f"the recording {name} has gaps, which are closed up, so its calibrations count as younger than they were"
    return replace(reference, typed=True, warnings=(gaps,) * (typed.skipped_s > _SHORT_GAPS_S))


def _of_cuff_readings(
    name: str, duration_s: int, calibrations: Sequence[Calibration], checks: Sequence[Calibration]
) -> Reference:
    """A reading from just before or after the record stands for its first or its last 30 s."""
    end_s = duration_s // WINDOW_S * WINDOW_S
    rows = [
        (min(max(reading.t_s, CALIBRATION_SPAN_S), end_s) - back_s, reading.sbp_mmhg, reading.dbp_mmhg)
        for reading in {*calibrations, *checks}
        for back_s in range(WINDOW_S // 2, CALIBRATION_SPAN_S, WINDOW_S)
    ]
    windows_mmhg = window_means(np.array(sorted(rows)).reshape(-1, 3), duration_s)
    return Reference(name, ReferenceKind.CUFF, duration_s, windows_mmhg, None, tuple(calibrations), tuple(checks))


def _doubt(file: SignalFile, arterial_s: Floats) -> str | None:
    """A record often begins with junk, so a doubt stands only if more of the record bears it out."""

    def doubt_in(count: int) -> str | None:
        return doubt_about(_beats_s(file, [Signal.PPG], count, from_s=arterial_s[0]), arterial_s)

    return doubt_in(_RECHECKED_BEATS) if len(arterial_s) and doubt_in(_CHECKED_BEATS) else None


def _beats_s(file: SignalFile, signals: Sequence[Signal], most: float = np.inf, from_s: float = 0) -> Floats:
    """The beats that the device finds in the good seconds of the first of these signals that the record has."""
    channel = next((c for signal in signals for c in file.channels if c.signal == signal), None)
    if channel is None:
        return np.zeros(0)
    path, signal, beats = SignalPath([channel]), channel.signal, list[int]()
    for second in (second for piece in file.pieces() for second in path.push({signal: piece.counts[signal]})):
        if second.traces[signal].status is Status.OK and second.t_s >= from_s:
            beats += second.traces[signal].beats
        if len(beats) >= most:
            break
    return (np.array(beats, np.float64) - path.delay_samples) / RATE_HZ
