"""The comparison of Su et al. 2018, its studies of depth, skips and tasks, and its later days."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sphygmo_host.reproduce.runs import Run
from sphygmo_host.reproduce.study import Parts, Strangers, Study
from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples, gather_windows
from sphygmo_train.models import comparison_models as others
from sphygmo_train.models.comparison_models import Predictor
from sphygmo_train.models.deep.recipes import DeepRnnRecipe
from sphygmo_train.models.jobs import for_tuning

Fitter = Callable[[WindowExamples], Predictor]
_RECORDS, _STRANGERS, _STRIDE_S, _WINDOW_S = 84, 40, 2, 30
_EPOCHS, _QUICK_STEPS, _FULL_STEPS = 15, 20, 320
"""The steps are those of one epoch."""
_TRAINING: dict[str, Any] = {
    "features": "pulse_features",
    "input_weight_sd": 1.0,
    "level_weight": 1.0,
    "batch_size": 16,
    "learning_rate": 0.004,
    "warmup_share": 0.05,
    "l2": 0.0,
    "decoupled_decay": 0.1,
    "epochs": _EPOCHS,
}
_FIRST_S = 600
_LATER_EDGES_S = (_FIRST_S, 1800, 3600, 7200, 86_400)
_LATER_SETS = ("bidmc", "mimic4", "queensland")
_CALIBRATED: dict[str, tuple[Fitter, str]] = {
    "own mean": (others.own_mean, ""),
    "PTT-Chen": (others.ptt_chen, "5.31 / -"),
    "PTT-Poon": (others.ptt_poon, "5.75 / 3.50"),
}
"""These models are told whose record it is. Each comes with the paper's figure."""
_FITTED: dict[str, tuple[Fitter, str]] = {
    "Bayesian linear": (others.bayesian_linear, "7.45 / 6.20"),
    "SVR": (others.support_vector, "6.54 / 6.28"),
    "decision tree": (others.decision_tree, "4.45 / 2.80"),
    "Kalman filter": (others.kalman, "5.17 / 3.09"),
}


@dataclass(frozen=True)
class _Row:
    name: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    published_rmse: str = ""
    long: bool = False
    """A long run has twice the steps of the others."""
    in_int8: bool = False
    drawn: bool = False


_DEEPEST = "deeprnn-4"
"""This one is also trained on the other splits, and is fine-tuned for the later days."""
_ROWS = (
    _Row("lstm", {"layers": 1, "bidirectional": False}, "6.31 / 4.58", drawn=True),
    _Row("bilstm", {"layers": 1}, "5.25 / 3.04", drawn=True),
    _Row("deeprnn-2", {"layers": 2}),
    _Row("deeprnn-3", {"layers": 3}),
    _Row(_DEEPEST, {}, "3.73 / 2.43", in_int8=True, drawn=True),
    _Row("deeprnn-4-long", {}, "3.73 / 2.43", long=True, in_int8=True, drawn=True),
    _Row("deeprnn-4-no-skips", {"residual": False}),
    _Row("deeprnn-4-sbp-alone", {"outputs": ("sbp",)}),
    _Row("deeprnn-4-dbp-alone", {"outputs": ("dbp",)}),
)


