"""Training a model over trailing windows: the DeepRNN or a CNN."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.sample_windows import CODE_SCALE
from sphygmo_edge.inference.declaration import signals_of
from sphygmo_edge.inference.presets import WindowSettings, named_inputs
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples
from sphygmo_train.float_model import Trained
from sphygmo_train.models.deep.adam import Batch, Sampler, fit_adam, predict
from sphygmo_train.models.deep.backend import keras, pack_model, tf
from sphygmo_train.models.deep.networks import UNIT_MMHG, build_cnn, build_deeprnn, from_mmhg, to_mmhg
from sphygmo_train.models.deep.pace import at_other_paces
from sphygmo_train.models.deep.recipes import GROUP, CnnRecipe, DeepRnnRecipe
from sphygmo_train.models.start import Start

_CHECKED_EXAMPLES = 600


def fit_window_model(
    recipe: DeepRnnRecipe | CnnRecipe,
    training: WindowExamples,
    validation: WindowExamples,
    out: Path,
    start: Start | None = None,
) -> Any:
    """A Keras model that gives mmHg. With `start`, it begins from that model's weights."""
    if not len(training) or not len(validation):
        raise InputError("there are too few good windows to train on")
    keras.utils.set_random_seed(recipe.seed)
    model = build_deeprnn(recipe) if isinstance(recipe, DeepRnnRecipe) else build_cnn(recipe)
    centre_mmhg = training.targets_mmhg.mean(axis=(0, 1), dtype=np.float64)
    if start is not None:
        start.load_into(model)
        from_mmhg(model, centre_mmhg)
    outputs = recipe.outputs if isinstance(recipe, DeepRnnRecipe) else ("sbp", "dbp", "map")
    counted = np.array([name in outputs for name in ("sbp", "dbp", "map")], np.float32) / len(outputs)

    size = tf.square if recipe.loss == "squared" else tf.abs
    group = 1 if recipe.level_weight == 1 else GROUP

    def loss(targets: Any, predicted: Any) -> Any:
        errors = tf.reshape(predicted, tf.shape(targets)) - targets
        if group == 1:
            return tf.reduce_mean(tf.reduce_sum(counted * size(errors), axis=-1))
        errors = tf.reshape(errors, (-1, group, *targets.shape[1:]))
        level = tf.reduce_mean(errors, axis=(1, 2), keepdims=True)
        return tf.reduce_mean(
            tf.reduce_sum(counted * (size(errors - level) + recipe.level_weight * size(level)), axis=-1)
        )

    draw, check = (_sampler(examples, recipe.batch_size, group, centre_mmhg) for examples in (training, validation))
    if isinstance(recipe, CnnRecipe) and recipe.pace_spread:
        draw = at_other_paces(draw, recipe.pace_spread, recipe.segment_samples)
    fit_adam(model, recipe, loss, draw, check, out)
    to_mmhg(model, centre_mmhg)
    return model


def newest_pressures_mmhg(model: Any, examples: WindowExamples) -> Floats:
    """SBP, DBP and MAP for each window's newest beat, which is what the device reports."""
    return predict(model, examples.inputs, CODE_SCALE).reshape(len(examples), -1, 3)[:, -1]


def train_window_model(
    recipe: DeepRnnRecipe | CnnRecipe,
    training: WindowExamples,
    validation: WindowExamples,
    out: Path,
    start: Start | None = None,
) -> Trained:
    """Fit a model, and pack it with the examples that quantizing it needs."""
    model = fit_window_model(recipe, training, validation, out, start)
    maes_mmhg = np.abs(newest_pressures_mmhg(model, validation) - validation.targets_mmhg[:, -1]).mean(axis=0)
    scores = {
        "uncalibrated_validation_sbp_mae_mmhg": maes_mmhg[0],
        "uncalibrated_validation_dbp_mae_mmhg": maes_mmhg[1],
    }
    arrays: Arrays = {"keras": pack_model(model)}
    for prefix, examples in (("typical", training), ("check", validation)):
        rows = np.linspace(0, len(examples) - 1, min(len(examples), _CHECKED_EXAMPLES)).astype(np.intp)
        arrays |= {f"{prefix}_{name}": codes[rows] for name, codes in examples.inputs.items()}
    return Trained(signals_of(named_inputs(recipe.sizes)), asdict(WindowSettings(recipe.sizes)), scores, arrays)


def _sampler(examples: WindowExamples, batch_size: int, group: int, centre_mmhg: Floats) -> Sampler:
    """Every record is as likely as any other, and gives `group` examples at a time."""
    _, firsts, counts = np.unique(examples.record, return_index=True, return_counts=True)

    def draw(rng: np.random.Generator) -> Batch:
        records = np.repeat(rng.integers(len(firsts), size=batch_size // group), group)
        rows = firsts[records] + rng.integers(counts[records])
        inputs = {
            name: np.multiply(codes[rows], 1 / CODE_SCALE, dtype=np.float32) for name, codes in examples.inputs.items()
        }
        return inputs, ((examples.targets_mmhg[rows] - centre_mmhg) / UNIT_MMHG).astype(np.float32)

    return draw
