"""The tracker's input scaling, worked out from training moments."""

import numpy as np

from sphygmo_edge.estimators.tracker.comparison import MANNER, ONE_Q8, TrackerSettings
from sphygmo_edge.estimators.tracker.features import BROAD, PULSE_WIDTH, SLOW
from sphygmo_train.data.reference import Floats
from sphygmo_train.models.tracker.sampling import Moments

_MAX_SPREADS = 4
_LEAST_SPREAD = 1e-4


def fit_settings(moments: Moments, whitening_floor: float) -> TrackerSettings:
    """What is whitened is the change since the newest calibration, in the way that turns the axes least.

    `whitening_floor` is added to each direction's variance, so that those with only noise in them are not blown up.
    """
    then = moments.anchors[:, 0].copy()
    then[:, SLOW] = then[:, BROAD]
    changes = (moments.now - then)[:, :PULSE_WIDTH]
    spread = 1.6 * np.abs(changes).mean(axis=0) + _LEAST_SPREAD
    changes = np.clip(changes / spread, -_MAX_SPREADS, _MAX_SPREADS)
    variances, directions = np.linalg.eigh(np.cov(changes.T))
    whitening = directions / np.sqrt(variances + whitening_floor) @ directions.T
    whitening *= (changes.std() + _LEAST_SPREAD) / ((changes @ whitening).std() + _LEAST_SPREAD)
    manner = then[:, MANNER]
    return TrackerSettings(
        _rounded(then[:, :PULSE_WIDTH].mean(axis=0)),
        _rounded(spread),
        tuple(map(tuple, np.rint(whitening * ONE_Q8).astype(int).tolist())),
        _rounded(manner.mean(axis=0)),
        _rounded(manner.std(axis=0) + 0.3 * manner.std(axis=0).mean() + _LEAST_SPREAD),
    )


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in values)
