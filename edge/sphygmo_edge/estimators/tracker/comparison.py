"""The network's inputs, which compare the pulse now with the pulse at each calibration. docs/tracker.md lists them."""

from itertools import accumulate

import numpy as np

from sphygmo_edge.estimators.estimator import KEPT_SITTINGS, Values
from sphygmo_edge.estimators.tracker.features import ARRIVAL, BROAD, OTHER_BEAT_MS, PULSE_WIDTH, SLOW, SLOW_ARRIVAL
from sphygmo_edge.estimators.tracker.settings import CONTEXT_FEATURES, MOST_CUFF_SDS, TrackerSettings

UNITS_MMHG = np.array([20.0, 10.0])
"""The network counts SBP in units of 20 mmHg, and DBP in units of 10."""
NOW_NAME, THEN_NAME, CHANGE_NAME = "now", "then", "change"
ARRIVAL_NAME, CONTEXT_NAME, CUFFS_NAME = "arrival", "manner", "cuffs"
_FULL_PULSE, _FULL_CHANGE, _FULL_CONTEXT, _FULL_ARRIVAL_MS = 8, 3, 3, 36
"""The values that are scaled to 1, beyond which an input saturates. The first three are in units of the spread."""
_SHRINK_POWER = 5
"""A pulse 15 % further from the training pulses than is familiar keeps half of the network's move."""

_ARRIVAL_LIMIT = np.array(OTHER_BEAT_MS / _FULL_ARRIVAL_MS)
_LOWEST, _HIGHEST = np.array(-1.0), np.array(1.0)

_WIDTHS = {CHANGE_NAME: PULSE_WIDTH, CONTEXT_NAME: len(CONTEXT_FEATURES), ARRIVAL_NAME: 2, NOW_NAME: PULSE_WIDTH}
"""The inputs that depend on the pulse now. They come first in a table of inputs, in this order."""
_PROJECTED = PULSE_WIDTH + len(CONTEXT_FEATURES) + 2
_ARRIVALS = slice(_PROJECTED - 2, _PROJECTED)
_SOURCES = np.r_[:_PROJECTED, :PULSE_WIDTH]
"""For each of their columns, the column of `TrackerSettings.project` that it is made from."""
_GAINS = np.repeat(
    [1 / _FULL_CHANGE, 1 / (2 * _FULL_CONTEXT), 1 / _FULL_ARRIVAL_MS, 1 / _FULL_PULSE], [*_WIDTHS.values()]
)
_SIGNS = np.repeat([-1, 1, -1, 0], [*_WIDTHS.values()])
"""The pulse and the arrival times enter as now less then. The context enters as the mean of now and then."""
_AGE = len(_SOURCES)


def input_columns(settings: TrackerSettings) -> dict[str, slice]:
    """Where each input lies in a table of them, which has a row for each calibration."""
    widths = _WIDTHS | {CUFFS_NAME: 9 if settings.knows_cuff_errors else 7, THEN_NAME: PULSE_WIDTH}
    ends = accumulate(widths.values())
    return {name: slice(end - width, end) for (name, width), end in zip(widths.items(), ends, strict=True)}


def input_shapes(settings: TrackerSettings) -> dict[str, tuple[int, int]]:
    """The pulse now is the same for every calibration, so the network takes it only once."""
    columns = input_columns(settings)
    return {
        name: (1 if name == NOW_NAME else KEPT_SITTINGS, columns[name].stop - columns[name].start)
        for name in (NOW_NAME, THEN_NAME, CHANGE_NAME, ARRIVAL_NAME, CONTEXT_NAME, CUFFS_NAME)
    }


class Comparison:
    """Holds all that depends on the calibrations alone, so that little is left to do each second.

    `anchors` and `cuffs_mmhg` have a row for each calibration, newest first; a row of NaN is not there. Any axes before
    those are a batch. Every input lies within -1 and 1, and none holds the level of the pressure or the arrival time.
    """

    def __init__(self, settings: TrackerSettings, anchors: Values, cuffs_mmhg: Values, cuff_sd_mmhg: Values) -> None:
        self._settings = settings
        projected = settings.project(as_then(np.where(np.isnan(cuffs_mmhg[..., :1]), anchors[..., :1, :], anchors)))
        ages = np.zeros_like(cuffs_mmhg[..., :1])
        parts = [projected.take(_SOURCES, -1) * _GAINS * _SIGNS, ages, _describe_cuffs(cuffs_mmhg)]
        if settings.knows_cuff_errors:
            known_sd = np.minimum(cuff_sd_mmhg / np.maximum(settings.cuff_sd_mmhg, 1e-9), MOST_CUFF_SDS) - 1
            parts.append(np.broadcast_to(known_sd[..., None, :], cuffs_mmhg.shape))
        self._fixed = np.concatenate((*parts, projected[..., :PULSE_WIDTH] / _FULL_PULSE), -1)
        """What the table of inputs holds before the pulse now and the ages are added to it."""
        unmoved = (0, self._fixed.shape[-1] - len(_SOURCES))
        self._sources, self._gains = np.pad(_SOURCES, unmoved), np.pad(_GAINS, unmoved)
        self.familiarity = np.ones_like(cuffs_mmhg[..., :1, :1])
        """It is 1 if any calibration's pulse is like the training pulses, and nears 0 the less that any is."""
        if settings.familiar_distance is not None:
            distance = np.linalg.norm(projected[..., :PULSE_WIDTH], axis=-1, keepdims=True).min(-2, keepdims=True)
            self.familiarity /= np.maximum(distance / settings.familiar_distance, 1) ** _SHRINK_POWER

    def table(self, now: Values, ages_s: Values) -> Values:
        """The inputs side by side, for the features `now`, when the calibrations are this old."""
        table = (self._settings.project(now).take(self._sources, -1) * self._gains)[..., None, :] + self._fixed
        # A change that is not known, or so large that it must come from another R peak, counts as none.
        arrivals = table[..., _ARRIVALS]
        arrivals[~(np.abs(arrivals) < _ARRIVAL_LIMIT)] = 0.0
        # On this log scale, an age of nothing is about -1 and one of four and a half hours is 1.
        table[..., _AGE] = np.log(np.maximum(ages_s, 0.0) / 500.0 + 0.04) / 3.5
        return _saturate(table)

    def inputs(self, now: Values, ages_s: Values) -> dict[str, Values]:
        """The same by their names, as the network takes them."""
        table = self.table(now, ages_s)
        columns, shapes = input_columns(self._settings), input_shapes(self._settings)
        return {name: table[..., :rows, columns[name]] for name, (rows, _) in shapes.items()}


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
    columns[..., 0] = np.minimum(np.arange(cuffs_mmhg.shape[-2]), 2) / 2
    columns[..., 1:3] = np.nan_to_num(cuffs_mmhg - np.nanmean(cuffs_mmhg, axis=-2, keepdims=True)) / (2 * UNITS_MMHG)
    columns[..., 3:5] = np.log((2 * jumps + 1) / count) / 2
    columns[..., 5:] = 1 / count
    return columns


def _saturate(values: Values) -> Values:
    """The age of a calibration that is not there is NaN, and becomes 1."""
    np.maximum(np.fmin(values, _HIGHEST, out=values), _LOWEST, out=values)
    return values
