"""The models that Su et al. 2018 compare theirs with, over the features of each window's newest beat.

Each is fitted to training examples and gives SBP and DBP for others. The two transit-time formulas are as we
recall them from Chen et al. 2000 and Poon and Zhang 2005; the other settings are our choice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.linear_model import BayesianRidge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sphygmo_edge.estimators.inputs.beat_features import CENTRES, STEPS
from sphygmo_edge.estimators.inputs.windows import BEATS
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples

Predictor = Callable[[WindowExamples], Floats]
_CHEN_GAMMA_PER_MMHG, _POON_GAMMA_PER_MMHG = 0.017, 0.031
_MAX_SVR_EXAMPLES = 4000


def _features(examples: WindowExamples) -> Floats:
    return np.asarray(examples.inputs[BEATS][:, -1] * np.array(STEPS, np.float64) + CENTRES)


def _regression(estimator: Any, training: WindowExamples, every: int = 1) -> Predictor:
    model = make_pipeline(StandardScaler(), estimator).fit(_features(training)[::every], training.newest_mmhg[::every])
    return lambda examples: np.asarray(model.predict(_features(examples)))


def bayesian_linear(training: WindowExamples) -> Predictor:
    return _regression(MultiOutputRegressor(BayesianRidge()), training)


def support_vector(training: WindowExamples) -> Predictor:
    return _regression(MultiOutputRegressor(SVR(C=30, epsilon=1)), training, -(-len(training) // _MAX_SVR_EXAMPLES))


def decision_tree(training: WindowExamples) -> Predictor:
    return _regression(DecisionTreeRegressor(min_samples_leaf=8, random_state=0), training)


def kalman(training: WindowExamples) -> Predictor:
    """The pressure is a first-order linear process, and the features are a noisy linear view of it."""
    centre_mmhg, centre = training.newest_mmhg.mean(axis=0), _features(training).mean(axis=0)
    states, views = training.newest_mmhg - centre_mmhg, _features(training) - centre

    def linear_fit(inputs: Floats, outputs: Floats) -> tuple[Floats, Floats]:
        matrix = np.asarray(np.linalg.lstsq(inputs, outputs)[0].T, np.float64)
        return matrix, np.cov((outputs - inputs @ matrix.T).T) + 1e-6 * np.eye(outputs.shape[1])

    follows = np.flatnonzero(np.diff(training.record) == 0)
    (transition, drift), (view, noise) = linear_fit(states[follows], states[follows + 1]), linear_fit(states, views)

    def predict(examples: WindowExamples) -> Floats:
        filtered = []
        for seen, is_first in zip(_features(examples) - centre, np.diff(examples.record, prepend=-1), strict=True):
            if is_first:
                state, spread = np.zeros(2), np.cov(states.T)
            state, spread = transition @ state, transition @ spread @ transition.T + drift
            gain = np.linalg.solve(view @ spread @ view.T + noise, view @ spread).T
            state, spread = state + gain @ (seen - view @ state), spread - gain @ view @ spread
            filtered.append(state)
        return np.asarray(filtered + centre_mmhg)

    return predict


def _at_calibration(calibration: WindowExamples, examples: WindowExamples) -> tuple[Floats, Floats, Floats]:
    """For each example: its record's SBP and DBP at calibration, and its arrival time over the one then."""
    sbp_mmhg, dbp_mmhg = calibration.record_means(calibration.newest_mmhg, examples).T
    return (
        sbp_mmhg,
        dbp_mmhg,
        _features(examples)[:, 0] / calibration.record_means(_features(calibration), examples)[:, 0],
    )


def ptt_chen(calibration: WindowExamples) -> Predictor:
    """It needs each record's own calibration, as `ptt_poon` does, and gives no DBP."""

    def predict(examples: WindowExamples) -> Floats:
        sbp_mmhg, _, ratio = _at_calibration(calibration, examples)
        return np.column_stack((sbp_mmhg - 2 * (ratio - 1) / _CHEN_GAMMA_PER_MMHG, np.full(len(ratio), np.nan)))

    return predict


def ptt_poon(calibration: WindowExamples) -> Predictor:
    def predict(examples: WindowExamples) -> Floats:
        sbp_mmhg, dbp_mmhg, ratio = _at_calibration(calibration, examples)
        pulse_mmhg = (sbp_mmhg - dbp_mmhg) / ratio**2
        map_mmhg = (sbp_mmhg + 2 * dbp_mmhg) / 3 - 2 / _POON_GAMMA_PER_MMHG * np.log(ratio)
        return np.column_stack((map_mmhg + 2 * pulse_mmhg / 3, map_mmhg - pulse_mmhg / 3))

    return predict


def own_mean(calibration: WindowExamples) -> Predictor:
    """The baseline: each record's mean pressure in `calibration`."""
    return lambda examples: calibration.record_means(calibration.newest_mmhg, examples)
