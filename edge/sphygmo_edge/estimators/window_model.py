"""Models that give a pressure for a trailing window, once a second."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Observation, PressureObserver, Values
from sphygmo_edge.estimators.inputs.windows import CODE_SCALE, Codes, WindowInputs, input_shapes, signals_for
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.network import Network
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, OUTPUT_NAME = "network", "pressure"
Predict = Callable[[Mapping[str, Codes]], Values]
"""From a window's inputs to SBP, DBP and perhaps MAP, in mmHg."""


@dataclass(frozen=True)
class WindowSettings:
    sizes: dict[str, int]
    """For each kind of input: how many samples or beats it has, or how wide the plot is."""


class WindowEstimator(PressureObserver):
    def __init__(self, bundle: Bundle, predict: Predict) -> None:
        sizes = bundle.settings(WindowSettings).sizes
        if bundle.manifest.signals != signals_for(sizes):
            raise InputError(f"the settings of model {bundle.manifest.name} do not fit its signals")
        self._inputs, self._predict = WindowInputs(sizes), predict

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        self._inputs.advance(second, good)
        if not self._inputs.ready:
            return []
        sbp_mmhg, dbp_mmhg, *rest = self._predict(self._inputs.codes()).tolist()
        map_mmhg = rest[0] if rest else dbp_mmhg + (sbp_mmhg - dbp_mmhg) / 3
        return [Observation(second.t_s, np.array([sbp_mmhg, dbp_mmhg, map_mmhg]))]


def feed_forward(network: Network) -> Predict:
    """For a network that keeps no state between windows."""

    def predict(codes: Mapping[str, Codes]) -> Values:
        return np.ravel(network.predict({name: codes[name][None] / CODE_SCALE for name in network.inputs})[OUTPUT_NAME])

    return predict


def start_window_model(bundle: Bundle) -> WindowEstimator:
    """One network over any of the input kinds: the CNNs of Malayeri and Khodabakhshi 2022, or a user's own."""
    shapes = {kind: (1, *shape) for kind, shape in input_shapes(bundle.settings(WindowSettings).sizes).items()}
    network = bundle.network(NETWORK_ROLE, shapes, {})
    if OUTPUT_NAME not in network.outputs or network.outputs[OUTPUT_NAME].shape not in ((1, 2), (1, 3)):
        raise InputError(f"model {bundle.manifest.name} must give SBP and DBP, or SBP, DBP and MAP")
    return WindowEstimator(bundle, feed_forward(network))
