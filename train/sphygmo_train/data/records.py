"""Whole records, as the integer streams that a sensor would have sent."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_train.readers.opening import open_signals
from sphygmo_train.readers.signal_file import SignalFile


@dataclass(frozen=True)
class ArterialLine:
    """The pressure measured inside an artery, which is the reference for training and scoring. A gap is NaN."""

    rate_hz: float
    pressure_mmhg: NDArray[np.float64]


@dataclass(frozen=True)
class Record:
    """The counts of each channel, at that channel's own rate."""

    name: str
    channels: list[Channel]
    counts: dict[Signal, Samples]
    arterial: ArterialLine | None

    @property
    def duration_s(self) -> int:
        """The whole seconds that every channel has."""
        return min((len(self.counts[c.signal]) * 1000 // c.rate_millihz for c in self.channels), default=0)

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        """The samples taken from `start_ms` up to, but not at, `stop_ms`."""
        return {
            c.signal: self.counts[c.signal][c.samples_before(start_ms) : c.samples_before(stop_ms)]
            for c in self.channels
        }

    def only(self, signals: Iterable[Signal]) -> "Record":
        kept = set(signals) & self.counts.keys()
        return Record(
            self.name, [c for c in self.channels if c.signal in kept], {s: self.counts[s] for s in kept}, self.arterial
        )

    def require(self, signals: Iterable[Signal], user: str) -> None:
        """Raises unless the record has these signals. `user` is what needs them, for the message."""
        for signal in signals:
            if signal not in self.counts:
                raise InputError(f"record {self.name} has no {signal.upper()}, which {user} needs")

    def require_arterial(self, user: str) -> ArterialLine:
        if self.arterial is None:
            raise InputError(f"record {self.name} has no arterial pressure (ABP or ART), which {user} needs")
        return self.arterial


def load_record(path: str | Path) -> Record:
    """Read a whole file of signals into memory.

    Args:
        path: A WFDB record, an EDF or MATLAB file, a workbook, a recording's folder, or a log that shows its own rate.
            docs/files.md lists the kinds. `Part_1.mat#12` means the twelfth record in that MATLAB file.

    Returns:
        A record whose `channels` and `counts` are what a `Monitor` takes. Its `arterial` is the pressure of an arterial
        line, if the file has one. An accelerometer's counts are thousandths of a g.

    Raises:
        InputError: If the file cannot be read. The message names the cause.

    Example:
        record = load_record("bidmc/bidmc09")
        readings = Monitor(record.channels, load_bundle()).push(record.counts)
    """
    return read_whole(open_signals(Path(path)))


def read_whole(file: SignalFile) -> Record:
    pieces = list(file.pieces())
    counts = {
        c.signal: np.concatenate([np.zeros(0, np.int32), *(p.counts[c.signal] for p in pieces)]) for c in file.channels
    }
    arterial = None
    if file.arterial_rate_hz is not None:
        pressures_mmhg = [piece.arterial_mmhg for piece in pieces if piece.arterial_mmhg is not None]
        arterial = ArterialLine(file.arterial_rate_hz, np.concatenate([np.zeros(0), *pressures_mmhg]))
    return Record(file.name, file.channels, counts, arterial)
