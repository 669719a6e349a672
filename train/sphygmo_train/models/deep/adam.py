"""Training a Keras model with the Adam optimizer. A stopped run resumes; the weights that validate best are kept."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from sphygmo_train.models.checkpoints import Checkpoint
from sphygmo_train.models.deep.backend import keras, tf
from sphygmo_train.models.deep.recipes import AdamRecipe
from sphygmo_train.models.learning_curve import LearningCurve

Batch = tuple[Mapping[str, NDArray[np.float32]], NDArray[np.float32]]
"""The inputs by name, and the targets."""
Sampler = Callable[[np.random.Generator], Batch]
"""Draws a random batch."""
Loss = Callable[[Any, Any], Any]
"""Takes a batch's targets and the model's outputs, and gives one number."""
_VALIDATION_BATCHES = 24
_PREDICT_ROWS = 256


def fit_adam(model: Any, recipe: AdamRecipe, loss: Loss, training: Sampler, validation: Sampler, out: Path) -> float:
    """Train `model`, leave its best weights in it, and give their validation loss.

    The folder `out` holds a checkpoint while the run lasts, and the learning curve afterwards.
    """
    optimizer = _optimizer(recipe, model)
    kernels = [variable for variable in model.trainable_variables if "kernel" in variable.name]

    def learn(inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            total = error = loss(targets, model(inputs, training=True))
            if recipe.l2:
                total = error + recipe.l2 * tf.add_n([tf.reduce_sum(tf.square(kernel)) for kernel in kernels])
        optimizer.apply(tape.gradient(total, model.trainable_variables), model.trainable_variables)
        return error

    step = tf.function(learn)
    validate = tf.function(lambda inputs, targets: loss(targets, model(inputs, training=False)))
    rng = np.random.default_rng(recipe.seed)
    checks = [validation(rng) for _ in range(_VALIDATION_BATCHES)]
    variables = [*model.variables, *optimizer.variables]
    checkpoint = Checkpoint(out, recipe, float(training(rng)[1].sum()), float(checks[0][1].sum()))
    losses: list[Sequence[float]] = []
    best = model.get_weights()
    if (state := checkpoint.load()) is not None:
        losses, best = state["losses"].tolist(), [state[f"best{i}"] for i in range(len(best))]
        for i, variable in enumerate(variables):
            variable.assign(state[f"now{i}"])
    bar = tqdm(range(len(losses), recipe.epochs), recipe.name, recipe.epochs, initial=len(losses), disable=None)
    for epoch in bar:
        rng = np.random.default_rng([recipe.seed, epoch])
        trained = np.mean([step(*training(rng)) for _ in range(recipe.steps_per_epoch)])
        checked = float(np.mean([validate(*batch) for batch in checks]))
        if checked <= min((earlier for _, earlier in losses), default=np.inf):
            best = model.get_weights()
        losses.append((float(trained), checked))
        bar.set_postfix_str(f"validation loss {checked:.4f}")
        state = {f"now{i}": np.array(variable) for i, variable in enumerate(variables)}
        checkpoint.save(state | {f"best{i}": weights for i, weights in enumerate(best)} | {"losses": np.array(losses)})
    model.set_weights(best)
    LearningCurve(recipe.steps_per_epoch * np.arange(1, len(losses) + 1), *np.array(losses).T).save(recipe.name, out)
    checkpoint.remove()
    return min(checked for _, checked in losses)


def _optimizer(recipe: AdamRecipe, model: Any) -> Any:
    steps = recipe.epochs * recipe.steps_per_epoch
    if warmup_steps := int(recipe.warmup_share * steps):
        rate = keras.optimizers.schedules.CosineDecay(
            0.0, steps - warmup_steps, warmup_target=recipe.learning_rate, warmup_steps=warmup_steps
        )
    else:
        rate = keras.optimizers.schedules.CosineDecay(recipe.learning_rate, steps)
    optimizer = keras.optimizers.Adam(
        rate, global_clipnorm=recipe.clip_norm or None, weight_decay=recipe.decoupled_decay or None
    )
    optimizer.exclude_from_weight_decay(var_names=["bias", "beta", "gamma"])
    optimizer.build(model.trainable_variables)
    return optimizer


def predict(model: Any, inputs: Mapping[str, NDArray[Any]], scale: float = 1.0) -> NDArray[np.float64]:
    """The model's outputs for `inputs` divided by `scale`, worked out a few rows at a time to bound the memory."""
    starts = range(0, len(next(iter(inputs.values()))), _PREDICT_ROWS)
    parts = (
        {name: values[i : i + _PREDICT_ROWS].astype(np.float32) / scale for name, values in inputs.items()}
        for i in starts
    )
    return np.concatenate([model.predict_on_batch(part) for part in parts], dtype=np.float64)
