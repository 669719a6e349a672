"""A record after the device's signal path, with its arterial reference. Every kind of example starts from this."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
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
from sphygmo_train.data.records import ArterialLine, Record, load_record
from sphygmo_train.data.reference import WINDOW_S, ArterialBeats, Floats, find_arterial_beats, reference_windows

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
    def arterial_beats(self) -> ArterialBeats:
        return ArterialBeats(*(self.arrays[f"arterial_{name}"] for name in ArterialBeats.__annotations__))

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
    return Prepared(path.name, cached(path, "signal path", lambda: prepare(load_record(path)).arrays))


def prepare(record: Record) -> Prepared:
    line = record.require_arterial("training")
    windows_mmhg = reference_windows(line)
    duration_s = min(record.duration_s, len(windows_mmhg) * WINDOW_S)
    if not duration_s:
        raise InputError(f"record {record.name} has no {WINDOW_S} s of PPG or ECG")
    seconds = list(SignalPath(record.channels).push(record.between(0, duration_s * 1000)))
    arrays: Arrays = {
        "t_s": np.array([second.t_s for second in seconds]),
        "windows_mmhg": windows_mmhg,
        "pressure_q31": _resampled_q31(line)[: duration_s * RATE_HZ],
        **{f"arterial_{name}": values for name, values in vars(find_arterial_beats(line)).items()},
    }
    for signal in record.counts:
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
