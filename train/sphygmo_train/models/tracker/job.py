"""Training the tracker."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.tracker.comparison import UNITS_MMHG
from sphygmo_edge.estimators.tracker.estimator import OUTPUT_NAME
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_train.array_files import Arrays
from sphygmo_train.data.index import Entry
from sphygmo_train.data.workers import Workers
from sphygmo_train.float_model import Trained
from sphygmo_train.models.deep.adam import Batch, fit_adam
from sphygmo_train.models.deep.backend import keras, pack_model
from sphygmo_train.models.tracker.histories import load_history
from sphygmo_train.models.tracker.history_file import HistoryFile
from sphygmo_train.models.tracker.network import build_tracker, tracker_loss
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import ExampleSampler
from sphygmo_train.models.tracker.scaling import fit_settings

_SCALING_EXAMPLES, _CHECKED_EXAMPLES = 20_000, 1500
_TYPICAL_PERCENTILE = 90
"""Only examples whose largest output is within this percentile set the int8 ranges, which makes the steps finer.

The largest outputs are mostly the trust in calibrations that get no weight, and those may as well saturate.
"""


def train_tracker_on(
    recipe: TrackerRecipe, entries: Sequence[Entry], workers: Workers, out: Path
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
        histories, used = HistoryFile(file), set()
        for variant in range(recipe.other_sensors + 1):
            for entry, history in workers.map(partial(load_history, variant=variant), entries, "preparing"):
                if histories.add(entry.set_name, history):
                    used.add(entry)
        sampler = ExampleSampler(histories, recipe.shares, recipe.lead_off_share)
        settings, model = fit_tracker(recipe, sampler, out)
        arrays: Arrays = {"keras": pack_model(model)}
        for seed, prefix in enumerate(("typical", "check")):
            rng = np.random.default_rng(seed)
            examples = sampler.sample(_CHECKED_EXAMPLES, rng).with_cuff_errors(recipe.cuff_sd_mmhg, rng)
            values = examples.inputs(settings) | {"cuffs_mmhg": examples.cuffs_mmhg}
            arrays |= {f"{prefix}_{name}": array.astype(np.float32) for name, array in values.items()}
    trained = Trained((Signal.PPG,), asdict(settings), {}, arrays | without_extremes(model, arrays))
    return trained, [entry for entry in entries if entry in used]


def without_extremes(model: Any, arrays: Arrays) -> Arrays:
    """The typical examples of `arrays`, less those for which the network gives its most extreme outputs."""
    outputs = model.predict_on_batch({name: arrays[f"typical_{name}"] for name in model.input})[OUTPUT_NAME]
    largest = np.abs(outputs).max(axis=(1, 2))
    kept = largest <= np.percentile(largest, _TYPICAL_PERCENTILE)
    return {name: values[kept] for name, values in arrays.items() if name.startswith("typical_")}


def fit_tracker(recipe: TrackerRecipe, sampler: ExampleSampler, out: Path) -> tuple[TrackerSettings, Any]:
    """Train for the recipe's number of steps. Nobody is held out, since cross-validation chose that number."""
    settings = fit_settings(sampler.sample(_SCALING_EXAMPLES, np.random.default_rng(recipe.seed)), recipe)
    keras.utils.set_random_seed(recipe.seed)
    model = build_tracker(recipe, settings)

    def draw(rng: np.random.Generator) -> Batch:
        examples = sampler.sample(recipe.batch_size, rng).with_other_swings(recipe.swing_spread, rng)
        examples = examples.with_cuff_errors(recipe.cuff_sd_mmhg, rng)
        moves = (examples.truth_mmhg[:, None] - examples.cuffs_mmhg) / UNITS_MMHG
        inputs = {name: values.astype(np.float32) for name, values in examples.inputs(settings).items()}
        return inputs, moves.astype(np.float32)

    fit_adam(model, recipe, partial(tracker_loss, recipe.interval_share), draw, draw, out)
    return settings, model
