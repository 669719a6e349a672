"""The network's inputs: the pulse now, the pulse at each calibration, the change between, and the circumstances."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.calibration_history import KEPT_POINTS
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.estimators.tracker.features import (
    ARRIVAL,
    BROAD,
    OTHER_BEAT_MS,
    PULSE_WIDTH,
    SLOW,
    SLOW_ARRIVAL,
    UNEVEN,
)

UNITS_MMHG = np.array([20.0, 10.0])
"""The network counts SBP and DBP in these."""
MANNER = np.r_[BROAD, UNEVEN]
"""The features whose own value, and not only their change, is part of the circumstances."""
NOW_NAME, THEN_NAME, CHANGE_NAME, ARRIVAL_NAME, MANNER_NAME, CUFFS_NAME = (
    "now",
    "then",
    "change",
    "arrival",
    "manner",
    "cuffs",
)
INPUT_SHAPES = {
    NOW_NAME: (1, PULSE_WIDTH),
    THEN_NAME: (KEPT_POINTS, PULSE_WIDTH),
    CHANGE_NAME: (KEPT_POINTS, PULSE_WIDTH),
    ARRIVAL_NAME: (KEPT_POINTS, 2),
    MANNER_NAME: (KEPT_POINTS, len(MANNER)),
    CUFFS_NAME: (KEPT_POINTS, 7),
}
ONE_Q8 = 256
_FULL_PULSE, _FULL_CHANGE, _FULL_MANNER, _FULL_ARRIVAL_MS = 8, 3, 3, 36
"""What is full scale; the first three in spreads."""


@dataclass(frozen=True)
class TrackerSettings:
    """Neighbouring heights move together, and the small ways in which they differ would be lost in eight bits.

    So a pulse, less `centre` and over `spread`, is whitened before it is quantized.
    """

    centre: tuple[float, ...]
    spread: tuple[float, ...]
    whitening_q8: tuple[tuple[int, ...], ...]
    manner_centre: tuple[float, ...]
    manner_spread: tuple[float, ...]

    def __post_init__(self) -> None:
        if {len(row) for row in (self.centre, self.spread, self.whitening_q8, *self.whitening_q8)} != {PULSE_WIDTH}:
            raise InputError(f"centre, spread and each side of whitening_q8 must have {PULSE_WIDTH} numbers")
        if {len(self.manner_centre), len(self.manner_spread)} != {len(MANNER)}:
            raise InputError(f"manner_centre and manner_spread must have {len(MANNER)} numbers")
        if min(self.spread + self.manner_spread) <= 0 or max(abs(n) for row in self.whitening_q8 for n in row) >= 2**15:
            raise InputError("spreads must be above zero, and whitening_q8 must fit 16 bits")

    def project(self, features: Values) -> Values:
        """The whitened pulse, the manner in spreads, and the arrival times as they are."""
        centre, spread, whitening_q8, manner_centre, manner_spread = self._arrays
        # Whole numbers add up to the same in any order, so a row's product does not depend on its batch.
        white_q16 = np.rint((features[..., :PULSE_WIDTH] - centre) / spread * ONE_Q8) @ whitening_q8
        manner = (features[..., MANNER] - manner_centre) / manner_spread
        return np.concatenate((white_q16 / ONE_Q8**2, manner, features[..., ARRIVAL:]), axis=-1)

    @cached_property
    def _arrays(self) -> list[Values]:
        return [np.array(getattr(self, field.name), np.float64) for field in fields(self)]


_ARRIVALS = slice(PULSE_WIDTH + len(MANNER), PULSE_WIDTH + len(MANNER) + 2)
_GAINS = np.repeat([1 / _FULL_CHANGE, 1 / (2 * _FULL_MANNER), 1 / _FULL_ARRIVAL_MS], [PULSE_WIDTH, len(MANNER), 2])
_SIGNS = np.repeat([-1, 1, -1], [PULSE_WIDTH, len(MANNER), 2])
"""The pulse and the arrival times enter as their change; the manner as its mean over now and then."""


class Comparison:
    """Rows are calibrations, newest first; one of NaN is not there. Any leading axes are a batch.

    Every input lies within -1 and 1. Neither the level of the pressure nor that of the arrival time is among them.
    """

    def __init__(self, settings: TrackerSettings, anchors: Values, cuffs_mmhg: Values) -> None:
        self._settings = settings
        anchors = np.where(np.isnan(cuffs_mmhg[..., :1]), anchors[..., :1, :], anchors)
        # The running means are compared with the pulse at the calibration, not with what led up to it.
        anchors[..., SLOW], anchors[..., SLOW_ARRIVAL] = anchors[..., BROAD], anchors[..., ARRIVAL]
        projected = self._settings.project(anchors)
        self._then = _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE)
        self._fixed = projected * _GAINS * _SIGNS
        self._cuffs = _describe_cuffs(cuffs_mmhg)

    def inputs(self, now: Values, ages_s: Values) -> dict[str, Values]:
        projected = self._settings.project(now[..., None, :])
        both = projected * _GAINS + self._fixed
        arrivals = np.where(np.abs(both[..., _ARRIVALS]) < OTHER_BEAT_MS / _FULL_ARRIVAL_MS, both[..., _ARRIVALS], 0.0)
        _saturate(both)
        ages = np.fmin(np.log(ages_s[..., None] / 500 + 0.04) / 3.5, 1.0)
        cuffs = np.broadcast_to(self._cuffs, (*ages_s.shape, self._cuffs.shape[-1]))
        return {
            NOW_NAME: _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE),
            THEN_NAME: np.broadcast_to(self._then, (*ages_s.shape, PULSE_WIDTH)),
            CHANGE_NAME: both[..., :PULSE_WIDTH],
            ARRIVAL_NAME: _saturate(arrivals),
            MANNER_NAME: both[..., PULSE_WIDTH : _ARRIVALS.start],
            CUFFS_NAME: np.concatenate((ages, cuffs), axis=-1),
        }


def _describe_cuffs(cuffs_mmhg: Values) -> Values:
    """Each one's rank, and how far it is above the others; how much they have jumped, and how few there are."""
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
