"""The tracker on the device."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.calibration_history import KEPT_POINTS
from sphygmo_edge.estimators.estimator import (
    CalibrationPoint,
    Estimator,
    Observation,
    Pressure,
    Query,
    Values,
    middle_half_mean,
)
from sphygmo_edge.estimators.tracker.comparison import INPUT_SHAPES, UNITS_MMHG, Comparison, TrackerSettings
from sphygmo_edge.estimators.tracker.features import FEATURES, PulseObserver
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, OUTPUT_NAME = "network", "guesses"
MOVE, MARGIN, TRUST = slice(0, 2), slice(2, 4), slice(4, 6)
"""The output for each calibration, in pairs of SBP and DBP: the change since, the margin less one, and its weight."""
TRUST_GAIN = 3
"""The weight is e to the power of this times the output."""
_MIN_MARGIN_MMHG = 2.0
_OUTPUT_GAINS = np.concatenate((UNITS_MMHG, UNITS_MMHG, (TRUST_GAIN, TRUST_GAIN)))


class Blend:
    """Each calibration plus its move is a guess; these are weighed together. Leading axes are a batch."""

    def __init__(self, cuffs_mmhg: Values) -> None:
        absent = np.isnan(cuffs_mmhg)
        self._offsets = np.concatenate(
            (np.nan_to_num(cuffs_mmhg), np.broadcast_to(UNITS_MMHG, absent.shape), np.where(absent, -np.inf, 0)),
            axis=-1,
        )

    def pressures_and_margins_mmhg(self, outputs: Values) -> Values:
        """SBP, DBP, and the margin of each."""
        guesses = outputs * _OUTPUT_GAINS + self._offsets
        weights = np.exp(guesses[..., TRUST])
        guesses[..., TRUST] = 1
        sums = (guesses * np.concatenate((weights, weights, weights), axis=-1)).sum(axis=-2)
        means_mmhg: Values = sums[..., :4] / sums.take((4, 5, 4, 5), axis=-1)
        return means_mmhg


class _Known:
    """The calibrations as rows, newest first."""

    def __init__(self, settings: TrackerSettings, points: Sequence[CalibrationPoint]) -> None:
        rows = np.full((KEPT_POINTS, 3 + FEATURES), np.nan)
        for row, point in enumerate(points[::-1][:KEPT_POINTS]):
            rows[row] = (*vars(point.calibration).values(), *point.anchor)
        self.points, self.times_s = points, rows[:, 0].copy()
        self.comparison, self.blend = Comparison(settings, rows[:, 3:], rows[:, 1:3]), Blend(rows[:, 1:3])


class TrackerEstimator(Estimator):
    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        self._settings = bundle.settings(TrackerSettings)
        inputs = {name: (1, *shape) for name, shape in INPUT_SHAPES.items()}
        self._network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_POINTS, TRUST.stop)})
        self._observer = PulseObserver()
        self._known: _Known | None = None

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return middle_half_mean(observations)

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        return self._observer.process(seconds, goods)

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        runs = groupby(queries, lambda query: id(query.points))
        return [pressure for _, run in runs for pressure in self._answer(list(run))]

    def _answer(self, queries: list[Query]) -> Sequence[Pressure | None]:
        """They all have the same calibrations."""
        points = queries[0].points
        if self._known is None or self._known.points is not points:
            if not points or any(len(point.anchor) != FEATURES for point in points):
                return [None] * len(queries)
            self._known = _Known(self._settings, points)
        ages_s = np.array([[query.t_s] for query in queries]) - self._known.times_s
        inputs = self._known.comparison.inputs(np.array([query.now for query in queries]), ages_s)
        answers_mmhg = self._known.blend.pressures_and_margins_mmhg(self._network.predict(inputs)[OUTPUT_NAME])
        return [
            Pressure(sbp, dbp, dbp + (sbp - dbp) / 3, sbp_margin, dbp_margin)
            for sbp, dbp, sbp_margin, dbp_margin in np.maximum(answers_mmhg, _MIN_MARGIN_MMHG).tolist()
        ]
