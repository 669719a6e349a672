"""A file of signals that is read piece by piece, whatever its kind."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import (
    ACC_COUNTS_PER_G,
    ACC_SIGNALS,
    MAX_COUNT,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Channel,
    Samples,
    Signal,
    to_counts,
)
from sphygmo_edge.logs.timestamps import Timestamp

Floats = NDArray[np.float64]
ARTERIAL = "abp"
INVERTED_PPG = "PPG_INVERTED"
"""What an export calls raw counts that fall at each pulse."""
EQUIPMENT, GAP_TEXT, END_TEXT = "Sphygmo", "No signal: ", "Recording ends"
"""EDF has no value for a missing sample, so the files that bear this equipment code mark their gaps in annotations."""
_HEADROOM = 16


@dataclass(frozen=True)
class Piece:
    counts: dict[Signal, Samples]
    arterial_mmhg: Floats | None = None
    raw: Mapping[Signal, Floats] = field(default_factory=dict)
    """The file's own values of the PPG and the ECG, where `counts` may have been shifted or scaled to fit 24 bits."""


@dataclass(frozen=True)
class SignalFile:
    name: str
    channels: list[Channel]
    arterial_rate_hz: float | None
    pieces: Callable[[], Iterator[Piece]]
    """Reads the file from its start."""
    notes: list[str] = field(default_factory=list)
    """What was worked out or passed over, for the user. Reading may add to it."""
    start: Timestamp | None = None
    """When the first sample was taken, as far as the file says."""


class _Digitiser:
    """Physical values to the file's own steps, less the first valid value. Plain counts that fit are kept as they are.

    Files of 24 or 32 bits can fill their whole range, which would not fit in our 24 bits. So if the first piece that
    varies is that large, its steps are made coarser, by a power of two.
    """

    def __init__(self, counts_per_unit: float) -> None:
        self._counts_per_unit = counts_per_unit
        self._offset: float | None = None
        self._fitted = False

    def process(self, values: Floats) -> Samples:
        if not self._fitted and len(valid := values[np.isfinite(values)]):
            if self._offset is None:
                is_plain = self._counts_per_unit == 1 and np.abs(valid).max() < MAX_COUNT / 2
                self._offset = 0.0 if is_plain else float(valid[0])
            if reach := float(np.abs(valid - self._offset).max()) * self._counts_per_unit:
                if reach > MAX_COUNT / 2:
                    self._counts_per_unit /= 2.0 ** math.ceil(min(np.log2(reach * _HEADROOM / MAX_COUNT), 200))
                self._fitted = bool(np.ptp(valid)) or reach > MAX_COUNT / 2
        return to_counts((values - (self._offset or 0)) * self._counts_per_unit)


def physical_file(
    name: str,
    rates_hz: Mapping[str, float],
    gains: Mapping[str, float],
    read: Callable[[], Iterator[dict[str, Floats]]],
    notes: list[str],
    start: datetime | None = None,
) -> SignalFile:
    """From a reader that gives physical values by role: pressure in mmHg, and acceleration in g.

    `gains` are the file's own steps for each unit of the PPG and the ECG.
    """
    signals = [signal for signal in (Signal.PPG, Signal.ECG) if signal in rates_hz]
    axes = [axis for axis in ACC_SIGNALS if axis in rates_hz]
    if axes and not (len({rates_hz[axis] for axis in axes}) == 1 and MIN_RATE_HZ <= rates_hz[axes[0]] <= MAX_RATE_HZ):
        notes.append(f"the accelerometer is left out, since it needs one rate, from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
        axes = []

    def pieces() -> Iterator[Piece]:
        digitisers = {signal: _Digitiser(gains[signal]) for signal in signals}
        for values in read():
            counts = {signal: digitisers[signal].process(values[signal]) for signal in signals}
            counts |= {axis: to_counts(values[axis] * ACC_COUNTS_PER_G) for axis in axes}
            yield Piece(counts, values.get(ARTERIAL), {s: np.rint(values[s] * gains[s]) for s in signals})

    channels = [Channel(signal, rates_hz[signal]) for signal in signals + axes]
    return SignalFile(name, channels, rates_hz.get(ARTERIAL), pieces, notes, Timestamp.of(start) if start else None)
