"""A file of signals that is read piece by piece, and the names that its channels go by."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import (
    ACC_COUNTS_PER_G,
    ACC_SIGNALS,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Channel,
    Samples,
    Signal,
    to_counts,
)
from sphygmo_edge.text.units import g_per_unit, mmhg_per_unit

Floats = NDArray[np.float64]
ARTERIAL = "abp"
_NAMES = {
    Signal.PPG.value: ("PLETH", "PPG"),
    Signal.ECG.value: ("II", "MLII", "ECG", "EKG", "I", "III", "V", "AVF", "AVL", "AVR", "MCL"),
    ARTERIAL: ("ABP", "ART", "BP"),
}
"""The preferred name comes first."""


@dataclass(frozen=True)
class Piece:
    counts: dict[Signal, Samples]
    arterial_mmhg: Floats | None = None


@dataclass(frozen=True)
class SignalFile:
    name: str
    channels: list[Channel]
    arterial_rate_hz: float | None
    pieces: Callable[[], Iterator[Piece]]
    notes: list[str] = field(default_factory=list)
    """What was worked out or passed over, for the user. Reading may add to it."""
    start: datetime | None = None
    start_clock_s: float | None = None


def choose_channels(names: Sequence[str | None]) -> dict[str, int]:
    """The place of the PPG, the ECG and the arterial line among a file's channels. Of equals, the first is used."""
    words = [re.findall(r"[A-Z]+", (name or "").split(",")[0].upper()) or [""] for name in names]
    # "ECG II" goes by its lead; numbers, as in "V5" and "ECG 1", do not count.
    keys = [
        parts[-1]
        if len(parts) == 1 or (parts[0] == "ECG" and parts[-1] in _NAMES["ecg"])
        else parts[0] * (parts[0] in ("ECG", "EKG", "PLETH", "PPG"))
        for parts in words
    ]
    chosen = {
        role: next((keys.index(name) for name in wanted if name in keys), None) for role, wanted in _NAMES.items()
    }
    plain = [re.sub(r"[^A-Z]", "", (name or "").upper()) for name in names]
    axes = {s.value: plain.index(name) for s in ACC_SIGNALS if (name := f"ACC{s[-1].upper()}") in plain}
    return {role: index for role, index in chosen.items() if index is not None} | (axes if len(axes) == 3 else {})


def unit_factor(role: str, unit: str | None) -> float:
    """What turns a channel's values into mmHg or g. Other signals keep their unit."""
    convert = mmhg_per_unit if role == ARTERIAL else g_per_unit if role in ACC_SIGNALS else None
    return (convert and convert(unit or "")) or 1.0


class Digitiser:
    """Physical values to counts, less the first valid one: no count depends on a later sample."""

    def __init__(self, counts_per_unit: float) -> None:
        self._counts_per_unit = counts_per_unit
        self._offset: float | None = None

    def process(self, values: Floats) -> Samples:
        if self._offset is None and (valid := np.isfinite(values)).any():
            self._offset = float(values[valid.argmax()])
        return to_counts((values - (self._offset or 0)) * self._counts_per_unit)


def physical_file(
    name: str,
    rates_hz: dict[str, float],
    gains: dict[str, float],
    read: Callable[[], Iterator[dict[str, Floats]]],
    notes: list[str],
    start: datetime | None = None,
) -> SignalFile:
    """From a reader that gives physical values by role. `gains` are the file's own steps for each unit."""
    signals = [signal for signal in (Signal.PPG, Signal.ECG) if signal in rates_hz]
    axes = [axis for axis in ACC_SIGNALS if MIN_RATE_HZ <= rates_hz.get(axis, 0) <= MAX_RATE_HZ]

    def pieces() -> Iterator[Piece]:
        digitisers = {signal: Digitiser(gains[signal]) for signal in signals}
        for values in read():
            counts = {signal: digitisers[signal].process(values[signal]) for signal in signals}
            counts |= {axis: to_counts(values[axis] * ACC_COUNTS_PER_G) for axis in axes}
            yield Piece(counts, values.get(ARTERIAL))

    clock_s = None if start is None else 3600 * start.hour + 60 * start.minute + start.second + start.microsecond / 1e6
    return SignalFile(
        name, [Channel(s, rates_hz[s]) for s in signals + axes], rates_hz.get(ARTERIAL), pieces, notes, start, clock_s
    )
