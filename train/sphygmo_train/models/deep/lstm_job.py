"""Training the long short-term memory (LSTM) that gives a pressure wave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sphygmo_edge.channels import RATE_HZ, Samples, Signal
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.estimators.inputs.sample_windows import CODE_SCALE, Codes, auto_gain_codes, sliding_windows
from sphygmo_edge.inference.presets import LSTM_INPUT
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.waveforms import Example, draw_stretches, ten_minute_runs
from sphygmo_train.float_model import Trained
from sphygmo_train.models.deep.adam import Batch, Sampler, fit_adam, predict
from sphygmo_train.models.deep.backend import keras, pack_model, tf
from sphygmo_train.models.deep.networks import UNIT_MMHG, build_lstm, from_mmhg, to_mmhg
from sphygmo_train.models.deep.recipes import LstmRecipe
from sphygmo_train.models.start import Start
from sphygmo_train.scoring.waveform_scores import WaveformModel

_STRETCHES, _STRETCH_SLACK = 4000, 2 * RATE_HZ
"""This many stretches are drawn once. Each is longer than a sequence, which then starts anywhere in that slack."""


def train_lstm(
    recipe: LstmRecipe,
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    start: Start | None = None,
) -> WaveformModel:
    keras.utils.set_random_seed(recipe.seed)
    model = build_lstm(recipe)
    centre_mmhg = float(
        np.mean([example.target_mmhg[example.usable].mean() for example in training if example.usable.any()])
    )
    if start is not None:
        start.load_into(model)
        from_mmhg(model, centre_mmhg)
    washout = RATE_HZ // recipe.hop_samples

    def loss(targets: Any, predicted: Any) -> Any:
        return tf.reduce_mean((predicted - targets)[:, washout:] ** 2)

    best = fit_adam(
        model, recipe, loss, _sampler(recipe, training, centre_mmhg), _sampler(recipe, validation, centre_mmhg), out
    )
    to_mmhg(model, centre_mmhg)

    def windows(waves_q31: Mapping[Signal, Samples]) -> Codes:
        return sliding_windows(recipe.window, waves_q31[recipe.signals[0]], recipe.hop_samples)

    def output_mmhg(example: Example) -> Floats:
        return predict(model, {LSTM_INPUT: windows(example.waves_q31)[None]}, CODE_SCALE).ravel()

    arrays = {
        "keras": pack_model(model),
        "check_windows": np.stack([windows(run) for run in ten_minute_runs(validation)]),
    }
    scores = {"validation_waveform_rmse_mmhg": UNIT_MMHG * math.sqrt(best)}
    return WaveformModel(Trained(recipe.signals, asdict(recipe.settings), scores, arrays), output_mmhg)


def _sampler(recipe: LstmRecipe, examples: Sequence[Example], centre_mmhg: float) -> Sampler:
    length = recipe.window_samples + recipe.sequence_s * RATE_HZ
    stretches = draw_stretches(examples, _STRETCHES, length + _STRETCH_SLACK, np.random.default_rng(recipe.seed))
    waves_q31 = (stretch.waves_q31[recipe.signals[0]] for stretch in stretches)
    codes = np.array([auto_gain_codes(MovingMeanQ31(recipe.input_mean_samples).process(wave)) for wave in waves_q31])
    targets = np.array([(stretch.target_mmhg - centre_mmhg) / UNIT_MMHG for stretch in stretches], np.float32)

    def draw(rng: np.random.Generator) -> Batch:
        rows = rng.integers(len(codes), size=(recipe.batch_size, 1))
        columns = rng.integers(_STRETCH_SLACK, size=(recipe.batch_size, 1)) + np.arange(length)
        every_window = sliding_window_view(codes[rows, columns], recipe.window_samples, axis=-1)
        windows = every_window[:, recipe.hop_samples :: recipe.hop_samples]
        wanted = targets[rows, columns[:, recipe.window_samples :]].reshape(recipe.batch_size, -1, recipe.hop_samples)
        return {LSTM_INPUT: np.divide(windows, CODE_SCALE, dtype=np.float32)}, wanted

    return draw
