"""The papers' networks in Keras. Each ends in a dense layer named "pressure".

While it trains, that layer gives (pressure - centre) / unit; `to_mmhg` then folds the scale into it.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphygmo_edge.estimators.inputs.windows import BEATS, PLOT, SEGMENT, input_shapes
from sphygmo_edge.estimators.lstm import INPUT_NAME
from sphygmo_edge.estimators.window_model import OUTPUT_NAME
from sphygmo_train.models.deep.backend import keras
from sphygmo_train.models.deep.recipes import CnnRecipe, DeepRnnRecipe, LstmRecipe

layers = keras.layers
UNIT_MMHG = 20.0
_KERNEL_1D, _KERNEL_2D = 25, 3


def build_deeprnn(recipe: DeepRnnRecipe) -> Any:
    """Su et al. 2018. The two directions merge in a dense layer, as wide as the residual LSTMs above it."""
    beats = keras.Input(input_shapes(recipe.sizes)[BEATS], name=BEATS)
    flow = layers.LSTM(recipe.units, return_sequences=True, name="lstm0")(beats)
    if recipe.bidirectional:
        later = layers.LSTM(recipe.units, return_sequences=True, go_backwards=True, name="backward")(beats)
        flow = layers.Dense(recipe.units, name="merge")(layers.Concatenate()([flow, keras.ops.flip(later, 1)]))
    for depth in range(1, recipe.layers):
        hidden = layers.LSTM(recipe.units, return_sequences=True, name=f"lstm{depth}")(flow)
        flow = layers.Add(name=f"skip{depth}")([flow, hidden]) if recipe.residual else hidden
    return keras.Model({BEATS: beats}, layers.Dense(3, name=OUTPUT_NAME)(flow))


def build_lstm(recipe: LstmRecipe) -> Any:
    """Paviglianiti et al. 2020: one LSTM layer and a regression layer."""
    windows = keras.Input((None, recipe.window_samples), name=INPUT_NAME)
    hidden = layers.LSTM(recipe.units, return_sequences=True, name="lstm0")(windows)
    return keras.Model({INPUT_NAME: windows}, layers.Dense(recipe.hop_samples, name=OUTPUT_NAME)(hidden))


def build_cnn(recipe: CnnRecipe) -> Any:
    """Malayeri and Khodabakhshi 2022: the 1-D stream, the 2-D stream, or both fused.

    As in the paper, each convolution has batch normalisation and a ReLU; the 1-D kernels are 25 long; and
    all but the last two 2-D layers are average-pooled. Its filter counts, 2-D kernel and segment length were
    in figures that we lack, and are our choice. One network gives both pressures, where the paper has two.
    """
    inputs = {kind: keras.Input(shape, name=kind) for kind, shape in input_shapes(recipe.sizes).items()}
    streams = []
    if recipe.filters_1d:
        flow = inputs[SEGMENT]
        for filters in recipe.filters_1d:
            flow = layers.AveragePooling1D(2)(
                _normalised(layers.Conv1D(filters, _KERNEL_1D, padding="same", use_bias=False)(flow))
            )
        streams.append(layers.Flatten()(flow))
    if recipe.filters_2d:
        flow = inputs[PLOT]
        for depth, filters in enumerate(recipe.filters_2d):
            flow = _normalised(layers.Conv2D(filters, _KERNEL_2D, padding="same", use_bias=False)(flow))
            flow = layers.AveragePooling2D(2)(flow) if depth < len(recipe.filters_2d) - 2 else flow
        streams.append(layers.Flatten()(flow))
    flow = layers.Dropout(recipe.dropout)(_fuse(streams, recipe) if len(streams) == 2 else streams[0])
    for _ in range(2):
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
    kernel, bias = model.get_layer(OUTPUT_NAME).get_weights()
    model.get_layer(OUTPUT_NAME).set_weights([kernel * UNIT_MMHG, bias * UNIT_MMHG + np.asarray(centre_mmhg)])


def from_mmhg(model: Any, centre_mmhg: ArrayLike) -> None:
    kernel, bias = model.get_layer(OUTPUT_NAME).get_weights()
    model.get_layer(OUTPUT_NAME).set_weights([kernel / UNIT_MMHG, (bias - np.asarray(centre_mmhg)) / UNIT_MMHG])
