"""From examples to a float NNOE."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.nnoe.regressors import InputScale, NnoeSettings
from sphygmo_train.nnoe.examples import Example
from sphygmo_train.nnoe.lipschitz import choose_order, lipschitz_indices
from sphygmo_train.nnoe.loop import KEPT, OutputErrorProblem
from sphygmo_train.nnoe.recipe import NnoeRecipe
from sphygmo_train.optimize.marquardt import levenberg_marquardt
from sphygmo_train.optimize.problem import Fit, Vector, fit_with_early_stopping
from sphygmo_train.perceptron import random_weights

_LIPSCHITZ_STRETCHES, _LIPSCHITZ_SAMPLES = 64, 12 * RATE_HZ


@dataclass(frozen=True)
class FittedNnoe:
    settings: NnoeSettings
    fit: Fit
    lipschitz_indices: Vector


def fit_nnoe(recipe: NnoeRecipe, training: Sequence[Example], validation: Sequence[Example]) -> FittedNnoe:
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

    with tqdm(total=recipe.max_iterations + 1, desc="Levenberg–Marquardt", disable=None) as bar:

        def validation_loss(weights: Vector) -> float:
            loss = check.loss(weights)
            bar.set_postfix_str(f"validation RMSE {loss**0.5:.2f} mmHg", refresh=False)
            bar.update()
            return loss

        steps = levenberg_marquardt(problem, start)
        fit = fit_with_early_stopping(
            steps, start, validation_loss, patience=recipe.patience, max_iterations=recipe.max_iterations
        )
    return FittedNnoe(settings, fit, indices)


def level_examples(examples: Sequence[Example], centre_mmhg: float = 90.0, sd_mmhg: float = 18.0) -> list[Example]:
    """Give every record the same mean pressure and spread.

    On the device the calibration supplies a person's own, so a network for many people should not spend
    its weights on guessing them.
    """
    levelled = []
    for example in examples:
        usable_mmhg = example.target_mmhg[example.usable]
        if len(usable_mmhg):
            standard = (example.target_mmhg - usable_mmhg.mean()) / usable_mmhg.std()
            levelled.append(replace(example, target_mmhg=centre_mmhg + sd_mmhg * standard))
    return levelled


def draw_stretches(examples: Sequence[Example], count: int, length: int, rng: np.random.Generator) -> list[Example]:
    """Usable stretches at random places, spread evenly over the examples."""
    fit_for_use = [example for example in examples if len(example.usable_starts(length))]
    if not fit_for_use:
        raise InputError(f"no record has {length / RATE_HZ:g} s of good signal beside a believable arterial line")
    chosen = [fit_for_use[i] for i in np.resize(rng.permutation(len(fit_for_use)), count)]
    starts = [int(rng.choice(example.usable_starts(length))) for example in chosen]
    return [example.part(start, start + length) for example, start in zip(chosen, starts, strict=True)]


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
    inputs = np.stack([stretch.regressors(settings) for stretch in batch], axis=1)
    targets_mmhg = np.stack([stretch.target_mmhg for stretch in batch], axis=1)
    return OutputErrorProblem(settings, inputs, targets_mmhg, round(recipe.washout_s * RATE_HZ))
