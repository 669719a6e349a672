"""A record after the device's signal path, with its reference. Every kind of example starts from this."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Signal, to_counts
from sphygmo_edge.dsp.filters import COUNT_SHIFT
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.path import Second, SignalPath, Trace
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.records import ArterialLine, Record, read_whole
from sphygmo_train.data.reference import WINDOW_S, ArterialBeats, Floats, Reference
from sphygmo_train.data.reference_files import load_reference, reference_wave
from sphygmo_train.readers.opening import open_signals

COUNTS_PER_MMHG = 1000
_WAVES = ("wave_q31", "unfiltered_q31")


@dataclass(frozen=True)
class Prepared:
    name: str
    arrays: Arrays

    @property
    def duration_s(self) -> int:
        return len(self.arrays["t_s"])

    @property
    def windows_mmhg(self) -> Floats:
        return self.arrays["windows_mmhg"]

    @property
    def cuff_readings(self) -> Floats:
        """The time, SBP and DBP of each real cuff reading. There are none if the reference is continuous."""
        return self.arrays["cuff_readings"]

    @property
    def arterial_beats(self) -> ArterialBeats | None:
        """Only a pressure wave has them. For a table, use `pressures_at_mmhg`."""
        if "arterial_t_s" not in self.arrays:
            return None
        return ArterialBeats(*(self.arrays[f"arterial_{name}"] for name in ArterialBeats.__annotations__))

    def pressures_at_mmhg(self, t_s: float) -> Floats:
        """SBP, DBP and MAP of the 10 s that hold this time, or NaN. MAP is a third of the way up from DBP."""
        sbp_mmhg, dbp_mmhg = self.windows_mmhg[min(int(t_s // WINDOW_S), len(self.windows_mmhg) - 1)]
        return np.array([sbp_mmhg, dbp_mmhg, dbp_mmhg + (sbp_mmhg - dbp_mmhg) / 3])

    def require(self, signals: Iterable[Signal]) -> None:
        for signal in signals:
            if f"{signal}_wave_q31" not in self.arrays:
                raise InputError(f"record {self.name} has no {signal.upper()}, which this model needs")

    def seconds(self, signals: Iterable[Signal]) -> Iterator[tuple[Second, bool]]:
        """Each second as the signal path gave it, and whether all of `signals` were good in it."""
        needed = list(signals)
        self.require(needed)
        lanes = {}
        for signal in (s for s in Signal if f"{s}_wave_q31" in self.arrays):
            beats, ends = self.arrays[f"{signal}_beats"].tolist(), self.arrays[f"{signal}_beat_ends"].tolist()
            waves, unfiltered = (self.arrays[f"{signal}_{name}"].reshape(-1, RATE_HZ) for name in _WAVES)
            parts = [beats[start:end] for start, end in pairwise([0, *ends])]
            lanes[signal] = map(Trace, waves, parts, map(Status, self.arrays[f"{signal}_status"].tolist()), unfiltered)
        for t_s in self.arrays["t_s"].tolist():
            traces = {signal: next(lane) for signal, lane in lanes.items()}
            yield Second(t_s, traces, None), all(traces[signal].status == Status.OK for signal in needed)


def load_prepared(path: Path) -> Prepared:
    def compute() -> Arrays:
        file = open_signals(path)
        record, reference = read_whole(file), load_reference(file, path)
        return prepare(replace(record, arterial=record.arterial or reference_wave(path, reference)), reference).arrays

    return Prepared(path.name, cached(path, "signal path and reference", compute))


def prepare(record: Record, reference: Reference) -> Prepared:
    windows_mmhg = reference.windows_mmhg
    duration_s = min(record.duration_s, len(windows_mmhg) * WINDOW_S)
    if not duration_s:
        raise InputError(f"record {record.name} has no {WINDOW_S} s of PPG or ECG")
    seconds = list(SignalPath(record.channels).push(record.between(0, duration_s * 1000)))
    arrays: Arrays = {
        "t_s": np.array([second.t_s for second in seconds]),
        "windows_mmhg": windows_mmhg,
        "cuff_readings": np.array([astuple(one)[:3] for one in reference.cuff_readings], np.float64).reshape(-1, 3),
    }
    if reference.beats is not None:
        arrays |= {f"arterial_{name}": values for name, values in vars(reference.beats).items()}
    if record.arterial is not None:
        arrays["pressure_q31"] = _resampled_q31(record.arterial)[: duration_s * RATE_HZ]
    for signal in seconds[0].traces:
        traces = [second.traces[signal] for second in seconds]
        arrays |= {f"{signal}_{name}": np.concatenate([getattr(trace, name) for trace in traces]) for name in _WAVES}
        arrays[f"{signal}_beats"] = np.array([beat for trace in traces for beat in trace.beats], np.int64)
        arrays[f"{signal}_beat_ends"] = np.cumsum([len(trace.beats) for trace in traces])
        arrays[f"{signal}_status"] = np.array([trace.status.value for trace in traces])
    return Prepared(record.name, arrays)


def _resampled_q31(line: ArterialLine) -> np.typing.NDArray[np.int32]:
    rate_millihz = Channel(Signal.CUFF, line.rate_hz).rate_millihz
    pressure_q31 = to_counts(np.nan_to_num(line.pressure_mmhg) * COUNTS_PER_MMHG) << COUNT_SHIFT
    resampler = ResamplerQ31(rate_millihz, least_delay_samples(rate_millihz))
    return np.concatenate([resampler.process(pressure_q31[i : i + 2**16]) for i in range(0, len(pressure_q31), 2**16)])
