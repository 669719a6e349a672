"""One run of `sphygmo train` for the cuff networks: on simulated sweeps, or on the user's recordings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff.methods import ROLES, FfnnSettings
from sphygmo_edge.errors import InputError
from sphygmo_train.float_model import Trained
from sphygmo_train.models.cuff.cases import Case
from sphygmo_train.models.cuff.fit import Schedule, arrange, fit_pair
from sphygmo_train.models.optimize.trainers import TRAINERS
from sphygmo_train.models.recipe import Recipe


@dataclass(frozen=True)
class CuffRecipe(Recipe):
    sweeps_per_record: int
    trainer: str
    hidden_units: int
    max_iterations: int
    patience: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trainer not in TRAINERS:
            raise InputError(f"trainer must be one of {', '.join(TRAINERS)}")


def train_cuff(recipe: CuffRecipe, training: Sequence[Case], validation: Sequence[Case], label: str) -> Trained:
    schedule = Schedule(TRAINERS[recipe.trainer], recipe.hidden_units, recipe.patience, recipe.max_iterations)
    sbp, dbp = fit_pair(schedule, training, validation, np.random.default_rng(recipe.seed))
    errors_mmhg = [
        (sbp.pressure_mmhg(case.envelope) - case.sbp_mmhg, dbp.pressure_mmhg(case.envelope) - case.dbp_mmhg)
        for case in validation
        if case.envelope is not None
    ]
    maes_mmhg = np.abs(errors_mmhg).mean(axis=0).round(2).tolist()
    scores = {f"{label}_validation_{role}_mae_mmhg": mae_mmhg for role, mae_mmhg in zip(ROLES, maes_mmhg, strict=True)}
    arrays = {
        "sbp": sbp.fit.weights,
        "dbp": dbp.fit.weights,
        "typical_inputs": arrange(training)[0],
        "check_inputs": arrange(validation)[0],
    }
    return Trained((Signal.CUFF,), asdict(FfnnSettings(sbp.scale, dbp.scale)), scores, arrays)
