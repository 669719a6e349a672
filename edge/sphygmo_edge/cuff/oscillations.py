"""Finds the pulses in a sweep, with their rate and their sizes, and drops those that movement made."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.cuff.smoothing import Counts, centred_mean, lower_median
from sphygmo_edge.cuff.sweep import Sweep
from sphygmo_edge.cuff_result import Cause, SweepRefused

_SHORTEST_PERIOD, _LONGEST_PERIOD = RATE_HZ * 60 // 200, RATE_HZ * 60 // 33
_MIN_PULSES = 8
_MIN_SIZE = MMHG // 10
_MAX_ARTEFACT_PERCENT = 25
_MIN_PERIODIC_PERCENT = 25


@dataclass(frozen=True)
class Oscillations:
    wave: Counts
    """The sweep's pressure without its trend, which leaves the pulses."""
    peaks: NDArray[np.intp]
    """The sample of the sweep at which each pulse peaks."""
    cuff_pressures: Counts
    """The cuff's pressure under each pulse."""
    sizes: Counts
    """Each pulse's height, from its foot to its peak."""
    kept: NDArray[np.bool_]
    """Whether each pulse is believed."""
    pulse_bpm: float


def extract_oscillations(sweep: Sweep) -> Oscillations:
    # Adding back what each step lost leaves a level line with pulses on it.
    lost = np.cumsum(np.diff(sweep.pressure, prepend=sweep.pressure[0]) * sweep.in_step)
    smooth = centred_mean(centred_mean(sweep.pressure - lost, 9), 7)
    period, periodic_percent = _find_period(smooth - centred_mean(centred_mean(smooth, RATE_HZ), RATE_HZ))
    baseline = centred_mean(centred_mean(smooth, period), period)
    wave = smooth - baseline

    reach = period * 6 // 10
    tallest = sliding_window_view(np.pad(wave, reach, mode="edge"), 2 * reach + 1).argmax(axis=1) == reach
    peaks = np.flatnonzero(tallest)
    peaks = peaks[(peaks >= period // 2) & (peaks < len(wave) - period // 3)]
    sizes = np.array([wave[peak] - wave[max(peak - reach, 0) : peak].min() for peak in peaks], np.int64)
    if np.count_nonzero(np.abs(wave) > _MIN_SIZE // 2) < len(wave) // 10:
        raise SweepRefused(Cause.NO_PULSE, "no pulse in the cuff: is it on an arm, and snug?")
    if periodic_percent < _MIN_PERIODIC_PERCENT:
        raise SweepRefused(Cause.MOVEMENT, "too much movement or noise: no steady pulse shows in the cuff")
    clear = np.array([not sweep.in_step[max(peak - period // 4, 0) : peak + 1].any() for peak in peaks], np.bool_)
    if np.count_nonzero(clear) < _MIN_PULSES:
        raise SweepRefused(Cause.TOO_FAST, f"too fast: the sweep holds only {np.count_nonzero(clear)} whole pulses")

    intervals = np.diff(peaks)
    usual = intervals[(4 * intervals > 3 * period) & (3 * intervals < 4 * period)]
    pulse_bpm = 60 * RATE_HZ * len(usual) / int(usual.sum()) if len(usual) else 60 * RATE_HZ / period
    peaks, sizes = peaks[clear], sizes[clear]
    return Oscillations(wave, peaks, (baseline + lost)[peaks], sizes, _drop_artefacts(sizes), round(pulse_bpm, 1))


def _find_period(wave: Counts) -> tuple[int, int]:
    """Return the pulse period in samples, and how alike the wave is to itself one period later, in per cent.

    The period is the first strong peak of the autocorrelation. The wave is clipped first, so that one jolt cannot
    outweigh all the pulses.
    """
    limit = int(np.sort(np.abs(wave))[len(wave) * 9 // 10]) + 1
    rises = np.clip(wave[8:] - wave[:-8], -limit, limit)
    likeness = np.array([rises[lag:] @ rises[: len(rises) - lag] for lag in range(_LONGEST_PERIOD + 2)])
    lags = np.arange(_SHORTEST_PERIOD, _LONGEST_PERIOD + 1)
    tops = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1]) & (likeness[lags] > 0)]
    if not len(tops):
        return RATE_HZ, 0
    period = int(tops[(10 * likeness[tops] >= 7 * likeness[tops].max()).argmax()])
    return period, 100 * int(likeness[period]) // int(likeness[0])


def _drop_artefacts(sizes: Counts) -> NDArray[np.bool_]:
    """A pulse that is far from the median of its neighbours was made, or hidden, by something else."""
    typical = np.array([lower_median(sizes[max(i - 3, 0) : i + 4]) for i in range(len(sizes))])
    kept = np.abs(sizes - typical) <= typical * 4 // 10 + typical.max() * 15 // 100
    if 100 * np.count_nonzero(~kept) > _MAX_ARTEFACT_PERCENT * len(sizes) or np.count_nonzero(kept) < _MIN_PULSES:
        raise SweepRefused(
            Cause.MOVEMENT, f"too much movement: {np.count_nonzero(~kept)} of {len(sizes)} pulses are disturbed"
        )
    return np.asarray(kept)
