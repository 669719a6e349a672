"""From a recipe of any kind, and something to train on, to a float model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sphygmo_edge.channels import Signal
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

_TUNING_RATE_SHARE, _TUNING_EPOCHS, _TUNING_STEPS = 0.3, 10, 20
_Splits = Sequence[Sequence[Entry]]
"""The train records of an index, and its validation records."""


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


@dataclass(frozen=True)
class _Run:
    """What every job is given beside its recipe and its records."""

    out: Path
    workers: Workers
    start: FloatModel | None


def build_recipe(fields: dict[str, Any], where: str) -> Recipe:
    if (kind := str(fields.get("kind"))) not in _KINDS:
        raise InputError(f"{where}: kind must be one of {', '.join(_KINDS)}")
    return build(_KINDS[kind].recipe, fields, where)


def train_recipe(recipe: Recipe, data: TrainingData, out: Path) -> FloatModel:
    """Train, and save the float model in `out` with a card that says what it was trained on."""
    kind = _KINDS[recipe.kind]
    flags = {"--index": data.index, "--record": data.record, "--recordings": data.recordings}
    given = {flag: path for flag, path in flags.items() if path is not None}
    if len(given) != 1 or not given.keys() <= {"--index", *kind.on_file}:
        raise InputError(
            f"give either --index or {' or '.join(kind.on_file)}"
            if kind.on_file
            else f"{recipe.name} learns from many people: give --index"
        )
    if data.sets and data.index is None:
        raise InputError("--set chooses among the sets of an index: give --index")
    if data.start_from is not None and not kind.can_be_tuned:
        raise InputError("--from is for the DeepRNN and the CNNs")
    run = _Run(out, data.workers, None if data.start_from is None else load_float_model(data.start_from))
    [(flag, path)] = given.items()
    if flag == "--index":
        trained, provenance = _on_index(recipe, read_index(path), data.sets, run)
    else:
        trained, provenance = kind.on_file[flag](recipe, path, run)
    if run.start is not None:
        earlier = run.start.card.training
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
    return _WAVEFORM_TRAINERS[recipe.kind](recipe, training, validation, out)


def _train_lstm(
    recipe: LstmRecipe, training: Sequence[Example], validation: Sequence[Example], out: Path
) -> WaveformModel:
    from sphygmo_train.models.deep.lstm_job import train_lstm

    return train_lstm(recipe, training, validation, out)


def for_tuning(recipe: DeepRnnRecipe | CnnRecipe) -> Any:
    """A short, gentle run, for a trained model on one person's few minutes."""
    rate = recipe.learning_rate * _TUNING_RATE_SHARE
    return replace(recipe, learning_rate=rate, epochs=_TUNING_EPOCHS, steps_per_epoch=_TUNING_STEPS, level_weight=1.0)


def _on_index(recipe: Recipe, entries: list[Entry], sets: Sequence[str], run: _Run) -> tuple[Trained, Provenance]:
    kind, recipe = _KINDS[recipe.kind], recipe.for_sets(choose_sets(entries, sets or recipe.sets))
    splits = [select_entries(entries, list(recipe.sets), split) for split in ("train", "validation")]
    trained, used = kind.on_people(recipe, splits, run)
    taught = [entry for entry in used if entry.split == "train"]
    if Signal.CUFF not in trained.signals:
        trained.scores.update(zip(MEAN_SCORES, training_mean_mmhg(taught, run.workers), strict=True))
    credit = kind.credit.format(credit_for((entry.set_name for entry in used), recipe.credit))
    people = tuple(sorted({entry.person for entry in used}))
    return trained, Provenance(credit, len(taught), len(used) - len(taught), people, asdict(recipe))


