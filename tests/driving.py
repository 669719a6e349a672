"""Running the product as a user does, and making records for it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import wfdb

from patient import SimulatedPatient
from sphygmo_edge import Channel, Signal

SAMPLES = Path(__file__).parent / "samples"
COMMAND = [sys.executable, "-m", "sphygmo_host"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "SPHYGMO_DEBUG"}


def sphygmo(*words, **options):
    command = [*COMMAND, *map(str, words)]
    options = {"env": ENVIRONMENT, "stdin": subprocess.DEVNULL, "timeout": 600} | options
    return subprocess.run(command, capture_output=True, text=True, **options)


def objects(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_one_line(result, code, *words):
    assert result.returncode == code, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def patient_counts(seconds, ppg_hz=125, ecg_hz=125):
    channels = (Channel(Signal.PPG, ppg_hz, inverted=True), Channel(Signal.ECG, ecg_hz))
    return channels, SimulatedPatient(seconds, channels).between(0, seconds * 1000)


def write_record(folder, seconds=130, names=("PLETH", "II", "ABP"), name="sim"):
    """A WFDB record of the simulated patient, with an arterial line shaped like the PPG."""
    _, counts = patient_counts(seconds)
    ppg = (120_000 - counts[Signal.PPG]) / 1500
    signals = {"PLETH": ppg, "II": counts[Signal.ECG] / 5000, "ABP": 65 + 55 * ppg}
    wfdb.wrsamp(
        name,
        125,
        ["mmHg" if signal == "ABP" else "NU" for signal in names],
        list(names),
        p_signal=np.column_stack([signals[signal] for signal in names]),
        fmt=["16"] * len(names),
        adc_gain=[100 if signal == "ABP" else 4000 for signal in names],
        baseline=[0] * len(names),
        write_dir=str(folder),
    )
    return folder / name
