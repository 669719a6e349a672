"""The deep recurrent network (DeepRNN) of Su et al. 2018 on the device. It reads seven features of each beat.

Its first layer is a pair of long short-term memories (LSTMs), of which one reads the beats forward and the other
backward. Up to three more LSTMs stand on that, each adding its output to its input.

Departure: live, there are no later beats for the backward pass to read. So both passes run over a trailing
window, and the answer is the one for its newest beat.
"""

from collections.abc import Mapping

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.estimators.inputs.windows import CODE_SCALE, PULSES, Codes, feature_kind, input_shapes
from sphygmo_edge.estimators.window_model import OUTPUT_NAME, Predict, WindowEstimator, WindowSettings
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.network import Network
from sphygmo_edge.inference.recurrent_step import NEXT, RecurrentStep, requantizing_table

BACKWARD_ROLE, FORWARD_ROLE = "backward", "forward"
BEAT_NAME, LATER_NAME = "beat", "later"
"""The forward step's inputs: one beat's features, and what the backward pass made of the beats after it."""
_BACKWARD_OUTPUT = NEXT + "h0"


def two_passes(backward_network: Network, forward_network: Network) -> Predict:
    """Run the backward step over the window's beats, newest first, and then the forward step, oldest first."""
    backward, forward = RecurrentStep(backward_network), RecurrentStep(forward_network)
    link = requantizing_table(backward_network.outputs[_BACKWARD_OUTPUT], forward_network.inputs[LATER_NAME])

    def predict(codes: Mapping[str, Codes]) -> Values:
        [features] = codes.values()
        beats = features[:, None] / CODE_SCALE
        backward.reset()
        forward.reset()
        newest_first = backward_network.inputs[BEAT_NAME].quantize(beats)[::-1]
        laters = [link.take(backward.step({BEAT_NAME: beat})[_BACKWARD_OUTPUT]) for beat in newest_first]
        for beat in forward_network.inputs[BEAT_NAME].quantize(beats):
            outputs = forward.step({BEAT_NAME: beat, LATER_NAME: laters.pop()})
        return np.ravel(forward_network.outputs[OUTPUT_NAME].dequantize(outputs[OUTPUT_NAME]))

    return predict


def start_deeprnn(bundle: Bundle) -> WindowEstimator:
    shapes = input_shapes(bundle.settings(WindowSettings).sizes)
    if len(shapes) != 1 or (kind := feature_kind(shapes)) is None:
        raise InputError(f"model {bundle.manifest.name} must take {PULSES} alone")
    beat = {BEAT_NAME: (1, shapes[kind][1])}
    backward = bundle.network(BACKWARD_ROLE, beat, {_BACKWARD_OUTPUT: None})
    later = {LATER_NAME: backward.outputs[_BACKWARD_OUTPUT].shape}
    return WindowEstimator(
        bundle, two_passes(backward, bundle.network(FORWARD_ROLE, beat | later, {OUTPUT_NAME: (1, 3)}))
    )
