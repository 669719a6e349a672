"""The tracker on the device: it runs the network on each calibration and blends the guesses."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sphygmo_edge.calibration import checked_cuff_sd
from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.calibration_history import KEPT_POINTS
from sphygmo_edge.estimators.estimator import (
    SDS_IN_MARGIN,
    Estimator,
    Observation,
    Pressure,
    Query,
    Values,
    middle_half_mean,
)
from sphygmo_edge.estimators.tracker.comparison import UNITS_MMHG, Comparison, input_shapes
from sphygmo_edge.estimators.tracker.features import FEATURES, PulseObserver
from sphygmo_edge.estimators.tracker.settings import MOST_CUFF_SDS, TrackerSettings
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, OUTPUT_NAME = "network", "guesses"
MOVE, MARGIN, TRUST = slice(0, 2), slice(2, 4), slice(4, 6)
"""The network gives three pairs of SBP and DBP for each calibration.

The move is the change of pressure since that calibration, in units of 20 / 10 mmHg. The margin is half the width of
the interval, in the same units, minus 1. The trust sets the weight of that calibration's guess in the blend.
"""
TRUST_GAIN = 3
"""A guess's weight is e to the power of this times its trust."""
_MIN_MARGIN_MMHG = 2.0


class Blend:
    """Each calibration plus its move is a guess at the pressure. The blend is their weighted mean.

    `cuffs_mmhg` has a row for each calibration, and any axes before those are a batch. Only the share `familiarity`
    of each move is made; the rest of it widens the interval. The margin is never less than the cuff's errors alone
    would give the weighted mean.
    """

    def __init__(
        self, cuffs_mmhg: Values, familiarity: Values | float = 1.0, cuff_sd_mmhg: Values | float = 0.0
    ) -> None:
        self._present, self._cuffs_mmhg = ~np.isnan(cuffs_mmhg), np.nan_to_num(cuffs_mmhg)
        self._familiarity, self._cuff_margins_mmhg = familiarity, SDS_IN_MARGIN * cuff_sd_mmhg

    def pressures_and_margins_mmhg(self, outputs: Values) -> Values:
        """SBP, DBP, and the margin of each."""
        weights = np.exp(TRUST_GAIN * outputs[..., TRUST]) * self._present
        weights /= weights.sum(axis=-2, keepdims=True)
        moves_mmhg = outputs[..., MOVE] * UNITS_MMHG
        made_mmhg = moves_mmhg * self._familiarity
        guesses = self._cuffs_mmhg + made_mmhg, (outputs[..., MARGIN] + 1) * UNITS_MMHG, moves_mmhg - made_mmhg
        pressures_mmhg, margins_mmhg, unmade_mmhg = ((weights * values).sum(axis=-2) for values in guesses)
        least_mmhg = np.maximum(self._cuff_margins_mmhg * np.sqrt((weights * weights).sum(axis=-2)), _MIN_MARGIN_MMHG)
        return np.concatenate((pressures_mmhg, np.hypot(np.maximum(margins_mmhg, least_mmhg), unmade_mmhg)), axis=-1)


class _Calibrated:
    """What the tracker works out once for each list of calibration points."""

    def __init__(self, settings: TrackerSettings, query: Query) -> None:
        rows = np.full((KEPT_POINTS, 3 + FEATURES), np.nan)
        for row, point in enumerate(query.points[::-1][:KEPT_POINTS]):
            rows[row] = (*vars(point.calibration).values(), *point.anchor)
        self.points, self.cuff_sd_mmhg, self.times_s = query.points, query.cuff_sd_mmhg, rows[:, 0].copy()
        sd_mmhg, most_mmhg = np.array(query.cuff_sd_mmhg), MOST_CUFF_SDS * np.array(settings.cuff_sd_mmhg)
        self.comparison = Comparison(settings, rows[:, 3:], rows[:, 1:3], sd_mmhg)
        self.blend = Blend(rows[:, 1:3], self.comparison.familiarity, np.minimum(sd_mmhg, most_mmhg))
        self.extra_margins_mmhg = SDS_IN_MARGIN * np.sqrt(np.maximum(sd_mmhg**2 - most_mmhg**2, 0))
        """The part of the cuff's error that is beyond any that the network was trained on."""


class TrackerEstimator(Estimator):
    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        self._settings = bundle.settings(TrackerSettings)
        self.assumed_cuff_sd_mmhg = checked_cuff_sd(self._settings.cuff_sd_mmhg)
        inputs = {name: (1, *shape) for name, shape in input_shapes(self._settings).items()}
        self._network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_POINTS, TRUST.stop)})
        self._observer = PulseObserver()
        self._calibrated: _Calibrated | None = None

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return middle_half_mean(observations)

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        return self._observer.process(seconds, goods)

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        runs = groupby(queries, lambda query: (id(query.points), query.cuff_sd_mmhg))
        return [pressure for _, run in runs for pressure in self._answer(list(run))]

    def _answer(self, queries: list[Query]) -> Sequence[Pressure | None]:
        """Answer queries that all have the same calibration points."""
        first, known = queries[0], self._calibrated
        if known is None or known.points is not first.points or known.cuff_sd_mmhg != first.cuff_sd_mmhg:
            if not first.points or any(len(point.anchor) != FEATURES for point in first.points):
                return [None] * len(queries)
            known = self._calibrated = _Calibrated(self._settings, first)
        ages_s = np.array([[query.t_s] for query in queries]) - known.times_s
        inputs = known.comparison.inputs(np.array([query.now for query in queries]), ages_s)
        answers_mmhg = known.blend.pressures_and_margins_mmhg(self._network.predict(inputs)[OUTPUT_NAME])
        answers_mmhg[:, 2:] = np.hypot(answers_mmhg[:, 2:], known.extra_margins_mmhg)
        return [
            Pressure(sbp, dbp, dbp + (sbp - dbp) / 3, sbp_margin, dbp_margin)
            for sbp, dbp, sbp_margin, dbp_margin in answers_mmhg.tolist()
        ]
