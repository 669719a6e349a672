"""Whether the figures for people who move hold on other sensors, and for people who had no say in the constants.

    python benchmarks/movement.py INDEX.csv [--only sensors people]

The index is one that `sphygmo evaluate` scores for the pulse. To save time no model is run, so a window counts as
having a pressure if the signal path would allow one.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from sphygmo_edge.channels import ACC_SIGNALS, LEAD_OFF, Channel, Signal, to_counts
from sphygmo_edge.checks import RIVAL_RHYTHM, RUNNING_PACE
from sphygmo_edge.signals import pulse_tracker, rhythm_check
from sphygmo_edge.signals.path import SignalPath
from sphygmo_host.table import Table, pair
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import Floats
from sphygmo_train.scoring.movement_scores import WRONG_BPM, read_movement_index, read_reference, score_movement


@dataclass(frozen=True)
class Wrist:
    """One record. Its samples are counts, and NaN where they were lost."""

    set_name: str
    person: str
    reference: Floats
    ppg: Floats
    ppg_hz: float
    axes: Floats | None
    axes_hz: float


def with_axes(change: Callable[[Floats, Floats], Floats]) -> Callable[[Wrist], Wrist]:
    """`change` gets the three axes and their times in seconds."""

    def changed(wrist: Wrist) -> Wrist:
        assert wrist.axes is not None
        return replace(wrist, axes=change(wrist.axes, np.arange(wrist.axes.shape[1]) / wrist.axes_hz))

    return changed


def at_rates(ppg_hz: float, axes_hz: float) -> Callable[[Wrist], Wrist]:
    def resampled(values: Floats, from_hz: float, to_hz: float) -> Floats:
        up, down = round(100 * to_hz), round(100 * from_hz)
        result: Floats = signal.resample_poly(values, up, down, axis=-1, padtype="edge")
        return result

    def changed(wrist: Wrist) -> Wrist:
        assert wrist.axes is not None
        ppg, axes = resampled(wrist.ppg, wrist.ppg_hz, ppg_hz), resampled(wrist.axes, wrist.axes_hz, axes_hz)
        return replace(wrist, ppg=ppg, ppg_hz=ppg_hz, axes=axes, axes_hz=axes_hz)

    return changed


SENSORS: dict[str, Callable[[Wrist], Wrist]] = {
    "as recorded": lambda wrist: wrist,
    "turned to another angle": with_axes(lambda axes, _: Rotation.from_rotvec([1, -2, 0.5]).as_matrix() @ axes),
    "half the gain": with_axes(lambda axes, _: axes / 2),
    "twice the gain": with_axes(lambda axes, _: axes * 2),
    "a range of 2 g, in steps of 1/64 g": with_axes(lambda axes, _: np.rint(axes.clip(-2000, 2000) / 15.625) * 15.625),
    "PPG at 64 Hz, axes at 32 Hz": at_rates(64, 32),
    "both at 20 Hz": at_rates(20, 20),
    "one axis stuck": with_axes(lambda axes, _: axes * [[0], [1], [1]]),
    "3 s lost in every 30": with_axes(lambda axes, t_s: np.where(t_s % 30 < 27, axes, np.nan)),
    "dead": with_axes(lambda axes, _: 0 * axes),
}
TRACKER_CONSTANTS: dict[str, tuple[object, object]] = {
    "_ADAPTATION": (0.075, 0.3),
    "_FAINT_G": (0.025, 0.1),
    "_DAMPING": (2, 8),
    "_FLOOR": (0.025, 0.1),
    "_TEMPERING": (0.35, 0.7),
    "_SURE": (0.5, 0.75),
}
RHYTHM_CONSTANTS: dict[str, tuple[object, object]] = {
    "_CLEAN_PERCENT": (3, 6),
    "RUNNING_PACE": (replace(RUNNING_PACE, limit=125), replace(RUNNING_PACE, limit=155)),
    "RIVAL_RHYTHM": (replace(RIVAL_RHYTHM, limit=0.11), replace(RIVAL_RHYTHM, limit=0.17)),
    "_WARY_S": (15, 60),
    "_FAIR_PERCENT": (6, 12),
}


def load_wrists(index: Path) -> Iterator[Wrist]:
    for entry in read_movement_index(index):
        record = load_record(entry.path)
        record.require((Signal.PPG, *ACC_SIGNALS), "this benchmark")
        values = {name: np.where(counts > LEAD_OFF, counts, np.nan) for name, counts in record.counts.items()}
        channels = {channel.signal: channel for channel in record.channels}
        ppg = values[Signal.PPG] * (-1 if channels[Signal.PPG].inverted else 1)
        axes, axes_hz = np.array([values[name] for name in ACC_SIGNALS]), channels[Signal.ACC_X].rate_hz
        yield Wrist(
            entry.set_name, entry.person, read_reference(entry), ppg, channels[Signal.PPG].rate_hz, axes, axes_hz
        )


def windows_of(wrist: Wrist) -> Floats:
    """Rows as `score_movement` takes them, without the motion."""
    channels, blocks = [Channel(Signal.PPG, wrist.ppg_hz)], {Signal.PPG: to_counts(wrist.ppg)}
    if wrist.axes is not None:
        channels += [Channel(name, wrist.axes_hz) for name in ACC_SIGNALS]
        blocks |= dict(zip(ACC_SIGNALS, to_counts(wrist.axes), strict=True))
    seconds, rows = list(SignalPath(channels).push(blocks)), []
    for t_s, true_bpm in wrist.reference.tolist():
        second = seconds[min(round(t_s), len(seconds)) - 1]
        trace = second.traces[Signal.PPG]
        error_bpm = abs(trace.pulse.rate_bpm - true_bpm) if trace.pulse else math.nan
        rows.append((error_bpm, trace.status == "ok" and not second.activity.moving, math.nan))
    return np.array(rows)


def figures(wrists: list[Wrist], windows: list[Floats]) -> list[str]:
    """For each set: the pulse's coverage and error, and the share of wrong pressures."""
    cells = []
    for name in dict.fromkeys(wrist.set_name for wrist in wrists):
        score = score_movement(
            np.concatenate([w for one, w in zip(wrists, windows, strict=True) if one.set_name == name])
        )
        cells.append(
            f"{pair([score.pulse_coverage], 2)}, {pair([score.pulse_mae_bpm])}, {pair([score.pressure_wrong], 2)}"
        )
    return cells


