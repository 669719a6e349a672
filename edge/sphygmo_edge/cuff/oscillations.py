"""Finds the pulses in a sweep, with their rate and their sizes, and drops those that movement made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.cuff.smoothing import Counts, centred_mean, local_maxima, lower_median
from sphygmo_edge.cuff.steps import Hold
from sphygmo_edge.cuff.sweep import Sweep
from sphygmo_edge.cuff_result import Cause, SweepRefused

_SHORTEST_PERIOD, _LONGEST_PERIOD = RATE_HZ * 60 // 200, RATE_HZ * 60 // 33
_RISE, _LONGEST_RISE = 8, RATE_HZ * 3 // 10
"""A rise is measured over this many samples, and a pulse peaks within this many of its steepest."""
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


@dataclass(frozen=True)
class _Pulses:
    wave: Counts
    peaks: NDArray[np.intp]
    cuff_pressures: Counts
    sizes: Counts
    period: int
    periodic_percent: int


def extract_oscillations(sweep: Sweep) -> Oscillations:
    pulses = _in_holds(sweep.pressure, sweep.holds) if sweep.holds else _on_slope(sweep.pressure)
    wave, peaks, period = pulses.wave, pulses.peaks, pulses.period
    if np.count_nonzero(np.abs(wave) > _MIN_SIZE // 2) < len(wave) // 10:
        raise SweepRefused(Cause.NO_PULSE, "no pulse in the cuff: is it on an arm, and snug?")
    if pulses.periodic_percent < _MIN_PERIODIC_PERCENT:
        raise SweepRefused(Cause.MOVEMENT, "no steady pulse in the cuff: movement, noise or an irregular heartbeat")
    if len(peaks) < _MIN_PULSES:
        raise SweepRefused(Cause.TOO_FAST, f"too fast: the sweep holds only {len(peaks)} whole pulses")

    intervals = np.diff(peaks)
    usual = intervals[(4 * intervals > 3 * period) & (3 * intervals < 4 * period)]
    pulse_bpm = 60 * RATE_HZ * len(usual) / int(usual.sum()) if len(usual) else 60 * RATE_HZ / period
    kept = _drop_artefacts(pulses.sizes)
    return Oscillations(wave, peaks, pulses.cuff_pressures, pulses.sizes, kept, round(pulse_bpm, 1))


def _on_slope(pressure: Counts) -> _Pulses:
    """The pulses of a steady sweep are what is left after taking away the mean over one period."""
    smooth = centred_mean(centred_mean(pressure, 9), 7)
    wave = smooth - centred_mean(centred_mean(smooth, RATE_HZ), RATE_HZ)
    limit = int(np.sort(np.abs(wave))[len(wave) * 9 // 10]) + 1
    period, periodic_percent = _find_period(np.clip(wave[_RISE:] - wave[:-_RISE], -limit, limit))
    wave, reach = smooth - centred_mean(centred_mean(smooth, period), period), period * 6 // 10
    peaks = local_maxima(wave, reach)
    peaks = peaks[(peaks >= period // 2) & (peaks < len(wave) - period // 3)]
    sizes = np.array([wave[peak] - wave[max(peak - reach, 0) : peak].min() for peak in peaks], np.int64)
    return _Pulses(wave, peaks, (smooth - wave)[peaks], sizes, period, periodic_percent)


def _in_holds(pressure: Counts, holds: Sequence[Hold]) -> _Pulses:
    """A step only ever falls. So a pulse is known by its rise, and is used if all of that lies within one hold."""
    smooth, wave = centred_mean(pressure, 3), np.zeros_like(pressure)
    rises = np.maximum(centred_mean(smooth[_RISE:] - smooth[:-_RISE], 5), 0)
    clipped = np.minimum(rises, np.sort(rises)[len(rises) * 19 // 20])
    period, periodic_percent = _find_period(clipped - centred_mean(clipped, 2 * RATE_HZ))
    # From one beat to the next within a hold, only a leak changes the pressure.
    losses = [smooth[hold.start : hold.stop][:-period] - smooth[hold.start + period : hold.stop] for hold in holds]
    leak = max(lower_median(np.concatenate([[0], *losses])), 0)
    steepest, found = local_maxima(rises, period * 6 // 10) + _RISE // 2, []
    for hold in holds:
        inside = np.arange(hold.start, hold.stop)
        wave[inside] = smooth[inside] - hold.level + leak * (inside - (hold.start + hold.stop) // 2) // period
        found += _whole_rises(wave, hold, steepest, period)
    peaks, sizes = np.array(found, np.int64).reshape(-1, 2).T
    return _Pulses(wave, peaks, (smooth - wave)[peaks], sizes, period, periodic_percent)


def _whole_rises(wave: Counts, hold: Hold, steepest: NDArray[np.intp], period: int) -> list[tuple[int, int]]:
    """The peak and the size of each pulse in a hold.

    One that is much smaller than the others has lost part of its rise to a step, or is a beat's second wave.
    """
    found, before, after = [], min(period // 3, _LONGEST_RISE // 2), min(period // 2, _LONGEST_RISE)
    for at in steepest[(steepest > hold.start) & (steepest < hold.stop)].tolist():
        first = max(at - before, hold.start)
        foot, peak = first + int(wave[first:at].argmin()), at + int(wave[at : min(at + after, hold.stop)].argmax())
        if foot > hold.start and peak < hold.stop - 1:
            found.append((peak, int(wave[peak] - wave[foot])))
    return [(peak, size) for peak, size in found if 4 * size >= 3 * max(size for _, size in found)]


def _find_period(rises: Counts) -> tuple[int, int]:
    """Return the pulse period in samples, and how alike the rises are to those one period later, in per cent.

    The period is the first strong peak of the autocorrelation. The rises must be clipped, so that one jolt cannot
    outweigh all the pulses.
    """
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
