"""The measures of PPG pulses. None depends on a pulse's height.

Only whole numbers are ever added up. Those give the same sum in any order, so a pulse measures the same in any batch.
They are held as floats, which NumPy multiplies and divides several times as fast as integers.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from sphygmo_edge.channels import Samples
from sphygmo_edge.estimators.estimator import Values

ONE_Q14 = 2**14
_BEFORE = 20
_GRID = np.arange(-_BEFORE, 108)
"""The places at which the pulse is looked at, in samples from its steepest rise."""
_TIMES = np.array([-12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 63, 72])
"""The places of that grid whose heights become features."""
_PHASES = np.arange(20, 256, 20) / 256
"""Heights are also kept at these shares of the way from the pulse's foot to the next."""
_KEPT = np.concatenate((_TIMES + _BEFORE, len(_GRID) + np.arange(len(_PHASES))))
_PLACES = np.array([(0, 0, 1, place) for place in _GRID] + [(1 - phase, phase, 0, 0) for phase in _PHASES]).T
"""Turns a pulse's foot, its end, its steepest rise and a one into the places of the grid and of the phases."""
_RISE, _CREST, _NOTCH = slice(0, 34), slice(0, 70), slice(34, 80)
"""The stretches of the second derivative in which bends are sought. It starts two samples into the grid."""
_STRETCH_STARTS = np.array([_RISE.start, _NOTCH.start, _NOTCH.stop])
"""Where the rise, the notch and the slopes start, once the bends and the slopes are laid side by side."""
_EXTREME_GAINS, _ADDED = np.repeat([1, -1], 3) / ONE_Q14, np.array([0.001, 0.003, 0, 0, 0.003, 0])
"""For the highest value of each stretch and then the lowest. What is added keeps the log of a slight bend steady."""
_LEAST, _LEAST_VARIANCE = np.array(0.001), 0.01

