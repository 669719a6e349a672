"""Keras to full-integer TFLite. It runs in a child process, because the converter can crash."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError, Refusal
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


def to_tflite(model: Any, samples: Samples, scheme: Scheme) -> bytes:
    """`model` takes a dictionary of named inputs and gives one of named outputs."""
    from sphygmo_train.models.deep.backend import keras, tf

    def rows() -> Iterator[dict[str, NDArray[np.float32]]]:
        for i in range(len(next(iter(samples.values())))):
            yield {name: values[i : i + 1].astype(np.float32) for name, values in samples.items()}

    signature = {name: tf.TensorSpec((1, *values.shape[1:]), tf.float32, name) for name, values in samples.items()}
    archive = keras.export.ExportArchive()
    archive.track(model)
    archive.add_endpoint("serving_default", lambda inputs: model(inputs, training=False), [signature])
    wide = tf.lite.OpsSet.EXPERIMENTAL_TFLITE_BUILTINS_ACTIVATIONS_INT16_WEIGHTS_INT8
    operators, dtype = (
        (tf.lite.OpsSet.TFLITE_BUILTINS_INT8, tf.int8) if scheme.activation_bits == 8 else (wide, tf.int16)
    )
    with tempfile.TemporaryDirectory() as folder:
        archive.write_out(folder, verbose=False)
        converter = tf.lite.TFLiteConverter.from_saved_model(folder, ["serving_default"])
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = rows
        converter.target_spec.supported_ops = [operators]
        converter.inference_input_type = converter.inference_output_type = dtype
        converter._experimental_disable_per_channel_quantization_for_dense_layers = not scheme.dense_per_channel
        return bytes(converter.convert())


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
