"""Trained Keras LSTMs rebuilt as single steps with explicit state.

A whole Keras LSTM crashes the converter, or converts wrongly, so the device runs the loop itself. Each gate is its
own dense layer here, because splitting one layer's output can leave a float operator in the file. This module
imports TensorFlow: import it only in the converter's child process.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.estimators import deeprnn
from sphygmo_edge.inference.presets import LSTM_INPUT, OUTPUT_NAME
from sphygmo_edge.inference.recurrent_step import NEXT
from sphygmo_train.models.deep.backend import keras, tf

Feed = Mapping[str, NDArray[Any]]


class _StepBuilder:
    def __init__(self, **widths: int) -> None:
        self.inputs = {name: keras.Input((width,), name=name) for name, width in widths.items()}
        self._outputs: dict[str, Any] = {}

    def dense(self, flow: Any, kernel: NDArray[Any], bias: NDArray[Any], activation: str | None = None) -> Any:
        layer = keras.layers.Dense(len(bias), activation)
        output = layer(flow)
        layer.set_weights([kernel, bias])
        return output

    def lstm(self, flow: Any, layer: Any) -> Any:
        depth = len(self._outputs) // 2
        hidden, cell = (keras.Input((layer.units,), name=f"{letter}{depth}") for letter in "hc")
        self.inputs |= {f"h{depth}": hidden, f"c{depth}": cell}
        kernel, recurrent, bias = layer.get_weights()
        both = keras.layers.Concatenate()([flow, hidden])
        gates = zip(np.split(np.vstack((kernel, recurrent)), 4, axis=1), np.split(bias, 4), strict=True)
        activations = ("sigmoid", "sigmoid", "tanh", "sigmoid")
        admit, keep, content, show = (
            self.dense(both, *gate, kind) for gate, kind in zip(gates, activations, strict=True)
        )
        cell = keep * cell + admit * content
        hidden = show * keras.ops.tanh(cell)
        self._outputs |= {f"{NEXT}h{depth}": hidden, f"{NEXT}c{depth}": cell}
        return hidden

    def finish(self, **outputs: Any) -> Any:
        return keras.Model(self.inputs, self._outputs | outputs)


def lstm_step(model: Any) -> Any:
    step = _StepBuilder(**{LSTM_INPUT: model.inputs[0].shape[-1]})
    hidden = step.lstm(step.inputs[LSTM_INPUT], model.get_layer("lstm0"))
    return step.finish(**{OUTPUT_NAME: step.dense(hidden, *model.get_layer(OUTPUT_NAME).get_weights())})


def deeprnn_steps(model: Any) -> tuple[Any, Any]:
    """The backward step, and the forward step of the whole stack."""
    features, names = model.inputs[0].shape[-1], {layer.name for layer in model.layers}
    backward = _StepBuilder(**{deeprnn.BEAT_NAME: features})
    backward.lstm(backward.inputs[deeprnn.BEAT_NAME], model.get_layer("backward"))
    forward = _StepBuilder(**{deeprnn.BEAT_NAME: features, deeprnn.LATER_NAME: model.get_layer("backward").units})
    earlier = forward.lstm(forward.inputs[deeprnn.BEAT_NAME], model.get_layer("lstm0"))
    both = keras.layers.Concatenate()([earlier, forward.inputs[deeprnn.LATER_NAME]])
    flow, depth = forward.dense(both, *model.get_layer("merge").get_weights()), 1
    while f"lstm{depth}" in names:
        hidden = forward.lstm(flow, model.get_layer(f"lstm{depth}"))
        flow, depth = flow + hidden if f"skip{depth}" in names else hidden, depth + 1
    return backward.finish(), forward.finish(
        **{OUTPUT_NAME: forward.dense(flow, *model.get_layer(OUTPUT_NAME).get_weights())}
    )


def record_steps(
    step: Any, feeds: Iterable[Feed], keep: Callable[[int], slice], cell_limit: float
) -> tuple[dict[str, NDArray[np.float64]], list[Feed]]:
    """Run a step model in float, from a zero state, to see what values its inputs and states take.

    Gives the rows `keep(t)` of the inputs at each step t, which set the integer ranges, and every step's outputs.
    The states saturate at `cell_limit`, as they then will in integers.
    """
    run = tf.function(step)
    state: Feed = {}
    seen: list[Feed] = []
    outputs: list[Feed] = []
    for t, feed in enumerate(feeds):
        rows = len(next(iter(feed.values())))
        state = state or {
            name: np.zeros((rows, tensor.shape[-1])) for name, tensor in step.input.items() if name not in feed
        }
        inputs = {name: values.astype(np.float32) for name, values in (*feed.items(), *state.items())}
        seen.append({name: values[keep(t)] for name, values in inputs.items()})
        outputs.append({name: values.numpy() for name, values in run(inputs).items()})
        state = {name: np.clip(outputs[-1][NEXT + name], -cell_limit, cell_limit) for name in state}
    return {name: np.concatenate([inputs[name] for inputs in seen], dtype=np.float64) for name in seen[0]}, outputs
