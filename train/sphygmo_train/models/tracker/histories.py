"""What the tracker would have seen in each 10 s of a record, beside the true pressure."""

import math
import zlib
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from sphygmo_edge.calibration.pairing import WINDOW_S as READING_S
from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ, MISSING, Signal, to_counts
from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S
from sphygmo_edge.estimators.estimator import Observation, middle_half_mean
from sphygmo_edge.estimators.tracker.features import FEATURES, PulseObserver
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import ArterialLine, Record, read_whole
from sphygmo_train.data.reference import WINDOW_S, Floats, reference_windows
from sphygmo_train.data.reference_files import load_reference
from sphygmo_train.examples.prepared import Prepared, load_prepared, prepare
from sphygmo_train.readers.opening import open_signals

_BATCH_S = 120


@dataclass(frozen=True)
class RecordWindows:
    """One record, as a row for each window of 10 s. What is not known is NaN."""

    truth_mmhg: Floats
    now: NDArray[np.floating[Any]]
    """The features behind the reading in the middle of the window."""
    cuff_mmhg: Floats
    """What an ideal cuff would report at the window's start."""
    anchor: NDArray[np.floating[Any]]
    """The features that this calibration would be paired with."""

    @property
    def learnable(self) -> NDArray[np.bool_]:
        """Which windows have both good pulses and a believable pressure."""
        return np.asarray(~np.isnan(self.truth_mmhg[..., 0] + self.now[..., 0]))

    @property
    def can_calibrate(self) -> NDArray[np.bool_]:
        """At the start of which windows a cuff reading could have been taken and paired."""
        return np.asarray(~np.isnan(self.cuff_mmhg[..., 0] + self.anchor[..., 0]))


def load_history(entry: Entry, variant: int = 0) -> RecordWindows:
    """Variant 0 is the record as it is. Each other variant is a copy at another pace, as if from another sensor."""

    def compute() -> Arrays:
        if variant == 0:
            return vars(make_history(load_prepared(entry.path)))
        rng = np.random.default_rng([variant, zlib.crc32(entry.path.name.encode())])
        file = open_signals(entry.path)
        record, reference = read_whole(file), load_reference(file, entry.path)
        if record.arterial is not None:  # Only a reference in the record itself changes its pace with it.
            record = _at_another_pace(record, rng)
            reference = replace(reference, windows_mmhg=reference_windows(record.require_arterial("training")))
        return vars(make_history(prepare(as_another_sensor(record, rng), reference)))

    return RecordWindows(**cached(entry.path, f"tracker history {variant} {FEATURES}", compute))


def make_history(prepared: Prepared) -> RecordWindows:
    """Run the device's own feature code over a record, and summarize it as the device would in each window."""
    observer, seconds = PulseObserver(), prepared.seconds([Signal.PPG])
    seen: list[Observation] = []
    while batch := list(islice(seconds, _BATCH_S)):
        seen += chain.from_iterable(observer.process(*zip(*batch, strict=True)))
    times_s = [observation.t_s for observation in seen]

    def summary_before(end_s: float, span_s: float, least: int) -> Floats:
        chosen = seen[bisect_left(times_s, end_s - span_s) : bisect_right(times_s, end_s)]
        return middle_half_mean(chosen) if len(chosen) >= least else np.full(FEATURES, np.nan)

    truth_mmhg = prepared.windows_mmhg
    starts_s = range(0, len(truth_mmhg) * WINDOW_S, WINDOW_S)
    span = CALIBRATION_SPAN_S // WINDOW_S
    cuff_mmhg = [
        truth_mmhg[i - span : i].mean(axis=0) if i >= span else (np.nan, np.nan) for i in range(len(truth_mmhg))
    ]
    now = np.array([summary_before(start_s + WINDOW_S / 2, READING_S - 0.5, 3) for start_s in starts_s], np.float32)
    anchor = np.array([summary_before(start_s, CALIBRATION_SPAN_S, 8) for start_s in starts_s], np.float32)
    return RecordWindows(truth_mmhg, now, np.array(cuff_mmhg), anchor)


def _at_another_pace(record: Record, rng: np.random.Generator) -> Record:
    """The same samples, played up to an eighth faster or slower."""
    pace, line = math.exp(rng.uniform(-0.12, 0.12)), record.require_arterial("training")
    if not all(MIN_RATE_HZ <= channel.rate_hz * pace <= MAX_RATE_HZ for channel in record.channels):
        return record
    channels = [replace(channel, rate_hz=channel.rate_hz * pace) for channel in record.channels]
    return replace(record, channels=channels, arterial=ArterialLine(line.rate_hz * pace, line.pressure_mmhg))


def as_another_sensor(record: Record, rng: np.random.Generator) -> Record:
    """The PPG with another gain, rate, band and noise."""
    record.require([Signal.PPG], "the tracker")
    rate_hz = next(channel.rate_hz for channel in record.channels if channel.signal == Signal.PPG)
    lost = record.counts[Signal.PPG] == MISSING
    first = record.counts[Signal.PPG][lost.argmin()]
    ppg = np.where(lost, 0.0, record.counts[Signal.PPG] - float(first))
    ppg = signal.sosfilt(signal.butter(2, min(rng.uniform(5, 16), 0.4 * rate_hz), fs=rate_hz, output="sos"), ppg)
    # A positive share adds a high-pass; a negative one undoes part of the monitor's own.
    slow = signal.sosfilt(signal.butter(1, rng.uniform(0.2, 0.8), fs=rate_hz, output="sos"), ppg)
    ppg = ppg - rng.uniform(-1.5, 1) * slow
    new_rate_hz = float(rng.choice([25, 50, 64, 100, 125, 125]))
    places = np.arange(0, len(ppg), rate_hz / new_rate_hz)
    ppg = np.interp(places, np.arange(len(ppg)), ppg)
    size = float(np.median(np.abs(ppg - np.roll(ppg, round(new_rate_hz / 4))))) or 1.0
    ppg = (ppg / size + rng.normal(0, rng.uniform(0, 0.04), len(ppg))) * 10 ** rng.uniform(1.5, 3.5)
    counts = to_counts(np.where(lost[np.minimum(places.astype(np.intp), len(lost) - 1)], np.nan, ppg))
    channels = [replace(c, rate_hz=new_rate_hz) if c.signal == Signal.PPG else c for c in record.channels]
    return replace(record, channels=channels, counts=record.counts | {Signal.PPG: counts})
