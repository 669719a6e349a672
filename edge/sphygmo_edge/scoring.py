"""The one rule by which a cuff reading tests the estimate, on the device and in a study.

A cuff reading is compared with the last 30 s of estimates before it, just as it would be paired with the last 30 s of
pulses if it calibrated. If there is no estimate, the calibration held is scored in its place, so that refusing earns
nothing. The share of readings that had an estimate is the coverage.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S
from sphygmo_edge.reading import Reading

Floats = NDArray[np.float64]
TIMED_REACH_S, TYPED_REACH_S = 60, 180
"""How old an estimate may be. A cuff on the sensor's arm pauses the estimates, and typing a reading takes longer."""


def estimate_before(readings: Iterable[Reading], cuff_s: float, held_s: float, reach_s: float) -> Floats:
    """What a cuff reading at `cuff_s` tests, as `median_estimate` gives it. `held_s` is the last calibration's time."""
    since_s = max(held_s, cuff_s - reach_s)
    recent = [one for one in readings if one.sbp_mmhg is not None and since_s <= one.t_s < cuff_s]
    return median_estimate([one for one in recent if one.t_s > recent[-1].t_s - CALIBRATION_SPAN_S])


def median_estimate(readings: Sequence[Reading]) -> Floats:
    """Three pairs of SBP and DBP: the pressure, and the low and high ends of its interval. What is lacking is NaN."""
    rows = [
        (one.sbp_mmhg, one.dbp_mmhg, one.sbp_low_mmhg, one.dbp_low_mmhg, one.sbp_high_mmhg, one.dbp_high_mmhg)
        for one in readings
    ]
    ordered = np.sort(np.array(rows or [(None, None, None, None, None, None)], np.float64), axis=0)
    return np.reshape(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2], (3, 2)) / 2


def answer_or_held(answer_mmhg: Floats, held_mmhg: Floats) -> Floats:
    """What is scored: the answer, or the calibration held where the answer is NaN."""
    return np.where(np.isnan(answer_mmhg), held_mmhg, answer_mmhg)
