"""From a recipe of any kind, and something to train on, to a float model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.manifest import Card, Provenance
from sphygmo_edge.schema import build
from sphygmo_train.data.index import Entry, lone_entry, read_index, select_entries
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.examples.waveforms import Example, levelled_examples, make_example, split_in_time
from sphygmo_train.examples.windows import gather_windows, load_windows
from sphygmo_train.float_model import FloatModel, Trained, load_float_model
from sphygmo_train.models.credits import credit_for
from sphygmo_train.models.cuff.cases import read_cases, simulate_cases
from sphygmo_train.models.cuff.fit import split_people
from sphygmo_train.models.cuff.job import CuffRecipe, train_cuff
from sphygmo_train.models.deep.recipes import CnnRecipe, DeepRnnRecipe, LstmRecipe
from sphygmo_train.models.nnoe.job import train_nnoe
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.models.recipe import Recipe
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.scoring.evaluation import MEAN_SCORES, training_mean_mmhg
from sphygmo_train.scoring.waveform_scores import WaveformModel, score_same_record

_RECIPES: dict[str, type[Recipe]] = {
    "nnoe": NnoeRecipe,
    "lstm": LstmRecipe,
    "deeprnn": DeepRnnRecipe,
    "window": CnnRecipe,
    "cuff-ffnn": CuffRecipe,
    "tracker": TrackerRecipe,
}
_TUNING_RATE_SHARE, _TUNING_EPOCHS, _TUNING_STEPS = 0.3, 10, 20


@dataclass(frozen=True)
class TrainingData:
    """What to train on. Give exactly one of `index`, `record` and `recordings`."""

    index: Path | None = None
    record: Path | None = None
    recordings: Path | None = None
    """An index of cuff recordings."""
    start_from: Path | None = None
    """The folder of a float model to fine-tune."""
    workers: Workers = field(default_factory=Workers)
    sets: tuple[str, ...] = ()
    """The sets of `index` to use, in place of those that the recipe names."""


def build_recipe(fields: dict[str, Any], where: str) -> Recipe:
    if (kind := str(fields.get("kind"))) not in _RECIPES:
        raise InputError(f"{where}: kind must be one of {', '.join(_RECIPES)}")
    return build(_RECIPES[kind], fields, where)


def train_recipe(recipe: Recipe, data: TrainingData, out: Path) -> FloatModel:
    """Train, and save the float model in `out` with a card that says what it was trained on."""
    other, flag = (data.recordings, "--recordings") if isinstance(recipe, CuffRecipe) else (data.record, "--record")
    given = [path for path in (data.index, data.record, data.recordings) if path is not None]
    if given not in ([data.index], [other]):
        raise InputError(f"give either --index or {flag}")
    if data.sets and data.index is None:
        raise InputError("--set chooses among the sets of an index: give --index")
    if data.start_from is not None and not isinstance(recipe, DeepRnnRecipe | CnnRecipe):
        raise InputError("--from is for the DeepRNN and the CNNs")
    start = None if data.start_from is None else load_float_model(data.start_from)
    if data.index is not None:
        entries = read_index(data.index)
        recipe = recipe.for_sets(choose_sets(entries, data.sets or recipe.sets))
        splits = [select_entries(entries, list(recipe.sets), split) for split in ("train", "validation")]
        trained, used = _on_people(recipe, splits, data.workers, start, out)
        taught = [entry for entry in used if entry.split == "train"]
        credit = credit_for((entry.set_name for entry in used), recipe.credit)
        if isinstance(recipe, CuffRecipe):
            credit = f"Simulated cuffs on arterial waveforms of {credit}"
        else:
            trained.scores.update(zip(MEAN_SCORES, training_mean_mmhg(taught, data.workers), strict=True))
        people = {entry.person for entry in used}
        provenance = Provenance(credit, len(taught), len(used) - len(taught), tuple(sorted(people)), asdict(recipe))
    elif isinstance(recipe, CuffRecipe):
        training, validation = split_people(read_cases(given[0]), recipe.seed)
        trained, people = (
            train_cuff(recipe, training, validation, "recorded"),
            {c.person for c in training + validation},
        )
        credit = f"the cuff recordings of {given[0].name}"
        provenance = Provenance(credit, len(training), len(validation), tuple(sorted(people)), asdict(recipe))
    else:
        entry = lone_entry(given[0])
        trained = _on_one_record(recipe, entry, start, out)
        provenance = Provenance(f"record {entry.person}", 1, 1, (entry.person,), asdict(recipe))
    if start is not None:
        earlier = start.card.training
        provenance = replace(
            provenance,
            credit=f"{earlier.credit}; tuned on {provenance.credit}",
            people=earlier.people + provenance.people,
        )
    scores = {name: round(float(value), 2) for name, value in trained.scores.items() if math.isfinite(value)}
    model = FloatModel(
        Card(recipe.name, recipe.kind, recipe.description, trained.signals, trained.settings, provenance, scores),
        trained.arrays,
    )
    model.save(out)
    return model


def choose_sets(entries: Sequence[Entry], wanted: Sequence[str]) -> tuple[str, ...]:
    """The wanted sets, or else every set with records to train on. A set that has no such records is refused."""
    held = sorted({entry.set_name for entry in entries if entry.split != "test"})
    if not held:
        raise InputError("the index has no train or validation records")
    names = tuple(dict.fromkeys(name.lower() for name in wanted))
    if missing := [name for name in names if name not in held]:
        raise InputError(
            f"the index has no train records of {', '.join(missing)}; choose with --set among {', '.join(held)}"
        )
    return names or tuple(held)


def train_waveform_model(
    recipe: NnoeRecipe | LstmRecipe, training: Sequence[Example], validation: Sequence[Example], out: Path
) -> WaveformModel:
    if isinstance(recipe, NnoeRecipe):
        return train_nnoe(recipe, training, validation, out)
    from sphygmo_train.models.deep.lstm_job import train_lstm

    return train_lstm(recipe, training, validation, out)


def for_tuning(recipe: DeepRnnRecipe | CnnRecipe) -> Any:
    """A short, gentle run, for a trained model on one person's few minutes."""
    rate = recipe.learning_rate * _TUNING_RATE_SHARE
    return replace(recipe, learning_rate=rate, epochs=_TUNING_EPOCHS, steps_per_epoch=_TUNING_STEPS, level_weight=1.0)


