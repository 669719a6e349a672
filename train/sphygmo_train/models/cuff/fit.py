"""Training the pair of networks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.cuff.envelope import POINTS, Envelope
from sphygmo_edge.cuff.methods import DistanceScale, network_inputs
from sphygmo_edge.errors import InputError
from sphygmo_train.models.cuff.cases import Case
from sphygmo_train.models.optimize.problem import Fit, Trainer, Vector, fit_with_early_stopping
from sphygmo_train.models.perceptron import Matrix, Perceptron, RegressionProblem, random_weights


@dataclass(frozen=True)
class Schedule:
    trainer: Trainer
    hidden_units: int = 5
    patience: int = 100
    max_iterations: int = 1000


@dataclass(frozen=True)
class FittedNetwork:
    scale: DistanceScale
    fit: Fit
    time_s: float

    def pressure_mmhg(self, envelope: Envelope) -> float:
        network = Perceptron.from_vector(self.fit.weights, POINTS)
        output = network.output(network.hidden(network_inputs(envelope)[None])).item()
        return envelope.peak_mmhg + self.scale.centre_mmhg + self.scale.unit_mmhg * output


def arrange(cases: Sequence[Case]) -> tuple[Matrix, Matrix]:
    """The inputs, and the distances of SBP and DBP from the envelope's peak, of the sweeps that were not refused."""
    usable = [(case, case.envelope) for case in cases if case.envelope is not None]
    if not usable:
        raise InputError("too few usable sweeps to train on")
    distances_mmhg = [(c.sbp_mmhg - envelope.peak_mmhg, c.dbp_mmhg - envelope.peak_mmhg) for c, envelope in usable]
    return np.array([network_inputs(envelope) for _, envelope in usable]), np.array(distances_mmhg)


def split_people(cases: Sequence[Case], seed: int | np.random.Generator) -> tuple[list[Case], list[Case]]:
    """Four fifths of the people to train on, and the rest to stop the training."""
    people = sorted({case.person for case in cases if case.envelope is not None})
    if len(people) < 2:
        raise InputError("training needs usable sweeps of at least two people")
    stopping = set(np.random.default_rng(seed).permutation(people)[: max(round(len(people) / 5), 1)].tolist())
    return [c for c in cases if c.person not in stopping], [c for c in cases if c.person in stopping]


def fit_pair(
    schedule: Schedule,
    training: Sequence[Case],
    validation: Sequence[Case],
    rng: np.random.Generator,
    tuned: Sequence[tuple[DistanceScale, Vector]] = (),
) -> list[FittedNetwork]:
    """Train the network for SBP and the one for DBP, and give them in that order.

    `tuned` has the scale and the weights that each starts from, if it is not to start at random.
    """
    (inputs, distances_mmhg), (check_inputs, check_mmhg) = arrange(training), arrange(validation)

    def fit_one(side: int) -> FittedNetwork:
        targets_mmhg, check_targets_mmhg = distances_mmhg[:, side], check_mmhg[:, side]
        centre_mmhg, unit_mmhg = round(float(targets_mmhg.mean()), 2), round(2 * float(targets_mmhg.std()), 2) or 1.0
        start = random_weights(POINTS, schedule.hidden_units, rng)
        if tuned:
            scale, start = tuned[side]
            centre_mmhg, unit_mmhg = scale.centre_mmhg, scale.unit_mmhg
        problem = RegressionProblem(inputs, (targets_mmhg - centre_mmhg) / unit_mmhg)
        check = RegressionProblem(check_inputs, (check_targets_mmhg - centre_mmhg) / unit_mmhg)
        started_s = time.process_time()
        steps = schedule.trainer(problem, start)
        fit = fit_with_early_stopping(
            steps, start, check.loss, patience=schedule.patience, max_iterations=schedule.max_iterations
        )
        return FittedNetwork(DistanceScale(centre_mmhg, unit_mmhg), fit, time.process_time() - started_s)

    return [fit_one(0), fit_one(1)]
