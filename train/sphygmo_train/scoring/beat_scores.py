"""How well a beat detector agrees with annotations or with the arterial line."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.signals.path import SignalPath
from sphygmo_train.data.records import ArterialLine, Record
from sphygmo_train.data.reference import Floats, find_arterial_beats

TOLERANCE_S = 0.15
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Tally:
    """True beats that were found, true beats that were not, and found beats that are not true."""

    matched: int = 0
    missed: int = 0
    extra: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.matched + other.matched, self.missed + other.missed, self.extra + other.extra)

    @property
    def f1(self) -> float:
        return 2 * self.matched / max(2 * self.matched + self.missed + self.extra, 1)


def detect_beats_s(record: Record, signal: Signal) -> Floats:
    """The beat times that the device finds in one channel."""
    path = SignalPath([channel for channel in record.channels if channel.signal == signal])
    beats = [beat for second in path.push({signal: record.counts[signal]}) for beat in second.traces[signal].beats]
    return (np.array(beats, np.float64) - path.delay_samples) / RATE_HZ


def annotated_beats_s(path: Path) -> Floats:
    """The times of the beats in a WFDB record's `.atr` annotations."""
    notes = wfdb.rdann(str(path), "atr")
    return np.array([at / notes.fs for at, s in zip(notes.sample, notes.symbol, strict=True) if s in _BEAT_SYMBOLS])


def _distances_s(found_s: Floats, truth_s: Floats) -> Floats:
    """The time from each true beat to the nearest found one."""
    padded_s = np.concatenate(([-np.inf], found_s, [np.inf]))
    after = np.searchsorted(padded_s, truth_s)
    return np.minimum(truth_s - padded_s[after - 1], padded_s[after] - truth_s)


def score_r_peaks(found_s: Floats, truth_s: Floats) -> Tally:
    """Match found beats to true ones, one to one, within 150 ms."""
    matched = next_found = 0
    for true_s in truth_s:
        next_found = max(next_found, int(np.searchsorted(found_s, true_s - TOLERANCE_S)))
        if next_found < len(found_s) and found_s[next_found] <= true_s + TOLERANCE_S:
            matched += 1
            next_found += 1
    return Tally(matched, len(truth_s) - matched, len(found_s) - matched)


def score_pulses(found_s: Floats, line: ArterialLine) -> Tally:
    """Match to arterial beats after removing the record's one constant delay between the channels.

    Stretches where the arterial line is not believable are left out, for true and found beats alike.
    """
    beats = find_arterial_beats(line)
    truth_s = beats.t_s[beats.believable]
    if not len(truth_s):
        return Tally()
    delays_s = np.arange(-0.5, 1.2, 0.01)
    misfit = [np.minimum(_distances_s(found_s - delay_s, truth_s), TOLERANCE_S).sum() for delay_s in delays_s]
    found_s = found_s - delays_s[np.argmin(misfit)]
    following = np.searchsorted(beats.t_s + TOLERANCE_S, found_s)
    judged = np.append(beats.believable, False)[following] & (found_s >= beats.t_s[0] - TOLERANCE_S)
    return score_r_peaks(found_s[judged], truth_s)
