"""The tracker's input scaling, worked out from training examples."""

from dataclasses import replace

import numpy as np

from sphygmo_edge.estimators.tracker.comparison import as_then
from sphygmo_edge.estimators.tracker.features import PULSE_WIDTH
from sphygmo_edge.estimators.tracker.settings import CONTEXT_FEATURES, ONE_Q8, TrackerSettings
from sphygmo_train.data.reference import Floats
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import TrackerExamples

_MAX_SPREADS = 4
_LEAST_SPREAD = 1e-4


def fit_settings(examples: TrackerExamples, recipe: TrackerRecipe) -> TrackerSettings:
    """Find the scaling that whitens the pulse's change since the newest calibration.

    It is ZCA whitening, which of all kinds keeps each output closest to its own feature.
    """
    then = as_then(examples.anchors[:, 0])
    changes = (examples.now - then)[:, :PULSE_WIDTH]
    spread = 1.6 * np.abs(changes).mean(axis=0) + _LEAST_SPREAD
    changes = np.clip(changes / spread, -_MAX_SPREADS, _MAX_SPREADS)
    variances, directions = np.linalg.eigh(np.cov(changes.T))
    whitening = directions / np.sqrt(variances + recipe.whitening_floor) @ directions.T
    whitening *= (changes.std() + _LEAST_SPREAD) / ((changes @ whitening).std() + _LEAST_SPREAD)
    context = then[:, CONTEXT_FEATURES]
    settings = TrackerSettings(
        _rounded(then[:, :PULSE_WIDTH].mean(axis=0)),
        _rounded(spread),
        tuple(map(tuple, np.rint(whitening * ONE_Q8).astype(int).tolist())),
        _rounded(context.mean(axis=0)),
        _rounded(context.std(axis=0) + 0.3 * context.std(axis=0).mean() + _LEAST_SPREAD),
        recipe.cuff_sd_mmhg,
    )
    return familiar_with(settings, examples, recipe.familiar_share)


def familiar_with(settings: TrackerSettings, examples: TrackerExamples, share: float) -> TrackerSettings:
    """The settings under which this share of the examples' pulses is familiar, and every pulse that already was."""
    if share == 1:
        return replace(settings, familiar_distance=None)
    distances = np.linalg.norm(settings.project(as_then(examples.anchors[:, 0]))[:, :PULSE_WIDTH], axis=1)
    distance = round(float(np.quantile(distances, share)) + 0.01, 2)
    return replace(settings, familiar_distance=max(distance, settings.familiar_distance or 0))


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in values)
