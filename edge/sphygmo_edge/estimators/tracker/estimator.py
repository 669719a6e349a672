"""The tracker on the device: it runs the network on each calibration and blends the guesses."""

from collections.abc import Sequence
from itertools import groupby
from math import hypot

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff_reading import checked_cuff_sd
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import (
    KEPT_SITTINGS,
    SDS_IN_MARGIN,
    Estimator,
    Guess,
    Observation,
    Pressure,
    Query,
    Values,
    middle_half_mean,
    middle_half_means,
)
from sphygmo_edge.estimators.tracker.comparison import UNITS_MMHG, Comparison, input_columns, input_shapes
from sphygmo_edge.estimators.tracker.features import FEATURES, PulseObserver
from sphygmo_edge.estimators.tracker.settings import MOST_CUFF_SDS, TrackerSettings
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.table_network import TableNetwork
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, OUTPUT_NAME = "network", "guesses"
MOVE, MARGIN, TRUST = slice(0, 2), slice(2, 4), slice(4, 6)
"""The network gives three pairs of SBP and DBP for each calibration.

The move is the change of pressure since that calibration, in units of 20 / 10 mmHg. The margin is half the width of
the interval, in the same units, minus 1. The trust sets the weight of that calibration's guess in the blend.
"""
TRUST_GAIN = 3
"""A guess's weight is e to the power of this times its trust."""
_TRUST_GAIN, _MIN_MARGIN_MMHG = np.array(float(TRUST_GAIN)), np.array(2.0)
_BLENDED, _TRUSTS = np.r_[MOVE, MARGIN, MOVE, TRUST], np.r_[TRUST, TRUST, TRUST, TRUST]
"""Four pairs are averaged at once: the guess, the margin, the part of the move that is not made, and the weight."""


