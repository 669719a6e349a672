"""The tracker's network and its training."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.pairing import KEPT_PAIRINGS
from sphygmo_edge.tracker.comparison import CHANGE_NAME, CHANGE_WIDTH, CONTEXT_NAME, CONTEXT_WIDTH, SBP
from sphygmo_edge.tracker.estimator import MARGIN_NAME, MOVE_NAME, TRUST_NAME
from sphygmo_edge.tracker.features import ARRIVAL
from sphygmo_train.array_files import Arrays
from sphygmo_train.deep.adam import Batch, fit_adam
from sphygmo_train.deep.backend import keras, pack_model, tf
from sphygmo_train.float_model import Trained
from sphygmo_train.tracker.draws import MomentDrawer
from sphygmo_train.tracker.histories import History
from sphygmo_train.tracker.recipe import TrackerRecipe

layers = keras.layers
_UNITS_MMHG = np.array([20.0, 10.0], np.float32)
_SCALES = {MOVE_NAME: (_UNITS_MMHG, 0.0), TRUST_NAME: (3.0, 0.0), MARGIN_NAME: (_UNITS_MMHG, _UNITS_MMHG)}
"""While it trains, each output is (value - offset) / scale."""
_CHECKED_MOMENTS = 1500


def build_tracker(recipe: TrackerRecipe) -> Any:
    """The same layers compare the pulse with each calibration's.

    The move is the pulse's change, through gates that its size and the circumstances set, plus a small pull
    that comes from the calibrations alone. So an unchanged pulse moves the pressure by no more than that pull.
    """
    change = keras.Input((KEPT_PAIRINGS, CHANGE_WIDTH), name=CHANGE_NAME)
    context = keras.Input((KEPT_PAIRINGS, CONTEXT_WIDTH), name=CONTEXT_NAME)
    # The gates are not told whether there is an ECG, which in the training sets only says which ward it was.
    circumstances = _pick(
        layers.GaussianNoise(recipe.context_noise)(context), [*range(ARRIVAL), *range(SBP, CONTEXT_WIDTH)]
    )
    sizes = _pick(keras.ops.abs(change), range(CHANGE_WIDTH), gain=3)
    gates = layers.Dense(recipe.units, "sigmoid")(
        layers.Dense(recipe.units, "relu")(layers.Concatenate()([circumstances, sizes]))
    )
    gated = layers.Multiply()([gates, layers.Dense(recipe.units, "tanh", use_bias=False)(change)])
    pull = layers.Dense(8, "tanh")(_pick(context, range(SBP, CONTEXT_WIDTH)))
    judged = layers.Dense(recipe.units, "relu")(
        layers.Dense(recipe.units, "relu")(layers.Concatenate()([change, context]))
    )
    outputs = {
        MOVE_NAME: layers.Dense(2, name=MOVE_NAME)(layers.Concatenate()([gated, pull])),
        TRUST_NAME: layers.Dense(1, name=TRUST_NAME)(judged),
        MARGIN_NAME: layers.Dense(2, name=MARGIN_NAME)(judged),
    }
    return keras.Model({CHANGE_NAME: change, CONTEXT_NAME: context}, outputs)


def _pick(rows: Any, columns: Sequence[int], gain: float = 1) -> Any:
    """By a fixed dense layer, because a slice would stay a float operator."""
    layer = layers.Dense(len(columns), trainable=False)
    picked = layer(rows)
    layer.set_weights([gain * np.eye(rows.shape[-1])[:, columns], np.zeros(len(columns))])
    return picked


def fit_tracker(recipe: TrackerRecipe, drawer: MomentDrawer, out: Path) -> Any:
    """For a fixed number of steps on all the people given, since the recipe was chosen by cross-validation."""
    keras.utils.set_random_seed(recipe.seed)
    model = build_tracker(recipe)

    def draw(rng: np.random.Generator) -> Batch:
        """The target is the truth less each calibration."""
        moments = drawer.draw(recipe.batch_size, rng)
        moves = (moments.truth_mmhg[:, None] - moments.cuffs_mmhg) / _UNITS_MMHG
        return {name: values.astype(np.float32) for name, values in moments.inputs().items()}, moves.astype(np.float32)

    def loss(moves: Any, outputs: Any) -> Any:
        """The absolute error of the blend, and the pinball loss of its margin."""
        absent = tf.math.is_nan(moves)
        weights = tf.nn.softmax(tf.where(absent, -1e4, _SCALES[TRUST_NAME][0] * outputs[TRUST_NAME]), axis=1)
        errors = tf.abs(tf.reduce_sum(weights * (outputs[MOVE_NAME] - tf.where(absent, 0.0, moves)), axis=1))
        beyond = tf.stop_gradient(errors) - tf.reduce_sum(
            tf.stop_gradient(weights) * (outputs[MARGIN_NAME] + 1), axis=1
        )
        return tf.reduce_mean(
            errors + tf.maximum(recipe.interval_share * beyond, (recipe.interval_share - 1) * beyond) / 2
        )

    fit_adam(model, recipe, loss, draw, draw, out)
    for name, (scale, offset) in _SCALES.items():
        kernel, bias = model.get_layer(name).get_weights()
        model.get_layer(name).set_weights([kernel * scale, bias * scale + offset])
    return model


def train_tracker(recipe: TrackerRecipe, sets: Sequence[Sequence[History]], out: Path) -> Trained:
    drawer = MomentDrawer(sets, recipe.set_shares, recipe.lead_off_share)
    arrays: Arrays = {"keras": pack_model(fit_tracker(recipe, drawer, out))}
    for seed, prefix in enumerate(("typical", "check")):
        moments = drawer.draw(_CHECKED_MOMENTS, np.random.default_rng(seed))
        values = moments.inputs() | {"cuffs_mmhg": moments.cuffs_mmhg}
        arrays |= {f"{prefix}_{name}": array.astype(np.float32) for name, array in values.items()}
    return Trained((Signal.PPG,), {}, {}, arrays)
