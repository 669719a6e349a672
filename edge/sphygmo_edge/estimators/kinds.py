"""The kinds of continuous model, by the name in a bundle's manifest."""

from collections.abc import Callable

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.declared import start_declared
from sphygmo_edge.estimators.deeprnn import start_deeprnn
from sphygmo_edge.estimators.estimator import Estimator
from sphygmo_edge.estimators.nnoe.estimator import NnoeEstimator
from sphygmo_edge.estimators.tracker.estimator import TrackerEstimator
from sphygmo_edge.inference import declaration
from sphygmo_edge.inference.bundle import Bundle

_ESTIMATORS: dict[str, Callable[[Bundle], Estimator]] = {
    "nnoe": NnoeEstimator,
    "deeprnn": start_deeprnn,
    declaration.KIND: start_declared,
    "tracker": TrackerEstimator,
}


def start_estimator(bundle: Bundle) -> Estimator:
    manifest = bundle.manifest
    if manifest.kind not in _ESTIMATORS:
        raise InputError(f"model {manifest.name} is of kind {manifest.kind!r}, which cannot follow a PPG or an ECG")
    return _ESTIMATORS[manifest.kind](bundle)
