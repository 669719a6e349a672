"""Signals written as WFDB, EDF or CSV. Each writer returns what to tell the user, and overwrites nothing."""

import io
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import wfdb

from sphygmo_edge.channels import MAX_COUNT, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_train.readers.signal_file import END_TEXT, EQUIPMENT, GAP_TEXT, INVERTED_PPG, Floats

_CSV_ROWS = 2**14


@dataclass(frozen=True)
class Trace:
    """One whole channel, in its unit or in the sensor's own counts. A gap is NaN."""

    role: str
    unit: str
    rate_hz: float
    values: Floats
    steps_per_unit: float
    inverted: bool = False

    @property
    def label(self) -> str:
        """Readers take PLETH to be upright, so counts that fall at each pulse need another name."""
        return self.role.upper() if self.role != Signal.PPG else INVERTED_PPG if self.inverted else "PLETH"

    @property
    def rate_millihz(self) -> int:
        return round(1000 * self.rate_hz)

    def steps(self, count: int) -> Floats:
        """The values as whole numbers, with a gap after them to make up `count`."""
        return np.pad(np.rint(self.values * self.steps_per_unit), (0, count - len(self.values)), constant_values=np.nan)


def _refuse_existing(paths: Iterable[Path]) -> None:
    if taken := next(filter(Path.exists, paths), None):
        raise InputError(f"{taken} exists already; give another name")


