"""What `estimate` costs on a long CSV, beside the same samples already in memory.

    python benchmarks/long_file.py RECORD [--hours 24] [--dated]

The record's PPG and ECG are repeated to that length, with a cuff reading every 15 minutes. `estimate --json` runs as a
process of its own, so its figures include starting Python and printing every reading. It is also run on the first hour
alone, to show that its memory is flat.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np

from sphygmo_edge import Calibration, Monitor, Signal, load_bundle
from sphygmo_edge.logs.calibrations import format_calibrations
from sphygmo_train import load_record
from sphygmo_train.data.records import Record

_PEAK_MEMORY = """
import atexit, sys
from sphygmo_host.cli import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr))
main()
"""
"""Runs the command, and prints its most memory in kB. The usual `ru_maxrss` would count the parent's too."""


def _cuff_times_s(duration_s: int) -> range:
    return range(60, duration_s, 900)


def write_log(path: Path, record: Record, hours: int, dated: bool) -> None:
    rate_hz, signals = record.channels[0].rate_hz, [channel.signal for channel in record.channels]
    cuffs = [Calibration(t_s, 120, 80) for t_s in _cuff_times_s(3600 * hours)]
    path.with_name("cuffs.csv").write_text(format_calibrations(cuffs))
    with path.open("w") as file:
        file.write(",".join(["time" if dated else "time_s", *signals]) + "\n")
        for hour in range(hours):
            rows = np.arange(round(3600 * hour * rate_hz), round(3600 * (hour + 1) * rate_hz))
            stamps = np.datetime64("2026-03-01T08:00:00.000") + np.rint(1000 * rows / rate_hz).astype(int)
            times = stamps.astype(str).tolist() if dated else map("{:.3f}".format, (rows / rate_hz).tolist())
            columns = [map(str, record.counts[signal].take(rows, mode="wrap").tolist()) for signal in signals]
            file.write("\n".join(map(",".join, zip(times, *columns, strict=True))) + "\n")


def estimate_cost(path: Path) -> tuple[float, float]:
    """CPU seconds, and the most memory in MB."""
    before = os.times()
    command = [
        sys.executable,
        "-c",
        _PEAK_MEMORY,
        "estimate",
        str(path),
        "--calibrations",
        str(path.with_name("cuffs.csv")),
    ]
    result = subprocess.run([*command, "--json"], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return cpu_s, int(result.stderr.split()[-1]) / 1024


def memory_cost_s(path: Path) -> float:
    """CPU seconds for the readings alone."""
    record, start_s = load_record(path), time.process_time()
    monitor = Monitor(
        record.channels, load_bundle(), [Calibration(t_s, 120, 80) for t_s in _cuff_times_s(record.duration_s)]
    )
    for start_ms in range(0, 1000 * record.duration_s, 600_000):
        deque(monitor.push(record.between(start_ms, start_ms + 600_000)), maxlen=0)
    return time.process_time() - start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("record", type=Path)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--dated", action="store_true", help="write ISO 8601 times, not seconds")
    arguments = parser.parse_args()
    record = load_record(arguments.record).only([Signal.PPG, Signal.ECG])
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), record, 1, arguments.dated)
        print(f"1 hour: {estimate_cost(path)[1]:.0f} MB")
        write_log(path, record, arguments.hours, arguments.dated)
        (file_s, peak_mb), memory_s = estimate_cost(path), memory_cost_s(path)
    print(f"{arguments.hours} hours: {peak_mb:.0f} MB")
    print(f"CPU: {file_s:.1f} s from the file, {memory_s:.1f} s from memory, {file_s / memory_s:.2f} times as much")


if __name__ == "__main__":
    main()
