"""The measures of one PPG pulse. None depends on its height."""

import math

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.estimator import Values

_BEFORE = 20
_GRID = np.arange(-_BEFORE, 108.0)
"""Samples from the steepest rise at which the pulse is looked at."""
_TIMES = np.array([-12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 63, 72])
"""Those whose heights are kept."""
_PHASES = np.arange(20, 256, 20) / 256
"""Heights are also kept at these places between the two feet."""
_KEPT = np.concatenate((_TIMES + _BEFORE, len(_GRID) + np.arange(len(_PHASES))))
_POWERS = _GRID[:, None] ** np.arange(3)
_BEND = np.array([1.0, 0, -2, 0, 1])
_RISE, _CREST, _NOTCH = slice(0, 34), slice(0, 70), slice(34, 80)
"""Parts of the second derivative, which starts two samples into the grid."""
_CREST_POWERS, _NOTCH_POWERS = _POWERS[2:][_CREST], _POWERS[2:][_NOTCH]
LONGEST = 2 * RATE_HZ
_RAMP = np.arange(LONGEST + 1.0)

HEIGHTS, BENDS, OUTLINE = len(_KEPT), 8, 4
"""How many measures there are of each kind."""


def measure_pulse(wave_q31: Samples, upstroke: float) -> tuple[Values, list[float], float] | None:
    """For a pulse from foot to foot: its heights, the measures of its bends and then its outline, and its size.

    The line between the feet is taken off, and the peak is brought to one. Much of what follows the pressure lies in
    fine detail, so the grid is laid between samples, from the `upstroke`.
    """
    length, first = len(wave_q31) - 1, wave_q31.item(0)
    ramp = _RAMP[: length + 1]
    wave = wave_q31 - (ramp * ((wave_q31.item(-1) - first) / length) + first)
    curve = np.interp(np.concatenate((_GRID + upstroke, _PHASES * length)), ramp, wave)
    grid = curve[: len(_GRID)]
    if (size_q31 := grid.item(grid.argmax())) < 1:
        return None
    curve /= size_q31
    np.maximum(curve, -1.0, out=curve)
    return curve.take(_KEPT), _bends(grid) + _outline(grid), size_q31


def _bends(grid: Values) -> list[float]:
    """The sharpest bend each way in the rise and about the notch, and where the crest's and the notch's bending lie."""
    bend = np.correlate(grid, _BEND)
    rise, notch = bend[_RISE], bend[_NOTCH]
    crest_weights, notch_weights = np.minimum(bend[_CREST], 0.0), np.maximum(notch, 0.0)
    return [
        _log(0.001 + rise.item(rise.argmax())),
        _log(-rise.item(rise.argmin())),
        _log(0.003 + notch.item(notch.argmax())),
        _log(0.003 - notch.item(notch.argmin())),
        *_place_and_width(crest_weights * crest_weights, _CREST_POWERS),
        *_place_and_width(notch_weights * notch_weights, _NOTCH_POWERS),
    ]


def _outline(grid: Values) -> list[float]:
    """The time of the peak, the steepest rise and fall, and the area."""
    slope = grid[1:] - grid[:-1]
    weight, moment, _ = np.maximum(grid - 0.9, 0.0).dot(_POWERS).tolist()
    return [
        math.log(max(moment / weight, 1)),
        _log(slope.item(slope.argmax())),
        _log(-slope.item(slope.argmin())),
        math.log(max(grid.dot(_POWERS).item(0), 1)),
    ]


def _place_and_width(weights: Values, powers: Values) -> tuple[float, float]:
    total, first, second = weights.dot(powers).tolist()
    total += 1e-9
    place = first / total
    return place, math.log(max(second / total - place * place, 0.01)) / 2


def _log(value: float) -> float:
    return math.log(max(value, 0.001))
