"""The reference: a record's true pressures at some times, and its calibrations. `reference_files` reads one.

A pressure wave is read beat by beat, with a rule that leaves out its artefacts. The rule looks at that wave alone. It
may look ahead, since no estimator sees its result except as a calibration.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, Calibration
from sphygmo_train.data.alignment import Alignment
from sphygmo_train.data.records import ArterialLine

Floats = NDArray[np.float64]
WINDOW_S = 10
_CONTEXT_WINDOWS = 12
"""A beat is judged against its neighbours, so a piece of the line is read with this much on either side."""


@dataclass(frozen=True)
class ArterialBeats:
    """One entry for each systolic peak. The diastolic pressure is the trough before it."""

    t_s: Floats
    sbp_mmhg: Floats
    dbp_mmhg: Floats
    map_mmhg: Floats
    believable: NDArray[np.bool_]

    def take(self, rows: NDArray[np.bool_]) -> "ArterialBeats":
        return ArterialBeats(*(values[rows] for values in vars(self).values()))


class ReferenceKind(StrEnum):
    """Where the true pressures come from. Each member is also the name that reports give it."""

    ARTERIAL = "arterial line"
    WAVE = "pressure wave"
    """Another instrument's, in a file of its own."""
    TABLE = "table of pressures"
    """A continuous instrument's readings, such as one for each beat."""
    CUFF = "cuff readings"


@dataclass(frozen=True)
class Reference:
    """All times are seconds since the record's first sample."""

    name: str
    kind: ReferenceKind
    duration_s: int
    """The whole seconds of the record's own signals."""
    windows_mmhg: Floats
    """The true SBP and DBP of each 10 s, or NaN. A cuff reading stands for the windows of its 30 s."""
    beats: ArterialBeats | None = None
    """Only a pressure wave has them."""
    calibrations: tuple[Calibration, ...] = ()
    """The real cuff readings that the model is given. From a continuous reference, they are drawn instead."""
    checks: tuple[Calibration, ...] = ()
    """The real cuff readings that the model is scored against."""
    typed: bool = False
    """Whether the cuff readings bear the time at which they were typed, and not that at which they ended."""
    alignment: Alignment | None = None
    """How a reference from another clock was moved onto the record's."""
    warnings: tuple[str, ...] = ()

    @property
    def is_continuous(self) -> bool:
        return self.kind is not ReferenceKind.CUFF

    @property
    def cuff_readings(self) -> list[Calibration]:
        """The calibrations and the checks together, oldest first."""
        return sorted({*self.calibrations, *self.checks}, key=lambda reading: (reading.t_s, reading.sbp_mmhg))


def find_arterial_beats(line: ArterialLine) -> ArterialBeats:
    rate_hz = line.rate_hz
    pressure_mmhg = np.nan_to_num(line.pressure_mmhg, nan=0.0)
    peaks: NDArray[np.intp] = np.zeros(0, np.intp)
    if len(pressure_mmhg) >= 3 * rate_hz:
        smooth_mmhg = signal.sosfiltfilt(signal.butter(2, 8, fs=rate_hz, output="sos"), pressure_mmhg)
        peaks = signal.find_peaks(smooth_mmhg, prominence=15, distance=int(0.3 * rate_hz), wlen=int(3 * rate_hz))[0]
    if len(peaks) < 2:
        return ArterialBeats(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, np.bool_))
    top_mmhg = ndimage.maximum_filter1d(pressure_mmhg, 2 * (int(0.08 * rate_hz) + 1))
    sbp_mmhg = top_mmhg[peaks[1:]]
    cycles_mmhg = np.split(pressure_mmhg, peaks)[1:-1]
    dbp_mmhg = np.array([cycle.min() for cycle in cycles_mmhg])
    map_mmhg = np.add.reduceat(pressure_mmhg, peaks)[:-1] / np.diff(peaks)

    def strays(values_mmhg: Floats, limit_mmhg: float) -> NDArray[np.bool_]:
        return np.abs(values_mmhg - ndimage.median_filter(values_mmhg, 9)) >= limit_mmhg

    flushed_or_clipped = (sbp_mmhg >= 250) | (dbp_mmhg >= 150)
    open_to_air = (sbp_mmhg <= 50) | (dbp_mmhg <= 20)
    damped = sbp_mmhg - dbp_mmhg <= 18
    after_flat_line = np.diff(peaks) >= 2 * rate_hz
    knocked = strays(sbp_mmhg, 25) | strays(dbp_mmhg, 15)
    artefact = flushed_or_clipped | open_to_air | damped | after_flat_line | knocked
    return ArterialBeats(peaks[1:] / rate_hz, sbp_mmhg, dbp_mmhg, map_mmhg, ~artefact)


