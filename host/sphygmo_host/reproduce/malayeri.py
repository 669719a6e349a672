"""Tables 1, 2 and 5 of Malayeri and Khodabakhshi 2022."""

from collections.abc import Iterator

import numpy as np

from sphygmo_host.reproduce.study import Parts, Study, fit_keras, keras_predictor
from sphygmo_host.table import Table, pair
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import gather_windows
from sphygmo_train.models.comparison_models import own_mean
from sphygmo_train.models.deep.recipes import CnnRecipe
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.scores import measure_errors

_RECORDS, _UNSEEN_RECORDS, _STRIDE_S, _SEGMENT_S = 200, 40, 3, 3
_EPOCHS, _STEPS = 10, 200
_MODELS = (
    ("cnn-1d", 88, "3.92 / 2.10", "6.35 / 2.84"),
    ("cnn-2d", 88, "5.99 / 2.70", "9.14 / 4.00"),
    ("concat-cnn", 88, "3.05 / 1.58", "5.26 / 2.60"),
    ("concat-cnn", 60, "3.63 / 1.84", "6.16 / 2.97"),
    ("concat-cnn", 100, "3.31 / 1.85", "5.53 / 2.87"),
)
_HEADER = ("model", "MAE", "paper", "SD", "paper", "ME", "R", "R²", "BHS", "new people: MAE", "calibrated once")


def tables(study: Study) -> Iterator[Table]:
    rows = []
    for name, plot_size, *published in _MODELS:
        changes = {
            "plot_size": plot_size,
            "level_weight": 1.0,
            "epochs": _EPOCHS,
            "steps_per_epoch": study.steps(_STEPS),
        }
        recipe = study.recipe(name, CnnRecipe, **changes)
        used, seen = gather_windows(study.records("train", _RECORDS), recipe.sizes, _STRIDE_S, 80_000, study.workers)
        unseen = gather_windows(study.records("test", _UNSEEN_RECORDS), recipe.sizes, _STRIDE_S, 16_000, study.workers)[
            1
        ]
        parts = Parts.cut(seen, unseen, _SEGMENT_S)
        errors_mmhg = parts.errors_mmhg(keras_predictor(fit_keras(recipe, parts.training, parts.validation)))
        rows.append(_row(name if name == "cnn-1d" else f"{name}, {plot_size}", parts, errors_mmhg, *published))
    truth_mmhg, unseen_mmhg = parts.test.newest_mmhg, parts.unseen.newest_mmhg
    baseline_mmhg = (
        own_mean(parts.training)(parts.test) - truth_mmhg,
        parts.training.newest_mmhg.mean(axis=0) - unseen_mmhg,
        own_mean(parts.unseen_start)(parts.unseen) - unseen_mmhg,
    )
    rows.append(_row("no model", parts, baseline_mmhg))
    yield Table(
        f"Malayeri's protocol: {len(used)} records, each cut 70/10/20 in time, so the same people train and test. "
        f"Float models, {recipe.epochs * recipe.steps_per_epoch} steps of {recipe.batch_size}; each segment is "
        "scored. With no model, the guess is each record's own training mean; for new people the training mean, or "
        "the calibration held. SBP / DBP, mmHg.",
        _HEADER,
        rows,
    )


def _row(name: str, parts: Parts, errors_mmhg: tuple[Floats, Floats, Floats], mae: str = "", sd: str = "") -> list[str]:
    test_mmhg, *unseen_mmhg = errors_mmhg
    errors = measure_errors(parts.test.newest_mmhg + test_mmhg, parts.test.newest_mmhg)
    return [
        name,
        *(pair(errors.mae_mmhg, 2), mae, pair(errors.sd_mmhg, 2), sd),
        *(pair(values, 2) for values in (errors.me_mmhg, errors.r, errors.r2)),
        " / ".join(map(grades.bhs_grade, test_mmhg.T)),
        *(pair(np.abs(mmhg).mean(axis=0), 2) for mmhg in unseen_mmhg),
    ]
