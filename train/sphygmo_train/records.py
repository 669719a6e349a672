"""WFDB records as the integer streams that a sensor would have sent."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from sphygmo_edge.channels import Channel, Samples, Signal, to_counts
from sphygmo_edge.errors import InputError
from sphygmo_train.index import without_ending

_NAMES = {
    Signal.PPG: ("PLETH", "PPG"),
    Signal.ECG: (
        "II",
        "MLII",
        "ECG",
        "ECG II",
        "I",
        "III",
        "V",
        "V5",
        "V2",
        "V1",
        "AVF",
        "AVL",
        "AVR",
        "MCL1",
    ),
}
"""Channel names for each signal, the preferred one first."""
_ARTERIAL_NAMES = ("ABP", "ART", "BP")


@dataclass(frozen=True)
class ArterialLine:
    rate_hz: float
    pressure_mmhg: NDArray[np.float64]


@dataclass(frozen=True)
class Record:
    name: str
    channels: list[Channel]
    counts: dict[Signal, Samples]
    arterial: ArterialLine | None

    @property
    def duration_s(self) -> int:
        """The whole seconds that every channel has."""
        return min((len(self.counts[c.signal]) * 1000 // c.rate_millihz for c in self.channels), default=0)

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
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
        for signal in signals:
            if signal not in self.counts:
                raise InputError(f"record {self.name} has no {signal.upper()}, which {user} needs")

    def require_arterial(self, user: str) -> ArterialLine:
        if self.arterial is None:
            raise InputError(f"record {self.name} has no arterial pressure (ABP or ART), which {user} needs")
        return self.arterial


def load_record(path: Path) -> Record:
    """Read the record whose header is `path` + ".hea". The name of one of its files will do too."""
    path = without_ending(path)
    if not Path(f"{path}.hea").is_file():
        raise InputError(f"no WFDB record at {path}: {path}.hea does not exist")
    try:
        source = wfdb.rdrecord(str(path.absolute()), smooth_frames=False)
    except FileNotFoundError as error:
        raise InputError(f"record {path} is incomplete: {error.filename} does not exist") from error
    except Exception as error:  # wfdb raises many types, Exception itself among them
        raise InputError(f"record {path} is damaged or cut short: {error}") from error
    if not source.sig_name or source.e_p_signal is None:
        raise InputError(f"record {path} holds no signals")

    channels, counts = [], {}
    for signal, names in _NAMES.items():
        if (index := _find(source, names)) is not None:
            channels.append(Channel(signal, source.fs * source.samps_per_frame[index]))
            counts[signal] = _counts(source, index)
    arterial = None
    if (index := _find(source, _ARTERIAL_NAMES)) is not None:
        arterial = ArterialLine(source.fs * source.samps_per_frame[index], source.e_p_signal[index])
    return Record(path.name, channels, counts, arterial)


def _find(source: Any, wanted: tuple[str, ...]) -> int | None:
    names = [(name or "").split(",")[0].strip().upper() for name in source.sig_name]
    return next((names.index(name) for name in wanted if name in names), None)


def _counts(source: Any, index: int) -> Samples:
    """Scale by the header's gain and shift by the first valid sample: no count depends on a later one."""
    values = source.e_p_signal[index]
    valid = np.isfinite(values)
    # Segments with different gains leave no gain in the joined header; 1/4096 of a mV or NU is fine enough.
    gain = abs(source.adc_gain[index]) if source.adc_gain and source.adc_gain[index] else 4096
    if source.fmt and source.fmt[index] == "32" and (source.adc_res[index] or 32) > 23:
        gain /= 2 ** ((source.adc_res[index] or 32) - 23)
    return to_counts((values - (values[valid.argmax()] if valid.any() else 0)) * gain)
