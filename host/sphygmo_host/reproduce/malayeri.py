"""The tables of Malayeri and Khodabakhshi 2022: convolutional networks on the PPG and on its recurrence plot."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sphygmo_host.reproduce.runs import Run
from sphygmo_host.reproduce.study import Parts, Strangers, Study
from sphygmo_host.table import Table, pair
from sphygmo_train.examples.windows import gather_windows
from sphygmo_train.models.comparison_models import Predictor, own_mean, training_mean
from sphygmo_train.models.deep.recipes import CnnRecipe
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.scores import measure_errors

_RECORDS, _STRANGERS, _MOST_EXAMPLES, _SEGMENT_S = 200, 40, 120_000, 3
_EPOCHS, _QUICK_STEPS, _FULL_STEPS = 20, 30, 1600
"""The steps are those of one epoch."""
_SEEDS = (1, 2, 3)
_LEAN_1D = {"filters_1d": (16, 32, 48, 64), "strides_1d": (2, 2, 2)}
_LEAN_2D = {"filters_2d": (8, 16, 16, 32, 32, 32, 32), "strides_2d": (4, 2)}
_LEAN: dict[str, dict[str, Any]] = {"cnn-1d": _LEAN_1D, "cnn-2d": _LEAN_2D, "concat-cnn": _LEAN_1D | _LEAN_2D}
_WIDE: dict[str, Any] = _LEAN_1D | {"filters_1d": (32, 64, 96, 128), "dense_units": 384, "pace_spread": 0.06}
_TRAINING: dict[str, Any] = {
    "segment": "ppg_derivatives",
    "dense_units": 256,
    "normalise_dense": True,
    "dropout": 0.1,
    "loss": "absolute",
    "level_weight": 1.0,
    "batch_size": 100,
    "learning_rate": 0.01,
    "warmup_share": 0.1,
    "l2": 0.0,
    "decoupled_decay": 0.1,
    "epochs": _EPOCHS,
}


@dataclass(frozen=True)
class _Row:
    recipe: str
    published_mae: str = ""
    published_sd: str = ""
    plot_size: int = 88
    seed: int = 1
    short: bool = False
    """A short run has an eighth of the steps. The comparisons that need many runs use these."""
    wide: bool = False
    """A wide run has twice the 1-D filters. Its training segments are stretched in time, which the paper's are not."""
    shuffled: bool = False
    in_int8: bool = False

    @property
    def name(self) -> str:
        """The run's name, which `--only` takes."""
        plot, seed = f"-plot{self.plot_size}" * (self.plot_size != 88), f"-seed{self.seed}" * (self.seed != 1)
        return self.recipe + "-short" * self.short + "-wide" * self.wide + plot + seed + "-shuffled" * self.shuffled


_ROWS = (
    _Row("cnn-1d", "3.92 / 2.10", "6.35 / 2.84", in_int8=True),
    *(_Row("cnn-1d", short=True, seed=seed) for seed in _SEEDS),
    _Row("cnn-1d", short=True, shuffled=True),
    _Row("cnn-1d", shuffled=True),
    _Row("concat-cnn", "3.05 / 1.58", "5.26 / 2.60", in_int8=True),
    _Row("concat-cnn", "3.05 / 1.58", "5.26 / 2.60", wide=True, in_int8=True),
    *(_Row("concat-cnn", short=True, seed=seed) for seed in _SEEDS),
    _Row("concat-cnn", "3.63 / 1.84", "6.16 / 2.97", short=True, plot_size=60),
    _Row("concat-cnn", "3.31 / 1.85", "5.53 / 2.87", short=True, plot_size=100),
    _Row("cnn-2d", short=True),
    _Row("cnn-2d", "5.99 / 2.70", "9.14 / 4.00"),
)
_HEADER = ("model", "MAE", "paper", "SD", "paper", "ME", "R", "R²", "BHS", "new people: MAE", "calibrated once")


def tables(study: Study) -> Iterator[Table]:
    @lru_cache(maxsize=1)
    def examples(sizes: tuple[tuple[str, int], ...]) -> tuple[dict[bool, Parts], Strangers]:
        """The parts, by whether they are shuffled. Only one set is held at a time, since the plots are large."""
        seen = gather_windows(study.records("train", _RECORDS), dict(sizes), 1, _MOST_EXAMPLES, study.workers)[1]
        unseen = gather_windows(study.records("test", _STRANGERS), dict(sizes), 3, 16_000, study.workers)[1]
        return {False: Parts.in_time(seen, _SEGMENT_S), True: Parts.shuffled(seen)}, Strangers.of(unseen)

    steps, cells = study.steps(_QUICK_STEPS, _FULL_STEPS), []
    curves: dict[str, Run] = {}
    for row in _ROWS:
        row_steps = max(steps // 8, 1) if row.short else steps
        changes: dict[str, Any] = _TRAINING | {
            "plot_size": row.plot_size,
            "seed": row.seed,
            "steps_per_epoch": row_steps,
        }
        recipe = study.recipe(row.recipe, CnnRecipe, _LEAN[row.recipe], **changes | (_WIDE if row.wide else {}))
        if study.runs.is_passed_over(row.name):
            continue
        splits, strangers = examples(tuple(recipe.sizes.items()))
        parts = splits[row.shuffled]
        if (run := study.runs.window_model(row.name, recipe, parts.training, parts.validation)) is None:
            continue
        cells.append(_cells(row.name, parts, strangers, run.predict, row.published_mae, row.published_sd))
        if row.in_int8:
            cells.append(_cells(f"{row.name}, in int8", parts, strangers, run.predict_int8))
        if not row.short:
            curves[row.name] = run
    splits, strangers = examples(
        tuple(study.recipe("cnn-1d", CnnRecipe, {}, segment=_TRAINING["segment"]).sizes.items())
    )
    for shuffled, parts in splits.items():
        name = "each record's own mean" + ", shuffled" * shuffled
        cells.append(_cells(name, parts, None, own_mean(parts.training)))
    cells.append(_cells("the training mean", splits[False], strangers, training_mean(splits[False].training)))
    if curves:
        study.draw_curves("malayeri", curves, "mean absolute error, in units of 20 mmHg")
    yield Table(
        f"Malayeri's protocol: {len(np.unique(splits[False].training.record))} records, each cut 70/10/20 in time "
        f"unless the row says shuffled, so the same people train and test. {_EPOCHS * steps} steps of 100 segments, "
        "and an eighth of that in a short run; each segment is scored. Calibrated once, the training mean is the "
        "calibration held. SBP / DBP, mmHg.",
        _HEADER,
        cells,
    )


def _cells(
    name: str, parts: Parts, strangers: Strangers | None, predict: Predictor, mae: str = "", sd: str = ""
) -> list[str]:
    errors_mmhg = parts.errors_mmhg(predict)
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = measure_errors(parts.test.newest_mmhg + errors_mmhg, parts.test.newest_mmhg)
    new = [pair(np.abs(mmhg).mean(axis=0), 2) for mmhg in strangers.errors_mmhg(predict)] if strangers else ["", ""]
    return [
        name,
        *(pair(errors.mae_mmhg, 2), mae, pair(errors.sd_mmhg, 2), sd),
        *(pair(values, 2) for values in (errors.me_mmhg, errors.r, errors.r2)),
        " / ".join(map(grades.bhs_grade, errors_mmhg.T)),
        *new,
    ]