class Blend:
    """Each calibration plus its move is a guess at the pressure. The blend is their weighted mean.

    `cuffs_mmhg` has a row for each calibration, and any axes before those are a batch. Only the share `familiarity`
    of each move is made; the rest of it widens the interval. The margin is never less than the cuff's errors alone
    would give the weighted mean.
    """

    def __init__(
        self, cuffs_mmhg: Values, familiarity: Values | float = 1.0, cuff_sd_mmhg: Values | float = 0.0
    ) -> None:
        present = ~np.isnan(cuffs_mmhg)
        made, units = np.broadcast_arrays(familiarity * UNITS_MMHG * present, UNITS_MMHG)
        nothing = np.zeros_like(made)
        self._gains = np.concatenate((made, units, units - made, nothing), -1)
        self._offsets = np.concatenate((np.nan_to_num(cuffs_mmhg), units, nothing, nothing), -1)
        self._absence = np.where(np.tile(present, len(_BLENDED) // 2), 0, -np.inf)
        self._cuff_margins_mmhg = SDS_IN_MARGIN * np.asarray(cuff_sd_mmhg)

    def weights_and_values(self, outputs: Values) -> tuple[Values, Values]:
        """A row of each for each calibration. The first two columns are the weights and guesses of SBP and DBP."""
        weights = np.exp(outputs.take(_TRUSTS, -1) * _TRUST_GAIN + self._absence)
        weights /= np.add.reduce(weights, -2, keepdims=True)
        return weights, outputs.take(_BLENDED, -1) * self._gains + self._offsets

    def pressures_and_margins_mmhg(self, outputs: Values) -> Values:
        """SBP, DBP, and the margin of each."""
        weights, values = self.weights_and_values(outputs)
        values[..., 6:] = weights[..., 6:]
        means: Values = np.add.reduce(weights * values, -2)
        margins_mmhg, unmade_mmhg, squared_weights = means[..., 2:4], means[..., 4:6], means[..., 6:]
        least_mmhg = np.maximum(self._cuff_margins_mmhg * np.sqrt(squared_weights), _MIN_MARGIN_MMHG)
        np.hypot(np.maximum(margins_mmhg, least_mmhg), unmade_mmhg, out=margins_mmhg)
        return means[..., :4]


class _Calibrated:
    """What the tracker works out once for each list of sittings."""

    def __init__(self, settings: TrackerSettings, query: Query) -> None:
        rows = np.array([(*vars(p.calibration).values(), *p.anchor) for p in query.sittings[::-1][:KEPT_SITTINGS]])
        self.sittings, self.cuff_sd_mmhg, self.times_s = query.sittings, query.cuff_sd_mmhg, rows[:, 0].copy()
        sd_mmhg, most_mmhg = np.array(query.cuff_sd_mmhg), MOST_CUFF_SDS * np.array(settings.cuff_sd_mmhg)
        self.comparison = Comparison(settings, rows[:, 3:], rows[:, 1:3], sd_mmhg)
        self.blend = Blend(rows[:, 1:3], self.comparison.familiarity, np.minimum(sd_mmhg, most_mmhg))
        self.extra_margins_mmhg = (SDS_IN_MARGIN * np.sqrt(np.maximum(sd_mmhg**2 - most_mmhg**2, 0))).tolist()
        """The part of the cuff's error that is beyond any that the network was trained on."""


class TrackerEstimator(Estimator):
    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        self._settings = bundle.settings(TrackerSettings)
        self.assumed_cuff_sd_mmhg = checked_cuff_sd(self._settings.cuff_sd_mmhg)
        inputs = {name: (1, *shape) for name, shape in input_shapes(self._settings).items()}
        network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_SITTINGS, TRUST.stop)})
        self._network = TableNetwork(network, input_columns(self._settings), OUTPUT_NAME)
        self._observer = PulseObserver()
        self._calibrated: _Calibrated | None = None
        self._outputs: Values = np.zeros(0)
        """What the network last gave, with a table for each query."""

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return middle_half_mean(observations)

    def can_share(self, anchor: Values) -> bool:
        """A tracker's anchor holds measures of the pulse, which mean the same to every tracker."""
        return len(anchor) == FEATURES

    def summarize_windows(self, windows: Sequence[Sequence[Observation]]) -> list[Values]:
        return middle_half_means(windows)

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        return self._observer.process(seconds, goods)

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        answers: list[Pressure | None] = []
        for _, run in groupby(queries, lambda query: (id(query.sittings), query.cuff_sd_mmhg)):
            answers += self._answer(list(run))
        return answers

    def guesses(self, query: Query, pressure: Pressure) -> list[Guess]:
        if self._calibrated is None:
            return []
        weights, values = (
            part[:, :2].tolist() for part in self._calibrated.blend.weights_and_values(self._outputs[-1])
        )
        cuffs = (sitting.calibration for sitting in reversed(query.sittings))
        return [
            Guess(cuff, (sbp_mmhg - cuff.sbp_mmhg, dbp_mmhg - cuff.dbp_mmhg), (sbp_weight, dbp_weight))
            for cuff, (sbp_mmhg, dbp_mmhg), (sbp_weight, dbp_weight) in zip(cuffs, values, weights, strict=False)
        ]

    def _answer(self, queries: list[Query]) -> Sequence[Pressure | None]:
        """Answer queries that all have the same sittings."""
        first, known = queries[0], self._calibrated
        if known is None or known.sittings is not first.sittings or known.cuff_sd_mmhg != first.cuff_sd_mmhg:
            if not first.sittings or any(not self.can_share(sitting.anchor) for sitting in first.sittings):
                return [None] * len(queries)
            known = self._calibrated = _Calibrated(self._settings, first)
        ages_s = np.array([[query.t_s] for query in queries]) - known.times_s
        table = known.comparison.table(np.array([query.now for query in queries]), ages_s)
        self._outputs = self._network.predict(table)
        answers_mmhg = known.blend.pressures_and_margins_mmhg(self._outputs).tolist()
        sbp_extra, dbp_extra = known.extra_margins_mmhg
        return [
            Pressure(sbp, dbp, dbp + (sbp - dbp) / 3, hypot(sbp_margin, sbp_extra), hypot(dbp_margin, dbp_extra))
            for sbp, dbp, sbp_margin, dbp_margin in answers_mmhg
        ]