def tables(study: Study) -> Iterator[Table]:
    steps = study.steps(_QUICK_STEPS, _FULL_STEPS)
    lean = {} if study.full else {"units": 32}
    recipe = study.recipe("deeprnn", DeepRnnRecipe, lean, **_TRAINING, steps_per_epoch=steps)
    used, seen = gather_windows(study.records("train", _RECORDS), recipe.sizes, _STRIDE_S, 80_000, study.workers)
    splits = {"": Parts.in_time(seen, _WINDOW_S), "-shuffled": Parts.shuffled(seen)}
    if steady := study.steadiest("train", _RECORDS):
        steady_windows = gather_windows(steady, recipe.sizes, _STRIDE_S, 80_000, study.workers)[1]
        splits["-steady"] = Parts.in_time(steady_windows, _WINDOW_S)
    unseen = gather_windows(study.records("test", _STRANGERS), recipe.sizes, 3 * _STRIDE_S, 16_000, study.workers)[1]
    strangers = Strangers.of(unseen)

    def cells(name: str, published: str, predictors: Mapping[str, Predictor], *new_mmhg: Floats | None) -> list[str]:
        same, steady, shuffled = (
            _rmse(splits[split].errors_mmhg(predictors[split])) if split in predictors else ""
            for split in ("", "-steady", "-shuffled")
        )
        return [name, same, steady, shuffled, published, *map(_rmse, new_mmhg or (None, None))]

    rows = []
    for name, (fit, published) in {"training mean": (others.training_mean, ""), **_CALIBRATED, **_FITTED}.items():
        fitted = {split: fit(parts.training) for split, parts in splits.items()}
        if name in _CALIBRATED:
            rows.append(
                cells(name, published, fitted, None, fit(strangers.start)(strangers.rest) - strangers.rest.newest_mmhg)
            )
        else:
            rows.append(cells(name, published, fitted, *strangers.errors_mmhg(fitted[""])))
    finished: dict[str, Run] = {}
    for row in _ROWS:
        name, network = row.name, replace(recipe, **row.changes, steps_per_epoch=2 * steps if row.long else steps)
        runs = {
            split: run
            for split, parts in splits.items()
            if (name == _DEEPEST or not split)
            and (run := study.runs.window_model(name + split, network, parts.training, parts.validation))
        }
        finished |= {name + split: run for split, run in runs.items()}
        if "" in runs:
            predictors = {split: _only(network.outputs, run.predict) for split, run in runs.items()}
            rows.append(cells(name, row.published_rmse, predictors, *strangers.errors_mmhg(predictors[""])))
            if row.in_int8:
                rows.append(cells(f"{name}, in int8", "", {"": runs[""].predict_int8}))
    if finished:
        curves = {row.name: finished[row.name] for row in _ROWS if row.drawn and row.name in finished}
        study.draw_curves("su", curves or finished, "mean squared error, in units of (20 mmHg)²")
    yield Table(
        f"Su's protocol: {len(used)} records, each cut 70/10/20 in time, so the same people train and test. The same "
        f"on the {len(steady)} steadiest records, and with the windows shuffled before the split. Networks of "
        f"{recipe.units} units, {_EPOCHS * steps} steps of {recipe.batch_size} windows, and twice that in the long "
        "run; single beats are scored. RMSE, SBP / DBP, mmHg.",
        ("model", "cut in time", "steady records", "shuffled", "paper", "new people", "calibrated once"),
        rows,
    )
    if _DEEPEST in finished and (later := list(_later_rows(study, recipe, finished[_DEEPEST]))):
        yield Table(
            "Later days and hours: fitted to 70 % of a person's first recording, or of its first ten minutes; the "
            "DeepRNN is the one above, fine-tuned. The paper's DeepRNN has 3.84 / 1.80 on the first day, 5.25 / 4.78 "
            "on the second, 5.80 / 5.00 on the fourth and 5.81 / 5.21 after six months. RMSE, SBP / DBP, mmHg.",
            ("scored on", "DeepRNN", *_CALIBRATED, *_FITTED),
            later,
        )


def _only(outputs: Sequence[str], predict: Predictor) -> Predictor:
    """Gives NaN for a pressure that the network was not trained to give."""
    return lambda examples: np.where(["sbp" in outputs, "dbp" in outputs], predict(examples), np.nan)


def _rmse(errors_mmhg: Floats | None, digits: int = 2) -> str:
    return "" if errors_mmhg is None else pair(np.sqrt(np.mean(errors_mmhg**2, axis=0)), digits)


def _later_rows(study: Study, recipe: DeepRnnRecipe, pretrained: Run) -> Iterator[list[str]]:
    """Rows for the people of the other sets who have an ECG, and either several records or a long one."""
    candidates = [
        entry for entry in study.entries if entry.set_name in _LATER_SETS and entry.set_name != study.set_name
    ]
    if not candidates or study.runs.is_passed_over("later-days"):
        return
    used, examples = gather_windows(candidates, recipe.sizes, _STRIDE_S, 10**6, study.workers)
    for person in dict.fromkeys(entry.person for entry in used):
        # All of one person's windows count as one record, so that the calibrated models find their calibration.
        recordings = [
            (e.path.name, examples.take(examples.record == i)) for i, e in enumerate(used) if e.person == person
        ]
        (name, whole), *rest = [(name, replace(part, record=0 * part.record)) for name, part in recordings]
        first, since_s = whole.take(whole.since_start_s <= _FIRST_S), whole.since_start_s
        spans = [
            (f"{name}, from {a // 60} min", whole.take((since_s > a) & (since_s <= b)))
            for a, b in pairwise(_LATER_EDGES_S)
        ]
        later = [(label, part) for label, part in (*spans, *rest) if len(part) >= 20]
        training, validation = first.during(0, 0.7), first.during(0.7, 0.8)
        if not later or min(len(training), len(validation)) < 5:
            continue
        gentle = replace(for_tuning(recipe), level_weight=1.0)
        if tuned := study.runs.window_model("later-days", gentle, training, validation, pretrained):
            predictors = [tuned.predict, *(fit(training) for fit, _ in (*_CALIBRATED.values(), *_FITTED.values()))]
            for label, part in [(f"{name}, the next minutes", first.during(0.8, 1)), *later]:
                yield [label, *(_rmse(predict(part) - part.newest_mmhg, 1) for predict in predictors)]
