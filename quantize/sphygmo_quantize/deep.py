"""Converting the Keras models to integers, and measuring each against the float model.

These functions import TensorFlow, so they are called in a child process: see `converter.in_child`.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators import deeprnn
from sphygmo_edge.estimators.declared import wave_q31
from sphygmo_edge.estimators.inputs.sample_windows import CODE_SCALE, Codes
from sphygmo_edge.estimators.tracker import estimator as tracker
from sphygmo_edge.inference.declared_network import DeclaredNetwork
from sphygmo_edge.inference.network import Floats, Network
from sphygmo_edge.inference.presets import LSTM_INPUT, OUTPUT_NAME, LstmSettings, WindowSettings, window_declaration
from sphygmo_edge.inference.recurrent_step import NEXT
from sphygmo_edge.schema import build
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG
from sphygmo_quantize.comparison import Quantized, compare_pressures, compare_waveforms
from sphygmo_quantize.converter import Samples, Scheme, to_tflite
from sphygmo_train.float_model import FloatModel

T = TypeVar("T")
_RANGE_ROWS, _TRIAL_WINDOWS = 4000, 100
_CELL_LIMIT, _NARROW_CELL_LIMITS = 6.0, (3.0, 2.0)
"""An LSTM cell's state saturates at the first limit, where its tanh has long been flat.

A narrower limit makes the int8 steps finer, but cuts short a long memory. A DeepRNN gets whichever suits it best.
"""


def quantize_window_model(model: FloatModel, scheme: Scheme) -> Quantized:
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import keras, unpack_model

    trained, check = unpack_model(model.arrays["keras"]), _inputs(model, "check")
    samples = _real(_inputs(model, "typical"))
    named = keras.Model({tensor.name: tensor for tensor in trained.inputs}, {OUTPUT_NAME: trained.outputs[0]})
    content = to_tflite(named, samples, scheme)
    float_mmhg = predict(keras.Model(named.input, trained.outputs[0]), check, CODE_SCALE)
    ours = DeclaredNetwork(window_declaration(_sizes(model), float_mmhg.shape[1]), Network(content))
    return _measured({"network": content}, {"network": samples}, ours.predict_mmhg(_real(check)), float_mmhg)


def quantize_deeprnn(model: FloatModel, scheme: Scheme) -> Quantized:
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import unpack_model

    trained, check = unpack_model(model.arrays["keras"]), _inputs(model, "check")
    if not any(layer.name == "backward" for layer in trained.layers):
        raise InputError("a DeepRNN without its backward pass is for comparison on the host, and has no bundle")
    [(name, typical)] = _inputs(model, "typical").items()

    def integer_mmhg(contents: dict[str, bytes], windows: dict[str, Codes]) -> Floats:
        return deeprnn.two_passes(*map(Network, contents.values()))(_real(windows))

    if scheme.activation_bits == 8:
        # The limit is chosen on training windows, so that the error that is reported is not the best of several.
        trial = {name: typical[:: max(len(typical) // _TRIAL_WINDOWS, 1)]}
        contents, samples = closest_to_float(
            (_convert_deeprnn(trained, typical, limit, scheme) for limit in (_CELL_LIMIT, *_NARROW_CELL_LIMITS)),
            lambda conversion: integer_mmhg(conversion[0], trial),
            predict(trained, trial, CODE_SCALE)[:, -1],
        )
    else:
        contents, samples = _convert_deeprnn(trained, typical, _CELL_LIMIT, scheme)
    return _measured(contents, samples, integer_mmhg(contents, check), predict(trained, check, CODE_SCALE)[:, -1])


def closest_to_float(candidates: Iterable[T], pressures_mmhg: Callable[[T], Floats], float_mmhg: Floats) -> T:
    """The candidate whose SBP is nearest the float model's; of equals, the first."""
    return min(candidates, key=lambda candidate: compare_pressures(pressures_mmhg(candidate), float_mmhg)[0])


def _convert_deeprnn(
    trained: Any, typical: Codes, cell_limit: float, scheme: Scheme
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
        role: to_tflite(step, samples[role], scheme) for role, step in zip(samples, (backward, forward), strict=True)
    }
    return contents, samples


def quantize_lstm(model: FloatModel, scheme: Scheme) -> Quantized:
    from sphygmo_quantize.steps import lstm_step, record_steps
    from sphygmo_train.models.deep.adam import predict
    from sphygmo_train.models.deep.backend import unpack_model

    settings = build(LstmSettings, model.card.settings, "the model's settings")
    trained, runs = unpack_model(model.arrays["keras"]), model.arrays["check_windows"]
    step, every = lstm_step(trained), max(runs.shape[0] * runs.shape[1] // _RANGE_ROWS, 1)
    feeds = ({LSTM_INPUT: windows / CODE_SCALE} for windows in runs.swapaxes(0, 1))
    samples = record_steps(step, feeds, lambda t: slice(0 if t % every else None), _CELL_LIMIT)[0]
    content = to_tflite(step, samples, scheme)
    declaration = settings.declaration(model.card.signals[0])
    pieces_mmhg = (
        DeclaredNetwork(declaration, Network(content)).predict_mmhg(_real({LSTM_INPUT: run})) for run in runs
    )
    ours_mmhg = [wave_q31(pieces) / Q31_PER_MMHG for pieces in pieces_mmhg]
    float_mmhg = [predict(trained, {LSTM_INPUT: windows[None]}, CODE_SCALE).ravel() for windows in runs]
    error = compare_waveforms(ours_mmhg, float_mmhg, settings.output_mean_samples)
    return Quantized({"step": content}, {"step": samples}, *error)


def quantize_tracker(model: FloatModel, scheme: Scheme) -> Quantized:
    from sphygmo_train.models.deep.backend import unpack_model

    trained, cuffs_mmhg = unpack_model(model.arrays["keras"]), model.arrays["check_cuffs_mmhg"]
    samples, check = (
        {name: model.arrays[f"{prefix}_{name}"] for name in trained.input} for prefix in ("typical", "check")
    )
    content = to_tflite(trained, samples, scheme)
    ours = Network(content).predict(check)[tracker.OUTPUT_NAME]
    ours_mmhg, float_mmhg = (
        tracker.Blend(cuffs_mmhg).pressures_and_margins_mmhg(outputs)[:, :2]
        for outputs in (ours, trained.predict_on_batch(check)[tracker.OUTPUT_NAME])
    )
    role, errors_mmhg = tracker.NETWORK_ROLE, compare_pressures(ours_mmhg, float_mmhg)
    return Quantized({role: content}, {role: samples}, *errors_mmhg, f"over {len(cuffs_mmhg)} readings")


def _sizes(model: FloatModel) -> dict[str, int]:
    return build(WindowSettings, model.card.settings, "the model's settings").sizes


def _inputs(model: FloatModel, prefix: str) -> dict[str, Codes]:
    return {name: model.arrays[f"{prefix}_{name}"] for name in _sizes(model)}


def _real(inputs: dict[str, Codes]) -> dict[str, Floats]:
    return {name: codes / CODE_SCALE for name, codes in inputs.items()}


def _measured(
    contents: dict[str, bytes], samples: dict[str, Samples], ours_mmhg: Floats, float_mmhg: Floats
) -> Quantized:
    errors_mmhg = compare_pressures(ours_mmhg, float_mmhg)
    return Quantized(contents, samples, *errors_mmhg, f"over {len(float_mmhg)} validation windows")
