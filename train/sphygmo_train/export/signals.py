"""Any file of signals, written again as WFDB, EDF, BDF or CSV, with its own counts, its start and its cuff readings."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, CUFF_COUNTS_PER_MMHG, LEAD_OFF, Signal
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.logs.calibrations import format_calibrations
from sphygmo_train.data.reference_files import find_reference_file
from sphygmo_train.data.reference_table import is_reference_table
from sphygmo_train.export.writers import Trace, write_csv, write_edf, write_wfdb
from sphygmo_train.readers.headers import without_ending
from sphygmo_train.readers.signal_file import ARTERIAL, Floats, SignalFile

_WRITERS = {
    "": write_wfdb,
    ".hea": write_wfdb,
    ".dat": write_wfdb,
    ".edf": write_edf,
    ".bdf": write_edf,
    ".csv": write_csv,
}
_UNITS = {Signal.CUFF: ("mmHg", CUFF_COUNTS_PER_MMHG)} | dict.fromkeys(ACC_SIGNALS, ("g", ACC_COUNTS_PER_G))
"""Each signal's unit, and the counts in one of it. A PPG and an ECG have no unit."""
_ARTERIAL_STEPS_PER_MMHG = 100


def export_signals(
    file: SignalFile, source: Path, out: Path, start: datetime | None, cuffs: Mapping[Calibration, Role]
) -> list[str]:
    """Writes `file`, which was opened from `source`, in the format that `out` ends in. Returns what to tell the user.

    Without `cuffs`, a table of cuff readings that lies beside the source is copied. No file is overwritten.
    """
    if (write := _WRITERS.get(out.suffix.lower())) is None:
        raise InputError(f"{out.name} must end in .edf, .bdf or .csv, or in .hea or nothing for WFDB")
    beside = find_reference_file(source)
    table = _as_table(cuffs) if cuffs else beside.read_bytes() if beside and is_reference_table(beside) else None
    # NAME.csv may hold the signals themselves, as the export does, or its source, or an earlier export.
    table_path = out.with_suffix(".csv")
    if out.suffix.lower() == ".csv" or (table_path.is_file() and not is_reference_table(table_path)):
        table_path = out.with_suffix(".cuff.csv")
    if table and table_path.exists() and table_path.read_bytes() != table:
        raise InputError(f"{table_path} exists already, and the cuff readings belong there; give another name")
    traces = _read_traces(file)
    if max(len(trace.values) / trace.rate_hz for trace in traces) < 1:
        raise InputError(f"{file.name} holds less than a second")
    told = write(traces, without_ending(out), start)
    if table and not table_path.exists():
        write_atomically(table_path, table)
    return told + [f"The cuff readings are in {table_path}"] * bool(table)


def _as_table(cuffs: Mapping[Calibration, Role]) -> bytes:
    """The role says that these are a cuff's readings, and not a continuous reference."""
    header, *rows = format_calibrations(cuffs).splitlines()
    return "".join(
        [f"{header},role\n", *(f"{row},{role}\n" for row, role in zip(rows, cuffs.values(), strict=True))]
    ).encode()


def _read_traces(file: SignalFile) -> list[Trace]:
    """Each channel's delay is taken out, so that all begin at the start."""
    parts: dict[str, list[Floats]] = {role: [np.zeros(0)] for role in (ARTERIAL, *Signal)}
    for piece in file.pieces():
        for signal, counts in piece.counts.items():
            values = piece.raw.get(signal, counts) / _UNITS.get(signal, ("", 1))[1]
            parts[signal].append(np.where(counts > LEAD_OFF, values, np.nan))
        parts[ARTERIAL] += [] if piece.arterial_mmhg is None else [piece.arterial_mmhg]
    traces = []
    for channel in file.channels:
        values = np.concatenate(parts.pop(channel.signal))[channel.samples_before(channel.delay_ms) :]
        unit, steps = _UNITS.get(channel.signal) or ("", _steps_per_unit(values))
        traces.append(Trace(channel.signal, unit, channel.rate_millihz / 1000, values, steps, channel.inverted))
    if file.arterial_rate_hz is not None:
        mmhg = np.concatenate(parts[ARTERIAL])
        mmhg[~(np.abs(mmhg) < 1000)] = np.nan
        traces.append(Trace(ARTERIAL, "mmHg", round(file.arterial_rate_hz, 3), mmhg, _ARTERIAL_STEPS_PER_MMHG))
    return traces


def _steps_per_unit(values: Floats) -> float:
    """The least power of ten that makes whole numbers of the values, as far as 31 bits allow. For counts it is 1."""
    known = values[np.isfinite(values)]
    most = int(np.floor(np.log10((2**31 - 1) / (np.abs(known).max(initial=0) or 1))))
    whole = (n for n in range(most) if np.allclose(known * 10.0**n, np.rint(known * 10.0**n), rtol=1e-12, atol=0))
    return 10.0 ** next(whole, most)
