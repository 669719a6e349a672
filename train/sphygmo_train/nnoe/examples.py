"""Input waves from the device's own signal path, paired with the arterial pressure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal, to_counts
from sphygmo_edge.dsp.filters import COUNT_SHIFT, MovingMeanQ31
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.nnoe.regressors import InputRegressors, NnoeSettings
from sphygmo_edge.reading import Status
from sphygmo_edge.signal_path import SignalPath
from sphygmo_train.records import ArterialLine, Record
from sphygmo_train.reference import WINDOW_S, Floats, reference_windows

_UPSTROKE_AFTER_BEAT = {Signal.PPG: 4, Signal.ECG: 12}
"""Where the target's steepest rise is put, in samples after the input's beat: late enough to be caused by it."""
_COUNTS_PER_MMHG = 1000


@dataclass(frozen=True)
class Example:
    """One record at 125 Hz. `usable` marks samples with good inputs and a believable arterial line."""

    waves_q31: dict[Signal, Samples]
    target_mmhg: Floats
    usable: NDArray[np.bool_]

    def part(self, start: int, stop: int) -> "Example":
        waves_q31 = {signal: wave[start:stop] for signal, wave in self.waves_q31.items()}
        return Example(waves_q31, self.target_mmhg[start:stop], self.usable[start:stop])

    def regressors(self, settings: NnoeSettings) -> NDArray[np.int8]:
        return InputRegressors(settings).process(self.waves_q31)

    def usable_starts(self, length: int) -> NDArray[np.intp]:
        """Where a usable stretch of `length` samples can begin."""
        bad_before = np.concatenate(([0], np.cumsum(~self.usable)))
        return np.flatnonzero(bad_before[length:] == bad_before[: max(len(bad_before) - length, 0)])


def make_example(record: Record, signals: Sequence[Signal], mean_samples: int) -> Example:
    """The pressure is shifted in time to follow the first signal's beats.

    Bedside monitors delay each channel by an amount that differs between records; unshifted, no one network
    could fit them all.
    """
    record.require(signals, "this model")
    line = record.require_arterial("training")
    path = SignalPath([channel for channel in record.channels if channel.signal in signals])
    seconds = [second.traces for second in path.push({signal: record.counts[signal] for signal in signals})]
    windows_mmhg = reference_windows(line)
    seconds = seconds[: len(windows_mmhg) * WINDOW_S]
    if not seconds:
        raise InputError(f"record {record.name} is shorter than {WINDOW_S} s")
    waves_q31 = {signal: np.concatenate([traces[signal].wave_q31 for traces in seconds]) for signal in signals}
    good = np.repeat([all(t.status == Status.OK for t in traces.values()) for traces in seconds], RATE_HZ)
    believable = np.repeat(np.isfinite(windows_mmhg[:, 0]), WINDOW_S * RATE_HZ)[: len(good)]
    pressure_mmhg = _smoothed_pressure_mmhg(line, mean_samples)[: len(good)]

    beats = np.array([beat for traces in seconds for beat in traces[signals[0]].beats], np.intp)
    beats = beats[(beats > 2 * RATE_HZ) & (beats < len(good) - 2 * RATE_HZ)]
    lags = np.arange(-RATE_HZ * 5 // 4, RATE_HZ * 3 // 4)
    rises_mmhg = np.diff(pressure_mmhg)[beats[believable[beats], None] + lags].sum(axis=0)
    shift = _UPSTROKE_AFTER_BEAT[signals[0]] - int(lags[rises_mmhg.argmax()])
    usable = good & np.roll(believable, shift)
    usable[: abs(shift)] = usable[len(usable) - abs(shift) :] = False
    return Example(waves_q31, np.roll(pressure_mmhg, shift), usable)


def _smoothed_pressure_mmhg(line: ArterialLine, mean_samples: int) -> Floats:
    rate_millihz = Channel(Signal.CUFF, line.rate_hz).rate_millihz
    pressure_q31 = to_counts(np.nan_to_num(line.pressure_mmhg) * _COUNTS_PER_MMHG) << COUNT_SHIFT
    resampled_q31 = ResamplerQ31(rate_millihz, least_delay_samples(rate_millihz)).process(pressure_q31)
    return MovingMeanQ31(mean_samples).process(resampled_q31) / (_COUNTS_PER_MMHG << COUNT_SHIFT)
