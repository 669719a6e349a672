"""Training a Keras model by Adam, with clipping, L2, checkpoints, and the weights that validate best."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from tqdm import tqdm

from sphygmo_train.figures import save_figure
from sphygmo_train.models.checkpoints import Checkpoint
from sphygmo_train.models.deep.backend import keras, tf
from sphygmo_train.models.deep.recipes import AdamRecipe

Batch = tuple[Mapping[str, NDArray[np.float32]], NDArray[np.float32]]
Sampler = Callable[[np.random.Generator], Batch]
Loss = Callable[[Any, Any], Any]
"""Of a batch's targets and the model's outputs."""
_VALIDATION_BATCHES = 24
_PREDICT_ROWS = 256


def fit_adam(model: Any, recipe: AdamRecipe, loss: Loss, training: Sampler, validation: Sampler, out: Path) -> float:
    """Leaves the best weights in `model`, and gives their validation loss."""
    rate = keras.optimizers.schedules.CosineDecay(recipe.learning_rate, recipe.epochs * recipe.steps_per_epoch)
    optimizer = keras.optimizers.Adam(rate, global_clipnorm=recipe.clip_norm or None)
    optimizer.build(model.trainable_variables)
    kernels = [variable for variable in model.trainable_variables if "kernel" in variable.name]

    def learn(inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            error = loss(targets, model(inputs, training=True))
            total = error + recipe.l2 * tf.add_n([tf.reduce_sum(tf.square(kernel)) for kernel in kernels])
        optimizer.apply(tape.gradient(total, model.trainable_variables), model.trainable_variables)
        return error

    step, validate = (
        tf.function(learn),
        tf.function(lambda inputs, targets: loss(targets, model(inputs, training=False))),
    )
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
    for epoch in (
        bar := tqdm(range(len(losses), recipe.epochs), recipe.name, recipe.epochs, initial=len(losses), disable=None)
    ):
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
    _plot_losses(recipe.name, losses, out / "training.png")
    checkpoint.remove()
    return min(checked for _, checked in losses)


def predict(model: Any, inputs: Mapping[str, NDArray[Any]], scale: float = 1.0) -> NDArray[np.float64]:
    """The outputs for `inputs` / `scale`, a few rows at a time."""
    starts = range(0, len(next(iter(inputs.values()))), _PREDICT_ROWS)
    parts = (
        {name: values[i : i + _PREDICT_ROWS].astype(np.float32) / scale for name, values in inputs.items()}
        for i in starts
    )
    return np.concatenate([model.predict_on_batch(part) for part in parts], dtype=np.float64)


def _plot_losses(name: str, losses: Sequence[Sequence[float]], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(range(1, len(losses) + 1), losses, label=["training", "validation"])
    axes.set(xlabel="epoch", ylabel="loss")
    axes.set_title(name, parse_math=False)
    axes.legend()
    save_figure(figure, path)
