"""F1 of our beat detectors beside SleepECG and NeuroKit2 (install the `peers` extra).

    python benchmarks/beats.py --annotated FOLDER --index INDEX.csv --split test

R peaks are scored against the annotations of the records in FOLDER, and PPG pulses against the believable
beats of the arterial line in the index's mimic2 records.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg

from sphygmo_edge.channels import Signal
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.records import Record, load_record
from sphygmo_train.data.reference import Floats
from sphygmo_train.scoring.beat_scores import Tally, annotated_beats_s, detect_beats_s, score_pulses, score_r_peaks

Detector = Callable[[Record], Floats]


def peer(signal: Signal, find: Callable[[Floats, float], Floats]) -> Detector:
    def detect(record: Record) -> Floats:
        rate_hz = next(channel.rate_hz for channel in record.channels if channel.signal == signal)
        return np.asarray(find(record.counts[signal].astype(float), rate_hz)) / rate_hz

    return detect


def neurokit_r_peaks(ecg: Floats, rate_hz: float) -> Floats:
    clean = neurokit2.ecg_clean(ecg, sampling_rate=rate_hz)
    return np.asarray(neurokit2.ecg_findpeaks(clean, sampling_rate=rate_hz)["ECG_R_Peaks"])


def neurokit_pulses(ppg: Floats, rate_hz: float) -> Floats:
    clean = neurokit2.ppg_clean(ppg, sampling_rate=rate_hz)
    return np.asarray(neurokit2.ppg_findpeaks(clean, sampling_rate=rate_hz)["PPG_Peaks"])


def report(title: str, tallies: list[Tally]) -> None:
    total = sum(tallies, Tally())
    worst = min(tally.f1 for tally in tallies)
    print(f"{title:20} F1 {total.f1:.4f}  worst record {worst:.4f}  {total}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--annotated", type=Path, required=True)
    parser.add_argument("--index", type=Path, required=True)
    parser.add_argument("--split", default="validation")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    annotated = [path.with_suffix("") for path in sorted(arguments.annotated.glob("*.atr"))]
    truths = [(load_record(path), annotated_beats_s(path)) for path in annotated]
    for name, detect in {
        "Sphygmo": lambda record: detect_beats_s(record, Signal.ECG),
        "SleepECG": peer(Signal.ECG, sleepecg.detect_heartbeats),
        "NeuroKit2": peer(Signal.ECG, neurokit_r_peaks),
    }.items():
        report(f"R peaks, {name}", [score_r_peaks(detect(record), truth_s) for record, truth_s in truths])

    entries = select_entries(read_index(arguments.index), ["mimic2"], arguments.split)
    records = [load_record(entry.path) for entry in entries]
    for name, detect in {
        "Sphygmo": lambda record: detect_beats_s(record, Signal.PPG),
        "NeuroKit2": peer(Signal.PPG, neurokit_pulses),
    }.items():
        report(f"pulses, {name}", [score_pulses(detect(r), r.require_arterial("scoring")) for r in records])


if __name__ == "__main__":
    main()