def _in_frames(traces: Sequence[Trace], frame_millihz: int) -> list[Floats]:
    """The steps of each trace, made up to one whole number of frames."""
    sizes = [trace.rate_millihz // frame_millihz for trace in traces]
    frames = max(math.ceil(len(trace.values) / size) for trace, size in zip(traces, sizes, strict=True))
    return [trace.steps(frames * size) for trace, size in zip(traces, sizes, strict=True)]


def _local(start: datetime | None) -> datetime | None:
    """WFDB and EDF have no zone, and are read in this computer's."""
    return start and start.astimezone().replace(tzinfo=None)


def write_wfdb(traces: Sequence[Trace], path: Path, start: datetime | None) -> list[str]:
    """Each rate must be a multiple of the frame rate. If that would be under 1 Hz, each channel gets a record."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.name):
        raise InputError(f"{path.name!r} cannot name a WFDB record: use letters, digits, - and _")
    together = math.gcd(*(trace.rate_millihz for trace in traces)) >= 1000
    groups = {path: traces} if together else {Path(f"{path}_{trace.role}"): [trace] for trace in traces}
    _refuse_existing(Path(f"{name}{ending}") for name in groups for ending in (".hea", ".dat"))
    for name, group in groups.items():
        # Other programs look for an upright PLETH, so one follows counts that fall at each pulse.
        upright = [replace(trace, values=-trace.values, inverted=False) for trace in group if trace.inverted]
        _write_record([*group, *upright], name, _local(start))
    return [f"Wrote {name}.hea" for name in groups]


def _write_record(traces: Sequence[Trace], path: Path, start: datetime | None) -> None:
    frame_millihz = math.gcd(*(trace.rate_millihz for trace in traces))
    per_frame, steps = [trace.rate_millihz // frame_millihz for trace in traces], _in_frames(traces, frame_millihz)
    bits = 32 if any((np.abs(values) > MAX_COUNT).any() for values in steps) else 24
    digital = [np.nan_to_num(values, nan=-(2 ** (bits - 1))).astype(np.int64) for values in steps]
    samples = (
        {"e_d_signal": digital, "samps_per_frame": per_frame}
        if max(per_frame) > 1
        else {"d_signal": np.column_stack(digital)}
    )
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrsamp(
            path.name,
            frame_millihz / 1000,
            [trace.unit or "NU" for trace in traces],
            [trace.label for trace in traces],
            fmt=[str(bits)] * len(traces),
            adc_gain=[trace.steps_per_unit for trace in traces],
            baseline=[0] * len(traces),
            base_datetime=start,
            write_dir=folder,
            **samples,
        )
        for ending in (".dat", ".hea"):  # the header last, so that it never names a file that is not whole
            write_atomically(Path(f"{path}{ending}"), Path(folder, path.name + ending).read_bytes())


def write_edf(traces: Sequence[Trace], path: Path, start: datetime | None) -> list[str]:
    """EDF+ with 16 bits a sample, or BDF+ with 24 if the name ends so."""
    _refuse_existing([path])
    is_bdf, told, signals = path.suffix.lower() == ".bdf", [], []
    frame_millihz = math.gcd(1000, *(trace.rate_millihz for trace in traces))
    end_s = max(len(trace.values) / trace.rate_hz for trace in traces)
    annotations, start = [edfio.EdfAnnotation(round(end_s, 6), None, END_TEXT)], _local(start)
    try:
        for trace, steps in zip(traces, _in_frames(traces, frame_millihz), strict=True):
            signal, coarser = _edf_signal(trace, steps, 24 if is_bdf else 16)
            signals.append(signal)
            if coarser > 1 and not trace.unit:
                told.append(f"warning: {trace.label} is rounded to {coarser} of its steps; WFDB and CSV keep them all")
            edges = np.flatnonzero(np.diff(np.isnan(steps), prepend=False, append=False)) / trace.rate_hz
            annotations += [
                edfio.EdfAnnotation(round(first_s, 6), round(last_s - first_s, 6), GAP_TEXT + trace.label)
                for first_s, last_s in edges.reshape(-1, 2).tolist()
            ]
        (edfio.Bdf if is_bdf else edfio.Edf)(
            signals,
            recording=edfio.Recording(startdate=start.date() if start else None, equipment_code=EQUIPMENT),
            starttime=start.time() if start else None,
            data_record_duration=1000 // frame_millihz,
            annotations=annotations,
        ).write(content := io.BytesIO())
    except ValueError as error:
        raise InputError(f"{path} cannot hold these signals ({error}); write WFDB or CSV") from error
    write_atomically(path, content.getvalue())
    return [*told, f"Wrote {path}"]


def _edf_signal(trace: Trace, steps: Floats, bits: int) -> tuple[Any, int]:
    """The signal, and how many of the trace's steps make one of its own. In a gap it holds the value before."""
    known = np.isfinite(steps)
    held = steps[np.maximum.accumulate(np.where(known, np.arange(len(steps)), known.argmax()))]
    held = np.nan_to_num(held)
    low, span = float(held.min()), float(np.ptp(held)) or 1.0
    coarser, least = math.ceil(span / (2**bits - 1)), -(2 ** (bits - 1))
    count = math.ceil(span / coarser)
    signal = (edfio.BdfSignal if bits == 24 else edfio.EdfSignal)(
        held / trace.steps_per_unit,
        trace.rate_hz,
        label=trace.label,
        physical_dimension=trace.unit,
        physical_range=(low / trace.steps_per_unit, (low + count * coarser) / trace.steps_per_unit),
        digital_range=(least, least + count),
    )
    return signal, coarser


def write_csv(traces: Sequence[Trace], path: Path, start: datetime | None) -> list[str]:
    """Channels of several rates each get a column of times, which the shipped layout "sphygmo" reads."""
    _refuse_existing([path])
    one_rate = len({trace.rate_hz for trace in traces}) == 1
    names = ["time"] * (start is not None) + ["t_s"] * one_rate
    for trace in traces:
        suffix = ("inverted" if trace.inverted else "upright") if trace.role == Signal.PPG else trace.unit.lower()
        names += [f"t_{trace.role}_s"] * (not one_rate) + [f"{trace.role}_{suffix}".rstrip("_")]
    longest = max(traces, key=lambda trace: len(trace.values))

    def times_s(trace: Trace, first: int) -> list[float]:
        return [row / trace.rate_hz for row in range(first, min(first + _CSV_ROWS, len(trace.values)))]

    def pieces() -> Iterator[bytes]:
        yield f"{','.join(names)}\n".encode()
        for first in range(0, len(longest.values), _CSV_ROWS):
            columns = []
            if start is not None:
                moments = (start + timedelta(seconds=t_s) for t_s in times_s(longest, first))
                columns.append([moment.isoformat(timespec="microseconds") for moment in moments])
            for trace in traces:
                if not one_rate or trace is traces[0]:
                    columns.append([f"{t_s:.6f}" for t_s in times_s(longest if one_rate else trace, first)])
                values = trace.values[first : first + _CSV_ROWS].tolist()
                columns.append(["" if math.isnan(value) else f"{value:.12g}" for value in values])
            yield "".join(",".join(row) + "\n" for row in zip_longest(*columns, fillvalue="")).encode()

    write_atomically(path, pieces())
    return [f"Wrote {path}"]
