"""Quantizing a float model of any kind."""

from collections.abc import Callable, Sequence

from sphygmo_edge.errors import InputError
from sphygmo_quantize.comparison import Quantized
from sphygmo_quantize.converter import Scheme, in_child
from sphygmo_quantize.cuff import quantize_cuff
from sphygmo_quantize.deep import quantize_deeprnn, quantize_lstm, quantize_tracker, quantize_window_model
from sphygmo_quantize.nnoe import quantize_nnoe
from sphygmo_train.float_model import FloatModel

_QUANTIZERS: dict[str, Callable[[FloatModel, Scheme], Quantized]] = {
    "nnoe": quantize_nnoe,
    "cuff-ffnn": quantize_cuff,
    "lstm": quantize_lstm,
    "deeprnn": quantize_deeprnn,
    "tracker": quantize_tracker,
    "window": quantize_window_model,
}


def quantize_model(model: FloatModel, scheme: Scheme) -> Quantized:
    return quantize_models([model], scheme)[0]


def quantize_models(models: Sequence[FloatModel], scheme: Scheme) -> list[Quantized]:
    """Convert them all in one child process, which saves starting TensorFlow for each."""
    for model in models:
        if model.card.kind not in _QUANTIZERS:
            raise InputError(f"models of kind {model.card.kind!r} are not known to this Sphygmo")
    return in_child(_quantize_each, models, scheme)


def _quantize_each(models: Sequence[FloatModel], scheme: Scheme) -> list[Quantized]:
    return [_QUANTIZERS[model.card.kind](model, scheme) for model in models]


def remedy(model: FloatModel, scheme: Scheme) -> str:
    """What to try when the integer model is too far from the float one."""
    if model.card.kind == "nnoe":
        return "train it for quantization: raise output_decay and jitter in its recipe"
    return "try --activations 16" if scheme.activation_bits == 8 else "train it with more regularisation"
