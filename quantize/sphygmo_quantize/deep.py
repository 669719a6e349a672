"""Converting the Keras models to integers, and measuring each against the float model.

These functions import TensorFlow, so they are called in a child process: see `converter.in_child`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators import deeprnn, lstm, window_model
from sphygmo_edge.estimators.inputs.windows import CODE_SCALE, Codes
from sphygmo_edge.estimators.tracker import estimator as tracker
from sphygmo_edge.estimators.window_model import OUTPUT_NAME, Predict
from sphygmo_edge.inference.network import Network
from sphygmo_edge.inference.recurrent_step import NEXT, RecurrentStep
from sphygmo_edge.schema import build
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG
from sphygmo_quantize.comparison import Quantized, compare_waveforms
from sphygmo_quantize.converter import Samples, to_tflite
from sphygmo_train.data.reference import Floats
from sphygmo_train.float_model import FloatModel

_RANGE_ROWS, _TRIAL_WINDOWS = 4000, 100
_CELL_LIMIT, _NARROW_CELL_LIMITS = 6.0, (3.0, 2.0)
"""An LSTM cell's state saturates at the first limit, where its tanh has long been flat.

A narrower limit makes the int8 steps finer, but cuts short a long memory. A DeepRNN gets whichever suits it best.
"""


def quantize_window_model(model: FloatModel, activation_bits: int) -> Quantized:
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import keras, unpack_model

    trained, check = unpack_model(model.arrays["keras"]), _inputs(model, "check")
    samples = {name: codes / CODE_SCALE for name, codes in _inputs(model, "typical").items()}
    named = keras.Model({tensor.name: tensor for tensor in trained.inputs}, {OUTPUT_NAME: trained.outputs[0]})
    content = to_tflite(named, samples, activation_bits)
    float_mmhg = predict(keras.Model(named.input, trained.outputs[0]), check, CODE_SCALE)
    role = window_model.NETWORK_ROLE
    return _compare({role: content}, {role: samples}, window_model.feed_forward(Network(content)), check, float_mmhg)


def quantize_deeprnn(model: FloatModel, activation_bits: int) -> Quantized:
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import unpack_model

    trained, check = unpack_model(model.arrays["keras"]), _inputs(model, "check")
    if not any(layer.name == "backward" for layer in trained.layers):
        raise InputError("a DeepRNN without its backward pass is for comparison on the host, and has no bundle")
    [(name, typical)] = _inputs(model, "typical").items()

    def compare(contents: Mapping[str, bytes], samples: Mapping[str, Samples], on: Mapping[str, Codes]) -> Quantized:
        ours = deeprnn.two_passes(*map(Network, contents.values()))
        return _compare(contents, samples, ours, on, predict(trained, on, CODE_SCALE)[:, -1])

    # The limit is chosen on training windows, so that the error that is reported is not the best of several.
    trial = {name: typical[:: max(len(typical) // _TRIAL_WINDOWS, 1)]}
    limits = (_CELL_LIMIT, *_NARROW_CELL_LIMITS) if activation_bits == 8 else (_CELL_LIMIT,)
    conversions = (_convert_deeprnn(trained, typical, limit, activation_bits) for limit in limits)
    tried = (compare(contents, samples, trial) for contents, samples in conversions)
    best = min(tried, key=lambda quantized: quantized.sbp_mae_mmhg)
    return compare(best.contents, best.samples, check)


def _convert_deeprnn(
    trained: Any, typical: Codes, cell_limit: float, activation_bits: int
) -> tuple[dict[str, bytes], dict[str, Samples]]:
    """The two integer files, and the inputs that set their ranges."""
    from sphygmo_quantize.steps import deeprnn_steps, record_steps

    backward, forward = deeprnn_steps(trained)
    beats = typical.swapaxes(0, 1) / CODE_SCALE
    every = max(beats.shape[0] * beats.shape[1] // _RANGE_ROWS, 1)

    def keep(t: int) -> slice:
        return slice(t % every, None, every)

    feeds = [{deeprnn.BEAT_NAME: beat} for beat in beats]
    backward_samples, laters = record_steps(backward, feeds[::-1], keep, cell_limit)
    feeds = [feed | {deeprnn.LATER_NAME: later[NEXT + "h0"]} for feed, later in zip(feeds, laters[::-1], strict=True)]
    samples: dict[str, Samples] = {
        deeprnn.BACKWARD_ROLE: backward_samples,
        deeprnn.FORWARD_ROLE: record_steps(forward, feeds, keep, cell_limit)[0],
    }
    contents = {
        role: to_tflite(step, samples[role], activation_bits)
        for role, step in zip(samples, (backward, forward), strict=True)
    }
    return contents, samples


def quantize_lstm(model: FloatModel, activation_bits: int) -> Quantized:
    from sphygmo_quantize.steps import lstm_step, record_steps
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import unpack_model

    settings = build(lstm.LstmSettings, model.card.settings, "the model's settings")
    trained, runs = unpack_model(model.arrays["keras"]), model.arrays["check_windows"]
    step, every = lstm_step(trained), max(runs.shape[0] * runs.shape[1] // _RANGE_ROWS, 1)
    feeds = ({lstm.INPUT_NAME: windows / CODE_SCALE} for windows in runs.swapaxes(0, 1))
    samples = record_steps(step, feeds, lambda t: slice(0 if t % every else None), _CELL_LIMIT)[0]
    content = to_tflite(step, samples, activation_bits)
    ours_mmhg = [lstm.run_windows_q31(RecurrentStep(Network(content)), windows) / Q31_PER_MMHG for windows in runs]
    float_mmhg = [predict(trained, {lstm.INPUT_NAME: windows[None]}, CODE_SCALE).ravel() for windows in runs]
    error = compare_waveforms(ours_mmhg, float_mmhg, settings.output_mean_samples)
    return Quantized({lstm.NETWORK_ROLE: content}, {lstm.NETWORK_ROLE: samples}, *error)


def quantize_tracker(model: FloatModel, activation_bits: int) -> Quantized:
    from sphygmo_train.models.deep.backend import unpack_model

    trained, cuffs_mmhg = unpack_model(model.arrays["keras"]), model.arrays["check_cuffs_mmhg"]
    samples, check = (
        {name: model.arrays[f"{prefix}_{name}"] for name in trained.input} for prefix in ("typical", "check")
    )
    content = to_tflite(trained, samples, activation_bits)
    ours = Network(content).predict(check)[tracker.OUTPUT_NAME]
    ours_mmhg, float_mmhg = (
        tracker.Blend(cuffs_mmhg).pressures_and_margins_mmhg(outputs)[:, :2]
        for outputs in (ours, trained.predict_on_batch(check)[tracker.OUTPUT_NAME])
    )
    sbp_mae_mmhg, dbp_mae_mmhg = np.abs(ours_mmhg - float_mmhg).mean(axis=0).tolist()
    role = tracker.NETWORK_ROLE
    return Quantized({role: content}, {role: samples}, sbp_mae_mmhg, dbp_mae_mmhg, f"over {len(cuffs_mmhg)} readings")


def _inputs(model: FloatModel, prefix: str) -> dict[str, Codes]:
    sizes = build(window_model.WindowSettings, model.card.settings, "the model's settings").sizes
    return {name: model.arrays[f"{prefix}_{name}"] for name in sizes}


def _compare(
    contents: Mapping[str, bytes],
    samples: Mapping[str, Samples],
    ours: Predict,
    check: Mapping[str, Codes],
    float_mmhg: Floats,
) -> Quantized:
    ours_mmhg = np.array([ours({name: codes[i] for name, codes in check.items()}) for i in range(len(float_mmhg))])
    sbp_mae_mmhg, dbp_mae_mmhg = np.abs(ours_mmhg - float_mmhg).mean(axis=0)[:2].tolist()
    return Quantized(contents, samples, sbp_mae_mmhg, dbp_mae_mmhg, f"over {len(float_mmhg)} validation windows")
