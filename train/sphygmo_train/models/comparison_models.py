"""The models that Su et al. 2018 compare theirs with, over the features of each window's newest beat.

Each is fitted to training examples and gives SBP and DBP for others. The two transit-time formulas are as we
recall them from Chen et al. 2000 and Poon and Zhang 2005; the other settings are our choice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.linear_model import BayesianRidge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sphygmo_edge.estimators.inputs.windows import FEATURE_SCALES
from sphygmo_edge.inference.presets import named_inputs
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples

Predictor = Callable[[WindowExamples], Floats]
_CHEN_GAMMA_PER_MMHG, _POON_GAMMA_PER_MMHG = 0.017, 0.031
_MAX_SVR_EXAMPLES = 4000


def _features(examples: WindowExamples) -> Floats:
    """The features of each window's newest beat, in their own units."""
    [(name, codes)] = examples.inputs.items()
    centres, steps = FEATURE_SCALES[named_inputs({name: 1})[0].form]
    return np.asarray(codes[:, -1] * np.array(steps, np.float64) + centres)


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
    """A Kalman filter that sees the features and infers the pressures.

    Pressures and features are each a person's own steady level plus a first-order linear process. The levels must
    be in the state: a filter without them takes the same unusual feature, beat after beat, for ever new evidence
    of an unusual pressure, and ends far worse than the training mean.
    """
    values = np.column_stack((training.newest_mmhg, _features(training)))
    centre, size = values.mean(axis=0), values.shape[1]
    levels = training.record_means(values, training)
    swings, follows = values - levels, np.flatnonzero(np.diff(training.record) == 0)
    step = np.linalg.lstsq(swings[follows], swings[follows + 1])[0].T
    transition = block_diag(np.eye(size), step)
    drift = block_diag(np.zeros((size, size)), np.cov((swings[follows + 1] - swings[follows] @ step.T).T))
    first_spread = block_diag(np.cov(levels.T), np.cov(swings.T))
    pressures, view = np.split(np.hstack((np.eye(size), np.eye(size))), [2])
    noise = 1e-3 * np.eye(len(view))

    def predict(examples: WindowExamples) -> Floats:
        filtered = []
        for seen, is_first in zip(_features(examples) - centre[2:], np.diff(examples.record, prepend=-1), strict=True):
            if is_first:
                state, spread = np.zeros(2 * size), first_spread
            else:
                state, spread = transition @ state, transition @ spread @ transition.T + drift
            gain = np.linalg.solve(view @ spread @ view.T + noise, view @ spread).T
            kept = np.eye(2 * size) - gain @ view
            state, spread = state + gain @ (seen - view @ state), kept @ spread @ kept.T + gain @ noise @ gain.T
            filtered.append(pressures @ state)
        return np.asarray(filtered + centre[:2])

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
    """SBP from the pulse transit time (PTT). Like `ptt_poon`, it needs each record's own calibration."""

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


def training_mean(training: WindowExamples) -> Predictor:
    """The baseline for a model that does not know whose record it is: the mean pressure of all `training`."""
    return lambda examples: np.tile(training.newest_mmhg.mean(axis=0), (len(examples), 1))


def own_mean(calibration: WindowExamples) -> Predictor:
    """The baseline for a model that does: each record's mean pressure in `calibration`."""
    return lambda examples: calibration.record_means(calibration.newest_mmhg, examples)
