"""Converting an NNOE to int8. It is checked as a running loop, in which rounding errors can build up."""

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.nnoe.estimator import INPUT_NAME, NETWORK_ROLE, OUTPUT_NAME, Int8Loop
from sphygmo_edge.estimators.nnoe.regressors import FULL_SCALE, NnoeSettings
from sphygmo_edge.inference.network import Network
from sphygmo_edge.schema import build
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG
from sphygmo_quantize.comparison import Quantized, compare_waveforms
from sphygmo_quantize.converter import Scheme, perceptron_to_tflite
from sphygmo_train.float_model import FloatModel
from sphygmo_train.models.nnoe.loop import run_loop
from sphygmo_train.models.perceptron import Perceptron

_RANGE_ROWS = 4500
"""About how many rows of regressors set the integer ranges."""


def quantize_nnoe(model: FloatModel, scheme: Scheme) -> Quantized:
    if scheme.activation_bits != 8:
        raise InputError("an NNOE is int8 only; its state is already kept wider")
    settings = build(NnoeSettings, model.card.settings, "the model's settings")
    network = Perceptron.from_vector(model.arrays["weights"], settings.width)
    inputs = model.arrays["check_inputs"]
    every = inputs.shape[0] * inputs.shape[1] // _RANGE_ROWS or 1
    levels_mmhg, seen = [], []
    for t, step in enumerate(run_loop(network, settings, inputs)):
        levels_mmhg.append(step.level_mmhg)
        if t % every == 0:
            seen.append(step.regressors)
    regressors = np.vstack(seen)
    # Pin the input's range to exactly -128/127 to 1: its int8 values are then the device's regressors unchanged.
    regressors[regressors[:, settings.order].argmin(), settings.order] = -128 / FULL_SCALE
    regressors[regressors[:, settings.order].argmax(), settings.order] = 1.0
    samples = {INPUT_NAME: regressors}
    content = perceptron_to_tflite(network, samples, OUTPUT_NAME, scheme)

    ours_mmhg = [Int8Loop(Network(content), settings).process(run) / Q31_PER_MMHG for run in inputs.swapaxes(0, 1)]
    float_mmhg = list(np.array(levels_mmhg).T + settings.centre_mmhg)
    error = compare_waveforms(ours_mmhg, float_mmhg, settings.output_mean_samples)
    return Quantized({NETWORK_ROLE: content}, {NETWORK_ROLE: samples}, *error)
