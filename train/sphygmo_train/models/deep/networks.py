"""The papers' networks in Keras. Each ends in a dense layer named "pressure".

During training that layer gives (pressure - centre) / UNIT_MMHG, which is easier to learn. Afterwards `to_mmhg`
changes its weights so that it gives mmHg.
"""

from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphygmo_edge.inference.presets import LSTM_INPUT, OUTPUT_NAME, PLOT, named_inputs
from sphygmo_train.models.deep.backend import keras
from sphygmo_train.models.deep.recipes import CnnRecipe, DeepRnnRecipe, LstmRecipe

layers = keras.layers
UNIT_MMHG = 20.0
_KERNEL_1D, _KERNEL_2D = 25, 3


def build_deeprnn(recipe: DeepRnnRecipe) -> Any:
    """Su et al. 2018. The two directions merge in a dense layer, as wide as the residual LSTMs above it."""
    beats = keras.Input(named_inputs(recipe.sizes)[0].shape, name=recipe.features)

    def first_layer(name: str, backward: bool) -> Any:
        start = (
            keras.initializers.RandomNormal(0, recipe.input_weight_sd) if recipe.input_weight_sd else "glorot_uniform"
        )
        return layers.LSTM(
            recipe.units, return_sequences=True, go_backwards=backward, kernel_initializer=start, name=name
        )

    flow = first_layer("lstm0", backward=False)(beats)
    if recipe.bidirectional:
        later = first_layer("backward", backward=True)(beats)
        flow = layers.Dense(recipe.units, name="merge")(layers.Concatenate()([flow, keras.ops.flip(later, 1)]))
    for depth in range(1, recipe.layers):
        hidden = layers.LSTM(recipe.units, return_sequences=True, name=f"lstm{depth}")(flow)
        flow = layers.Add(name=f"skip{depth}")([flow, hidden]) if recipe.residual else hidden
    return keras.Model({recipe.features: beats}, layers.Dense(3, name=OUTPUT_NAME)(flow))


def build_lstm(recipe: LstmRecipe) -> Any:
    """Paviglianiti et al. 2020: one LSTM layer and a regression layer."""
    windows = keras.Input((None, recipe.window_samples), name=LSTM_INPUT)
    hidden = layers.LSTM(recipe.units, return_sequences=True, name="lstm0")(windows)
    return keras.Model({LSTM_INPUT: windows}, layers.Dense(recipe.hop_samples, name=OUTPUT_NAME)(hidden))


def build_cnn(recipe: CnnRecipe) -> Any:
    """Malayeri and Khodabakhshi 2022: the 1-D stream, the 2-D stream, or both fused.

    As in the paper, each convolution has batch normalisation and a ReLU; the 1-D kernels are 25 long; and
    all but the last two 2-D layers are average-pooled. Its filter counts, 2-D kernel and segment length were
    in figures that we lack, and are our choice. One network gives both pressures, where the paper has two.
    Strides are our way to save work; a map that they have already made small is not pooled further.
    """
    inputs = {one.name: keras.Input(one.shape, name=one.name) for one in named_inputs(recipe.sizes)}
    streams = []
    if recipe.filters_1d:
        flow = inputs[recipe.segment]
        for filters, stride in zip(recipe.filters_1d, chain(recipe.strides_1d, repeat(1)), strict=False):
            # On a map that strides have made short, the outer taps of the kernel would only ever meet padding.
            taps = min(_KERNEL_1D, 2 * flow.shape[1] - 1) if recipe.strides_1d else _KERNEL_1D
            flow = _normalised(layers.Conv1D(filters, taps, stride, "same", use_bias=False)(flow))
            flow = layers.AveragePooling1D(2)(flow) if flow.shape[1] > 1 else flow
        streams.append(layers.Flatten()(flow))
    if recipe.filters_2d:
        flow = inputs[PLOT]
        sizes = zip(recipe.filters_2d, chain(recipe.strides_2d, repeat(1)), strict=False)
        for depth, (filters, stride) in enumerate(sizes):
            flow = _normalised(layers.Conv2D(filters, max(_KERNEL_2D, stride), stride, "same", use_bias=False)(flow))
            pooled = depth < len(recipe.filters_2d) - 2 and flow.shape[1] > (_KERNEL_2D if recipe.strides_2d else 1)
            flow = layers.AveragePooling2D(2)(flow) if pooled else flow
        streams.append(layers.Flatten()(flow))
    flow = _fuse(streams, recipe) if len(streams) == 2 else streams[0]
    flow = layers.Dropout(recipe.dropout)(flow)
    for _ in range(2):
        if recipe.normalise_dense:
            flow = _normalised(layers.Dense(recipe.dense_units, use_bias=False)(flow))
        else:
            flow = layers.Dense(recipe.dense_units, "relu")(flow)
    return keras.Model(inputs, layers.Dense(3, name=OUTPUT_NAME)(flow))


def _normalised(flow: Any) -> Any:
    return layers.ReLU()(layers.BatchNormalization(momentum=0.95)(flow))


def _fuse(streams: list[Any], recipe: CnnRecipe) -> Any:
    """All but concatenation need maps of one shape, so each stream is first brought to one row of `dense_units`."""
    if recipe.fusion == "concatenation":
        return layers.Concatenate()(streams)
    rows = [layers.Reshape((1, 1, -1))(layers.Dense(recipe.dense_units, "relu")(stream)) for stream in streams]
    if recipe.fusion == "convolution":
        return layers.Flatten()(layers.Conv2D(recipe.dense_units, 1)(layers.Concatenate()(rows)))
    return layers.Flatten()({"sum": layers.Add, "max": layers.Maximum}[recipe.fusion]()(rows))


def to_mmhg(model: Any, centre_mmhg: ArrayLike) -> None:
    """Change the last layer's weights so that the model gives mmHg."""
    kernel, bias = model.get_layer(OUTPUT_NAME).get_weights()
    model.get_layer(OUTPUT_NAME).set_weights([kernel * UNIT_MMHG, bias * UNIT_MMHG + np.asarray(centre_mmhg)])


def from_mmhg(model: Any, centre_mmhg: ArrayLike) -> None:
    """Undo `to_mmhg`, so that the model can be trained further."""
    kernel, bias = model.get_layer(OUTPUT_NAME).get_weights()
    model.get_layer(OUTPUT_NAME).set_weights([kernel / UNIT_MMHG, (bias - np.asarray(centre_mmhg)) / UNIT_MMHG])
