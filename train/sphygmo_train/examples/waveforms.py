"""Input waves from the device's own signal path, paired with the arterial pressure waveform."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples, Signal, to_counts
from sphygmo_edge.dsp.filters import COUNT_SHIFT, MovingMeanQ31
from sphygmo_edge.errors import InputError
from sphygmo_train.data.index import Entry
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import COUNTS_PER_MMHG, Prepared, load_prepared

CHECK_SAMPLES = 600 * RATE_HZ
_CHECK_RUNS = 12
_UPSTROKE_AFTER_BEAT = {Signal.PPG: 4, Signal.ECG: 12}
"""Where the target's steepest rise is put, in samples after the input's beat: late enough to be caused by it."""
_CENTRE_MMHG, _SD_MMHG = 90.0, 18.0
_MAX_HELD_SAMPLES = 60_000_000
"""This bounds the memory. Of a larger set, an equal part of each record is used."""
_MIN_RECORD_S = 120


@dataclass(frozen=True)
class Example:
    """One record at 125 Hz. `usable` marks samples with good inputs and a believable reference."""

    waves_q31: dict[Signal, Samples]
    target_mmhg: Floats
    usable: NDArray[np.bool_]

    def part(self, start: int, stop: int) -> "Example":
        waves_q31 = {signal: wave[start:stop].copy() for signal, wave in self.waves_q31.items()}
        return Example(waves_q31, self.target_mmhg[start:stop].copy(), self.usable[start:stop].copy())

    def usable_starts(self, length: int) -> NDArray[np.intp]:
        """Where a usable stretch of `length` samples can begin."""
        bad_before = np.concatenate(([0], np.cumsum(~self.usable)))
        return np.flatnonzero(bad_before[length:] == bad_before[: max(len(bad_before) - length, 0)])


def make_example(prepared: Prepared, signals: Sequence[Signal], mean_samples: int) -> Example:
    """The inputs, and the pressure shifted in time to follow the first signal's beats.

    Bedside monitors delay each channel by an amount that differs between records; unshifted, no one network
    could fit them all.
    """
    good = np.repeat([good for _, good in prepared.seconds(signals)], RATE_HZ)
    believable = np.repeat(np.isfinite(prepared.windows_mmhg[:, 0]), WINDOW_S * RATE_HZ)[: len(good)]
    wave_q31 = prepared.arrays["pressure_q31"] if "pressure_q31" in prepared.arrays else _stand_in_q31(prepared)
    pressure_mmhg = MovingMeanQ31(mean_samples).process(wave_q31) / (COUNTS_PER_MMHG << COUNT_SHIFT)

    beats = prepared.arrays[f"{signals[0]}_beats"]
    beats = beats[(beats > 2 * RATE_HZ) & (beats < len(good) - 2 * RATE_HZ)]
    lags = np.arange(-RATE_HZ * 5 // 4, RATE_HZ * 3 // 4)
    rises_mmhg = np.diff(pressure_mmhg)[beats[believable[beats], None] + lags].sum(axis=0)
    shift = _UPSTROKE_AFTER_BEAT[signals[0]] - int(lags[rises_mmhg.argmax()])
    usable = good & np.roll(believable, shift)
    usable[: abs(shift)] = usable[len(usable) - abs(shift) :] = False
    if not usable.any():
        raise InputError(f"record {prepared.name} has no good signal beside a believable reference")
    waves_q31 = {signal: prepared.arrays[f"{signal}_wave_q31"] for signal in signals}
    return Example(waves_q31, np.roll(pressure_mmhg, shift), usable)


def _stand_in_q31(prepared: Prepared) -> Samples:
    """For a reference without a wave: the PPG, stretched in each 10 s to run from the true DBP to the true SBP."""
    prepared.require([Signal.PPG])
    ppg = prepared.arrays["ppg_wave_q31"].astype(np.float64)
    count = len(ppg) // (WINDOW_S * RATE_HZ)
    pieces = ppg[: count * WINDOW_S * RATE_HZ].reshape(count, 5, -1)
    foot, peak = np.median(pieces.min(axis=2), axis=1), np.median(pieces.max(axis=2), axis=1)
    sbp_mmhg, dbp_mmhg = np.nan_to_num(prepared.windows_mmhg[:count]).T
    gain = (sbp_mmhg - dbp_mmhg) / np.maximum(peak - foot, 1)
    wave_mmhg = np.clip(dbp_mmhg[:, None] + (pieces.reshape(count, -1) - foot[:, None]) * gain[:, None], 0, 300)
    return to_counts(np.pad(wave_mmhg.ravel(), (0, len(ppg) - wave_mmhg.size)) * COUNTS_PER_MMHG) << COUNT_SHIFT


def levelled_examples(
    entries: Sequence[Entry], signals: Sequence[Signal], mean_samples: int, workers: Workers
) -> dict[Entry, Example]:
    """An example for each usable record, all scaled to the same mean pressure and spread.

    On the device the calibration supplies a person's own, so a network for many people should not spend
    its weights on guessing them.
    """
    work = partial(_levelled, signals, mean_samples, _MAX_HELD_SAMPLES // len(entries))
    return dict(workers.map(work, entries, "preparing"))


def _levelled(signals: Sequence[Signal], mean_samples: int, most_samples: int, entry: Entry) -> Example:
    example = make_example(load_prepared(entry.path), signals, mean_samples)
    usable_mmhg = example.target_mmhg[example.usable]
    standard = (example.target_mmhg - usable_mmhg.mean()) / usable_mmhg.std()
    start = max(len(standard) - most_samples, 0) // 2
    return replace(example, target_mmhg=_CENTRE_MMHG + _SD_MMHG * standard).part(start, start + most_samples)


def split_in_time(example: Example, name: str) -> tuple[Example, Example, Example]:
    """The paper's protocol: two thirds to train, a sixth to stop the training, and the last sixth to score."""
    sixth = len(example.usable) // 6
    if len(example.usable) < _MIN_RECORD_S * RATE_HZ:
        raise InputError(f"record {name} is shorter than the {_MIN_RECORD_S} s that training needs")
    # The shifted target wraps round at the very end.
    return (
        example.part(0, 4 * sixth),
        example.part(4 * sixth, 5 * sixth),
        example.part(5 * sixth, 6 * sixth - 2 * RATE_HZ),
    )


def draw_stretches(examples: Sequence[Example], count: int, length: int, rng: np.random.Generator) -> list[Example]:
    """`count` usable stretches at random places, spread evenly over the examples."""
    fit_for_use = [(e, places.astype(np.int32)) for e in examples if len(places := e.usable_starts(length))]
    if not fit_for_use:
        raise InputError(f"no record has {length / RATE_HZ:g} s of good signal beside a believable reference")
    chosen = [fit_for_use[i] for i in np.resize(rng.permutation(len(fit_for_use)), count)]
    starts = [int(rng.choice(places)) for _, places in chosen]
    return [example.part(start, start + length) for (example, _), start in zip(chosen, starts, strict=True)]


def ten_minute_runs(examples: Sequence[Example]) -> Iterable[dict[Signal, Samples]]:
    """Ten-minute inputs for checking a quantized loop. Each joins up to three records, repeated if they are short."""
    for i in range(min(_CHECK_RUNS, len(examples))):
        group = examples[i::_CHECK_RUNS][:3]
        yield {s: np.resize(np.concatenate([e.waves_q31[s] for e in group]), CHECK_SAMPLES) for s in group[0].waves_q31}
