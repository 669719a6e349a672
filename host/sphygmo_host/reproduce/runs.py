"""The training runs of a reproduction. Each has its own folder, so that a stopped reproduction resumes."""

import hashlib
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.estimators import deeprnn
from sphygmo_edge.estimators.declared import declared_network
from sphygmo_edge.estimators.inputs.sample_windows import real_values
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.inference.manifest import FILE_NAME as MANIFEST_NAME
from sphygmo_edge.inference.manifest import Card, Provenance
from sphygmo_quantize.converter import Scheme
from sphygmo_quantize.kinds import quantize_models
from sphygmo_quantize.writer import write_bundle
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.windows import WindowExamples
from sphygmo_train.float_model import FILE_NAME, FloatModel, Trained, load_float_model
from sphygmo_train.models.deep.recipes import CnnRecipe, DeepRnnRecipe
from sphygmo_train.models.learning_curve import LearningCurve
from sphygmo_train.models.recipe import Recipe
from sphygmo_train.models.start import load_start

_BUNDLE = "bundle"
_ROWS = 256
"""The int8 model is given this many examples at a time, since in float they take eight times the room."""


@dataclass(frozen=True)
class Run:
    """A finished run. Its folder is one that `sphygmo train` could have written."""

    folder: Path

    @cached_property
    def float_model(self) -> FloatModel:
        return load_float_model(self.folder)

    @cached_property
    def keras_model(self) -> Any:
        from sphygmo_train.models.deep.backend import unpack_model

        return unpack_model(self.float_model.arrays["keras"])

    @property
    def curve(self) -> LearningCurve:
        return LearningCurve.load(self.folder)

    @cached_property
    def bundle(self) -> Bundle:
        """The model in int8."""
        write_bundles([self])
        return load_bundle(self.folder / _BUNDLE)

    def predict(self, examples: WindowExamples) -> Floats:
        """SBP and DBP from a float model over trailing windows."""
        from sphygmo_train.models.deep.window_job import newest_pressures_mmhg

        return newest_pressures_mmhg(self.keras_model, examples)[:, :2]

    def predict_int8(self, examples: WindowExamples) -> Floats:
        """The same from the int8 files, run by the device's own code."""
        networks = self.bundle.networks
        if self.bundle.manifest.kind == "deeprnn":
            predict = deeprnn.two_passes(networks[deeprnn.BACKWARD_ROLE], networks[deeprnn.FORWARD_ROLE])
        else:
            predict = declared_network(self.bundle).predict_mmhg
        parts = (examples.take(rows) for rows in np.array_split(np.arange(len(examples)), -(-len(examples) // _ROWS)))
        return np.vstack([predict({n: real_values(c) for n, c in part.inputs.items()})[:, :2] for part in parts])


@dataclass(frozen=True)
class Runs:
    folder: Path
    only: tuple[str, ...] = ()
    """Patterns such as "cnn-*". If there are any, a run whose name matches none of them is not trained."""

    def place(self, name: str, recipe: Recipe, *data: object) -> Run | None:
        """Where the run with this recipe and data belongs, or `None` if it is neither finished nor wanted.

        `data` must change whenever the examples do, so that a run on other examples is never taken for this one.
        """
        digest = hashlib.sha256(repr((recipe, data)).encode()).hexdigest()
        run = Run(self.folder / f"{_folder_name(name)}-{digest[:8]}")
        if is_finished(run) or self._is_wanted(name):
            return run
        print(f"not run: {name}", file=sys.stderr)
        return None

    def is_passed_over(self, name: str) -> bool:
        """Whether a run is not wanted and was never begun, so that its examples need not be made."""
        if self._is_wanted(name) or any(self.folder.glob(f"{_folder_name(name)}-{'[0-9a-f]' * 8}")):
            return False
        print(f"not run: {name}", file=sys.stderr)
        return True

    def _is_wanted(self, name: str) -> bool:
        return not self.only or any(fnmatchcase(name, pattern) for pattern in self.only)

    def window_model(
        self,
        name: str,
        recipe: DeepRnnRecipe | CnnRecipe,
        training: WindowExamples,
        validation: WindowExamples,
        start: Run | None = None,
    ) -> Run | None:
        """Train a DeepRNN or a CNN unless that has been done. With `start`, that run's model is fine-tuned."""
        sums = [int(codes.sum(dtype=np.int64)) for codes in training.inputs.values()]
        sums.append(int(validation.targets_mmhg.sum(dtype=np.float64)))
        run = self.place(name, recipe, sums, start and start.folder.name)
        if run is not None and not is_finished(run):
            from sphygmo_train.models.deep.window_job import train_window_model

            print(f"training: {name}", file=sys.stderr)
            trained = train_window_model(
                recipe, training, validation, run.folder, load_start(start.folder) if start else None
            )
            finish(run, recipe, trained, len(np.unique(training.record)))
        return run


def _folder_name(name: str) -> str:
    return re.sub(r"[^a-zA-Z0-9_-]", "_", name)


def is_finished(run: Run) -> bool:
    return (run.folder / FILE_NAME).is_file()


def write_bundles(runs: Sequence[Run]) -> None:
    """Quantize the runs that have no bundle yet. None is refused for its error, since that is what is measured."""
    if missing := [run for run in runs if not (run.folder / _BUNDLE / MANIFEST_NAME).is_file()]:
        for run, quantized in zip(
            missing, quantize_models([run.float_model for run in missing], Scheme()), strict=True
        ):
            write_bundle(run.float_model.card, quantized, run.folder / _BUNDLE, {})


def finish(run: Run, recipe: Recipe, trained: Trained, records: int) -> None:
    """Save the float model, which marks the run as finished."""
    provenance = Provenance("the records of a `sphygmo reproduce` run", records, records, (), asdict(recipe))
    scores = {name: round(float(value), 2) for name, value in trained.scores.items() if np.isfinite(value)}
    card = Card(recipe.name, recipe.kind, recipe.description, trained.signals, trained.settings, provenance, scores)
    FloatModel(card, trained.arrays).save(run.folder)
