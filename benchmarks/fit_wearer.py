"""Fit the demo's simulated wearer to the training people: python benchmarks/fit_wearer.py INDEX

It prints the content of host/sphygmo_host/wearer.toml. Each quantity gets a typical value, and a slope against the
systolic pressure. The slope comes from changes within one person and one quarter of an hour, as between two cuffs.
"""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Signal
from sphygmo_edge.signals.path import SignalPath
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.records import Record, load_record
from sphygmo_train.data.reference import WINDOW_S, Floats, reference_windows

_HARMONICS, _PHASES = 9, 64
_FIRST_S = 2 * 3600
_WINDOWS_BETWEEN_CUFFS = 900 // WINDOW_S
_ARRIVAL_RECORDS = 100


def good_windows(record: Record, signal: Signal) -> tuple[Floats, dict[int, Floats]]:
    """The signal at 125 Hz, and the sample numbers of the beats in each window of 10 s that passed the gate."""
    part = record.only([signal])
    traces = [second.traces[signal] for second in SignalPath(part.channels).push(part.between(0, _FIRST_S * 1000))]
    windows = {start // WINDOW_S: traces[start : start + WINDOW_S] for start in range(0, len(traces), WINDOW_S)}
    beats = {
        number: np.array([beat for trace in window for beat in trace.beats], np.float64)
        for number, window in windows.items()
        if all(trace.status == "ok" for trace in window)
    }
    return np.concatenate([trace.unfiltered_q31 for trace in traces]).astype(np.float64), beats


def harmonics(wave: Floats, starts: Floats) -> Floats:
    """The mean of the cycles that begin at `starts`, one high, as the real and then the imaginary parts."""
    places = starts[:-1, None] + np.diff(starts)[:, None] * np.arange(_PHASES + 1) / _PHASES
    cycle = np.interp(places, np.arange(len(wave)), wave).mean(axis=0)
    cycle = (cycle - np.linspace(cycle[0], cycle[-1], len(cycle)))[:-1]
    spectrum = np.fft.rfft(cycle / np.ptp(cycle))[1 : _HARMONICS + 1] * 2 / _PHASES
    return np.concatenate((spectrum.real, spectrum.imag))


def pulse_rows(record: Record) -> Floats:
    """For each steady window: its number, SBP, DBP, the pulse rate, and the harmonics of the PPG."""
    pressures_mmhg = reference_windows(record.require_arterial("the fit"))
    ppg, upstrokes = good_windows(record, Signal.PPG)
    rows = []
    for number, beats in upstrokes.items():
        intervals = np.diff(beats)
        if number < len(pressures_mmhg) and len(beats) > 5 and np.ptp(intervals) < 0.15 * intervals.mean():
            rows.append([number, *pressures_mmhg[number], 60 * RATE_HZ / intervals.mean(), *harmonics(ppg, beats)])
    return np.array(rows)


def arrival_rows(record: Record) -> Floats:
    """For each window: its number, SBP, and the time in ms from an R peak to the PPG's next upstroke."""
    pressures_mmhg = reference_windows(record.require_arterial("the fit"))
    upstrokes, r_peaks = (good_windows(record, signal)[1] for signal in (Signal.PPG, Signal.ECG))
    rows = []
    for number in sorted(upstrokes.keys() & r_peaks.keys() & set(range(len(pressures_mmhg)))):
        lags = upstrokes[number][:, None] - r_peaks[number]
        if len(nearest := [row[row > 0].min() for row in lags if (row > 0).any()]) > 5:
            rows.append([number, pressures_mmhg[number, 0], np.median(nearest) * 1000 / RATE_HZ])
    # A time that is far from the record's usual one belongs to another R peak.
    return np.array([row for row in rows if abs(row[2] - np.median([other[2] for other in rows])) < 50])


def fit(records: Iterable[Record], rows_of: Callable[[Record], Floats]) -> tuple[Floats, Floats]:
    """The mean over records of each column from SBP on, and its change for each mmHg of SBP."""
    means, changes = [], []
    for rows in filter(len, map(rows_of, records)):
        rows = rows[np.isfinite(rows).all(axis=1)]
        means += [rows[:, 1:].mean(axis=0)] if len(rows) else []
        quarters = rows[:, 0] // _WINDOWS_BETWEEN_CUFFS
        changes += [(part := rows[quarters == quarter, 1:]) - part.mean(axis=0) for quarter in np.unique(quarters)]
    change = np.concatenate(changes)
    return np.mean(means, axis=0), change[:, 0] @ change / (change[:, 0] @ change[:, 0])


def main(index: Path) -> None:
    surgery, intensive_care = (select_entries(read_index(index), [name], "train") for name in ("vitaldb", "mimic2"))
    mean, slope = fit((load_record(entry.path) for entry in surgery), pulse_rows)
    with_ecg = intensive_care[:: -(-len(intensive_care) // _ARRIVAL_RECORDS)]
    _, arrival_slope = fit((load_record(entry.path) for entry in with_ecg), arrival_rows)
    print(f"# Written by benchmarks/fit_wearer.py, from {len(surgery)} people of VitalDB (Lee et al. 2022) and, for")
    print(f"# the arrival time, {len(with_ecg)} records of MIMIC-II as extracted by Kachuee et al. 2015.")
    print("# Each pair is the value at `sbp_mmhg`, and its change for each mmHg of systolic pressure.")
    print(f"sbp_mmhg = {mean[0]:.1f}")
    print(f"dbp_mmhg = [{mean[1]:.1f}, {slope[1]:.3f}]")
    print(f"pulse_bpm = [{mean[2]:.1f}, {slope[2]:.3f}]")
    print(f"arrival_ms_per_mmhg = {arrival_slope[1]:.3f}")
    print("# The harmonics of a PPG pulse that is one high, with its steepest rise at phase zero.")
    for name, first in (("real", 3), ("imaginary", 3 + _HARMONICS)):
        pairs = (f"    [{mean[i]:.5f}, {slope[i]:.7f}],\n" for i in range(first, first + _HARMONICS))
        print(f"{name} = [\n{''.join(pairs)}]")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
