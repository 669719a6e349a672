"""What the reproductions share: budgets, and scoring under a paper's protocol and on new people."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sphygmo_edge.calibration import CALIBRATION_SPAN_S
from sphygmo_train.data.index import Entry, select_entries
from sphygmo_train.data.reference import Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.windows import WindowExamples
from sphygmo_train.models.comparison_models import Predictor
from sphygmo_train.models.deep.recipes import CnnRecipe, DeepRnnRecipe
from sphygmo_train.models.jobs import build_recipe
from sphygmo_train.models.recipe import Recipe, read_recipe

R = TypeVar("R", bound=Recipe)


@dataclass(frozen=True)
class Study:
    entries: list[Entry]
    set_name: str
    budget: float
    """Multiplies the training steps."""
    full_size: bool
    workers: Workers

    def recipe(self, name: str, shape: type[R], **changes: Any) -> R:
        recipe = build_recipe(read_recipe(name, self.full_size), f"recipe {name}")
        assert isinstance(recipe, shape)
        return replace(recipe, **changes)

    def steps(self, count: int) -> int:
        return max(round(count * self.budget), 1)

    def records(self, split: str, most: int) -> list[Entry]:
        return spread(select_entries(self.entries, [self.set_name], split), most)


def spread(entries: Sequence[Entry], most: int) -> list[Entry]:
    return [entries[i] for i in np.linspace(0, len(entries) - 1, min(most, len(entries))).astype(int)]


@dataclass(frozen=True)
class Parts:
    """Each record cut 70/10/20 in time, and records of other people, split at their calibration."""

    training: WindowExamples
    validation: WindowExamples
    test: WindowExamples
    unseen_start: WindowExamples
    unseen: WindowExamples

    @classmethod
    def cut(cls, seen: WindowExamples, unseen: WindowExamples, gap_s: float) -> "Parts":
        early = unseen.since_start_s <= CALIBRATION_SPAN_S
        shares = (seen.during(0, 0.7), seen.during(0.7, 0.8, gap_s), seen.during(0.8, 1, gap_s))
        return cls(*shares, unseen.take(early), unseen.take(~early))

    def errors_mmhg(self, predict: Predictor) -> tuple[Floats, Floats, Floats]:
        """On the test parts; on new people; and on new people, less the error in their first 30 s."""
        test, start, unseen = (predict(part) - part.newest_mmhg for part in (self.test, self.unseen_start, self.unseen))
        return test, unseen, unseen - self.unseen_start.record_means(start, self.unseen)


def fit_keras(
    recipe: DeepRnnRecipe | CnnRecipe, training: WindowExamples, validation: WindowExamples, start: Any = None
) -> Any:
    from sphygmo_train.models.deep.window_job import fit_window_model

    with tempfile.TemporaryDirectory() as folder:
        return fit_window_model(recipe, training, validation, Path(folder), start)


def keras_predictor(model: Any) -> Predictor:
    from sphygmo_train.models.deep.window_job import newest_pressures_mmhg

    return lambda examples: newest_pressures_mmhg(model, examples)[:, :2]
