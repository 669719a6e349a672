"""From examples to a float NNOE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimators.nnoe.estimator import NETWORK_ROLE
from sphygmo_edge.estimators.nnoe.regressors import InputRegressors, InputScale, NnoeSettings
from sphygmo_edge.schema import build
from sphygmo_train.examples.waveforms import Example, draw_stretches
from sphygmo_train.models.checkpoints import Checkpoint
from sphygmo_train.models.learning_curve import LearningCurve
from sphygmo_train.models.nnoe.lipschitz import choose_order, lipschitz_indices
from sphygmo_train.models.nnoe.loop import KEPT, OutputErrorProblem, simulate_mmhg
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.models.optimize.marquardt import levenberg_marquardt
from sphygmo_train.models.optimize.problem import Fit, Vector, fit_with_early_stopping
from sphygmo_train.models.perceptron import Perceptron, random_weights
from sphygmo_train.models.start import Start

_LIPSCHITZ_STRETCHES, _LIPSCHITZ_SAMPLES = 16, 12 * RATE_HZ
_COUNTED_EVERY = 4


@dataclass(frozen=True)
class FittedNnoe:
    settings: NnoeSettings
    fit: Fit
    curve: LearningCurve
    """Mean squared errors in mmHg², after each iteration."""
    lipschitz_indices: Vector | None
    """For orders from 1 up, if they chose the order."""

    def output_mmhg(self, example: Example) -> Vector:
        network = Perceptron.from_vector(self.fit.weights, self.settings.width)
        inputs = InputRegressors(self.settings).process(example.waves_q31)
        return simulate_mmhg(network, self.settings, inputs[:, None])[:, 0]


def fit_nnoe(
    recipe: NnoeRecipe,
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    tuned: Start | None = None,
) -> FittedNnoe:
    rng = np.random.default_rng(recipe.seed)
    settings = None
    if tuned is not None:
        settings = build(NnoeSettings, tuned.card.settings, f"the settings of model {tuned.card.name}")
        recipe = replace(recipe, order=settings.order, past_blocks=settings.past_blocks)
    indices = _lipschitz_indices(training, rng) if recipe.order == "lipschitz" else None
    order = choose_order(indices) if indices is not None else int(recipe.order)

    # Each stretch begins early enough to fill the regressors before the loop starts.
    steps_count = round(recipe.sequence_s * RATE_HZ)
    length = sum(recipe.past_blocks) + steps_count
    batch = draw_stretches(training, recipe.sequences, length, rng)
    settings = settings or _choose_scales(recipe, order, batch)
    jitter = rng.normal(0, recipe.jitter, (steps_count, len(batch)))
    start = random_weights(settings.width, recipe.hidden_units, rng)
    if tuned is not None:
        start = tuned.perceptron_weights("weights", NETWORK_ROLE)
    decay = np.full(len(start), recipe.weight_decay)
    decay[-1 - len(start) // (settings.width + 2) : -1] = recipe.output_decay
    problem = replace(_problem(recipe, settings, batch), decay=decay, jitter=jitter)
    check = _problem(recipe, settings, draw_stretches(validation, recipe.sequences, length, rng))

    checkpoint = Checkpoint(out, recipe, settings, float(problem.targets_mmhg.sum()))
    done = list(state["weights"]) if (state := checkpoint.load()) else []

    def steps() -> Iterator[Vector]:
        """Replays the iterations of a stopped run before it goes on, so that early stopping sees them all."""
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
    unpenalised = replace(problem, decay=0.0)
    trained = [unpenalised.loss(weights) for weights in (start, *done)[: fit.iterations + 1]]
    curve = LearningCurve(np.arange(len(trained)), np.array(trained), np.array(fit.validation_losses))
    return FittedNnoe(settings, fit, curve, indices)


def _lipschitz_indices(training: Sequence[Example], rng: np.random.Generator) -> Vector:
    stretches = draw_stretches(training, _LIPSCHITZ_STRETCHES, _LIPSCHITZ_SAMPLES, rng)
    each = [lipschitz_indices([wave.astype(float) for wave in s.waves_q31.values()], s.target_mmhg) for s in stretches]
    return np.asarray(np.median(each, axis=0))


def _choose_scales(recipe: NnoeRecipe, order: int, batch: Sequence[Example]) -> NnoeSettings:
    """Scale each regressor so that only one training value in a thousand lies beyond the int8 range."""

    def reach(values: Vector) -> float:
        return float(np.percentile(np.abs(values), 99.9))

    inputs = []
    for signal in recipe.signals:
        waves_q31 = np.array([stretch.waves_q31[signal] for stretch in batch], np.float64)
        # The input's moving mean spreads each difference over its length.
        span = recipe.input_mean_samples
        steps_q31 = (waves_q31[:, span:] - waves_q31[:, :-span]) / span
        sums_q31 = waves_q31.cumsum(axis=1)
        blocks_q31 = tuple(round(reach(sums_q31[:, n:] - sums_q31[:, :-n]) / n) for n in recipe.past_blocks)
        inputs.append(InputScale(signal, round(reach(waves_q31)), round(reach(steps_q31)), blocks_q31))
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
        past_blocks=recipe.past_blocks,
    )


def _problem(recipe: NnoeRecipe, settings: NnoeSettings, batch: Sequence[Example]) -> OutputErrorProblem:
    lead = sum(recipe.past_blocks)
    inputs = np.stack([InputRegressors(settings).process(stretch.waves_q31)[lead:] for stretch in batch], axis=1)
    targets_mmhg = np.stack([stretch.target_mmhg[lead:] for stretch in batch], axis=1)
    return OutputErrorProblem(settings, inputs, targets_mmhg, round(recipe.washout_s * RATE_HZ), every=_COUNTED_EVERY)
