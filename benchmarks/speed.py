"""How fast and how small the runtime is, beside NeuroKit2 (install the `peers` extra). Use an idle Linux machine.

    python benchmarks/speed.py [--record RECORD] [--only throughput live models]

Instruction counts need valgrind, and are left out without it.
"""

import argparse
import os
import select
import subprocess
import sys
import time
import timeit
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import neurokit2
import numpy as np

import model_costs
from model_costs import CHANNELS
from sphygmo_edge import LEAD_OFF, Calibration, Monitor, Signal, load_bundle
from sphygmo_edge.estimators.inputs.recurrence import recurrence_plot
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_host.table import Table
from sphygmo_host.wearer import SimulatedWearer
from sphygmo_train import load_record

HOUR_S = 3600
_ROUNDS = 5
_WARM_S, _LIVE_S, _LATENCY_S = 20, 60, 1000


def best_cpu_s(work: Callable[[], object], repeat: int) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def throughput(record_path: Path | None) -> Table:
    source = SimulatedWearer(HOUR_S, CHANNELS, None) if record_path is None else load_record(record_path)
    channel = next(channel for channel in source.channels if channel.signal == Signal.PPG)
    length_s = min(HOUR_S, source.duration_s)
    start_ms = (source.duration_s - length_s) // 2 * 1000
    counts = source.between(start_ms, start_ms + length_s * 1000)[Signal.PPG]
    ppg = np.where(counts > LEAD_OFF, counts, 0) * (-1.0 if channel.inverted else 1.0)
    bundle, calibrations = load_bundle("tracker"), [Calibration(t_s, 120, 75) for t_s in range(30, length_s, 900)]
    rate_hz = channel.rate_hz
    works: dict[str, Callable[[], object]] = {
        "Sphygmo, samples to pressure": lambda: Monitor([channel], bundle, calibrations).push({Signal.PPG: counts}),
        "NeuroKit2, ppg_process": lambda: neurokit2.ppg_process(ppg, sampling_rate=rate_hz),
        "NeuroKit2, clean and find peaks": lambda: neurokit2.ppg_findpeaks(neurokit2.ppg_clean(ppg, rate_hz), rate_hz),
    }
    # They take turns, so that a slow spell of the machine falls on all alike.
    rounds_s = [[best_cpu_s(work, 1) for work in works.values()] for _ in range(_ROUNDS)]
    times_s = dict(zip(works, np.min(rounds_s, axis=0), strict=True))
    ours_s = next(iter(times_s.values()))
    rows = [[name, f"{length_s / time_s:,.0f}", f"{time_s / ours_s:.2f}"] for name, time_s in times_s.items()]
    origin = "simulated" if record_path is None else record_path.name
    title = f"{length_s} s of PPG at {rate_hz:g} Hz ({origin}), one core, best of {_ROUNDS}"
    return Table(title, ("", "times real time", "Sphygmo's speed over its"), rows)


def cpu_s(pid: int) -> float:
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def live() -> Table:
    """The real command on a pseudo-terminal: five frames a second of PPG and ECG, and JSON out."""
    wearer, encoder = SimulatedWearer(HOUR_S, CHANNELS, None), HubEncoder(CHANNELS)
    frames = (encoder.encode(start_ms, wearer.between(start_ms, start_ms + 200)) for start_ms in range(0, 10**9, 200))
    with closing(PseudoTerminal()) as wire:
        command = [
            sys.executable,
            "-m",
            "sphygmo_host",
            "run",
            "--port",
            wire.device,
            "--json",
            "--no-store",
            "--trust-rate",
        ]
        started_s = time.perf_counter()
        with subprocess.Popen(
            [*command, "--calibration", "120/75"], stdout=subprocess.PIPE, stdin=subprocess.DEVNULL
        ) as runtime:
            select.select([wire], [], [])
            start_s = time.perf_counter() - started_s

            def play_second(pause_s: float) -> float:
                for _ in range(5):
                    frame = next(frames)
                    time.sleep(pause_s)
                    sent_s = time.perf_counter()
                    os.write(wire.fileno(), frame)
                assert runtime.stdout is not None
                runtime.stdout.readline()
                latency_s = time.perf_counter() - sent_s
                select.select([wire], [], [])
                os.read(wire.fileno(), 4096)
                return latency_s

            for _ in range(_WARM_S):
                play_second(0)
            before_s, started_s = cpu_s(runtime.pid), time.perf_counter()
            latencies_s = [play_second(0.2) for _ in range(_LIVE_S)]
            share = (cpu_s(runtime.pid) - before_s) / (time.perf_counter() - started_s)
            latencies_s += [play_second(0.004) for _ in range(_LATENCY_S)]
            peak_mb = int(Path(f"/proc/{runtime.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
            runtime.terminate()
    segment = (127 * np.sin(np.arange(256) / 15) ** 3).astype(np.int8)
    rows = [
        [f"CPU over {_LIVE_S} s at real time", f"{100 * share:.2f} % of one core"],
        ["peak resident memory", f"{peak_mb:.0f} MB"],
        ["from the command to listening", f"{start_s:.2f} s"],
        [
            f"last byte to printed reading, 99th percentile of {len(latencies_s)}",
            f"{1000 * np.percentile(latencies_s, 99):.1f} ms",
        ],
        ["one recurrence plot of 100 × 100", f"{1000 * best_cpu_s(lambda: recurrence_plot(segment, 100), 50):.2f} ms"],
    ]
    return Table("Live, with tracker, PPG and ECG at 125 Hz", ("", "measured"), rows)


def main() -> None:
    parts = ("throughput", "live", "models")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--record", type=Path, help="for the throughput, in place of simulated PPG")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    measures: tuple[Callable[[], Table], ...] = (lambda: throughput(arguments.record), live, model_costs.table)
    for part, measure in zip(parts, measures, strict=True):
        if part in arguments.only:
            print(measure(), flush=True)


if __name__ == "__main__":
    main()
