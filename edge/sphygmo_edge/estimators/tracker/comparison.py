"""The network's inputs, which compare the pulse now with the pulse at each calibration. docs/tracker.md lists them."""

import numpy as np

from sphygmo_edge.estimators.calibration_history import KEPT_POINTS
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.estimators.tracker.features import ARRIVAL, BROAD, OTHER_BEAT_MS, PULSE_WIDTH, SLOW, SLOW_ARRIVAL
from sphygmo_edge.estimators.tracker.settings import MANNER, MOST_CUFF_SDS, TrackerSettings

UNITS_MMHG = np.array([20.0, 10.0])
"""The network counts SBP in units of 20 mmHg, and DBP in units of 10."""
NOW_NAME, THEN_NAME, CHANGE_NAME = "now", "then", "change"
ARRIVAL_NAME, MANNER_NAME, CUFFS_NAME = "arrival", "manner", "cuffs"
_FULL_PULSE, _FULL_CHANGE, _FULL_MANNER, _FULL_ARRIVAL_MS = 8, 3, 3, 36
"""The values that are scaled to 1, beyond which an input saturates. The first three are in units of the spread."""
_SHRINK_POWER = 5
"""A pulse 15 % further from the training pulses than is familiar keeps half of the network's move."""

_ARRIVALS = slice(PULSE_WIDTH + len(MANNER), PULSE_WIDTH + len(MANNER) + 2)
_GAINS = np.repeat([1 / _FULL_CHANGE, 1 / (2 * _FULL_MANNER), 1 / _FULL_ARRIVAL_MS], [PULSE_WIDTH, len(MANNER), 2])
_SIGNS = np.repeat([-1, 1, -1], [PULSE_WIDTH, len(MANNER), 2])
"""The pulse and the arrival times enter as now less then. The manner enters as the mean of now and then."""


def input_shapes(settings: TrackerSettings) -> dict[str, tuple[int, int]]:
    return {
        NOW_NAME: (1, PULSE_WIDTH),
        THEN_NAME: (KEPT_POINTS, PULSE_WIDTH),
        CHANGE_NAME: (KEPT_POINTS, PULSE_WIDTH),
        ARRIVAL_NAME: (KEPT_POINTS, 2),
        MANNER_NAME: (KEPT_POINTS, len(MANNER)),
        CUFFS_NAME: (KEPT_POINTS, 9 if settings.knows_cuff_errors else 7),
    }


class Comparison:
    """Holds all that depends on the calibrations alone, so that little is left to do each second.

    `anchors` and `cuffs_mmhg` have a row for each calibration, newest first; a row of NaN is not there. Any axes before
    those are a batch. Every input lies within -1 and 1, and none holds the level of the pressure or the arrival time.
    """

    def __init__(self, settings: TrackerSettings, anchors: Values, cuffs_mmhg: Values, cuff_sd_mmhg: Values) -> None:
        self._settings = settings
        projected = settings.project(as_then(np.where(np.isnan(cuffs_mmhg[..., :1]), anchors[..., :1, :], anchors)))
        self._then = _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE)
        self._fixed = projected * _GAINS * _SIGNS
        self._cuffs = _describe_cuffs(cuffs_mmhg)
        if settings.knows_cuff_errors:
            known_sd = np.minimum(cuff_sd_mmhg / np.maximum(settings.cuff_sd_mmhg, 1e-9), MOST_CUFF_SDS) - 1
            self._cuffs = np.concatenate((self._cuffs, np.broadcast_to(known_sd[..., None, :], cuffs_mmhg.shape)), -1)
        self.familiarity = np.ones_like(cuffs_mmhg[..., :1, :1])
        """It is 1 if any calibration's pulse is like the training pulses, and nears 0 the less that any is."""
        if settings.familiar_distance is not None:
            distance = np.linalg.norm(projected[..., :PULSE_WIDTH], axis=-1, keepdims=True).min(-2, keepdims=True)
            self.familiarity /= np.maximum(distance / settings.familiar_distance, 1) ** _SHRINK_POWER

    def inputs(self, now: Values, ages_s: Values) -> dict[str, Values]:
        """The inputs for the features `now`, when the calibrations are this old."""
        projected = self._settings.project(now[..., None, :])
        both = projected * _GAINS + self._fixed
        # A change that is not known, or so large that it must come from another R peak, counts as none.
        arrivals = np.where(np.abs(both[..., _ARRIVALS]) < OTHER_BEAT_MS / _FULL_ARRIVAL_MS, both[..., _ARRIVALS], 0.0)
        _saturate(both)
        # On this log scale, an age of nothing is about -1 and one of four and a half hours is 1.
        ages = np.fmin(np.log(np.maximum(ages_s[..., None], 0) / 500 + 0.04) / 3.5, 1.0)
        cuffs = np.broadcast_to(self._cuffs, (*ages_s.shape, self._cuffs.shape[-1]))
        return {
            NOW_NAME: _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE),
            THEN_NAME: np.broadcast_to(self._then, (*ages_s.shape, PULSE_WIDTH)),
            CHANGE_NAME: both[..., :PULSE_WIDTH],
            ARRIVAL_NAME: _saturate(arrivals),
            MANNER_NAME: both[..., PULSE_WIDTH : _ARRIVALS.start],
            CUFFS_NAME: np.concatenate((ages, cuffs), axis=-1),
        }


def as_then(anchors: Values) -> Values:
    """Today's running means are compared with the pulse at the calibration, not with the means that led up to it."""
    then = anchors.copy()
    then[..., SLOW], then[..., SLOW_ARRIVAL] = anchors[..., BROAD], anchors[..., ARRIVAL]
    return then


def _describe_cuffs(cuffs_mmhg: Values) -> Values:
    """Six columns for each calibration.

    They are: whether it is the newest, the next or older; how far its SBP and DBP lie above the mean of all; how much
    SBP and DBP have jumped from one calibration to the next; and one over the number of calibrations.
    """
    count = np.isfinite(cuffs_mmhg[..., :1]).sum(axis=-2, keepdims=True)
    jumps = np.nansum(np.abs(np.diff(cuffs_mmhg, axis=-2)), axis=-2, keepdims=True) / UNITS_MMHG
    columns = np.zeros((*cuffs_mmhg.shape[:-1], 6))
    columns[..., 0] = np.minimum(np.arange(KEPT_POINTS), 2) / 2
    columns[..., 1:3] = np.nan_to_num(cuffs_mmhg - np.nanmean(cuffs_mmhg, axis=-2, keepdims=True)) / (2 * UNITS_MMHG)
    columns[..., 3:5] = np.log((2 * jumps + 1) / count) / 2
    columns[..., 5:] = 1 / count
    return _saturate(columns)


def _saturate(values: Values) -> Values:
    np.minimum(np.maximum(values, -1.0, out=values), 1.0, out=values)
    return values
