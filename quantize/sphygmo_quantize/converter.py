"""Keras or float TFLite to full-integer TFLite. It runs in a child process, because the converter can crash."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_quantize.graph import Graph
from sphygmo_quantize.rounding import round_perceptron
from sphygmo_train.models.perceptron import Perceptron

T = TypeVar("T")
Samples = Mapping[str, NDArray[np.float64]]
"""For each input by name, rows of typical values. They set the integer ranges."""


@dataclass(frozen=True)
class Scheme:
    """How a network is made of integers. Weights are always int8."""

    activation_bits: int = 8
    dense_per_channel: bool = True
    """Whether each unit of a dense layer has its own scale. That is closer to float, but not for the Edge TPU."""

    @classmethod
    def for_target(cls, activation_bits: int, target: str) -> "Scheme":
        return cls(activation_bits, dense_per_channel=target != "edgetpu")


def in_child(work: Callable[..., T], *arguments: object) -> T:
    """Call `work` in a child process. TensorFlow is imported only there, and what it prints is not shown."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        log = Path(folder) / "log"
        log.touch()
        try:
            return pool.submit(_quietly, log, work, *arguments).result()
        except BrokenProcessPool:
            lines = log.read_text(errors="replace").strip().splitlines()
            raise Refusal(f"the TFLite converter crashed: {lines[-1] if lines else 'it said nothing'}") from None


def _quietly(log: Path, work: Callable[..., T], *arguments: object) -> T:
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    try:
        return work(*arguments)
    except (InputError, Refusal):
        raise
    except Exception as error:  # TensorFlow's own exceptions would import it into the parent
        raise Refusal(f"the model cannot be converted to integers: {str(error).strip()[:300]}") from None


@contextmanager
def _converter(model: Any, shapes: Mapping[str, tuple[int, ...]]) -> Iterator[Any]:
    """`model` takes a dictionary of named inputs, of these shapes without the batch, and gives one of named outputs."""
    from sphygmo_train.models.deep.backend import keras, tf

    signature = {name: tf.TensorSpec((1, *shape), tf.float32, name) for name, shape in shapes.items()}
    archive = keras.export.ExportArchive()
    archive.track(model)
    archive.add_endpoint("serving_default", lambda inputs: model(inputs, training=False), [signature])
    with tempfile.TemporaryDirectory() as folder:
        archive.write_out(folder, verbose=False)
        yield tf.lite.TFLiteConverter.from_saved_model(folder, ["serving_default"])


def _rows(samples: Samples) -> Iterator[dict[str, NDArray[np.float32]]]:
    for i in range(len(next(iter(samples.values())))):
        yield {name: values[i : i + 1].astype(np.float32) for name, values in samples.items()}


def float_tflite(model: Any, shapes: Mapping[str, tuple[int, ...]]) -> bytes:
    with _converter(model, shapes) as converter:
        return bytes(converter.convert())


def to_tflite(model: Any, samples: Samples, scheme: Scheme) -> bytes:
    from sphygmo_train.models.deep.backend import tf

    operators, dtype = tf.lite.OpsSet.TFLITE_BUILTINS_INT8, tf.int8
    if scheme.activation_bits == 16:
        operators, dtype = tf.lite.OpsSet.EXPERIMENTAL_TFLITE_BUILTINS_ACTIVATIONS_INT16_WEIGHTS_INT8, tf.int16
    with _converter(model, {name: values.shape[1:] for name, values in samples.items()}) as converter:
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = lambda: _rows(samples)
        converter.target_spec.supported_ops = [operators]
        converter.inference_input_type = converter.inference_output_type = dtype
        converter._experimental_disable_per_channel_quantization_for_dense_layers = not scheme.dense_per_channel
        return bytes(converter.convert())


def quantize_tflite(content: bytes, samples: Samples, scheme: Scheme) -> bytes:
    """Quantize a float .tflite file, by the step with which TensorFlow's converter ends.

    TensorFlow has no public name for it. AI Edge Quantizer has, but it pins an older LiteRT than the device's.
    """
    from sphygmo_train.models.deep.backend import tf  # isort: skip
    from tensorflow.lite.python.convert import mlir_quantize
    from tensorflow.lite.python.optimize.calibrator import Calibrator

    graph = Graph(content)
    names, _ = graph.names_in_order()
    rows = [[row[name] for name in names] for row in _rows(samples)]
    if scheme.activation_bits == 16:
        wide = tf.int16
        return bytes(
            Calibrator(graph.content()).calibrate_and_quantize(rows.__iter__, wide, wide, False, wide, tf.int64)
        )
    graph.calibrate(rows)
    quantized = mlir_quantize(
        graph.content(),
        fully_quantize=True,
        input_data_type=tf.int8,
        output_data_type=tf.int8,
        disable_per_channel_for_dense_layers=not scheme.dense_per_channel,
    )
    return bytes(quantized)


def perceptron_to_tflite(network: Perceptron, samples: Samples, output_name: str, scheme: Scheme) -> bytes:
    from sphygmo_train.models.deep.backend import keras

    [(input_name, typical)] = samples.items()
    network = round_perceptron(network, typical, scheme.dense_per_channel)
    inputs = keras.Input((len(network.hidden_weights),), batch_size=1, name=input_name)
    hidden, output = keras.layers.Dense(len(network.hidden_bias), "tanh"), keras.layers.Dense(1)
    model = keras.Model({input_name: inputs}, {output_name: output(hidden(inputs))})
    hidden.set_weights([network.hidden_weights, network.hidden_bias])
    output.set_weights([network.output_weights[:, None], np.array([network.output_bias])])
    return to_tflite(model, samples, scheme)
