"""The network's two inputs for one calibration: how the pulse has changed since, and the circumstances."""

import numpy as np

from sphygmo_edge.estimator import Values
from sphygmo_edge.inputs.pulses import HEIGHT_Q12
from sphygmo_edge.tracker.features import ARRIVAL, FEATURES, INTERVAL, SHAPE_POINTS

CHANGE_NAME, CONTEXT_NAME = "change", "context"
CHANGE_WIDTH, CONTEXT_WIDTH = FEATURES, FEATURES + 6
SBP, DBP, AGE, RANK, SBP_ABOVE, DBP_ABOVE = range(FEATURES, CONTEXT_WIDTH)
"""Columns of the context after the pulse's shape, its interval, and whether each arrival time is known."""
_CHANGE_GAINS = 1 / np.array([0.35 * HEIGHT_Q12] * SHAPE_POINTS + [0.35, 70.0, 35.0])
"""One over the change that is full scale: in height, in the logarithm of the interval, and in ms of arrival time."""
_CONTEXT_GAINS = np.array([1 / HEIGHT_Q12] * SHAPE_POINTS + [0.7, 0, 0] + [0] * 6)
_GAINS = np.concatenate((_CHANGE_GAINS, _CONTEXT_GAINS))
_SOURCES = np.concatenate((np.arange(FEATURES), np.arange(FEATURES), np.zeros(6, np.intp)))
_USUAL_INTERVAL_MS = 800


class Comparison:
    """Each input has one row for each calibration, newest first, and lies within -1 and 1.

    Both are a part that the present pulse gives plus a part that the calibrations give, which is worked
    out once. Any leading axes are a batch. Rows of NaN are calibrations that are not there, and give zeros.
    The arrival time enters only as its change, and only if there was an ECG both then and now.
    """

    def __init__(self, anchors: Values, cuffs_mmhg: Values) -> None:
        self._fixed = _pulse_part(anchors)
        change, context = self._fixed[..., :CHANGE_WIDTH], self._fixed[..., CHANGE_WIDTH:]
        change *= -1
        context[..., :SHAPE_POINTS] -= 1
        context[..., ARRIVAL:FEATURES] += 1
        context[..., SBP : DBP + 1] = (cuffs_mmhg - (125, 65)) / (70, 40)
        context[..., RANK] = np.minimum(np.arange(anchors.shape[-2]), 2) / 2
        context[..., SBP_ABOVE:] = (cuffs_mmhg - np.nanmean(cuffs_mmhg, axis=-2, keepdims=True)) / (40, 25)

    def inputs(self, now: Values, ages_s: Values) -> dict[str, Values]:
        both = _pulse_part(now)[..., None, :] + self._fixed
        both[..., CHANGE_WIDTH + AGE] = np.log(ages_s / 500 + 0.04) / 3.5
        both[both != both] = 0
        np.minimum(np.maximum(both, -1, out=both), 1, out=both)
        return {CHANGE_NAME: both[..., :CHANGE_WIDTH], CONTEXT_NAME: both[..., CHANGE_WIDTH:]}


def _pulse_part(features: Values) -> Values:
    """An arrival time adds zero to the context, or NaN if it is not known."""
    features = features.astype(np.float64)
    features[..., INTERVAL] = np.log(features[..., INTERVAL] / _USUAL_INTERVAL_MS)
    part: Values = features.take(_SOURCES, axis=-1) * _GAINS
    return part
