"""What the reproductions share: the budget, the choice of records, and the ways of splitting them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from sphygmo_edge.cuff_reading import CALIBRATION_SPAN_S
from sphygmo_edge.errors import InputError
from sphygmo_host.reproduce.runs import Run, Runs
from sphygmo_train.data.index import Entry, select_entries
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.examples.windows import WindowExamples
from sphygmo_train.figures import save_figure
from sphygmo_train.models.comparison_models import Predictor
from sphygmo_train.models.jobs import build_recipe
from sphygmo_train.models.recipe import Recipe, read_recipe

R = TypeVar("R", bound=Recipe)
_SHARES = (0.7, 0.1, 0.2)
"""Of the examples that train, validate and test, in the papers of Su and of Malayeri."""
_STEADY_RECORD_S, _BELIEVABLE_SHARE = 480, 0.9


@dataclass(frozen=True)
class Study:
    entries: list[Entry]
    set_name: str
    runs: Runs
    workers: Workers
    full: bool = False
    """Whether to make the long runs behind the published tables, or quick ones."""
    budget: float = 1.0
    """Multiplies the training steps."""
    full_size: bool = False
    """Whether the networks have their recipes' full sizes."""

    def recipe(self, name: str, shape: type[R], lean: Mapping[str, Any], one_record: bool = False, **changes: Any) -> R:
        """A shipped recipe with `changes`. Unless the study is at full size, it also has the `lean` sizes."""
        recipe = build_recipe(read_recipe(name, full_size=True, one_record=one_record), f"recipe {name}")
        assert isinstance(recipe, shape)
        return replace(recipe, **({} if self.full_size else dict(lean)) | changes)

    def steps(self, quick: int, full: int) -> int:
        return max(round((full if self.full else quick) * self.budget), 1)

    def records(self, split: str, most: int) -> list[Entry]:
        return spread(select_entries(self.entries, [self.set_name], split), most)

    def steadiest(self, split: str, most: int, one_a_person: bool = False) -> list[Entry]:
        """The records of 8 minutes or more whose SBP varies least. The rule looks at the arterial line alone."""
        entries = select_entries(self.entries, [self.set_name], split)
        sds_mmhg = dict(self.workers.map(_sbp_sd_mmhg, entries, "finding steady records"))
        chosen: dict[object, Entry] = {}
        for entry in sorted((e for e in sds_mmhg if np.isfinite(sds_mmhg[e])), key=sds_mmhg.__getitem__):
            chosen.setdefault(entry.person if one_a_person else entry, entry)
        return list(chosen.values())[:most]

    def draw_curves(self, paper: str, runs: Mapping[str, Run], loss: str) -> None:
        """Save the runs' learning curves together, as PAPER.png in the folder of the runs."""
        figure = Figure(figsize=(7.5, 4), layout="constrained")
        axes = figure.subplots()
        for name, run in runs.items():
            run.curve.draw(axes, name)
        axes.set(xlabel="step", ylabel=loss, title="Validation (solid) and training (dotted)")
        # The first steps' losses are so large that they would flatten the rest.
        axes.set_ylim(0, 2.5 * max(np.median(run.curve.validation_losses) for run in runs.values()))
        axes.grid(alpha=0.3)
        axes.legend()
        save_figure(figure, self.runs.folder / f"{paper}.png")


def _sbp_sd_mmhg(entry: Entry) -> float:
    """Over the record's 10 s windows. It is infinite for a short record, or one whose arterial line is often bad."""
    sbp_mmhg = load_prepared(entry.path).windows_mmhg[:, 0]
    if len(sbp_mmhg) * WINDOW_S < _STEADY_RECORD_S or np.isfinite(sbp_mmhg).mean() < _BELIEVABLE_SHARE:
        return np.inf
    return float(np.nanstd(sbp_mmhg))


def spread(entries: Sequence[Entry], most: int) -> list[Entry]:
    """At most `most` of the entries, evenly spaced."""
    return [entries[i] for i in np.linspace(0, len(entries) - 1, min(most, len(entries))).astype(int)]


@dataclass(frozen=True)
class Parts:
    """The examples of the same records, split 70/10/20."""

    training: WindowExamples
    validation: WindowExamples
    test: WindowExamples

    def __post_init__(self) -> None:
        if not (len(self.training) and len(self.validation) and len(self.test)):
            raise InputError("the records are too short to be split into parts that train, validate and test")

    @classmethod
    def in_time(cls, examples: WindowExamples, window_s: float) -> "Parts":
        """Cut each record in time, as the papers say that they did. A window that spans a cut is left out."""
        first, second = _SHARES[0], 1 - _SHARES[2]
        return cls(
            examples.during(0, first), examples.during(first, second, window_s), examples.during(second, 1, window_s)
        )

    @classmethod
    def shuffled(cls, examples: WindowExamples) -> "Parts":
        """Shuffle before the split, so that a test example's neighbours in time are trained on."""
        return cls(*examples.shuffled_parts(_SHARES, seed=0))

    def errors_mmhg(self, predict: Predictor) -> Floats:
        return predict(self.test) - self.test.newest_mmhg


@dataclass(frozen=True)
class Strangers:
    """The examples of records that no model trained on. The first 30 s of each stand for its calibration."""

    start: WindowExamples
    rest: WindowExamples

    @classmethod
    def of(cls, examples: WindowExamples) -> "Strangers":
        early = examples.since_start_s <= CALIBRATION_SPAN_S
        return cls(examples.take(early), examples.take(~early))

    def errors_mmhg(self, predict: Predictor) -> tuple[Floats, Floats]:
        """The errors with no calibration, and the errors less each record's mean error at its start."""
        start, rest = (predict(part) - part.newest_mmhg for part in (self.start, self.rest))
        return rest, rest - self.start.record_means(start, self.rest)
