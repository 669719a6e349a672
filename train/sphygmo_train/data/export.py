"""Signals as WFDB records."""

import math
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from sphygmo_edge.channels import (
    ACC_COUNTS_PER_G,
    ACC_SIGNALS,
    CUFF_COUNTS_PER_MMHG,
    LEAD_OFF,
    MAX_COUNT,
    Channel,
    Signal,
)
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_train.data.records import Record

_NAMES = {Signal.PPG: "PLETH", Signal.ECG: "ECG", Signal.CUFF: "CUFF"} | {s: s.upper() for s in ACC_SIGNALS}
_UNITS = {Signal.CUFF: ("mmHg", CUFF_COUNTS_PER_MMHG)} | dict.fromkeys(ACC_SIGNALS, ("g", ACC_COUNTS_PER_G))
"""Each signal's unit, and the counts in one of it. A PPG and an ECG have no unit."""
_INVALID = -MAX_COUNT - 1


def export_wfdb(record: Record, path: Path) -> list[Path]:
    """Write the sensor's own counts, with the PPG turned upright and each channel's delay taken out.

    In WFDB, every rate must be a multiple of the record's frame rate. If the rates share no such rate of 1 Hz or more,
    each channel gets a record of its own. Returns the paths of the records.
    """
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.name):
        raise InputError(f"{path.name!r} cannot name a WFDB record: use letters, digits, - and _")
    if not record.duration_s:
        raise InputError(f"{record.name} holds less than a second")
    frame_millihz = math.gcd(*(channel.rate_millihz for channel in record.channels))
    groups = (
        {path: record.channels} if frame_millihz >= 1000 else {Path(f"{path}_{c.signal}"): [c] for c in record.channels}
    )
    if taken := [name for name in groups if Path(f"{name}.hea").exists()]:
        raise InputError(f"{taken[0]}.hea exists already; give another name")
    for name, channels in groups.items():
        _write(record, channels, name)
    return list(groups)


def _write(record: Record, channels: Sequence[Channel], path: Path) -> None:
    frame_millihz = math.gcd(*(channel.rate_millihz for channel in channels))
    per_frame = [channel.rate_millihz // frame_millihz for channel in channels]
    signals = [record.counts[c.signal][c.samples_before(c.delay_ms) :] for c in channels]
    frames = min(len(counts) // count for counts, count in zip(signals, per_frame, strict=True))
    digital = [
        np.where(counts > LEAD_OFF, counts * (-1 if channel.inverted else 1), _INVALID)[: frames * count].astype(
            np.int64
        )
        for channel, counts, count in zip(channels, signals, per_frame, strict=True)
    ]
    units = [_UNITS.get(channel.signal, ("NU", 1)) for channel in channels]
    samples = (
        {"e_d_signal": digital, "samps_per_frame": per_frame}
        if max(per_frame) > 1
        else {"d_signal": np.column_stack(digital)}
    )
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrsamp(
            path.name,
            frame_millihz / 1000,
            [unit for unit, _ in units],
            [_NAMES[channel.signal] for channel in channels],
            fmt=["24"] * len(channels),
            adc_gain=[gain for _, gain in units],
            baseline=[0] * len(channels),
            write_dir=folder,
            **samples,
        )
        for ending in (".dat", ".hea"):  # the header last, so that it never names a file that is not whole
            write_atomically(Path(f"{path}{ending}"), Path(folder, path.name + ending).read_bytes())
