"""Plays a record to a separate `sphygmo run`, and lines up what it prints with the arterial line."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sphygmo_edge.calibration import Calibration, format_calibrations
from sphygmo_edge.console.lines import plain_line
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.schema import build
from sphygmo_host.sources import CuffedSource, Source
from sphygmo_host.virtual_hub import virtual_hub
from sphygmo_train.records import Record
from sphygmo_train.reference import WINDOW_S, ideal_calibrations, reference_windows
from sphygmo_train.scores import Windows, align_windows


@dataclass(frozen=True)
class Plan:
    model: str
    speed: float
    every_min: float
    simulated_cuff: bool


def bench_record(record: Record, plan: Plan) -> tuple[list[Reading], Windows]:
    """Prints every tenth reading as it comes."""
    line = record.require_arterial("the bench")
    truth_mmhg = reference_windows(line)
    calibrations = ideal_calibrations(truth_mmhg, plan.every_min)
    if not len(align_windows(truth_mmhg, calibrations, []).t_s):
        raise InputError(f"record {record.name} has too little believable arterial pressure to calibrate and score")
    source: Source = record
    if plan.simulated_cuff:
        times_s, known_mmhg = np.arange(len(line.pressure_mmhg)) / line.rate_hz, np.nan_to_num(line.pressure_mmhg)
        source, calibrations = CuffedSource(record, lambda t_s: np.interp(t_s, times_s, known_mmhg)), []

    print(
        f"{record.name}: {record.duration_s} s over a pseudo-terminal{', with a simulated cuff' * plan.simulated_cuff}"
    )
    readings = []
    for reading in _play(source, plan, tuple(calibrations)):
        readings.append(reading)
        if (cuff := reading.cuff) is not None:
            print(f"simulated cuff: {cuff.reason or f'{cuff.sbp_mmhg:.0f}/{cuff.dbp_mmhg:.0f} mmHg'}")
            if cuff.sbp_mmhg is not None and cuff.dbp_mmhg is not None:
                calibrations.append(Calibration(reading.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg))
        if len(readings) % WINDOW_S == 0:
            sbp_mmhg, dbp_mmhg = truth_mmhg[min(int(reading.t_s // WINDOW_S), len(truth_mmhg) - 1)]
            arterial = f"{sbp_mmhg:.0f}/{dbp_mmhg:.0f}".replace("nan", "--")
            print(f"{plain_line(reading):<62} arterial {arterial}", flush=True)
    windows = align_windows(truth_mmhg, calibrations, readings)
    if not len(windows.t_s):
        raise Refusal(f"record {record.name} cannot be scored: the simulated cuff gave no calibration in time")
    return readings, windows


def _play(source: Source, plan: Plan, calibrations: Sequence[Calibration]) -> Iterator[Reading]:
    """The runtime gets sensor bytes and the calibrations, and nothing else of the record."""
    with tempfile.TemporaryDirectory() as folder, virtual_hub(source, plan.speed) as device:
        calibrations_path, errors_path = Path(folder) / "calibrations.csv", Path(folder) / "errors"
        calibrations_path.write_text(format_calibrations(calibrations))
        command = [sys.executable, "-P", "-m", "sphygmo_host", "run", "--sensor", "hub", "--port", device, "--json"]
        command += [
            "--model",
            plan.model,
            "--calibrations",
            str(calibrations_path),
            "--cuff-every",
            str(plan.every_min),
        ]
        with (
            errors_path.open("w") as errors,
            subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors) as runtime,
        ):
            try:
                for line in runtime.stdout or ():
                    said = {name: value for name, value in json.loads(line).items() if name != "category"}
                    reading = build(Reading, said, "the runtime's output")
                    if reading.status != Status.STALE:  # says that the bench was slow, not what the signal was
                        yield reading
                runtime.wait()
            finally:
                runtime.kill()
        if runtime.returncode:
            raise Refusal(f"the runtime ended with code {runtime.returncode}: {errors_path.read_text().strip()}")
