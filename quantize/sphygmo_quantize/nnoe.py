"""The NNOE in int8, checked free-running against its float self."""

from functools import partial

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.landmarks import Q31_PER_MMHG
from sphygmo_edge.network import Network
from sphygmo_edge.nnoe.estimator import INPUT_NAME, NETWORK_ROLE, OUTPUT_NAME, Int8Loop
from sphygmo_edge.nnoe.regressors import FULL_SCALE, NnoeSettings
from sphygmo_edge.schema import build
from sphygmo_quantize.converter import convert, keras_perceptron
from sphygmo_quantize.rounding import round_perceptron
from sphygmo_quantize.writer import Quantized
from sphygmo_train.float_model import FloatModel
from sphygmo_train.nnoe.loop import run_loop
from sphygmo_train.perceptron import Perceptron
from sphygmo_train.reference import Floats
from sphygmo_train.waveform_scores import read_waveform

_RANGE_SAMPLE_EVERY = 199


def quantize_nnoe(model: FloatModel) -> Quantized:
    settings = build(NnoeSettings, model.card.settings, "the model's settings")
    network = Perceptron.from_vector(model.arrays["weights"], settings.width)
    inputs = model.arrays["check_inputs"]
    levels_mmhg, seen = [], []
    for t, step in enumerate(run_loop(network, settings, inputs)):
        levels_mmhg.append(step.level_mmhg)
        if t % _RANGE_SAMPLE_EVERY == 0:
            seen.append(step.regressors)
    regressors = np.vstack(seen)
    # Pin the input's range to exactly -128/127 to 1: its int8 values are then the device's regressors unchanged.
    regressors[regressors[:, settings.order].argmin(), settings.order] = -128 / FULL_SCALE
    regressors[regressors[:, settings.order].argmax(), settings.order] = 1.0
    samples = {INPUT_NAME: regressors}
    content = convert(
        partial(keras_perceptron, round_perceptron(network, regressors), INPUT_NAME, OUTPUT_NAME), samples
    )

    errors_mmhg = []
    for run, float_mmhg in enumerate(np.array(levels_mmhg).T + settings.centre_mmhg):
        int8_mmhg = Int8Loop(Network(content), settings).process(inputs[:, run]) / Q31_PER_MMHG
        errors_mmhg.append(beat_errors_mmhg(int8_mmhg, float_mmhg, settings.output_mean_samples))
    sbp_mae_mmhg, dbp_mae_mmhg = np.abs(np.vstack(errors_mmhg)).mean(axis=0).tolist()
    method = f"beat by beat, over {inputs.shape[1]} free runs of {len(inputs) / RATE_HZ / 60:g} minutes"
    return Quantized({NETWORK_ROLE: content}, {NETWORK_ROLE: samples}, sbp_mae_mmhg, dbp_mae_mmhg, method)


def beat_errors_mmhg(int8_mmhg: Floats, float_mmhg: Floats, mean_samples: int) -> Floats:
    """SBP and DBP of each float beat against the nearest int8 beat, however far that is. Without beats, infinite."""
    ours, theirs = (
        np.array([(b.systolic_peak.sample, b.systolic_peak.pressure_mmhg, b.foot.pressure_mmhg) for b in beats])
        for _, beats in (read_waveform(int8_mmhg, mean_samples), read_waveform(float_mmhg, mean_samples))
    )
    if not len(ours) or not len(theirs):
        return np.full((1, 2), np.inf)
    nearest = np.abs(theirs[:, :1] - ours[:, 0]).argmin(axis=1)
    return np.asarray(ours[nearest, 1:] - theirs[:, 1:])
