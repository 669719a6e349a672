"""The tracker's network and its loss."""

from typing import Any

from sphygmo_edge.estimators.tracker import comparison as names
from sphygmo_edge.estimators.tracker.estimator import MARGIN, MOVE, OUTPUT_NAME, TRUST, TRUST_GAIN
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_train.models.deep.backend import keras, tf
from sphygmo_train.models.tracker.recipe import TrackerRecipe

layers = keras.layers
_PULL_UNITS = 8


def build_tracker(recipe: TrackerRecipe, settings: TrackerSettings) -> Any:
    """The same layers compare the pulse with each calibration's. docs/tracker.md has a diagram.

    The move has two parts. The first is the pulse's change, multiplied by gates between 0 and 1, so it is zero when
    the pulse has not changed. The second is a small pull that depends only on the cuff readings and their ages.
    The gates, weights and margins see neither the arrival time nor the heights themselves, because in the training
    sets those mostly tell which ward a record came from.
    """
    inputs = {name: keras.Input(shape, name=name) for name, shape in names.input_shapes(settings).items()}
    change, cuffs = inputs[names.CHANGE_NAME], inputs[names.CUFFS_NAME]
    context = layers.GaussianNoise(recipe.context_noise)(inputs[names.CONTEXT_NAME])
    circumstances = layers.Concatenate()([context, cuffs, keras.ops.abs(change)])
    encoder = layers.Dense(recipe.units, "tanh")
    encoded = keras.ops.subtract(encoder(inputs[names.NOW_NAME]), encoder(inputs[names.THEN_NAME]))
    changes = layers.Concatenate()([change, encoded, inputs[names.ARRIVAL_NAME]])
    gates = layers.Dense(recipe.gated_units, "sigmoid")(layers.Dense(recipe.units, "relu")(circumstances))
    gated = layers.Multiply()([gates, layers.Dense(recipe.gated_units, "tanh", use_bias=False)(changes)])
    move = layers.Dense(2)(layers.Concatenate()([gated, layers.Dense(_PULL_UNITS, "tanh")(cuffs)]))
    judged = layers.Dense(recipe.units, "relu")(layers.Dense(recipe.units, "relu")(circumstances))
    return keras.Model(inputs, {OUTPUT_NAME: layers.Concatenate()([move, layers.Dense(4)(judged)])})


def scale_moves(model: Any, share: float) -> None:
    """Make the network give only this share of each move."""
    [layer] = (layer for layer in model.layers if isinstance(layer, layers.Dense) and layer.units == MOVE.stop)
    layer.set_weights([share * weights for weights in layer.get_weights()])


def tracker_loss(interval_share: float, moves: Any, outputs: Any) -> Any:
    """The sum of two losses, one for the blended pressure and one for its interval.

    The first is the absolute error divided by the margin, so that calm hours count as much as stormy ones. The second
    is the quantile (pinball) loss, which is least when the margin holds `interval_share` of the errors.
    `moves` is the true pressure minus each calibration, and NaN for a calibration that is not there.
    """
    guesses, absent = outputs[OUTPUT_NAME], tf.math.is_nan(moves)
    weights = tf.nn.softmax(tf.where(absent, -1e4, TRUST_GAIN * guesses[..., TRUST]), axis=1)
    errors = tf.abs(tf.reduce_sum(weights * (guesses[..., MOVE] - tf.where(absent, 0.0, moves)), axis=1))
    margins = tf.reduce_sum(tf.stop_gradient(weights) * (guesses[..., MARGIN] + 1), axis=1)
    beyond = tf.stop_gradient(errors) - margins
    shares = tf.stop_gradient(1 / tf.clip_by_value(margins, 0.3, 3))
    pinball = tf.maximum(interval_share * beyond, (interval_share - 1) * beyond)
    return tf.reduce_mean(errors * shares) / tf.reduce_mean(shares) + tf.reduce_mean(pinball) / 2
