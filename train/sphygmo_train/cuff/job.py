"""One run of `sphygmo train` for the cuff networks: on simulated sweeps, or on the user's recordings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff.methods import ROLES, FfnnSettings
from sphygmo_edge.errors import InputError
from sphygmo_edge.manifest import Provenance
from sphygmo_train.cuff.cases import Case, read_cases, simulate_cases
from sphygmo_train.cuff.fit import Schedule, arrange, fit_pair, split_people
from sphygmo_train.float_model import Card, FloatModel
from sphygmo_train.index import Entry, select_entries
from sphygmo_train.optimize.trainers import TRAINERS


@dataclass(frozen=True)
class CuffRecipe:
    name: str
    kind: Literal["cuff-ffnn"]
    description: str
    seed: int
    sets: tuple[str, ...]
    credit: str
    sweeps_per_record: int
    trainer: str
    hidden_units: int
    max_iterations: int
    patience: int

    def __post_init__(self) -> None:
        if self.trainer not in TRAINERS:
            raise InputError(f"trainer must be one of {', '.join(TRAINERS)}")
        if min(self.sweeps_per_record, self.hidden_units, self.max_iterations, self.patience, self.seed + 1) < 1:
            raise InputError("the counts must be at least 1, and the seed cannot be negative")


def train_on_simulation(recipe: CuffRecipe, entries: list[Entry]) -> FloatModel:
    training, validation = (
        simulate_cases(select_entries(entries, list(recipe.sets), split), recipe.sweeps_per_record, recipe.seed)
        for split in ("train", "validation")
    )
    return _train(recipe, training, validation, recipe.credit, "simulated")


def train_on_recordings(recipe: CuffRecipe, index: Path) -> FloatModel:
    training, validation = split_people(read_cases(index), np.random.default_rng(recipe.seed))
    return _train(recipe, training, validation, f"the cuff recordings of {index.name}", "recorded")


def _train(
    recipe: CuffRecipe, training: Sequence[Case], validation: Sequence[Case], credit: str, label: str
) -> FloatModel:
    schedule = Schedule(TRAINERS[recipe.trainer], recipe.hidden_units, recipe.patience, recipe.max_iterations)
    sbp, dbp = fit_pair(schedule, training, validation, np.random.default_rng(recipe.seed))
    errors_mmhg = [
        (sbp.pressure_mmhg(case.envelope) - case.sbp_mmhg, dbp.pressure_mmhg(case.envelope) - case.dbp_mmhg)
        for case in validation
        if case.envelope is not None
    ]
    maes_mmhg = np.abs(errors_mmhg).mean(axis=0).round(2).tolist()
    scores = {f"{label}_validation_{role}_mae_mmhg": mae_mmhg for role, mae_mmhg in zip(ROLES, maes_mmhg, strict=True)}
    people = tuple(sorted({case.person for case in (*training, *validation)}))
    provenance = Provenance(credit, len(training), len(validation), people, asdict(recipe))
    settings = asdict(FfnnSettings(sbp.scale, dbp.scale))
    card = Card(recipe.name, recipe.kind, recipe.description, (Signal.CUFF,), settings, provenance, scores)
    inputs = {"typical_inputs": arrange(training)[0], "check_inputs": arrange(validation)[0]}
    return FloatModel(card, {"sbp": sbp.fit.weights, "dbp": dbp.fit.weights, **inputs})
