"""One run of `sphygmo train` for an NNOE: on many people, or on one record as in the paper."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.manifest import Provenance
from sphygmo_train.figures import save_figure
from sphygmo_train.float_model import Card, FloatModel
from sphygmo_train.index import Entry, select_entries
from sphygmo_train.nnoe.examples import Example, make_example
from sphygmo_train.nnoe.fit import FittedNnoe, draw_stretches, fit_nnoe, level_examples
from sphygmo_train.nnoe.loop import simulate_mmhg
from sphygmo_train.nnoe.plots import draw_training
from sphygmo_train.nnoe.recipe import NnoeRecipe
from sphygmo_train.perceptron import Perceptron
from sphygmo_train.records import Record, load_record
from sphygmo_train.reference import Floats
from sphygmo_train.waveform_scores import delayed_like_mean, read_waveform, score_waveform

CHECK_SAMPLES = 600 * RATE_HZ
_CHECK_RUNS = 12
_MIN_RECORD_S = 120


def train_on_people(recipe: NnoeRecipe, entries: list[Entry], out: Path) -> FloatModel:
    chosen = [select_entries(entries, list(recipe.sets), split) for split in ("train", "validation")]
    training, validation = (
        level_examples([_example(recipe, load_record(e.path)) for e in tqdm(part, "reading", disable=None)])
        for part in chosen
    )
    fitted = fit_nnoe(recipe, training, validation)
    people = tuple(sorted({entry.person for part in chosen for entry in part}))
    provenance = Provenance(recipe.credit, len(training), len(validation), people, asdict(recipe))
    return _finish(recipe, fitted, provenance, {}, validation, out)


def train_on_record(recipe: NnoeRecipe, record: Record, out: Path) -> FloatModel:
    """Two thirds to train. Of the last third, the first half stops the training and the second is scored."""
    example = _example(recipe, record)
    sixth = len(example.usable) // 6
    if 6 * sixth < _MIN_RECORD_S * RATE_HZ - 6:
        raise InputError(f"record {record.name} is shorter than the {_MIN_RECORD_S} s that training needs")
    training, validation, test = (example.part(a * sixth, b * sixth) for a, b in ((0, 4), (4, 5), (5, 6)))
    fitted = fit_nnoe(recipe, [training], [validation])
    test = test.part(0, sixth - 2 * RATE_HZ)  # the shifted target wraps round at the very end
    score = score_waveform(_output_mmhg(fitted, test), test.target_mmhg, recipe.output_mean_samples)
    scores = {f"same_record_{name}": value for name, value in asdict(score).items()}
    mean_mmhg = training.target_mmhg[training.usable].mean()
    scores["same_record_training_mean_rmse_mmhg"] = float(np.sqrt(np.mean((test.target_mmhg - mean_mmhg) ** 2)))
    provenance = Provenance(f"record {record.name}", 1, 1, (record.name,), asdict(recipe))
    return _finish(recipe, fitted, provenance, scores, [validation], out)


def _example(recipe: NnoeRecipe, record: Record) -> Example:
    return make_example(record, recipe.signals, recipe.input_mean_samples)


def _output_mmhg(fitted: FittedNnoe, example: Example) -> Floats:
    network = Perceptron.from_vector(fitted.fit.weights, fitted.settings.width)
    return simulate_mmhg(network, fitted.settings, example.regressors(fitted.settings)[:, None])[:, 0]


def _finish(
    recipe: NnoeRecipe,
    fitted: FittedNnoe,
    provenance: Provenance,
    scores: dict[str, float],
    validation: Sequence[Example],
    out: Path,
) -> FloatModel:
    scores = {"validation_waveform_rmse_mmhg": math.sqrt(min(fitted.fit.validation_losses)), **scores}
    scores = {name: round(value, 2) for name, value in scores.items() if math.isfinite(value)}
    card = Card(
        recipe.name,
        recipe.kind,
        recipe.description,
        recipe.signals,
        asdict(fitted.settings),
        provenance,
        scores,
    )
    # Each check is ten minutes without a restart of the loop, joined from whole validation records.
    groups = [validation[i::_CHECK_RUNS] for i in range(min(_CHECK_RUNS, len(validation)))]
    joined = [np.vstack([example.regressors(fitted.settings) for example in group[:3]]) for group in groups]
    check_inputs = np.stack([np.resize(inputs, (CHECK_SAMPLES, inputs.shape[1])) for inputs in joined], axis=1)
    model = FloatModel(card, {"weights": fitted.fit.weights, "check_inputs": check_inputs})
    model.save(out)

    [shown] = draw_stretches(validation, 1, 12 * RATE_HZ, np.random.default_rng(recipe.seed))
    output_mmhg, beats = read_waveform(_output_mmhg(fitted, shown), recipe.output_mean_samples)
    target_mmhg = delayed_like_mean(shown.target_mmhg, recipe.output_mean_samples)
    save_figure(draw_training(recipe.name, fitted, target_mmhg, output_mmhg, beats), out / "training.png")
    return model
