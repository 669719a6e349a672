"""Reading a user's .tflite or Keras file, and making an integer network of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped
from sphygmo_edge.inference.bundle import MAX_FILE_BYTES
from sphygmo_edge.inference.declaration import Declaration
from sphygmo_edge.inference.network import QUANTIZED_TYPES
from sphygmo_quantize.converter import Scheme, float_tflite, in_child, quantize_tflite
from sphygmo_quantize.graph import Graph, type_of
from sphygmo_quantize.importing.binding import bind, float_network
from sphygmo_train.examples.rows import Examples

KERAS_ENDINGS = (".keras", ".h5", ".hdf5")
_MAX_FLOAT_BYTES = 16 * MAX_FILE_BYTES
"""Float weights are four times as large as the bundle's, and a Keras file holds its optimizer's state too."""
_OTHER_FORMATS = {".onnx": "ONNX", ".pt": "PyTorch", ".pth": "PyTorch", ".pt2": "PyTorch", ".safetensors": "PyTorch"}


@dataclass(frozen=True)
class ModelFile:
    path: Path
    content: bytes
    is_float: bool

    @property
    def is_keras(self) -> bool:
        return self.path.suffix.lower() in KERAS_ENDINGS


def read_model_file(path: Path) -> ModelFile:
    """An integer .tflite file is given integer inputs and outputs, if its converter left them float."""
    if framework := _OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(f"{path} is a file of {framework}: convert it to .tflite first, as docs/own-model.md shows")
    file = ModelFile(path, read_capped(path, _MAX_FLOAT_BYTES), is_float=True)
    if file.is_keras:
        return file
    try:
        graph = Graph(file.content)
    except InputError as error:
        raise InputError(f"{path} cannot be used: {error}") from error
    if not graph.types() & {"int8", "uint8", "int16", "float16"}:
        return file
    content = graph.content() if graph.drop_conversions() or "float32" in graph.types() else file.content
    if strays := sorted({type_of(tensor) for tensor in graph.activations()} - {*QUANTIZED_TYPES, "int32", "int64"}):
        raise InputError(
            f"{path} is neither all float32 nor all int8: it is quantized, but computes in {strays[0]}. "
            "Import its float32 form instead"
        )
    return ModelFile(path, content, is_float=False)


def quantized(file: ModelFile, declaration: Declaration, typical: Examples, scheme: Scheme) -> tuple[bytes, bytes]:
    """A float model as a float and as an integer .tflite file. `typical` sets the integer ranges."""
    if not file.is_keras:
        bind(declaration, float_network(file.content))  # says what does not fit before TensorFlow is started
    return in_child(_quantized, file, declaration, typical, scheme)


def float_content(file: ModelFile, declaration: Declaration) -> bytes:
    return in_child(_from_keras, file, declaration) if file.is_keras else file.content


def _quantized(file: ModelFile, declaration: Declaration, typical: Examples, scheme: Scheme) -> tuple[bytes, bytes]:
    content = _from_keras(file, declaration) if file.is_keras else file.content
    samples = bind(declaration, float_network(content)).feed(typical)
    return content, quantize_tflite(content, samples, scheme)


def _from_keras(file: ModelFile, declaration: Declaration) -> bytes:
    """A float .tflite file. Its tensors have the Keras names, and heads that the spec does not name are numbered."""
    from sphygmo_train.models.deep.backend import keras

    model = _load_keras(file.path)
    if not all(getattr(getattr(layer, "forward_layer", layer), "unroll", True) for layer in model.layers):
        raise InputError("its recurrent layers need unroll=True, since a loop does not convert to integers")
    outputs, declared = model.output, declaration.output
    if not isinstance(outputs, dict):
        named = declared.tensors or set(model.output_names) == set(declared.values)
        names = model.output_names if named else [f"output_{number}" for number in range(len(model.outputs))]
        outputs = dict(zip(names, model.outputs, strict=True))
    inputs = {tensor.name: tensor for tensor in model.inputs}
    lengths = {one.tensor: one.shape[0] for one in declaration.inputs}
    shapes = {
        name: tuple(size or lengths.get(name, declaration.inputs[0].shape[0]) for size in tensor.shape[1:])
        for name, tensor in inputs.items()
    }
    return float_tflite(keras.Model(inputs, outputs), shapes)


def keras_shapes(path: Path) -> tuple[dict[str, tuple[int, ...]], list[tuple[int, ...]]]:
    """The shapes of a Keras file's inputs, by name, and of its outputs. It imports TensorFlow: use `in_child`."""
    model = _load_keras(path)
    return {one.name: tuple(one.shape[1:]) for one in model.inputs}, [tuple(one.shape[1:]) for one in model.outputs]


def _load_keras(path: Path) -> Any:
    from sphygmo_train.models.deep.backend import keras

    try:
        model = keras.saving.load_model(path, compile=False, safe_mode=True)
        return keras.Model(model.inputs, model.outputs[0]) if isinstance(model, keras.Sequential) else model
    except Exception as error:  # Keras raises many types
        raise InputError(f"{path} is not a Keras model that loads without running code: {str(error)[:200]}") from None
