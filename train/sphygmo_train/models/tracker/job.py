"""Training the tracker."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.estimators.tracker.comparison import UNITS_MMHG, TrackerSettings
from sphygmo_train.array_files import Arrays
from sphygmo_train.float_model import Trained
from sphygmo_train.models.deep.adam import Batch, fit_adam
from sphygmo_train.models.deep.backend import keras, pack_model
from sphygmo_train.models.tracker.histories import History
from sphygmo_train.models.tracker.network import build_tracker, tracker_loss
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import MomentSampler
from sphygmo_train.models.tracker.scaling import fit_settings

_SCALING_MOMENTS, _CHECKED_MOMENTS = 20_000, 1500


def fit_tracker(recipe: TrackerRecipe, sampler: MomentSampler, out: Path) -> tuple[TrackerSettings, Any]:
    """For a fixed number of steps on all the people given, since the recipe was chosen by cross-validation."""
    settings = fit_settings(
        sampler.sample(_SCALING_MOMENTS, np.random.default_rng(recipe.seed)), recipe.whitening_floor
    )
    keras.utils.set_random_seed(recipe.seed)
    model = build_tracker(recipe)

    def draw(rng: np.random.Generator) -> Batch:
        moments = sampler.sample(recipe.batch_size, rng).with_other_swings(recipe.swing_spread, rng)
        moves = (moments.truth_mmhg[:, None] - moments.cuffs_mmhg) / UNITS_MMHG
        inputs = {name: values.astype(np.float32) for name, values in moments.inputs(settings).items()}
        return inputs, moves.astype(np.float32)

    fit_adam(model, recipe, partial(tracker_loss, recipe.interval_share), draw, draw, out)
    return settings, model


def train_tracker(recipe: TrackerRecipe, sets: Sequence[Sequence[History]], out: Path) -> Trained:
    sampler = MomentSampler(sets, recipe.set_shares, recipe.lead_off_share)
    settings, model = fit_tracker(recipe, sampler, out)
    arrays: Arrays = {"keras": pack_model(model)}
    for seed, prefix in enumerate(("typical", "check")):
        moments = sampler.sample(_CHECKED_MOMENTS, np.random.default_rng(seed))
        values = moments.inputs(settings) | {"cuffs_mmhg": moments.cuffs_mmhg}
        arrays |= {f"{prefix}_{name}": array.astype(np.float32) for name, array in values.items()}
    return Trained((Signal.PPG,), asdict(settings), {}, arrays)
