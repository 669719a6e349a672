"""The free-running loop in floating point, and its derivatives through the feedback."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.estimators.nnoe.regressors import FULL_SCALE, LEAK_SHIFT, NnoeSettings
from sphygmo_train.models.optimize.problem import Vector
from sphygmo_train.models.perceptron import Matrix, Perceptron

KEPT = 1 - 2.0**-LEAK_SHIFT
"""The share of the pressure's distance from the centre that is left after a step."""
_CHUNK_STEPS = 25


@dataclass(frozen=True)
class Step:
    """One sample of every sequence in a batch."""

    regressors: Matrix
    hidden: Matrix
    drive: Vector
    """The network's output, from -1 to 1: what it adds to the pressure in this step."""
    level_mmhg: Vector
    """The pressure less the centre."""


def run_loop(
    network: Perceptron, settings: NnoeSettings, inputs: NDArray[np.int8], jitter: Matrix | None = None
) -> Iterator[Step]:
    """Start at rest and feed the network its own outputs. `inputs` is steps × sequences × regressors."""
    level_mmhg = np.zeros(inputs.shape[1])
    drives = np.zeros((inputs.shape[1], settings.order))
    for t, row in enumerate(inputs):
        level = np.clip(level_mmhg / settings.level_mmhg, -1, 1)
        regressors = np.column_stack((level, drives[:, :-1], row / FULL_SCALE))
        hidden = network.hidden(regressors)
        drive = np.clip(network.output(hidden) + (0 if jitter is None else jitter[t]), -1, 1)
        level_mmhg = KEPT * level_mmhg + settings.drive_mmhg * drive
        drives = np.column_stack((drive, drives[:, :-1]))
        yield Step(regressors, hidden, drive, level_mmhg)


def simulate_mmhg(network: Perceptron, settings: NnoeSettings, inputs: NDArray[np.int8]) -> Matrix:
    """The pressure before the output's moving mean, steps × sequences."""
    return np.array([step.level_mmhg for step in run_loop(network, settings, inputs)]) + settings.centre_mmhg


@dataclass(frozen=True)
class OutputErrorProblem:
    """The mean squared error of the free-running loop, in mmHg², plus weight decay.

    The true pressure is never fed in. The first `washout` steps, in which the loop settles, are not counted.
    `jitter` is noise added to the drive. It stands for int8 rounding, so that a loop which magnifies that does badly.
    """

    settings: NnoeSettings
    inputs: NDArray[np.int8]
    targets_mmhg: Matrix
    washout: int
    decay: Vector | float = 0.0
    jitter: Matrix | None = None
    every: int = 1
    """Only one step in this many is counted. Neighbouring errors are nearly equal, and counting is most of the work."""

    def loss(self, weights: Vector) -> float:
        steps = run_loop(Perceptron.from_vector(weights, self.settings.width), self.settings, self.inputs, self.jitter)
        errors_mmhg = np.array([step.level_mmhg for step in steps]) + self.settings.centre_mmhg - self.targets_mmhg
        return float(np.mean(errors_mmhg[self.washout :: self.every] ** 2) + (self.decay * weights) @ weights)

    def gradient(self, weights: Vector) -> tuple[float, Vector]:
        return self.loss(weights), 2 * self.normal_equations(weights)[1]

    def normal_equations(self, weights: Vector) -> tuple[Matrix, Vector]:
        curvature, slope = np.zeros((len(weights), len(weights))), np.zeros(len(weights))
        counted = islice(self._errors_and_derivatives(weights), self.washout, None, self.every)
        while chunk := list(islice(counted, _CHUNK_STEPS)):
            errors_mmhg, jacobian = (np.concatenate(parts, dtype=np.float32) for parts in zip(*chunk, strict=True))
            curvature += jacobian.T @ jacobian
            slope += errors_mmhg @ jacobian
        count = self.targets_mmhg[self.washout :: self.every].size
        return curvature / count + self.decay * np.eye(len(weights)), slope / count + self.decay * weights

    def _errors_and_derivatives(self, weights: Vector) -> Iterator[tuple[Vector, NDArray[np.float32]]]:
        """For each step: every sequence's error, and the derivative of its pressure by each weight.

        A weight changes the pressure directly, and also through the earlier outputs that are fed back. So the
        derivatives of those outputs are carried forward beside the loop (Nørgaard's output-error form).
        """
        settings, sequences = self.settings, self.inputs.shape[1]
        network = Perceptron.from_vector(weights, settings.width)
        # The derivatives of what is fed back: the pressure first, then a ring of the last drives.
        fed_back = np.zeros((sequences, settings.order, len(weights)), np.float32)
        gains = np.empty((sequences, 1, settings.order), np.float32)
        lags = np.arange(settings.order - 1)
        for t, step in enumerate(run_loop(network, settings, self.inputs, self.jitter)):
            of_drive, by_regressors = network.derivatives(step.regressors, step.hidden, np.float32)
            gains[:, 0, 0] = by_regressors[:, 0] * (np.abs(step.regressors[:, 0]) < 1) / settings.level_mmhg
            if len(lags):
                gains[:, 0, 1 + (t - 1 - lags) % len(lags)] = by_regressors[:, 1 : settings.order]
            of_drive += (gains @ fed_back)[:, 0]
            of_drive[np.abs(step.drive) >= 1] = 0
            if len(lags):
                fed_back[:, 1 + t % len(lags)] = of_drive
            fed_back[:, 0] = of_level = KEPT * fed_back[:, 0] + settings.drive_mmhg * of_drive
            yield step.level_mmhg + settings.centre_mmhg - self.targets_mmhg[t], of_level