# NumPy takes an array of no dimensions faster than a number.
_ZERO, _ONE_Q14, _LEAST_Q14, _MOST_Q14 = map(np.array, (0.0, float(ONE_Q14), -1.0 * ONE_Q14, 2.0 * ONE_Q14))
_NEAR_PEAK_Q14, _ONE_Q8 = np.array(float(ONE_Q14 * 9 // 10)), np.array(256.0)

HEIGHTS, BENDS, OUTLINE = len(_KEPT), 8, 4
"""How many measures there are of each kind."""


def _moment_matrix() -> Values:
    """Sums four curves that lie side by side: the downward bends, the upward bends, the peak, and the whole pulse.

    Each of the first three gives its total and, for its centre and width, its sums times the place and its square.
    """
    powers = _GRID[:, None] ** np.arange(3)
    down, up = np.zeros((2, _NOTCH.stop, 9))
    peak, whole = np.zeros((2, len(_GRID), 9))
    down[_CREST, :3], up[_NOTCH, 3:6], peak[:, 6:8], whole[:, 8] = (
        powers[2:][_CREST],
        powers[2:][_NOTCH],
        powers[:, :2],
        1,
    )
    return np.concatenate((down, up, peak, whole))


_MOMENTS = _moment_matrix()


class Shapes(NamedTuple):
    """Each field has a row or an item for each pulse."""

    heights_q14: Values
    """As shares of the peak."""
    measures: list[list[float]]
    """The bends, and then the outline."""
    sizes_q31: list[int]
    """Zero for what never rises above its feet, and so is no pulse."""


def measure_pulses(ppg_q31: Samples, pulses: Sequence[tuple[int, int, float]]) -> Shapes:
    """Each pulse is given as the places in `ppg_q31` of its foot, of the next foot, and of its steepest rise."""
    curves_q14, sizes_q31 = _curves_q14(ppg_q31, pulses)
    grids_q14 = curves_q14[:, : len(_GRID)]
    steps_q14 = grids_q14[:, 2 : _NOTCH.stop + 4] - grids_q14[:, : _NOTCH.stop + 2]
    bends_q14 = steps_q14[:, 2:] - steps_q14[:, :-2]
    stretches_q14 = np.concatenate((bends_q14, grids_q14[:, 1:] - grids_q14[:, :-1]), 1)
    highs_q14 = np.maximum.reduceat(stretches_q14, _STRETCH_STARTS, 1)
    lows_q14 = np.minimum.reduceat(stretches_q14, _STRETCH_STARTS, 1)
    extremes = np.log(np.maximum(np.concatenate((highs_q14, lows_q14), 1) * _EXTREME_GAINS + _ADDED, _LEAST)).tolist()
    squares = bends_q14 * bends_q14
    downward = np.minimum(bends_q14, _ZERO) * bends_q14
    peaks_q14 = np.maximum(grids_q14 - _NEAR_PEAK_Q14, _ZERO)
    moments = np.concatenate((downward, squares - downward, peaks_q14, grids_q14), 1).dot(_MOMENTS).tolist()
    return Shapes(curves_q14.take(_KEPT, 1), list(map(_measures, extremes, moments)), sizes_q31)


def _curves_q14(ppg_q31: Samples, pulses: Sequence[tuple[int, int, float]]) -> tuple[Values, list[int]]:
    """The pulses at the grid and the phases, less the line between their feet, with a peak of one; and their sizes.

    Much of what follows the pressure lies in fine detail, so the grid is laid between samples, from the upstroke.
    Places are in 256ths of a sample, so eight more bits (Q39) keep the values between samples whole.
    """
    ppg_q39, marks = ppg_q31.astype(np.float64) * _ONE_Q8, []
    for foot, end, upstroke in pulses:
        first_q39 = ppg_q39.item(foot)
        marks.append((foot, end, upstroke, 1, end - foot, first_q39, ppg_q39.item(end) - first_q39))
    table = np.array(marks, np.float64)
    feet, ends, lengths, firsts_q39, rises_q39 = table[:, :1], table[:, 1:2], table[:, 4:5], table[:, 5:6], table[:, 6:]
    places = np.minimum(np.maximum(table[:, :4].dot(_PLACES), feet), ends)
    lines_q39 = firsts_q39 + np.floor((places - feet) * rises_q39 / lengths)
    curves_q39 = np.interp(places, np.arange(float(len(ppg_q39))), ppg_q39) - lines_q39
    sizes_q39 = np.maximum.reduce(curves_q39[:, : len(_GRID)], 1, initial=1.0)
    curves_q14 = np.floor(curves_q39 / sizes_q39[:, None] * _ONE_Q14)
    return np.minimum(np.maximum(curves_q14, _LEAST_Q14), _MOST_Q14), [int(size) >> 8 for size in sizes_q39.tolist()]


def _measures(extremes: list[float], moments: list[float]) -> list[float]:
    """Eight measures of the second derivative, and four of the outline.

    The first four are its highest and lowest values, in the rise and about the dicrotic notch. The next four are the
    place and the width of the downward bend at the crest, and of the upward bend at the notch. The outline is the time
    of the peak, the steepest rise and fall, and the area.
    """
    rise_high, notch_high, steepest_rise, rise_low, notch_low, steepest_fall = extremes
    crest, crest_first, crest_second, notch, notch_first, notch_second, peak, peak_first, area = moments
    crest_at, notch_at, peak_at = crest_first / (crest or 1), notch_first / (notch or 1), peak_first / (peak or 1)
    crest_variance = crest_second / (crest or 1) - crest_at * crest_at
    notch_variance = notch_second / (notch or 1) - notch_at * notch_at
    return [
        rise_high,
        rise_low,
        notch_high,
        notch_low,
        crest_at,
        log(crest_variance if crest_variance > _LEAST_VARIANCE else _LEAST_VARIANCE) / 2,
        notch_at,
        log(notch_variance if notch_variance > _LEAST_VARIANCE else _LEAST_VARIANCE) / 2,
        log(peak_at) if peak_at > 1 else 0.0,
        steepest_rise,
        steepest_fall,
        log(area / ONE_Q14) if area > ONE_Q14 else 0.0,
    ]
