"""The network's two inputs for one calibration: how the pulse has changed since, and the circumstances."""

import numpy as np

from sphygmo_edge.estimator import Values
from sphygmo_edge.inputs.pulses import HEIGHT_Q12
from sphygmo_edge.tracker.features import ARRIVAL, FEATURES, INTERVAL, SHAPE_POINTS

CHANGE_NAME, CONTEXT_NAME = "change", "context"
CHANGE_WIDTH, CONTEXT_WIDTH = FEATURES, FEATURES + 6
SBP, DBP, AGE, RANK, SBP_ABOVE, DBP_ABOVE = range(FEATURES, CONTEXT_WIDTH)
"""Columns of the context after the pulse's shape, its interval, and whether each arrival time is known."""
_FULL_CHANGE = np.array([0.35 * HEIGHT_Q12] * SHAPE_POINTS + [0.35, 70.0, 35.0])
"""The change that is full scale: in height, in the logarithm of the interval, and in ms of arrival time."""


def compare(now: Values, anchors: Values, cuffs_mmhg: Values, ages_s: Values) -> dict[str, Values]:
    """Each input has one row for each calibration, newest first, and lies within -1 and 1.

    Any leading axes are a batch. Rows of NaN are calibrations that are not there; they give zeros. The
    arrival time enters only as its change, and only if there was an ECG both then and now.
    """
    now = now[..., None, :]
    change = now - anchors
    change[..., INTERVAL] = np.log(now[..., INTERVAL] / anchors[..., INTERVAL])
    context = np.empty((*change.shape[:-1], CONTEXT_WIDTH))
    context[..., :SHAPE_POINTS] = (now + anchors)[..., :SHAPE_POINTS] / HEIGHT_Q12 - 1
    context[..., INTERVAL] = np.log(now[..., INTERVAL] * anchors[..., INTERVAL] / 800**2) * 0.7
    context[..., ARRIVAL:FEATURES] = change[..., ARRIVAL:] == change[..., ARRIVAL:]
    context[..., SBP : DBP + 1] = (cuffs_mmhg - (125, 65)) / (70, 40)
    context[..., AGE] = np.log((ages_s + 20) / 500) / 3.5
    context[..., RANK] = np.minimum(np.arange(change.shape[-2]), 2) / 2
    there = cuffs_mmhg == cuffs_mmhg
    mean_mmhg = np.add.reduce(cuffs_mmhg, axis=-2, where=there, keepdims=True) / there.sum(axis=-2, keepdims=True)
    context[..., SBP_ABOVE:] = (cuffs_mmhg - mean_mmhg) / (40, 25)
    return {CHANGE_NAME: _bounded(change / _FULL_CHANGE), CONTEXT_NAME: _bounded(context)}


def _bounded(values: Values) -> Values:
    values[values != values] = 0
    return np.minimum(np.maximum(values, -1, out=values), 1, out=values)
