"""How often the same wearer goes on after a break, and how often another person does.

    python benchmarks/breaks.py INDEX --set mimic2 --split validation
    python benchmarks/breaks.py WRIST_INDEX --set aist --visits

The monitor gets two minutes of PPG with a cuff reading at their start, four minutes of nothing, and then more PPG.
Usually that is the same record, four minutes on. With --visits it is the same person's next recording of that day;
the index then has the columns record, set, person, start, sbp_mmhg and dbp_mmhg, and the error is printed too.
For another person, the second part is taken from each of two other people.
With --noise the sensor does not say that it is off: for 50 s it sees noise as large as the pulse, at the same level.
"""

import argparse
import csv
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sphygmo_edge import LEAD_OFF, MISSING, Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.channels import Samples
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_host.table import pair
from sphygmo_train.data.records import load_record

_BEFORE_S, _BREAK_S, _AFTER_S, _LEAST_AFTER_S = 120, 240, 180, 60
_NOISE_S, _LEAST_READINGS = 50, 5


class Trial(NamedTuple):
    person: str
    channel: Channel
    before: Samples
    after: Samples
    cuff_before_mmhg: tuple[float, float] = (120, 80)
    cuff_after_mmhg: tuple[float, float] = (120, 80)


def read_ppg(path: Path) -> tuple[Channel, Samples]:
    record = load_record(path).only([Signal.PPG])
    return record.channels[0], record.counts[Signal.PPG]


def within_records(folder: Path, rows: list[dict[str, str]]) -> list[Trial]:
    trials = []
    for row in rows:
        channel, ppg = read_ppg(folder / row["record"])
        off, on = channel.samples_before(1000 * _BEFORE_S), channel.samples_before(1000 * (_BEFORE_S + _BREAK_S))
        if len(ppg) - on >= _LEAST_AFTER_S * channel.rate_hz:
            trials.append(Trial(row["person"], channel, ppg[:off], ppg[on:].copy()))
    return trials


def between_visits(folder: Path, rows: list[dict[str, str]]) -> list[Trial]:
    trials = []
    for first, second in pairwise(sorted(rows, key=lambda row: (row["person"], row["start"]))):
        if (first["person"], first["start"][:10]) == (second["person"], second["start"][:10]):
            (channel, before), (_, after) = (read_ppg(folder / row["record"]) for row in (first, second))
            cuffs_mmhg = [(float(row["sbp_mmhg"]), float(row["dbp_mmhg"])) for row in (first, second)]
            before = before[-channel.samples_before(1000 * _BEFORE_S) :]
            trials.append(Trial(first["person"], channel, before, after, *cuffs_mmhg))
    return trials


def pressure_after(bundle: Bundle, trial: Trial, after: Samples, noisy: bool) -> list[float]:
    """The median pressure after the break, or NaN if there was hardly any."""
    gap, most = (trial.channel.samples_before(1000 * span_s) for span_s in (_BREAK_S, _AFTER_S))
    monitor = Monitor([trial.channel], bundle, [Calibration(0, *trial.cuff_before_mmhg)])
    seen = np.full(gap, MISSING, np.int32)
    if noisy:
        valid, length = trial.before[trial.before > LEAD_OFF], trial.channel.samples_before(1000 * _NOISE_S)
        seen = np.random.default_rng(0).normal(valid.mean(), valid.std(), length).astype(np.int32)
    monitor.push({Signal.PPG: np.concatenate((trial.before, seen))})
    said_mmhg = [(one.sbp_mmhg, one.dbp_mmhg) for one in monitor.push({Signal.PPG: after[:most]}) if one.sbp_mmhg]
    return np.median(np.array(said_mmhg), axis=0).tolist() if len(said_mmhg) >= _LEAST_READINGS else [np.nan] * 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--set", required=True)
    parser.add_argument("--split", default="validation")
    parser.add_argument("--visits", action="store_true")
    parser.add_argument("--noise", action="store_true")
    parser.add_argument("--model", default="tracker")
    arguments = parser.parse_args()
    with arguments.index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == arguments.set]
    rows = [row for row in rows if row.get("split", arguments.split) == arguments.split]
    trials = (between_visits if arguments.visits else within_records)(arguments.index.parent, rows)
    bundle = load_bundle(arguments.model)
    same_mmhg = np.array([pressure_after(bundle, trial, trial.after, arguments.noise) for trial in trials])
    others_mmhg = np.array(
        [
            pressure_after(bundle, trial, other.after, arguments.noise)
            for number, trial in enumerate(trials)
            for step in (len(trials) // 3, len(trials) // 2)
            if (other := trials[(number + step) % len(trials)]).person != trial.person
        ]
    )
    for name, said_mmhg in (("the same person", same_mmhg), ("another person", others_mmhg)):
        print(f"{name} goes on in {np.isfinite(said_mmhg[:, 0]).mean():.3f} of {len(said_mmhg)} breaks")
    if arguments.visits:
        held_mmhg, truth_mmhg = np.array([(t.cuff_before_mmhg, t.cuff_after_mmhg) for t in trials]).swapaxes(0, 1)
        for name, said_mmhg in (("MAE", np.where(np.isnan(same_mmhg), held_mmhg, same_mmhg)), ("held", held_mmhg)):
            print(f"{name}: {pair(np.abs(said_mmhg - truth_mmhg).mean(axis=0), 2)} mmHg")


if __name__ == "__main__":
    main()
