"""The network's inputs: the pulse now, the pulse at each calibration, the change between, and the circumstances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Values
from sphygmo_edge.pairing import KEPT_PAIRINGS
from sphygmo_edge.tracker.features import ARRIVAL, BROAD, OTHER_BEAT_MS, PULSE_WIDTH, SLOW, SLOW_ARRIVAL, UNEVEN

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
    THEN_NAME: (KEPT_PAIRINGS, PULSE_WIDTH),
    CHANGE_NAME: (KEPT_PAIRINGS, PULSE_WIDTH),
    ARRIVAL_NAME: (KEPT_PAIRINGS, 2),
    MANNER_NAME: (KEPT_PAIRINGS, len(MANNER)),
    CUFFS_NAME: (KEPT_PAIRINGS, 7),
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

    @cached_property
    def projection(self) -> tuple[Values, Values]:
        """A matrix and an offset, from the features before the arrival times to the whitened pulse and the manner."""
        matrix = np.zeros((ARRIVAL, PULSE_WIDTH + len(MANNER)))
        whitening = np.array(self.whitening_q8) / ONE_Q8 / np.array(self.spread)[:, None]
        matrix[:PULSE_WIDTH, :PULSE_WIDTH] = whitening
        matrix[MANNER, PULSE_WIDTH + np.arange(len(MANNER))] = 1 / np.array(self.manner_spread)
        offset = np.concatenate((self.centre @ whitening, np.divide(self.manner_centre, self.manner_spread)))
        return matrix, offset


_ARRIVALS = slice(PULSE_WIDTH + len(MANNER), PULSE_WIDTH + len(MANNER) + 2)
_GAINS = np.repeat([1 / _FULL_CHANGE, 1 / (2 * _FULL_MANNER), 1 / _FULL_ARRIVAL_MS], [PULSE_WIDTH, len(MANNER), 2])
_SIGNS = np.repeat([-1, 1, -1], [PULSE_WIDTH, len(MANNER), 2])
"""The pulse and the arrival times enter as their change; the manner as its mean over now and then."""


class Comparison:
    """Rows are calibrations, newest first; one of NaN is not there. Any leading axes are a batch.

    Every input lies within -1 and 1. Neither the level of the pressure nor that of the arrival time is among them.
    """

    def __init__(self, settings: TrackerSettings, anchors: Values, cuffs_mmhg: Values) -> None:
        self._matrix, self._offset = settings.projection
        anchors = np.where(np.isnan(cuffs_mmhg[..., :1]), anchors[..., :1, :], anchors)
        # The running means are compared with the pulse at the calibration, not with what led up to it.
        anchors[..., SLOW], anchors[..., SLOW_ARRIVAL] = anchors[..., BROAD], anchors[..., ARRIVAL]
        projected = self._project(anchors)
        self._then = _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE)
        self._fixed = projected * _GAINS * _SIGNS
        self._cuffs = _describe_cuffs(cuffs_mmhg)

    def inputs(self, now: Values, ages_s: Values) -> dict[str, Values]:
        projected = self._project(now[..., None, :])
        both = projected * _GAINS + self._fixed
        arrivals = np.where(np.abs(both[..., _ARRIVALS]) < OTHER_BEAT_MS / _FULL_ARRIVAL_MS, both[..., _ARRIVALS], 0.0)
        _saturate(both)
        self._cuffs[..., 0] = np.fmin(np.log(ages_s / 500 + 0.04) / 3.5, 1.0)
        return {
            NOW_NAME: _saturate(projected[..., :PULSE_WIDTH] / _FULL_PULSE),
            THEN_NAME: self._then,
            CHANGE_NAME: both[..., :PULSE_WIDTH],
            ARRIVAL_NAME: _saturate(arrivals),
            MANNER_NAME: both[..., PULSE_WIDTH : _ARRIVALS.start],
            CUFFS_NAME: self._cuffs,
        }

    def _project(self, features: Values) -> Values:
        return np.concatenate((features[..., :ARRIVAL] @ self._matrix - self._offset, features[..., ARRIVAL:]), axis=-1)


def _describe_cuffs(cuffs_mmhg: Values) -> Values:
    """Room for the age; the rank; how far above the others; how much they have jumped; and how few there are."""
    count = np.isfinite(cuffs_mmhg[..., :1]).sum(axis=-2, keepdims=True)
    jumps = np.nansum(np.abs(np.diff(cuffs_mmhg, axis=-2)), axis=-2, keepdims=True) / UNITS_MMHG
    columns = np.zeros((*cuffs_mmhg.shape[:-2], *INPUT_SHAPES[CUFFS_NAME]))
    columns[..., 1] = np.minimum(np.arange(KEPT_PAIRINGS), 2) / 2
    columns[..., 2:4] = np.nan_to_num(cuffs_mmhg - np.nanmean(cuffs_mmhg, axis=-2, keepdims=True)) / (2 * UNITS_MMHG)
    columns[..., 4:6] = np.log((2 * jumps + 1) / count) / 2
    columns[..., 6:] = 1 / count
    return _saturate(columns)


def _saturate(values: Values) -> Values:
    np.minimum(np.maximum(values, -1.0, out=values), 1.0, out=values)
    return values
