"""From examples to a float NNOE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimators.nnoe.regressors import InputRegressors, InputScale, NnoeSettings
from sphygmo_train.examples.waveforms import Example, draw_stretches
from sphygmo_train.models.checkpoints import Checkpoint
from sphygmo_train.models.nnoe.lipschitz import choose_order, lipschitz_indices
from sphygmo_train.models.nnoe.loop import KEPT, OutputErrorProblem, simulate_mmhg
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.models.optimize.marquardt import levenberg_marquardt
from sphygmo_train.models.optimize.problem import Fit, Vector, fit_with_early_stopping
from sphygmo_train.models.perceptron import Perceptron, random_weights

_LIPSCHITZ_STRETCHES, _LIPSCHITZ_SAMPLES = 64, 12 * RATE_HZ


@dataclass(frozen=True)
class FittedNnoe:
    settings: NnoeSettings
    fit: Fit
    lipschitz_indices: Vector

    def output_mmhg(self, example: Example) -> Vector:
        network = Perceptron.from_vector(self.fit.weights, self.settings.width)
        inputs = InputRegressors(self.settings).process(example.waves_q31)
        return simulate_mmhg(network, self.settings, inputs[:, None])[:, 0]


def fit_nnoe(recipe: NnoeRecipe, training: Sequence[Example], validation: Sequence[Example], out: Path) -> FittedNnoe:
    rng = np.random.default_rng(recipe.seed)
    stretches = draw_stretches(training, _LIPSCHITZ_STRETCHES, _LIPSCHITZ_SAMPLES, rng)
    indices = np.median(
        [lipschitz_indices([w.astype(float) for w in s.waves_q31.values()], s.target_mmhg) for s in stretches],
        axis=0,
    )
    order = choose_order(indices) if recipe.order == "lipschitz" else recipe.order

    length = round(recipe.sequence_s * RATE_HZ)
    batch = draw_stretches(training, recipe.sequences, length, rng)
    settings = _choose_scales(recipe, order, batch)
    jitter = rng.normal(0, recipe.jitter, (length, len(batch)))
    start = random_weights(settings.width, recipe.hidden_units, rng)
    decay = np.full(len(start), recipe.weight_decay)
    decay[-1 - recipe.hidden_units : -1] = recipe.output_decay
    problem = replace(_problem(recipe, settings, batch), decay=decay, jitter=jitter)
    check = _problem(recipe, settings, draw_stretches(validation, recipe.sequences, length, rng))

    checkpoint = Checkpoint(out, recipe, settings, float(problem.targets_mmhg.sum()))
    done = list(state["weights"]) if (state := checkpoint.load()) else []

    def steps() -> Iterator[Vector]:
        """The iterations of a stopped run first, so that early stopping sees them again."""
        yield from tuple(done)
        for weights in levenberg_marquardt(problem, done[-1] if done else start):
            done.append(weights)
            checkpoint.save({"weights": np.array(done)})
            yield weights

    shown = iter(tqdm(steps(), "Levenberg–Marquardt", recipe.max_iterations, disable=None))
    fit = fit_with_early_stopping(
        shown, start, check.loss, patience=recipe.patience, max_iterations=recipe.max_iterations
    )
    checkpoint.remove()
    return FittedNnoe(settings, fit, indices)


def _choose_scales(recipe: NnoeRecipe, order: int, batch: Sequence[Example]) -> NnoeSettings:
    """Full scale for each regressor is what the training data all but never passes."""

    def reach(values: Vector) -> float:
        return float(np.percentile(np.abs(values), 99.9))

    inputs = []
    for signal in recipe.signals:
        waves_q31 = np.array([stretch.waves_q31[signal] for stretch in batch], np.float64)
        # The input's moving mean spreads each difference over its length.
        span = recipe.input_mean_samples
        steps_q31 = (waves_q31[:, span:] - waves_q31[:, :-span]) / span
        inputs.append(InputScale(signal, round(reach(waves_q31)), round(reach(steps_q31))))
    targets_mmhg = np.array([stretch.target_mmhg for stretch in batch])
    centre_mmhg = round(float(targets_mmhg.mean()), 1)
    levels_mmhg = targets_mmhg - centre_mmhg
    return NnoeSettings(
        order=order,
        inputs=tuple(inputs),
        input_mean_samples=recipe.input_mean_samples,
        output_mean_samples=recipe.output_mean_samples,
        centre_mmhg=centre_mmhg,
        level_mmhg=round(1.1 * reach(levels_mmhg), 1),
        drive_mmhg=round(reach(levels_mmhg[:, 1:] - KEPT * levels_mmhg[:, :-1]), 2),
    )


def _problem(recipe: NnoeRecipe, settings: NnoeSettings, batch: Sequence[Example]) -> OutputErrorProblem:
    inputs = np.stack([InputRegressors(settings).process(stretch.waves_q31) for stretch in batch], axis=1)
    targets_mmhg = np.stack([stretch.target_mmhg for stretch in batch], axis=1)
    return OutputErrorProblem(settings, inputs, targets_mmhg, round(recipe.washout_s * RATE_HZ))
