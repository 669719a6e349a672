"""The deep recurrent network (DeepRNN) of Su et al. 2018 on the device. It reads seven features of each beat.

Its first layer is a pair of long short-term memories (LSTMs), of which one reads the beats forward and the other
backward. Up to three more LSTMs stand on that, each adding its output to its input.

Departure: live, there are no later beats for the backward pass to read. So both passes run over a trailing
window, and the answer is the one for its newest beat.
"""

from collections.abc import Mapping

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.declared import Predict, WindowEstimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.declaration import FEATURES_PER_BEAT, signals_of
from sphygmo_edge.inference.network import Floats, Network
from sphygmo_edge.inference.presets import OUTPUT_NAME, PULSES, WindowSettings, named_inputs
from sphygmo_edge.inference.recurrent_step import NEXT, RecurrentStep, requantizing_table

BACKWARD_ROLE, FORWARD_ROLE = "backward", "forward"
BEAT_NAME, LATER_NAME = "beat", "later"
"""The forward step's inputs: one beat's features, and what the backward pass made of the beats after it."""
_BACKWARD_OUTPUT = NEXT + "h0"


def two_passes(backward_network: Network, forward_network: Network) -> Predict:
    """Run the backward step over the window's beats, newest first, and then the forward step, oldest first."""
    backward, forward = RecurrentStep(backward_network), RecurrentStep(forward_network)
    link = requantizing_table(backward_network.outputs[_BACKWARD_OUTPUT], forward_network.inputs[LATER_NAME])

    def predict(inputs: Mapping[str, Floats]) -> Floats:
        [windows] = inputs.values()
        return np.array([run(features[:, None]) for features in windows])

    def run(beats: Floats) -> Floats:
        backward.reset()
        forward.reset()
        newest_first = backward_network.inputs[BEAT_NAME].quantize(beats)[::-1]
        laters = [link.take(backward.step({BEAT_NAME: beat})[_BACKWARD_OUTPUT]) for beat in newest_first]
        for beat in forward_network.inputs[BEAT_NAME].quantize(beats):
            outputs = forward.step({BEAT_NAME: beat, LATER_NAME: laters.pop()})
        return np.ravel(forward_network.outputs[OUTPUT_NAME].dequantize(outputs[OUTPUT_NAME]))

    return predict


def start_deeprnn(bundle: Bundle) -> WindowEstimator:
    inputs = named_inputs(bundle.settings(WindowSettings).sizes)
    if len(inputs) != 1 or not inputs[0].is_features or bundle.manifest.signals != signals_of(inputs):
        raise InputError(f"model {bundle.manifest.name} must take {PULSES} alone, from a PPG and an ECG")
    beat = {BEAT_NAME: (1, FEATURES_PER_BEAT)}
    backward = bundle.network(BACKWARD_ROLE, beat, {_BACKWARD_OUTPUT: None})
    later = {LATER_NAME: backward.outputs[_BACKWARD_OUTPUT].shape}
    return WindowEstimator(
        inputs, two_passes(backward, bundle.network(FORWARD_ROLE, beat | later, {OUTPUT_NAME: (1, 3)}))
    )
