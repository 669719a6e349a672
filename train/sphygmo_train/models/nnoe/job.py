"""One run of `sphygmo train` for an NNOE."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimators.nnoe.regressors import InputRegressors
from sphygmo_train.array_files import Arrays
from sphygmo_train.examples.waveforms import Example, draw_stretches, ten_minute_runs
from sphygmo_train.figures import save_figure
from sphygmo_train.float_model import Trained
from sphygmo_train.models.learning_curve import PICTURE_NAME
from sphygmo_train.models.nnoe.fit import fit_nnoe
from sphygmo_train.models.nnoe.plots import draw_training
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.models.start import Start
from sphygmo_train.scoring.waveform_scores import WaveformModel, delayed_like_mean, read_waveform


def train_nnoe(
    recipe: NnoeRecipe,
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    start: Start | None = None,
) -> WaveformModel:
    fitted = fit_nnoe(recipe, training, validation, out, start)
    [shown] = draw_stretches(validation, 1, 12 * RATE_HZ, np.random.default_rng(recipe.seed))
    output_mmhg, beats = read_waveform(fitted.output_mmhg(shown), recipe.output_mean_samples)
    target_mmhg = delayed_like_mean(shown.target_mmhg, recipe.output_mean_samples)
    save_figure(draw_training(recipe.name, fitted, target_mmhg, output_mmhg, beats), out / PICTURE_NAME)
    fitted.curve.write_table(out)

    runs = [InputRegressors(fitted.settings).process(waves_q31) for waves_q31 in ten_minute_runs(validation)]
    arrays: Arrays = {"weights": fitted.fit.weights, "check_inputs": np.stack(runs, axis=1)}
    scores = {"validation_waveform_rmse_mmhg": math.sqrt(min(fitted.fit.validation_losses))}
    return WaveformModel(Trained(recipe.signals, asdict(fitted.settings), scores, arrays), fitted.output_mmhg)
