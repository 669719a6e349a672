"""Scores the pulse, and the decision to show a pressure, on people who move.

The reference for the record NAME is the table NAME.csv beside it, with the columns `t_s` and `pulse_bpm`: a chest
ECG's mean pulse over the 8 s that end at `t_s`. Each of its rows is a window, and is set beside the reading of that
second. These people wear no pressure reference, so a pressure is judged only by the pulse that it came from.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, LEAD_OFF, Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.logs.tables import read_table
from sphygmo_train.data.index import Entry
from sphygmo_train.data.records import Record, load_record
from sphygmo_train.data.reference import Floats
from sphygmo_train.data.reference_table import is_reference_table
from sphygmo_train.data.workers import Workers
from sphygmo_train.readers.headers import without_ending
from sphygmo_train.scoring.replay import replay_record

WINDOW_S = 8
WRONG_BPM = 10
MOVING_G, STILL_G = 0.1, 0.02
"""A window is moving or still if the acceleration's standard deviation in it is above or below these."""
_ANY_CALIBRATION = Calibration(0, 120, 80)


@dataclass(frozen=True)
class MovementScore:
    """Shares are from 0 to 1. A figure is `None` if there was no window of its kind."""

    windows: int
    pulse_coverage: float | None
    """The share of the windows that have a pulse."""
    pulse_mae_bpm: float | None
    pulse_wrong: float | None
    """The share of the pulses given that are off by more than 10 beats a minute."""
    pressure_coverage: float | None
    pressure_wrong: float | None
    """The share of the pressures given whose pulse was that wrong, or missing."""
    pressure_moving: float | None
    """The share of the pressures given that fall in a moving window."""
    pressure_still: float | None
    """The share of the still windows that have a pressure."""


@dataclass(frozen=True)
class SetScore:
    set_name: str
    people: int
    accelerometer: bool
    """Whether the device was given the accelerometer."""
    score: MovementScore


def read_movement_index(path: Path) -> list[Entry]:
    """The records that have a reference pulse, in an index without splits. An index with splits gives none."""
    rows = read_table(path, [["record"], ["set"], ["person"]], lambda row: row.cells)
    entries = [
        Entry(without_ending(path.parent / row["record"].replace("\\", "/")), row["set"].lower(), row["person"], "test")
        for row in rows
        if "split" not in row
    ]
    return [entry for entry in entries if (table := _reference_path(entry)).is_file() and not is_reference_table(table)]


def score_sets(model: str, entries: Sequence[Entry], workers: Workers) -> Iterator[SetScore]:
    """Each set with its accelerometer, if it has one, and without. `model` is a shipped name or a bundle's path."""
    for set_name in dict.fromkeys(entry.set_name for entry in entries):
        chosen = [entry for entry in entries if entry.set_name == set_name]
        results = list(workers.map(partial(_compare_entry, model), chosen, set_name))
        for accelerometer in (True, False):
            if kept := [(entry, windows[accelerometer]) for entry, windows in results if accelerometer in windows]:
                score = score_movement(np.concatenate([windows for _, windows in kept]))
                yield SetScore(set_name, len({entry.person for entry, _ in kept}), accelerometer, score)


def read_reference(entry: Entry) -> Floats:
    """A row of time and pulse for each window."""
    path = _reference_path(entry)
    rows = read_table(path, [["t_s"], ["pulse_bpm"]], lambda row: (row.number("t_s"), row.number("pulse_bpm")))
    if not rows or not np.isfinite(rows).all():
        raise InputError(f"{path} must have rows, with a finite time and pulse in each")
    return np.array(rows)


def compare_windows(record: Record, reference: Floats, bundle: Bundle, accelerometer: bool) -> Floats:
    """A row for each window: the pulse's error (NaN if none was given), 1 if it has a pressure, and the motion in g."""
    seen = record.only([Signal.PPG, *(ACC_SIGNALS if accelerometer else ())])
    readings = {round(reading.t_s): reading for reading in replay_record(seen, bundle, [_ANY_CALIBRATION])}
    rows = []
    for t_s, true_bpm in reference.tolist():
        reading = readings.get(round(t_s))
        error_bpm = abs(reading.pulse_bpm - true_bpm) if reading and reading.pulse_bpm else math.nan
        rows.append((error_bpm, bool(reading and reading.sbp_mmhg), _motion_g(record, t_s)))
    return np.array(rows)


def score_movement(windows: Floats) -> MovementScore:
    """`windows` are rows from `compare_windows`."""
    error_bpm, pressures, motion_g = windows.T
    has_pulse, has_pressure = np.isfinite(error_bpm), pressures > 0
    return MovementScore(
        windows=len(windows),
        pulse_coverage=_mean(has_pulse),
        pulse_mae_bpm=_mean(error_bpm[has_pulse]),
        pulse_wrong=_mean(error_bpm[has_pulse] > WRONG_BPM),
        pressure_coverage=_mean(has_pressure),
        pressure_wrong=_mean(~(error_bpm[has_pressure] <= WRONG_BPM)),
        pressure_moving=_mean(motion_g[has_pressure & np.isfinite(motion_g)] > MOVING_G),
        pressure_still=_mean(has_pressure[motion_g < STILL_G]),
    )


def _reference_path(entry: Entry) -> Path:
    return entry.path.with_name(f"{entry.path.name.removesuffix('.edf')}.csv")


def _compare_entry(model: str, entry: Entry) -> dict[bool, Floats]:
    record, reference, bundle = load_record(entry.path), read_reference(entry), load_bundle(model)
    choices = (True, False) if Signal.ACC_X in record.counts else (False,)
    return {accelerometer: compare_windows(record, reference, bundle, accelerometer) for accelerometer in choices}


def _motion_g(record: Record, t_s: float) -> float:
    """The acceleration's standard deviation in the window that ends at `t_s`. NaN if any of it is missing."""
    blocks = record.between(max(round(1000 * (t_s - WINDOW_S)), 0), max(round(1000 * t_s), 0))
    axes = np.array([blocks[signal] for signal in ACC_SIGNALS if signal in blocks])
    if not axes.size or axes.min() <= LEAD_OFF:
        return math.nan
    return math.sqrt(axes.var(axis=1).sum()) / ACC_COUNTS_PER_G


def _mean(values: Floats | NDArray[np.bool_]) -> float | None:
    return round(float(values.mean()), 3) if len(values) else None
