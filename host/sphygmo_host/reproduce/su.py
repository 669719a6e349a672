"""The comparison of Su et al. 2018, its studies of depth, skips and tasks, and its later days."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sphygmo_host.reproduce.study import Parts, Study, fit_keras, keras_predictor
from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples, gather_windows
from sphygmo_train.models import comparison_models as others
from sphygmo_train.models.comparison_models import Predictor
from sphygmo_train.models.deep.recipes import DeepRnnRecipe
from sphygmo_train.models.jobs import for_tuning

Fitter = Callable[[WindowExamples], Predictor]
_RECORDS, _UNSEEN_RECORDS, _EPOCHS, _STEPS, _WINDOW_S = 84, 40, 8, 100, 30
_FIRST_S = 600
_LATER_EDGES_S = (_FIRST_S, 1800, 3600, 7200, 86_400)
_CALIBRATED: dict[str, tuple[Fitter, str]] = {
    "own mean, or calibration held": (others.own_mean, ""),
    "PTT-Chen": (others.ptt_chen, "5.31 / -"),
    "PTT-Poon": (others.ptt_poon, "5.75 / 3.50"),
}
_FITTED: dict[str, tuple[Fitter, str]] = {
    "Bayesian linear": (others.bayesian_linear, "7.45 / 6.20"),
    "SVR": (others.support_vector, "6.54 / 6.28"),
    "decision tree": (others.decision_tree, "4.45 / 2.80"),
    "Kalman filter": (others.kalman, "5.17 / 3.09"),
}
_DEEPEST = "DeepRNN, 4 layers"
_NETWORKS: dict[str, tuple[dict[str, Any], str]] = {
    "LSTM": ({"layers": 1, "bidirectional": False}, "6.31 / 4.58"),
    "BiLSTM": ({"layers": 1}, "5.25 / 3.04"),
    "DeepRNN, 2 layers": ({"layers": 2}, ""),
    "DeepRNN, 3 layers": ({"layers": 3}, ""),
    _DEEPEST: ({}, "3.73 / 2.43"),
    "4 layers, no skips": ({"residual": False}, ""),
}


def tables(study: Study) -> Iterator[Table]:
    recipe = study.recipe(
        "deeprnn", DeepRnnRecipe, level_weight=1.0, epochs=_EPOCHS, steps_per_epoch=study.steps(_STEPS)
    )
    used, seen = gather_windows(study.records("train", _RECORDS), recipe.sizes, recipe.stride_s, 80_000, study.workers)
    unseen = gather_windows(
        study.records("test", _UNSEEN_RECORDS), recipe.sizes, recipe.stride_s, 16_000, study.workers
    )[1]
    parts = Parts.cut(seen, unseen, _WINDOW_S)
    mean_mmhg = parts.training.newest_mmhg.mean(axis=0)
    rows = [
        _row("training mean", "", *parts.errors_mmhg(lambda examples: np.tile(mean_mmhg, (len(examples), 1)))[:2], None)
    ]
    for name, (fit, published) in _CALIBRATED.items():
        test_mmhg = fit(parts.training)(parts.test) - parts.test.newest_mmhg
        rows.append(
            _row(name, published, test_mmhg, None, fit(parts.unseen_start)(parts.unseen) - parts.unseen.newest_mmhg)
        )
    rows += [
        _row(name, published, *parts.errors_mmhg(fit(parts.training))) for name, (fit, published) in _FITTED.items()
    ]

    def train(**changes: Any) -> Any:
        return fit_keras(replace(recipe, **changes), parts.training, parts.validation)

    networks = {name: train(**changes) for name, (changes, _) in _NETWORKS.items()}
    rows += [
        _row(name, _NETWORKS[name][1], *parts.errors_mmhg(keras_predictor(model))) for name, model in networks.items()
    ]
    sbp, dbp = (keras_predictor(train(outputs=(output,))) for output in ("sbp", "dbp"))
    rows.append(
        _row("4 layers, one task each", "", *parts.errors_mmhg(lambda e: np.column_stack((sbp(e)[:, 0], dbp(e)[:, 1]))))
    )
    yield Table(
        f"Su's protocol: {len(used)} records, each cut 70/10/20 in time, so the same people train and test. Float "
        f"models of {recipe.units} units, {recipe.epochs * recipe.steps_per_epoch} steps of {recipe.batch_size}; "
        "single beats are scored. RMSE, SBP / DBP, mmHg.",
        ("model", "same people", "paper", "new people", "calibrated once"),
        rows,
    )
    if later := list(_later_rows(study, recipe, networks[_DEEPEST])):
        yield Table(
            "Later days and hours: fitted to 70 % of a person's first recording, or of its first ten minutes; the "
            "DeepRNN is the one above, fine-tuned. The paper's DeepRNN has 3.84 / 1.80 on the first day, 5.25 / 4.78 "
            "on the second, 5.80 / 5.00 on the fourth and 5.81 / 5.21 after six months. RMSE, SBP / DBP, mmHg.",
            ("scored on", "DeepRNN", "own mean", *list(_CALIBRATED)[1:], *_FITTED),
            later,
        )


def _rmse(errors_mmhg: Floats | None, digits: int = 2) -> str:
    return "" if errors_mmhg is None else pair(np.sqrt(np.mean(errors_mmhg**2, axis=0)), digits)


def _row(name: str, published: str, test_mmhg: Floats, *unseen_mmhg: Floats | None) -> list[str]:
    return [name, _rmse(test_mmhg), published, *map(_rmse, unseen_mmhg)]


def _later_rows(study: Study, recipe: DeepRnnRecipe, pretrained: Any) -> Iterator[list[str]]:
    """For people of the other sets who have an ECG, and several records or a long one."""
    candidates = [entry for entry in study.entries if entry.set_name in ("bidmc", "mimic4", "queensland")]
    if not candidates:
        return
    used, examples = gather_windows(candidates, recipe.sizes, recipe.stride_s, 10**6, study.workers)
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
        if later := [(label, part) for label, part in (*spans, *rest) if len(part) >= 20]:
            yield from _tuned_rows(
                recipe, pretrained, first, [(f"{name}, the next minutes", first.during(0.8, 1)), *later]
            )


def _tuned_rows(
    recipe: DeepRnnRecipe, pretrained: Any, first: WindowExamples, scored: Sequence[tuple[str, WindowExamples]]
) -> Iterator[list[str]]:
    training, validation = first.during(0, 0.7), first.during(0.7, 0.8)
    if min(len(training), len(validation)) < 5:
        return
    tuned = keras_predictor(fit_keras(for_tuning(recipe), training, validation, pretrained))
    predictors = [tuned, *(fit(training) for fit, _ in (*_CALIBRATED.values(), *_FITTED.values()))]
    for label, part in scored:
        yield [label, *(_rmse(predict(part) - part.newest_mmhg, 1) for predict in predictors)]
