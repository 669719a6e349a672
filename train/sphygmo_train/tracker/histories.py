"""What the tracker would have seen in each 10 s of a record, beside the true pressure."""

import zlib
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from sphygmo_edge.calibration import CALIBRATION_SPAN_S
from sphygmo_edge.channels import MISSING, Channel, Signal, to_counts
from sphygmo_edge.estimator import Observation
from sphygmo_edge.pairing import WINDOW_S as READING_S
from sphygmo_edge.pairing import median_of
from sphygmo_edge.tracker.features import FEATURES, SLOW_ARRIVAL, SLOW_S, PulseObserver
from sphygmo_train.array_files import Arrays
from sphygmo_train.cache import cached
from sphygmo_train.index import Entry
from sphygmo_train.prepared import Prepared, load_prepared, prepare
from sphygmo_train.records import Record, load_record
from sphygmo_train.reference import WINDOW_S, Floats


@dataclass(frozen=True)
class History:
    """Row i is of the window that starts at 10 i s. What is not known is NaN."""

    truth_mmhg: Floats
    now: NDArray[np.float32]
    """The features behind the reading in the middle of the window."""
    cuff_mmhg: Floats
    """What an ideal cuff would report at the window's start."""
    anchor: NDArray[np.float32]
    """The features that this calibration would be paired with."""


def load_history(entry: Entry, variant: int = 0) -> History:
    """Variant 0 is the record as it is; each other one is its PPG alone, as another sensor might give it."""

    def compute() -> Arrays:
        if variant == 0:
            return vars(make_history(load_prepared(entry.path)))
        rng = np.random.default_rng([variant, zlib.crc32(entry.path.name.encode())])
        return vars(make_history(prepare(as_another_sensor(load_record(entry.path), rng))))

    return History(**cached(entry.path, f"tracker history {variant} {FEATURES}", compute))


def make_history(prepared: Prepared) -> History:
    observer = PulseObserver()
    seen: list[Observation] = []
    for second, good in prepared.seconds([Signal.PPG]):
        observations = observer.process(second)
        seen += observations if good else ()
    times_s = [observation.t_s for observation in seen]

    def median_before(end_s: float, span_s: float, least: int) -> Floats:
        chosen = seen[bisect_left(times_s, end_s - span_s) : bisect_right(times_s, end_s)]
        return median_of(chosen) if len(chosen) >= least else np.full(FEATURES, np.nan)

    truth_mmhg = prepared.windows_mmhg
    starts_s = range(0, len(truth_mmhg) * WINDOW_S, WINDOW_S)
    span = CALIBRATION_SPAN_S // WINDOW_S
    cuff_mmhg = [
        truth_mmhg[i - span : i].mean(axis=0) if i >= span else (np.nan, np.nan) for i in range(len(truth_mmhg))
    ]
    now = np.array([median_before(start_s + WINDOW_S / 2, READING_S - 0.5, 3) for start_s in starts_s], np.float32)
    anchor = np.array([median_before(start_s, CALIBRATION_SPAN_S, 8) for start_s in starts_s], np.float32)
    for later in range(SLOW_S // WINDOW_S):  # as on the device, an anchor without a slow arrival time takes the next
        waiting = anchor[: max(len(anchor) - later, 0), SLOW_ARRIVAL]
        np.copyto(waiting, now[later:, SLOW_ARRIVAL], where=np.isnan(waiting))
    return History(truth_mmhg, now, np.array(cuff_mmhg), anchor)


def as_another_sensor(record: Record, rng: np.random.Generator) -> Record:
    """Another gain, rate, band and noise."""
    record.require([Signal.PPG], "the tracker")
    rate_hz = next(channel.rate_hz for channel in record.channels if channel.signal == Signal.PPG)
    lost = record.counts[Signal.PPG] == MISSING
    ppg = np.where(lost, 0.0, record.counts[Signal.PPG])
    ppg = signal.sosfilt(signal.butter(2, rng.uniform(4, 11), fs=rate_hz, output="sos"), ppg)
    # A positive share adds a high-pass; a negative one undoes part of the monitor's own.
    slow = signal.sosfilt(signal.butter(1, rng.uniform(0.2, 0.8), fs=rate_hz, output="sos"), ppg)
    ppg = ppg - rng.uniform(-1, 1) * slow
    new_rate_hz = float(rng.choice([25, 50, 64, 100, 125]))
    places = np.arange(0, len(ppg), rate_hz / new_rate_hz)
    ppg = np.interp(places, np.arange(len(ppg)), ppg)
    size = float(np.median(np.abs(ppg - np.roll(ppg, round(new_rate_hz / 4))))) or 1.0
    ppg = (ppg / size + rng.normal(0, rng.uniform(0, 0.04), len(ppg))) * 10 ** rng.uniform(1.5, 3.5)
    counts = to_counts(np.where(lost[np.minimum(places.astype(np.intp), len(lost) - 1)], np.nan, ppg))
    return replace(record, channels=[Channel(Signal.PPG, new_rate_hz)], counts={Signal.PPG: counts})
