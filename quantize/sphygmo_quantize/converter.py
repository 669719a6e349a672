"""Keras to full-integer TFLite, in a child process, because the converter can crash."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import Refusal
from sphygmo_train.perceptron import Perceptron

Samples = Mapping[str, NDArray[np.float64]]
"""For each input by name, rows of typical values. They set the integer ranges."""


def convert(make_model: Callable[[], Any], samples: Samples) -> bytes:
    """`make_model` is sent to the child, and gives a Keras model whose inputs and outputs are named dictionaries."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        try:
            return pool.submit(_convert_here, make_model, samples, Path(folder)).result()
        except BrokenProcessPool:
            log = (Path(folder) / "log").read_text(errors="replace").strip().splitlines()
            raise Refusal(f"the TFLite converter crashed: {log[-1] if log else 'it said nothing'}") from None


def keras_perceptron(network: Perceptron, input_name: str, output_name: str) -> Any:
    import keras

    inputs = keras.Input((len(network.hidden_weights),), batch_size=1, name=input_name)
    hidden, output = keras.layers.Dense(len(network.hidden_bias), "tanh"), keras.layers.Dense(1)
    model = keras.Model({input_name: inputs}, {output_name: output(hidden(inputs))})
    hidden.set_weights([network.hidden_weights, network.hidden_bias])
    output.set_weights([network.output_weights[:, None], np.array([network.output_bias])])
    return model


def _convert_here(make_model: Callable[[], Any], samples: Samples, folder: Path) -> bytes:
    with (folder / "log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    import keras
    import tensorflow as tf

    def rows() -> Iterator[dict[str, NDArray[np.float32]]]:
        for i in range(len(next(iter(samples.values())))):
            yield {name: values[i : i + 1].astype(np.float32) for name, values in samples.items()}

    try:
        model = make_model()
        signature = {name: tf.TensorSpec((1, *values.shape[1:]), tf.float32, name) for name, values in samples.items()}
        archive = keras.export.ExportArchive()
        archive.track(model)
        archive.add_endpoint("serving_default", lambda inputs: model(inputs, training=False), [signature])
        archive.write_out(str(folder / "saved"), verbose=False)
        converter = tf.lite.TFLiteConverter.from_saved_model(str(folder / "saved"), ["serving_default"])
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = rows
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
        return bytes(converter.convert())
    except Exception as error:  # TensorFlow's own exceptions would import it into the parent
        raise Refusal(f"the model cannot be converted to int8: {str(error).strip().splitlines()[0]}") from None