def find_beats_in_pieces(pieces_mmhg: Iterable[Floats], rate_hz: float) -> tuple[ArterialBeats, float]:
    """The beats of a wave, and its length in seconds. Only some minutes of it are held at a time."""
    held_mmhg, first_sample, done, parts = np.zeros(0), 0, 0, []

    def finish_windows(end: float) -> None:
        beats = find_arterial_beats(ArterialLine(rate_hz, held_mmhg))
        t_s = (np.rint(beats.t_s * rate_hz) + first_sample) / rate_hz
        parts.append(vars(replace(beats, t_s=t_s).take((t_s >= done * WINDOW_S) & (t_s < end * WINDOW_S))).values())

    for piece_mmhg in pieces_mmhg:
        held_mmhg = np.concatenate((held_mmhg, piece_mmhg))
        settled = int((first_sample + len(held_mmhg)) / rate_hz) // WINDOW_S - _CONTEXT_WINDOWS
        if settled >= done + 5 * _CONTEXT_WINDOWS:
            finish_windows(settled)
            dropped = int((settled - _CONTEXT_WINDOWS) * WINDOW_S * rate_hz) - first_sample
            held_mmhg, first_sample, done = held_mmhg[dropped:], first_sample + dropped, settled
    finish_windows(np.inf)
    return ArterialBeats(*map(np.concatenate, zip(*parts, strict=True))), (first_sample + len(held_mmhg)) / rate_hz


def reference_windows(line: ArterialLine) -> Floats:
    return window_medians(find_arterial_beats(line), len(line.pressure_mmhg) / line.rate_hz)


def window_medians(beats: ArterialBeats, duration_s: float) -> Floats:
    """Median SBP and DBP of each 10 s. NaN unless five beats, and four in five of them, are believable."""
    windows_mmhg = np.full((int(duration_s) // WINDOW_S, 2), np.nan)
    firsts = np.searchsorted(beats.t_s // WINDOW_S, np.arange(len(windows_mmhg) + 1))
    for window, (first, end) in enumerate(pairwise(firsts)):
        used = first + np.flatnonzero(beats.believable[first:end])
        if len(used) >= 5 and 5 * len(used) >= 4 * (end - first):
            windows_mmhg[window] = np.median(beats.sbp_mmhg[used]), np.median(beats.dbp_mmhg[used])
    return windows_mmhg


def window_means(rows: Floats, duration_s: float) -> Floats:
    """The mean of the readings that end in each 10 s, or NaN. Each row is a time, an SBP and a DBP."""
    count = int(duration_s) // WINDOW_S
    rows = rows[(rows[:, 0] > 0) & (rows[:, 0] <= count * WINDOW_S)]
    sums, places = np.zeros((count, 3)), np.ceil(rows[:, 0] / WINDOW_S).astype(np.intp) - 1
    np.add.at(sums, places, np.column_stack((np.ones(len(rows)), rows[:, 1:])))
    return np.asarray(sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan))


def ideal_calibrations(windows_mmhg: Floats, every_min: float) -> list[Calibration]:
    """What a faultless cuff would report: first at 40 s, then at each interval. An artefact delays a reading."""
    calibrations: list[Calibration] = []
    due_s: float = CALIBRATION_SPAN_S + WINDOW_S
    for t_s in range(int(due_s), len(windows_mmhg) * WINDOW_S, WINDOW_S):
        span_mmhg = windows_mmhg[(t_s - CALIBRATION_SPAN_S) // WINDOW_S : t_s // WINDOW_S]
        if t_s >= due_s and not np.isnan(span_mmhg).any():
            sbp_mmhg, dbp_mmhg = span_mmhg.mean(axis=0).round(1).tolist()
            calibrations.append(Calibration(t_s, sbp_mmhg, dbp_mmhg))
            due_s = t_s + every_min * 60
    return calibrations
