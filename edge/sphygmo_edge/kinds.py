"""The kinds of continuous model, by the name in a bundle's manifest."""

from collections.abc import Callable

from sphygmo_edge.deeprnn import start_deeprnn
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Estimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.lstm import LstmEstimator
from sphygmo_edge.nnoe.estimator import NnoeEstimator
from sphygmo_edge.tracker.estimator import TrackerEstimator
from sphygmo_edge.window_model import start_window_model

_ESTIMATORS: dict[str, Callable[[Bundle], Estimator]] = {
    "nnoe": NnoeEstimator,
    "lstm": LstmEstimator,
    "deeprnn": start_deeprnn,
    "window": start_window_model,
    "tracker": TrackerEstimator,
}


def start_estimator(bundle: Bundle) -> Estimator:
    manifest = bundle.manifest
    if manifest.kind not in _ESTIMATORS:
        raise InputError(f"model {manifest.name} is of kind {manifest.kind!r}, which cannot follow a PPG or an ECG")
    return _ESTIMATORS[manifest.kind](bundle)