def _waveform_on_people(recipe: NnoeRecipe | LstmRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    training, validation = (
        levelled_examples(split, recipe.signals, recipe.input_mean_samples, run.workers) for split in splits
    )
    model = train_waveform_model(recipe, list(training.values()), list(validation.values()), run.out)
    return model.trained, [*training, *validation]


def _waveform_on_record(recipe: NnoeRecipe | LstmRecipe, record: Path, run: _Run) -> tuple[Trained, Provenance]:
    entry = lone_entry(record)
    example = make_example(load_prepared(entry.path), recipe.signals, recipe.input_mean_samples)
    training, validation, test = split_in_time(example, entry.person)
    model = train_waveform_model(recipe, [training], [validation], run.out)
    scores = asdict(score_same_record(model.output_mmhg, training, test, recipe.output_mean_samples))
    model.trained.scores.update({f"same_record_{name}": value for name, value in scores.items()})
    return model.trained, _of_one_record(recipe, entry)


def _windows_on_people(recipe: DeepRnnRecipe | CnnRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    most = recipe.max_examples, recipe.max_examples // 8 + 1
    (taught, training), (held_out, validation) = (
        gather_windows(split, recipe.sizes, recipe.stride_s, count, run.workers)
        for split, count in zip(splits, most, strict=True)
    )
    return _window_trainer(run.start)(recipe, training, validation, run.out), [*taught, *held_out]


def _windows_on_record(recipe: DeepRnnRecipe | CnnRecipe, record: Path, run: _Run) -> tuple[Trained, Provenance]:
    windows = load_windows(recipe.sizes, 1, recipe.max_examples, entry := lone_entry(record))
    plan = replace(recipe, level_weight=1.0) if run.start is None else for_tuning(recipe)
    trained = _window_trainer(run.start)(plan, windows.during(0, 0.85), windows.during(0.85, 1), run.out)
    return trained, _of_one_record(recipe, entry)


def _cuff_on_people(recipe: CuffRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    training, validation = (simulate_cases(s, recipe.sweeps_per_record, recipe.seed, run.workers) for s in splits)
    people = {case.person for case in (*training, *validation)}
    used = [entry for split in splits for entry in split if entry.person in people]
    return train_cuff(recipe, training, validation, "simulated"), used


def _cuff_on_recordings(recipe: CuffRecipe, index: Path, run: _Run) -> tuple[Trained, Provenance]:
    training, validation = split_people(read_cases(index), recipe.seed)
    people = tuple(sorted({case.person for case in training + validation}))
    provenance = Provenance(
        f"the cuff recordings of {index.name}", len(training), len(validation), people, asdict(recipe)
    )
    return train_cuff(recipe, training, validation, "recorded"), provenance


def _tracker_on_people(recipe: TrackerRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    from sphygmo_train.models.tracker.job import train_tracker_on

    return train_tracker_on(recipe, [entry for split in splits for entry in split], run.workers, run.out)


def _of_one_record(recipe: Recipe, entry: Entry) -> Provenance:
    return Provenance(f"record {entry.person}", 1, 1, (entry.person,), asdict(recipe))


def _window_trainer(start: FloatModel | None) -> Callable[..., Trained]:
    from sphygmo_train.models.deep.backend import unpack_model
    from sphygmo_train.models.deep.window_job import train_window_model

    if start is not None and "keras" not in start.arrays:
        raise InputError(f"{start.card.name} is not a Keras model, and cannot be started from")
    return partial(train_window_model, start=None if start is None else unpack_model(start.arrays["keras"]))


_WAVEFORM_TRAINERS: dict[str, Callable[..., WaveformModel]] = {"nnoe": train_nnoe, "lstm": _train_lstm}


@dataclass(frozen=True)
class _Kind:
    """How one kind of recipe is trained."""

    recipe: type[Recipe]
    on_people: Callable[[Any, _Splits, _Run], tuple[Trained, list[Entry]]]
    """Trains on the records of an index. It also gives those that were used, since some may be unusable."""
    on_file: Mapping[str, Callable[[Any, Path, _Run], tuple[Trained, Provenance]]]
    """The other things that it can be trained on, by the flag that names them."""
    can_be_tuned: bool = False
    credit: str = "{}"
    """What the card says of the sets of an index."""


_KINDS = {
    "nnoe": _Kind(NnoeRecipe, _waveform_on_people, {"--record": _waveform_on_record}),
    "lstm": _Kind(LstmRecipe, _waveform_on_people, {"--record": _waveform_on_record}),
    "deeprnn": _Kind(DeepRnnRecipe, _windows_on_people, {"--record": _windows_on_record}, can_be_tuned=True),
    "window": _Kind(CnnRecipe, _windows_on_people, {"--record": _windows_on_record}, can_be_tuned=True),
    "cuff-ffnn": _Kind(
        CuffRecipe,
        _cuff_on_people,
        {"--recordings": _cuff_on_recordings},
        credit="Simulated cuffs on arterial waveforms of {}",
    ),
    "tracker": _Kind(TrackerRecipe, _tracker_on_people, {}),
}
