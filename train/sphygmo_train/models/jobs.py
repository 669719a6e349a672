"""From a recipe of any kind, and something to train on, to a float model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.manifest import Card, Provenance
from sphygmo_edge.schema import build
from sphygmo_train.data.index import Entry, lone_entry, read_index, select_entries
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.examples.waveforms import Example, levelled_examples, make_example, split_in_time
from sphygmo_train.examples.windows import WindowExamples, gather_windows, load_windows
from sphygmo_train.float_model import FloatModel, Trained
from sphygmo_train.models.credits import credit_for
from sphygmo_train.models.cuff.cases import read_cases, simulate_cases
from sphygmo_train.models.cuff.fit import split_people
from sphygmo_train.models.cuff.job import CuffRecipe, train_cuff
from sphygmo_train.models.deep.recipes import AdamRecipe, CnnRecipe, DeepRnnRecipe, LstmRecipe
from sphygmo_train.models.nnoe.job import train_nnoe
from sphygmo_train.models.nnoe.recipe import NnoeRecipe
from sphygmo_train.models.recipe import Recipe
from sphygmo_train.models.start import Start, load_start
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
    start_from: str | Path | None = None
    """The model to fine-tune: a shipped model's name, or the folder of a training run or of a bundle."""
    workers: Workers = field(default_factory=Workers)
    sets: tuple[str, ...] = ()
    """The sets of `index` to use, in place of those that the recipe names."""
    held_out: frozenset[str] = frozenset()
    """People of `index` to leave out, as a fold of a cross-validation does."""


@dataclass(frozen=True)
class _Run:
    """What every job is given beside its recipe and its records."""

    out: Path
    workers: Workers
    start: Start | None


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
    run = _Run(out, data.workers, None if data.start_from is None else load_start(data.start_from))
    if run.start is not None:
        if run.start.kind != recipe.kind or set(getattr(recipe, "signals", ())) - set(run.start.card.signals):
            raise InputError(f"{run.start.card.name} is another kind of model, so {recipe.name} cannot start from it")
        recipe = replace(kind.for_tuning(recipe), name=f"{recipe.name.removesuffix('-tuned')}-tuned")
    [(flag, path)] = given.items()
    if flag == "--index":
        trained, provenance = _on_index(recipe, training_entries(recipe, data), run)
    else:
        trained, provenance = kind.on_file[flag](recipe, path, run)
    if run.start is not None:
        earlier = run.start.card.training
        provenance = replace(
            provenance,
            credit=f"{earlier.credit}; tuned on {provenance.credit}",
            people=tuple(dict.fromkeys(earlier.people + provenance.people)),
        )
    scores = {name: round(float(value), 2) for name, value in trained.scores.items() if math.isfinite(value)}
    model = FloatModel(
        Card(recipe.name, recipe.kind, recipe.description, trained.signals, trained.settings, provenance, scores),
        trained.arrays,
    )
    model.save(out)
    return model


def training_entries(recipe: Recipe, data: TrainingData) -> list[Entry]:
    """The train and validation records of the chosen sets."""
    entries = [] if data.index is None else read_index(data.index)
    chosen = (e for e in entries if e.split != "test" and e.person not in data.held_out)
    sets = choose_sets(entries, data.sets or recipe.sets)
    return [entry for entry in chosen if entry.set_name in sets]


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
    recipe: NnoeRecipe | LstmRecipe,
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    start: Start | None = None,
) -> WaveformModel:
    return _WAVEFORM_TRAINERS[recipe.kind](recipe, training, validation, out, start)


def _train_lstm(
    recipe: LstmRecipe,
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    start: Start | None = None,
) -> WaveformModel:
    from sphygmo_train.models.deep.lstm_job import train_lstm

    return train_lstm(recipe, training, validation, out, start)


def for_tuning(recipe: AdamRecipe) -> Any:
    """A short, gentle run, for a trained model on a little new data."""
    rate, epochs = recipe.learning_rate * _TUNING_RATE_SHARE, min(recipe.epochs, _TUNING_EPOCHS)
    return replace(recipe, learning_rate=rate, epochs=epochs, steps_per_epoch=_TUNING_STEPS)


def _tracker_for_tuning(recipe: TrackerRecipe) -> Any:
    """The study's sensor is the one to learn, and the weights are pulled to where they started, not to zero."""
    return replace(for_tuning(recipe), other_sensors=0, l2=0.0)


def _nnoe_for_tuning(recipe: NnoeRecipe) -> NnoeRecipe:
    return replace(recipe, sequences=min(recipe.sequences, 100), max_iterations=min(recipe.max_iterations, 8))


def _split(entries: list[Entry], set_names: list[str], tuning: bool) -> _Splits:
    """A study that is tuned on need not name validation people. Every fifth then is one, or a lone person is both."""
    if not tuning or len({entry.split for entry in entries}) > 1:
        return [select_entries(entries, set_names, split) for split in ("train", "validation")]
    people = sorted({entry.person for entry in entries})
    training = [replace(e, split="train") for e in entries if e.person not in people[::5] or len(people) == 1]
    return training, [replace(e, split="validation") for e in entries if e.person in people[::5]]


def _on_index(recipe: Recipe, entries: list[Entry], run: _Run) -> tuple[Trained, Provenance]:
    held = sorted({entry.set_name for entry in entries})
    kind, recipe = _KINDS[recipe.kind], recipe.for_sets(recipe.sets if set(recipe.sets) == set(held) else tuple(held))
    splits = _split(entries, held, run.start is not None)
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
    model = train_waveform_model(recipe, list(training.values()), list(validation.values()), run.out, run.start)
    return model.trained, [*training, *validation]


