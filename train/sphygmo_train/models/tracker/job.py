"""Training the tracker."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.tracker.comparison import UNITS_MMHG
from sphygmo_edge.estimators.tracker.estimator import OUTPUT_NAME
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_edge.schema import build
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.index import Entry
from sphygmo_train.data.workers import Workers
from sphygmo_train.float_model import Trained
from sphygmo_train.models.deep.adam import Batch, fit_adam
from sphygmo_train.models.deep.backend import keras, pack_model, tf
from sphygmo_train.models.start import Start
from sphygmo_train.models.tracker.gathering import Gathered, gather
from sphygmo_train.models.tracker.history_file import HistoryFile
from sphygmo_train.models.tracker.network import build_tracker, scale_moves, tracker_loss
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.scaling import familiar_with, fit_settings

_SCALING_EXAMPLES, _CHECKED_EXAMPLES = 20_000, 1500
TUNING_PULL = 10.0
"""In fine-tuning, the loss holds the squared change of the weights times this, divided by the number of labels.

So a small study moves the network little, and a large one as far as it needs to.
"""
_TYPICAL_PERCENTILE = 90
"""Only examples whose largest output is within this percentile set the int8 ranges, which makes the steps finer.

The largest outputs are mostly the trust in calibrations that get no weight, and those may as well saturate.
"""


def train_tracker_on(
    recipe: TrackerRecipe, entries: Sequence[Entry], workers: Workers, out: Path, start: Start | None = None
) -> tuple[Trained, list[Entry]]:
    """Prepare the records and train on them. Also gives those that could be used.

    The prepared records wait in a nameless file in `out`, which takes 0.18 MB for each hour of each copy.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        file = tempfile.TemporaryFile(dir=out)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}") from error
    with file:
        sampler = gather(recipe, entries, workers, HistoryFile(file))
        settings, model = fit_tracker(recipe, sampler, out, start)
        arrays: Arrays = {"keras": pack_model(model)}
        for seed, prefix in enumerate(("typical", "check")):
            rng = np.random.default_rng(seed)
            examples = sampler.sample(_CHECKED_EXAMPLES, rng).with_cuff_errors(recipe.cuff_sd_mmhg, rng)
            values = examples.inputs(settings) | {"cuffs_mmhg": examples.cuffs_mmhg}
            arrays |= {f"{prefix}_{name}": array.astype(np.float32) for name, array in values.items()}
    trained = Trained((Signal.PPG,), asdict(settings), {}, arrays | without_extremes(model, arrays))
    return trained, sampler.used


def without_extremes(model: Any, arrays: Arrays) -> Arrays:
    """The typical examples of `arrays`, less those for which the network gives its most extreme outputs."""
    outputs = model.predict_on_batch({name: arrays[f"typical_{name}"] for name in model.input})[OUTPUT_NAME]
    largest = np.abs(outputs).max(axis=(1, 2))
    kept = largest <= np.percentile(largest, _TYPICAL_PERCENTILE)
    return {name: values[kept] for name, values in arrays.items() if name.startswith("typical_")}


def fit_tracker(
    recipe: TrackerRecipe, sampler: Gathered, out: Path, start: Start | None = None
) -> tuple[TrackerSettings, Any]:
    """Train for the recipe's number of steps. Nobody is held out, since cross-validation chose that number."""
    typical = sampler.sample(_SCALING_EXAMPLES, np.random.default_rng(recipe.seed))
    keras.utils.set_random_seed(recipe.seed)
    if start is None:
        model = build_tracker(recipe, settings := fit_settings(typical, recipe))
    else:
        before = build(TrackerSettings, start.card.settings, f"the settings of model {start.card.name}")
        start.load_into(model := build_tracker(recipe, before))
        # The study's pulses become familiar, so the network starts from the smaller moves that it made on them.
        scale_moves(model, float(typical.comparison(before).familiarity.mean()))
        settings = familiar_with(before, typical, recipe.familiar_share)
    anchors = [] if start is None else [(weights, weights.numpy()) for weights in model.trainable_variables]

    def loss(moves: Any, outputs: Any) -> Any:
        strayed = sum(tf.reduce_sum(tf.square(weights - first)) for weights, first in anchors)
        return tracker_loss(recipe.interval_share, moves, outputs) + TUNING_PULL / sampler.labels * strayed

    def draw(rng: np.random.Generator) -> Batch:
        examples = sampler.sample(recipe.batch_size, rng).with_other_swings(recipe.swing_spread, rng)
        examples = examples.with_cuff_errors(recipe.cuff_sd_mmhg, rng)
        moves = (examples.truth_mmhg[:, None] - examples.cuffs_mmhg) / UNITS_MMHG
        inputs = {name: values.astype(np.float32) for name, values in examples.inputs(settings).items()}
        return inputs, moves.astype(np.float32)

    fit_adam(model, recipe, loss, draw, draw, out)
    return settings, model
