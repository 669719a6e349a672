"""The measures of PPG pulses, a row for each. None depends on a pulse's height.

The work is in integers until the last division or logarithm, so a pulse measures the same in any batch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.signals.beats import Recent

Integers = NDArray[np.int64]
ONE_Q14 = 2**14
_BEFORE = 20
_GRID = np.arange(-_BEFORE, 108, dtype=np.int64)
"""The places at which the pulse is looked at, in samples from its steepest rise."""
_TIMES = np.array([-12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 63, 72])
"""The places of that grid whose heights become features."""
_PHASES_Q8 = np.arange(20, 256, 20)
"""Heights are also kept at these shares of the way from the pulse's foot to the next, in 256ths."""
_KEPT = np.concatenate((_TIMES + _BEFORE, len(_GRID) + np.arange(len(_PHASES_Q8))))
_POWERS = _GRID[:, None] ** np.arange(3)
_RISE, _CREST, _NOTCH = slice(0, 34), slice(0, 70), slice(34, 80)
"""The stretches of the second derivative in which bends are sought. It starts two samples into the grid."""

HEIGHTS, BENDS, OUTLINE = len(_KEPT), 8, 4
"""How many measures there are of each kind."""


class Shapes(NamedTuple):
    heights_q14: Integers
    measures: Values
    """The heights again, as shares of the peak; then the bends; then the outline."""
    sizes_q31: Integers
    """Zero for what never rises above its feet, and so is no pulse."""


def measure_pulses(ppg: Recent, feet: Integers, upstrokes_q8: Integers, ends: Integers) -> Shapes:
    """Each pulse runs from its foot to the next. The line between them is taken off, and the peak is brought to one.

    Much of what follows the pressure lies in fine detail, so the grid is laid between samples, from the upstroke.
    """
    feet, lengths = feet[:, None], (ends - feet)[:, None]
    places_q8 = np.concatenate((upstrokes_q8[:, None] + ((_GRID - feet) << 8), _PHASES_Q8 * lengths), axis=1)
    places_q8 = np.minimum(np.maximum(places_q8, 0), lengths << 8)
    samples = feet + (places_q8 >> 8)
    left, right, first, last = (ppg.at(at).astype(np.int64) for at in (samples, samples + 1, feet, feet + lengths))
    curves = ((left - first) << 8) + (right - left) * (places_q8 & 255) - (last - first) * places_q8 // lengths
    sizes = np.maximum(curves[:, : len(_GRID)].max(axis=1), 0)
    curves_q14 = np.minimum(np.maximum((curves << 14) // np.maximum(sizes, 1)[:, None], -ONE_Q14), 2 * ONE_Q14)
    grids_q14, heights_q14 = curves_q14[:, : len(_GRID)], curves_q14[:, _KEPT]
    measures = np.column_stack((heights_q14 / ONE_Q14, *_bends(grids_q14), *_outline(grids_q14)))
    return Shapes(heights_q14, measures, sizes >> 8)


def _bends(grids_q14: Integers) -> list[Values]:
    """Eight measures of the second derivative.

    Four are its highest and lowest values, in the rise and about the dicrotic notch. The other four are the place and
    the width of the downward bend at the crest, and of the upward bend at the notch.
    """
    bends_q14 = grids_q14[:, 4:] + grids_q14[:, :-4] - 2 * grids_q14[:, 2:-2]
    rise_q14, notch_q14 = bends_q14[:, _RISE], bends_q14[:, _NOTCH]
    return [
        _log(rise_q14.max(axis=1), 0.001),
        _log(-rise_q14.min(axis=1)),
        _log(notch_q14.max(axis=1), 0.003),
        _log(-notch_q14.min(axis=1), 0.003),
        *_place_and_width(np.minimum(bends_q14[:, _CREST], 0) ** 2, _POWERS[2:][_CREST]),
        *_place_and_width(np.maximum(notch_q14, 0) ** 2, _POWERS[2:][_NOTCH]),
    ]


def _outline(grids_q14: Integers) -> list[Values]:
    """The time of the peak, the steepest rise and fall, and the area."""
    slopes_q14 = grids_q14[:, 1:] - grids_q14[:, :-1]
    peaks = _place_and_width(np.maximum(grids_q14 - ONE_Q14 * 9 // 10, 0), _POWERS)[0]
    return [
        np.log(np.maximum(peaks, 1)),
        _log(slopes_q14.max(axis=1)),
        _log(-slopes_q14.min(axis=1)),
        _log(np.maximum(grids_q14.sum(axis=1), ONE_Q14)),
    ]


def _place_and_width(weights: Integers, powers: Integers) -> tuple[Values, Values]:
    """The centre of the weights in samples, and the log of their SD."""
    totals, firsts, seconds = (weights @ powers).T
    totals = np.maximum(totals, 1)
    places = firsts / totals
    return places, np.log(np.maximum(seconds / totals - places * places, 0.01)) / 2


def _log(values_q14: Integers, added: float = 0) -> Values:
    logs: Values = np.log(np.maximum(values_q14 / ONE_Q14 + added, 0.001))
    return logs
