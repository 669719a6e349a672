"""The baseline that needs no pulse: the cuff readings so far, smoothed over time.

A real cuff errs, and the pressure tends back to the person's usual level, so a weighted mean of the earlier readings
is nearer the truth than the last one alone. Only what a model gains beyond this comes from the pulse.
"""

from collections.abc import Sequence

import numpy as np

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_train.data.reference import Floats

_DRIFT_SD_MMHG, _DRIFT_S = (10.0, 5.0), 3600.0
"""The pressure is taken to wander about a steady level with this SD, and to forget where it was in about an hour."""
_LEVEL_SD_MMHG, _LEAST_CUFF_SD_MMHG = 1000.0, 0.5
SMOOTHED_READINGS = 32


def smoothed_mmhg(known: Sequence[Calibration], t_s: Floats, cuff_sd_mmhg: Sequence[float]) -> Floats:
    """The SBP and DBP that a Gaussian process expects at these times, from the `known` readings alone."""
    rows = np.array([(one.t_s, one.sbp_mmhg, one.dbp_mmhg) for one in known[-SMOOTHED_READINGS:]])
    among, ahead = (np.exp(-np.abs(times_s[:, None] - rows[:, 0]) / _DRIFT_S) for times_s in (rows[:, 0], t_s))
    sides = []
    for read_mmhg, drift_mmhg, error_mmhg in zip(rows[:, 1:].T, _DRIFT_SD_MMHG, cuff_sd_mmhg, strict=True):
        errors = max(error_mmhg, _LEAST_CUFF_SD_MMHG) ** 2 * np.eye(len(rows))
        weights = np.linalg.solve(_LEVEL_SD_MMHG**2 + drift_mmhg**2 * among + errors, read_mmhg - read_mmhg.mean())
        sides.append(read_mmhg.mean() + (_LEVEL_SD_MMHG**2 + drift_mmhg**2 * ahead) @ weights)
    return np.column_stack(sides)
