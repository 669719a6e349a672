"""The truth: beats of the arterial line, with a rule that leaves out its artefacts.

The rule looks at the arterial line alone. It may look ahead, since no estimator sees its result except
as a calibration.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S, Calibration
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


def reference_windows(line: ArterialLine) -> Floats:
    """Median SBP and DBP of each 10 s. NaN unless five beats, and four in five of them, are believable."""
    return _window_medians(find_arterial_beats(line), 0, int(len(line.pressure_mmhg) / line.rate_hz) // WINDOW_S)


def reference_windows_in_pieces(pieces_mmhg: Iterable[Floats], rate_hz: float) -> Floats:
    """As `reference_windows`, but it holds only some minutes of the line at a time."""
    held_mmhg, first_sample, done, parts = np.zeros(0), 0, 0, []

    def finish_windows(end: int) -> None:
        beats = find_arterial_beats(ArterialLine(rate_hz, held_mmhg))
        peaks = np.rint(beats.t_s * rate_hz) + first_sample
        parts.append(_window_medians(replace(beats, t_s=peaks / rate_hz), done, end))

    for piece_mmhg in pieces_mmhg:
        held_mmhg = np.concatenate((held_mmhg, piece_mmhg))
        settled = int((first_sample + len(held_mmhg)) / rate_hz) // WINDOW_S - _CONTEXT_WINDOWS
        if settled >= done + 5 * _CONTEXT_WINDOWS:
            finish_windows(settled)
            dropped = int((settled - _CONTEXT_WINDOWS) * WINDOW_S * rate_hz) - first_sample
            held_mmhg, first_sample, done = held_mmhg[dropped:], first_sample + dropped, settled
    finish_windows(int((first_sample + len(held_mmhg)) / rate_hz) // WINDOW_S)
    return np.concatenate(parts)


def _window_medians(beats: ArterialBeats, first_window: int, end_window: int) -> Floats:
    windows_mmhg = np.full((end_window - first_window, 2), np.nan)
    firsts = np.searchsorted(beats.t_s // WINDOW_S, np.arange(first_window, end_window + 1))
    for window, (first, end) in enumerate(pairwise(firsts)):
        used = first + np.flatnonzero(beats.believable[first:end])
        if len(used) >= 5 and 5 * len(used) >= 4 * (end - first):
            windows_mmhg[window] = np.median(beats.sbp_mmhg[used]), np.median(beats.dbp_mmhg[used])
    return windows_mmhg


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