def _waveform_on_record(recipe: NnoeRecipe | LstmRecipe, record: Path, run: _Run) -> tuple[Trained, Provenance]:
    entry = lone_entry(record)
    example = make_example(load_prepared(entry.path), recipe.signals, recipe.input_mean_samples)
    training, validation, test = split_in_time(example, entry.person)
    model = train_waveform_model(recipe, [training], [validation], run.out, run.start)
    scores = asdict(score_same_record(model.output_mmhg, training, test, recipe.output_mean_samples))
    model.trained.scores.update({f"same_record_{name}": value for name, value in scores.items()})
    return model.trained, _of_one_record(recipe, entry)


def _windows_on_people(recipe: DeepRnnRecipe | CnnRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    most = recipe.max_examples, recipe.max_examples // 8 + 1
    (taught, training), (held_out, validation) = (
        gather_windows(split, recipe.sizes, recipe.stride_s, count, run.workers)
        for split, count in zip(splits, most, strict=True)
    )
    if run.start is not None:
        training, validation = _by_wearer(taught, training), _by_wearer(held_out, validation)
    return _train_windows(recipe, training, validation, run), [*taught, *held_out]


def _by_wearer(entries: Sequence[Entry], examples: WindowExamples) -> WindowExamples:
    """The loss looks at changes within a record, and a visit may have one cuff reading. So a person counts as one."""
    people = np.unique([entry.person for entry in entries], return_inverse=True)[1][examples.record]
    return replace(examples, record=people).take(np.argsort(people, kind="stable"))


def _windows_on_record(recipe: DeepRnnRecipe | CnnRecipe, record: Path, run: _Run) -> tuple[Trained, Provenance]:
    windows = load_windows(recipe.sizes, 1, recipe.max_examples, entry := lone_entry(record))
    plan = replace(recipe, level_weight=1.0)
    trained = _train_windows(plan, windows.during(0, 0.85), windows.during(0.85, 1), run)
    return trained, _of_one_record(recipe, entry)


def _cuff_on_people(recipe: CuffRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    training, validation = (simulate_cases(s, recipe.sweeps_per_record, recipe.seed, run.workers) for s in splits)
    people = {case.person for case in (*training, *validation)}
    used = [entry for split in splits for entry in split if entry.person in people]
    return train_cuff(recipe, training, validation, "simulated", run.start), used


def _cuff_on_recordings(recipe: CuffRecipe, index: Path, run: _Run) -> tuple[Trained, Provenance]:
    training, validation = split_people(read_cases(index), recipe.seed)
    people = tuple(sorted({case.person for case in training + validation}))
    provenance = Provenance(
        f"the cuff recordings of {index.name}", len(training), len(validation), people, asdict(recipe)
    )
    return train_cuff(recipe, training, validation, "recorded", run.start), provenance


def _tracker_on_people(recipe: TrackerRecipe, splits: _Splits, run: _Run) -> tuple[Trained, list[Entry]]:
    from sphygmo_train.models.tracker.job import train_tracker_on

    paths = {entry.path for entry in splits[0]}
    entries = [*splits[0], *(entry for entry in splits[1] if entry.path not in paths)]
    return train_tracker_on(recipe, entries, run.workers, run.out, run.start)


def _of_one_record(recipe: Recipe, entry: Entry) -> Provenance:
    return Provenance(f"record {entry.person}", 1, 1, (entry.person,), asdict(recipe))


def _train_windows(
    recipe: DeepRnnRecipe | CnnRecipe, training: WindowExamples, validation: WindowExamples, run: _Run
) -> Trained:
    from sphygmo_train.models.deep.window_job import train_window_model

    return train_window_model(recipe, training, validation, run.out, run.start)


_WAVEFORM_TRAINERS: dict[str, Callable[..., WaveformModel]] = {"nnoe": train_nnoe, "lstm": _train_lstm}


@dataclass(frozen=True)
class _Kind:
    """How one kind of recipe is trained."""

    recipe: type[Recipe]
    on_people: Callable[[Any, _Splits, _Run], tuple[Trained, list[Entry]]]
    """Trains on the records of an index. It also gives those that were used, since some may be unusable."""
    on_file: Mapping[str, Callable[[Any, Path, _Run], tuple[Trained, Provenance]]]
    """The other things that it can be trained on, by the flag that names them."""
    for_tuning: Callable[[Any], Recipe]
    """Makes the recipe's run short and gentle."""
    credit: str = "{}"
    """What the card says of the sets of an index."""


_KINDS = {
    "nnoe": _Kind(NnoeRecipe, _waveform_on_people, {"--record": _waveform_on_record}, _nnoe_for_tuning),
    "lstm": _Kind(LstmRecipe, _waveform_on_people, {"--record": _waveform_on_record}, for_tuning),
    "deeprnn": _Kind(DeepRnnRecipe, _windows_on_people, {"--record": _windows_on_record}, for_tuning),
    "window": _Kind(CnnRecipe, _windows_on_people, {"--record": _windows_on_record}, for_tuning),
    "cuff-ffnn": _Kind(
        CuffRecipe,
        _cuff_on_people,
        {"--recordings": _cuff_on_recordings},
        lambda recipe: recipe,
        credit="Simulated cuffs on arterial waveforms of {}",
    ),
    "tracker": _Kind(TrackerRecipe, _tracker_on_people, {}, _tracker_for_tuning),
}