def _on_people(
    recipe: Recipe, splits: Sequence[Sequence[Entry]], workers: Workers, start: FloatModel | None, out: Path
) -> tuple[Trained, list[Entry]]:
    """Train on the train and validation `splits`. Also gives the records that were used; some may be unusable."""
    entries = [entry for split in splits for entry in split]
    if isinstance(recipe, NnoeRecipe | LstmRecipe):
        training, validation = (
            levelled_examples(s, recipe.signals, recipe.input_mean_samples, workers) for s in splits
        )
        model = train_waveform_model(recipe, list(training.values()), list(validation.values()), out)
        return model.trained, [*training, *validation]
    if isinstance(recipe, CuffRecipe):
        cases = [simulate_cases(split, recipe.sweeps_per_record, recipe.seed, workers) for split in splits]
        people = {case.person for split in cases for case in split}
        return train_cuff(recipe, cases[0], cases[1], "simulated"), [e for e in entries if e.person in people]
    if isinstance(recipe, TrackerRecipe):
        from sphygmo_train.models.tracker.job import train_tracker_on

        return train_tracker_on(recipe, entries, workers, out)
    assert isinstance(recipe, DeepRnnRecipe | CnnRecipe)
    most = recipe.max_examples, recipe.max_examples // 8 + 1
    used, windows = zip(
        *(gather_windows(s, recipe.sizes, recipe.stride_s, n, workers) for s, n in zip(splits, most, strict=True)),
        strict=True,
    )
    return _window_trainer(start)(recipe, windows[0], windows[1], out), [*used[0], *used[1]]


def _on_one_record(recipe: Recipe, entry: Entry, start: FloatModel | None, out: Path) -> Trained:
    prepared = load_prepared(entry.path)
    if isinstance(recipe, NnoeRecipe | LstmRecipe):
        training, validation, test = split_in_time(
            make_example(prepared, recipe.signals, recipe.input_mean_samples), entry.person
        )
        model = train_waveform_model(recipe, [training], [validation], out)
        scores = score_same_record(model.output_mmhg, training, test, recipe.output_mean_samples)
        return replace(
            model.trained,
            scores=model.trained.scores | {f"same_record_{name}": value for name, value in asdict(scores).items()},
        )
    if not isinstance(recipe, DeepRnnRecipe | CnnRecipe):
        raise InputError(f"{recipe.name} learns from many people: give --index")
    windows = load_windows(recipe.sizes, 1, recipe.max_examples, entry)
    plan = replace(recipe, level_weight=1.0) if start is None else for_tuning(recipe)
    return _window_trainer(start)(plan, windows.during(0, 0.85), windows.during(0.85, 1), out)


def _window_trainer(start: FloatModel | None) -> Callable[..., Trained]:
    from sphygmo_train.models.deep.backend import unpack_model
    from sphygmo_train.models.deep.window_job import train_window_model

    if start is not None and "keras" not in start.arrays:
        raise InputError(f"{start.card.name} is not a Keras model, and cannot be started from")
    return partial(train_window_model, start=None if start is None else unpack_model(start.arrays["keras"]))