def pulse_loss(windows: Floats) -> float:
    """The mean error, where no pulse costs as much as one that is just wrong."""
    return float(np.nan_to_num(windows[:, 0], nan=WRONG_BPM).mean())


def pressure_loss(windows: Floats) -> float:
    """A wrong pressure costs as much as ten right ones earn."""
    return float((windows[:, 1] * np.where(windows[:, 0] <= WRONG_BPM, -1, 10)).mean())


def left_out(
    wrists: list[Wrist], module: object, constants: dict[str, tuple[object, object]], loss: Callable[[Floats], float]
) -> Iterator[tuple[str, list[Floats]]]:
    """Tries each constant lower and higher, and scores each person with the setting that is best for all the others."""
    changes: list[AbstractContextManager[object]] = [nullcontext()]
    changes += [patch.object(module, name, value) for name, values in constants.items() for value in values]
    results = []
    for change in changes:
        with change:
            results.append([windows_of(wrist) for wrist in wrists])
    losses, people = np.array([list(map(loss, result)) for result in results]), np.array([w.person for w in wrists])
    yield "as shipped", results[0]
    yield "chosen on the others", [results[losses[:, people != p].sum(1).argmin()][i] for i, p in enumerate(people)]
    yield "the worst setting", results[losses.sum(1).argmax()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--only", nargs="+", choices=("sensors", "people"), default=("sensors", "people"))
    arguments = parser.parse_args()
    wrists = list(load_wrists(arguments.index))
    sets = list(dict.fromkeys(wrist.set_name for wrist in wrists))
    notes = ["Each cell is the pulse's coverage, its mean absolute error in bpm, and the share of wrong pressures."]
    if "sensors" in arguments.only:
        rows = [[name, *figures(wrists, [windows_of(change(w)) for w in wrists])] for name, change in SENSORS.items()]
        print(Table("Other sensors", ["accelerometer", *sets], rows, notes), flush=True)
    if "people" in arguments.only:
        bare = [replace(wrist, axes=None) for wrist in wrists]
        trials = (
            ("yes", left_out(wrists, pulse_tracker, TRACKER_CONSTANTS, pulse_loss)),
            ("no", left_out(bare, rhythm_check, RHYTHM_CONSTANTS, pressure_loss)),
        )
        rows = [[used, name, *figures(wrists, windows)] for used, trial in trials for name, windows in trial]
        print(Table("Leaving one person out", ["accelerometer", "constants", *sets], rows, notes))


if __name__ == "__main__":
    main()
