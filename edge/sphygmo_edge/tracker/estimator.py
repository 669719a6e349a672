"""The tracker on the device."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Estimator, Observation, Pairing, Pressure, Question, Values, middle_half_mean
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pairing import KEPT_PAIRINGS
from sphygmo_edge.signals.path import Second
from sphygmo_edge.tracker.comparison import INPUT_SHAPES, UNITS_MMHG, Comparison, TrackerSettings
from sphygmo_edge.tracker.features import FEATURES, PulseObserver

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

    def __init__(self, settings: TrackerSettings, pairings: Sequence[Pairing]) -> None:
        rows = np.full((KEPT_PAIRINGS, 3 + FEATURES), np.nan)
        for row, pairing in enumerate(pairings[::-1][:KEPT_PAIRINGS]):
            rows[row] = (*vars(pairing.calibration).values(), *pairing.anchor)
        self.pairings, self.times_s = pairings, rows[:, 0].copy()
        self.comparison, self.blend = Comparison(settings, rows[:, 3:], rows[:, 1:3]), Blend(rows[:, 1:3])


class TrackerEstimator(Estimator):
    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        self._settings = bundle.settings(TrackerSettings)
        inputs = {name: (1, *shape) for name, shape in INPUT_SHAPES.items()}
        self._network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_PAIRINGS, TRUST.stop)})
        self._observer = PulseObserver()
        self._known: _Known | None = None

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return middle_half_mean(observations)

    def observe(self, seconds: Sequence[Second], goods: Sequence[bool]) -> list[list[Observation]]:
        return self._observer.process(seconds, goods)

    def pressures(self, questions: Sequence[Question]) -> list[Pressure | None]:
        runs = groupby(questions, lambda question: id(question.pairings))
        return [pressure for _, run in runs for pressure in self._answer(list(run))]

    def _answer(self, questions: list[Question]) -> Sequence[Pressure | None]:
        """They all have the same calibrations."""
        pairings = questions[0].pairings
        if self._known is None or self._known.pairings is not pairings:
            if not pairings or any(len(pairing.anchor) != FEATURES for pairing in pairings):
                return [None] * len(questions)
            self._known = _Known(self._settings, pairings)
        ages_s = np.array([[question.t_s] for question in questions]) - self._known.times_s
        inputs = self._known.comparison.inputs(np.array([question.now for question in questions]), ages_s)
        answers_mmhg = self._known.blend.pressures_and_margins_mmhg(self._network.predict(inputs)[OUTPUT_NAME])
        return [
            Pressure(sbp, dbp, dbp + (sbp - dbp) / 3, sbp_margin, dbp_margin)
            for sbp, dbp, sbp_margin, dbp_margin in np.maximum(answers_mmhg, _MIN_MARGIN_MMHG).tolist()
        ]
