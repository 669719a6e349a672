"""Trying a bundle against a board's budgets, in a child process that a bad one may crash."""

import json
import math
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.hardware import Board
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.pipeline import Pipeline

_TIMEOUT_S = 120
_SETTLING_S, _TIMED_S = 15, 15


def check_on_board(folder: Path, board: Board) -> None:
    """Raise unless the bundle loads, gives its test vectors, and fits the board's memory and time budgets."""
    command = [sys.executable, "-P", "-m", __name__, str(folder.absolute()), str(board.threads)]
    try:
        child = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S, stdin=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        raise Refusal(f"the model did not finish its self-test in {_TIMEOUT_S} s") from None
    if child.returncode:
        raise Refusal(f"the model crashed its self-test, with code {child.returncode}")
    measured = json.loads(child.stdout.splitlines()[-1])
    if "error" in measured:
        raise InputError(measured["error"])
    for name, unit, budget in (("memory", "mb", board.memory_budget_mb), ("latency", "ms", board.latency_budget_ms)):
        if (used := measured[f"{name}_{unit}"]) > budget:
            raise Refusal(
                f"the model is over the {name} budget of {board.name}: {used:.1f} {unit.replace('mb', 'MB')} against "
                f"{budget:g}"
            )


def measure_costs(folder: Path, threads: int) -> dict[str, float]:
    """Run the model on a made-up pulse of 60 beats a minute, and time its seconds once its windows have filled."""
    channels = [Channel(Signal.PPG, RATE_HZ), Channel(Signal.ECG, RATE_HZ)]
    bundle = load_bundle(folder, threads=threads)
    pipeline = Pipeline(channels, bundle, [Calibration(0, 120, 80)])
    samples = np.arange(RATE_HZ)
    beat = {
        Signal.PPG: np.interp(samples, [30, 48, 75, 125], [0, 4000, 1800, 0]).astype(np.int32),
        Signal.ECG: np.interp(samples, [5, 8, 11], [0, 4000, 0]).astype(np.int32),
    }
    times_s = []
    for _ in range(_SETTLING_S + math.ceil(start_estimator(bundle).warm_up_s) + _TIMED_S):
        started_s = time.process_time()
        list(pipeline.push(beat))
        times_s.append(time.process_time() - started_s)
    settled_s = sorted(times_s[-_TIMED_S:])
    return {"memory_mb": _peak_mb(), "latency_ms": 1000 * settled_s[len(settled_s) // 2]}


def _peak_mb() -> float:
    """This process's peak memory. On Linux `ru_maxrss` includes the parent's peak, so we ask /proc."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    try:
        print(json.dumps(measure_costs(Path(sys.argv[1]), int(sys.argv[2]))))
    except InputError as error:
        print(json.dumps({"error": str(error)}))
