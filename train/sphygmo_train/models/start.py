"""The model that fine-tuning starts from: a training run's float weights, or else those in a bundle's int8 files.

An int8 weight is the float one rounded to a step of its layer, so multiplying by that step gives a float network that
answers as the bundle does. That is why no float weights need to ship.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import load_bundle, shipped_models
from sphygmo_edge.inference.manifest import Card
from sphygmo_train.data.reference import Floats
from sphygmo_train.float_model import FILE_NAME, load_float_model

Layer = tuple[Floats, Floats]
"""A kernel with its outputs along the last axis, and a bias."""
_LAYER_TYPES = ("conv1d", "conv2d", "dense", "pressure")
_LAYER_NAME = re.compile(rf"(?:^|/)({'|'.join(_LAYER_TYPES)})(?:_(\d+))?")
_GATES = 4
_OTHER_SIZES = "the model to start from does not have this recipe's sizes"


@dataclass(frozen=True)
class Start:
    card: Card
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """A float model's."""
    layers: Mapping[str, Sequence[Layer]] = field(default_factory=dict)
    """Or a bundle's, by the network's role, in the order in which they were built."""

    @property
    def kind(self) -> str:
        """The kind of recipe that made it. An imported model has none."""
        return str(self.card.training.recipe.get("kind", ""))

    def perceptron_weights(self, array_name: str, role: str) -> Floats:
        """The flat weights of a network with one hidden layer."""
        if not self.layers:
            return np.asarray(self.arrays[array_name], np.float64)
        return np.concatenate([part.ravel() for layer in self.layers[role] for part in layer])

    def load_into(self, model: Any) -> None:
        """Give these weights to a Keras model that was built from the same recipe."""
        if self.layers:
            _load_layers(model, [layer for layers in self.layers.values() for layer in layers])
            return
        from sphygmo_train.models.deep.backend import unpack_model

        _set_weights(model, unpack_model(self.arrays["keras"]).get_weights())


def load_start(model: str | Path) -> Start:
    """From a shipped model's name, a training run's folder, or a bundle's."""
    path = Path(model)
    if (path / FILE_NAME).is_file() or path.name == FILE_NAME:
        float_model = load_float_model(path)
        return Start(float_model.card, float_model.arrays)
    if str(model) not in shipped_models() and not path.exists():
        raise InputError(f"{model} is neither a folder that `sphygmo train` wrote, a bundle nor a shipped model")
    bundle = load_bundle(str(model))
    files = {role: (bundle.folder / entry.file).read_bytes() for role, entry in bundle.manifest.networks.items()}
    return Start(bundle.manifest, layers={role: _read_layers(files[role]) for role in sorted(files)})


def _built_order(name: str) -> tuple[int, int]:
    """Keras numbers the layers of each type as they are made, and the converter keeps their names."""
    match = _LAYER_NAME.search(name)
    return (_LAYER_TYPES.index(match[1]), int(match[2] or 0)) if match else (len(_LAYER_TYPES), 0)


def _read_layers(content: bytes) -> list[Layer]:
    from ai_edge_litert import schema_py_generated as schema

    model = schema.ModelT.InitFromPackedBuf(content, 0)
    tensors, types = model.subgraphs[0].tensors, schema.TensorType
    dtypes = {types.INT8: "<i1", types.INT16: "<i2", types.INT32: "<i4", types.INT64: "<i8"}

    def values(index: int) -> Floats:
        """The outputs lie along the first axis, and each may have its own step."""
        tensor = tensors[index]
        steps = np.frombuffer(bytes(model.buffers[tensor.buffer].data), dtypes[tensor.type]).reshape(tensor.shape)
        return np.asarray(np.moveaxis(steps, 0, -1) * tensor.quantization.scale.astype(np.float64))

    found: dict[int, tuple[tuple[int, int], Layer]] = {}
    for operator in model.subgraphs[0].operators:
        code = model.operatorCodes[operator.opcodeIndex].builtinCode
        if code in (schema.BuiltinOperator.FULLY_CONNECTED, schema.BuiltinOperator.CONV_2D):
            _, weights, bias = (*operator.inputs.tolist(), -1)[:3]
            order = min(_built_order(tensors[index].name.decode()) for index in (weights, operator.outputs[0]))
            layer = (kernel := values(weights)), values(bias) if bias >= 0 else np.zeros(kernel.shape[-1])
            # A layer that is applied twice has its weights once.
            found[weights] = min(found.get(weights, (order, layer)), (order, layer), key=lambda pair: pair[0])
    return [layer for _, layer in sorted(found.values(), key=lambda pair: pair[0])]


def _load_layers(model: Any, layers: Sequence[Layer]) -> None:
    """The converter folds each batch normalisation into the layer before it. So here it only adds that layer's bias."""
    source = iter(layers)
    norms = [layer for layer in model.layers if hasattr(layer, "moving_variance")]
    try:
        for target in _in_built_order(model):
            if hasattr(target, "cell"):
                kernels, biases = zip(*[next(source) for _ in range(_GATES)], strict=True)
                _set_weights(target, [*np.split(np.hstack(kernels), [-target.units]), np.concatenate(biases)])
                continue
            kernel, bias = next(source)
            kernel = kernel[0] if kernel.ndim > len(target.kernel.shape) else kernel
            _set_weights(target, [kernel, bias] if target.use_bias else [kernel])
            for norm in (norm for norm in norms if norm.input is target.output):
                ones = np.ones_like(bias)
                norm.set_weights([ones, bias, 0 * ones, ones - norm.epsilon])
                norm.trainable = False
    except (StopIteration, ValueError):
        raise InputError(_OTHER_SIZES) from None
    if next(source, None) is not None:
        raise InputError(_OTHER_SIZES)


def _in_built_order(model: Any) -> Iterator[Any]:
    """A recurrent network was converted step by step: its backward layer, and then the others from the input up."""
    weighted = [layer for layer in model.layers if hasattr(layer, "cell") or hasattr(layer, "kernel")]
    if any(hasattr(layer, "cell") for layer in weighted):
        return iter(sorted(weighted, key=lambda layer: layer.name != "backward"))
    return iter(sorted(weighted, key=lambda layer: _built_order(layer.name)))


def _set_weights(target: Any, weights: Sequence[NDArray[Any]]) -> None:
    if [one.shape for one in weights] != [one.shape for one in target.get_weights()]:
        raise InputError(_OTHER_SIZES)
    target.set_weights(weights)
