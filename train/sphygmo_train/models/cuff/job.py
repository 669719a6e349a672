"""One run of `sphygmo train` for the cuff networks: on simulated sweeps, or on the user's recordings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.cuff.methods import ROLES, DistanceScale, FfnnSettings
from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import build
from sphygmo_train.float_model import Trained
from sphygmo_train.models.cuff.cases import Case
from sphygmo_train.models.cuff.fit import Schedule, arrange, fit_pair
from sphygmo_train.models.optimize.problem import Vector
from sphygmo_train.models.optimize.trainers import TRAINERS
from sphygmo_train.models.perceptron import Perceptron
from sphygmo_train.models.recipe import Recipe
from sphygmo_train.models.start import Start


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


def train_cuff(
    recipe: CuffRecipe, training: Sequence[Case], validation: Sequence[Case], label: str, start: Start | None = None
) -> Trained:
    """With `start`, the scores also have that model's errors on the same validation sweeps."""
    schedule = Schedule(TRAINERS[recipe.trainer], recipe.hidden_units, recipe.patience, recipe.max_iterations)
    tuned, scores = [], {}
    if start is not None:
        before = build(FfnnSettings, start.card.settings, f"the settings of model {start.card.name}")
        tuned = list(zip((before.sbp, before.dbp), (start.perceptron_weights(r, r) for r in ROLES), strict=True))
        scores = _scores("untuned", tuned, validation)
    sbp, dbp = fit_pair(schedule, training, validation, np.random.default_rng(recipe.seed), tuned)
    scores |= _scores(label, [(network.scale, network.fit.weights) for network in (sbp, dbp)], validation)
    arrays = {
        "sbp": sbp.fit.weights,
        "dbp": dbp.fit.weights,
        "typical_inputs": arrange(training)[0],
        "check_inputs": arrange(validation)[0],
    }
    return Trained((Signal.CUFF,), asdict(FfnnSettings(sbp.scale, dbp.scale)), scores, arrays)


def _scores(label: str, networks: Sequence[tuple[DistanceScale, Vector]], cases: Sequence[Case]) -> dict[str, float]:
    inputs, distances_mmhg = arrange(cases)
    scores = {}
    for role, (scale, weights), true_mmhg in zip(ROLES, networks, distances_mmhg.T, strict=True):
        network = Perceptron.from_vector(weights, inputs.shape[1])
        said_mmhg = scale.centre_mmhg + scale.unit_mmhg * network.output(network.hidden(inputs))
        scores[f"{label}_validation_{role}_mae_mmhg"] = round(float(np.abs(said_mmhg - true_mmhg).mean()), 2)
    return scores
