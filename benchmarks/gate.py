"""How well the quality gate holds against simulated faults in real pulses.

    python benchmarks/gate.py INDEX.csv

Each fault lasts a minute. A record counts if its PPG gives a pressure throughout without one.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from statistics import median_low

import numpy as np
from scipy import signal

from sphygmo_edge import LEAD_OFF, Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_host.bench.faults import RECOVERY_LIMIT_S
from sphygmo_host.table import Table
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import Floats

START_S, END_S, LENGTH_S, CLOSE_S = 80, 140, 190, 5
TIMES_S = np.arange((END_S - START_S) * RATE_HZ) / RATE_HZ
RNG = np.random.default_rng(1)


def sine(rate_hz: float) -> Floats:
    return np.sin(2 * np.pi * rate_hz * TIMES_S)


def noise(low_hz: float = 0.1, high_hz: float = 60) -> Floats:
    band = signal.butter(2, (low_hz, high_hz), "band", fs=RATE_HZ, output="sos")
    values: Floats = signal.sosfilt(band, RNG.normal(size=len(TIMES_S)))
    return values / float(values.std())


FAULTS: dict[str, Callable[[Floats, float], Floats]] = {
    "white noise for a pulse": lambda ppg, swing: ppg.mean() + swing * noise() / 3,
    "noise of 1 to 3 Hz for a pulse": lambda ppg, swing: ppg.mean() + swing * noise(1, 3) / 3,
    "a sine for a pulse": lambda ppg, swing: ppg.mean() + swing * sine(1.5) / 2,
    "mains hum": lambda ppg, swing: ppg + 5 * swing * sine(50),
    "a flat line": lambda ppg, _: 0 * ppg + ppg.mean(),
    "clipped at a noisy rail": lambda ppg, _: np.minimum(ppg, np.median(ppg)) + 2 * noise(),
    "no finger": lambda *_: 20 + 3 * noise(),
    "lead off": lambda ppg, _: 0 * ppg + LEAD_OFF,
    "random movement": lambda ppg, swing: ppg + swing * noise(0.5, 4),
    "the same, four times as large": lambda ppg, swing: ppg + 4 * swing * noise(0.5, 4),
    "steady movement, twice the pulse": lambda ppg, swing: ppg + swing * sine(1.8),
    "steady movement, half the pulse": lambda ppg, swing: ppg + swing * sine(1.8) / 4,
    "a random walk for a pulse": lambda ppg, swing: ppg[0] + swing * noise(0.1, 5).cumsum() / 50,
}


def answered(bundle: Bundle, ppg: Floats) -> list[bool]:
    monitor = Monitor([Channel(Signal.PPG, RATE_HZ)], bundle, [Calibration(40, 120, 80)])
    return [reading.sbp_mmhg is not None for reading in monitor.push({Signal.PPG: np.rint(ppg).astype(np.int32)})]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--split", default="validation")
    arguments = parser.parse_args()
    bundle = load_bundle()
    entries = select_entries(read_index(arguments.index), ["mimic2"], arguments.split)
    ppgs = [load_record(entry.path).counts[Signal.PPG][: LENGTH_S * RATE_HZ].astype(float) for entry in entries]
    ppgs = [ppg for ppg in ppgs if all(answered(bundle, ppg)[50:])]
    span = slice(START_S * RATE_HZ, END_S * RATE_HZ)
    rows = []
    for name, spoil in FAULTS.items():
        leaks_s, backs_s = [], []
        for ppg in ppgs:
            spoilt = ppg.copy()
            spoilt[span] = spoil(ppg[span], float(np.ptp(ppg[span.start - 10 * RATE_HZ : span.start])))
            answers = answered(bundle, spoilt)
            leaks_s.append(sum(answers[START_S + CLOSE_S - 1 : END_S]))
            backs_s.append([*answers[END_S:], True].index(True) + 1)
        leaked = np.mean(leaks_s) / (END_S - START_S - CLOSE_S + 1)
        back = sum(back_s <= RECOVERY_LIMIT_S for back_s in backs_s)
        rows.append(
            [name, str(leaks_s.count(0)), f"{100 * leaked:.1f} %", str(back), f"{median_low(backs_s)}, {max(backs_s)}"]
        )
    header = [
        "fault",
        f"shut from {CLOSE_S} s on",
        "seconds let through",
        f"back in {RECOVERY_LIMIT_S} s",
        "median, longest, s",
    ]
    print(Table(f"{len(ppgs)} records", header, rows))


if __name__ == "__main__":
    main()
