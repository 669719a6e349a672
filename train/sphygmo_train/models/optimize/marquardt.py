"""Levenberg–Marquardt, with the damping schedule of Forouzanfar et al. 2010."""

from collections.abc import Iterator

import numpy as np

from sphygmo_train.models.optimize.problem import Problem, Vector

_FIRST_DAMPING, _DAMPING_FACTOR = 1e-3, 10.0
_MIN_DAMPING, _MAX_DAMPING = 1e-12, 1e10


def levenberg_marquardt(problem: Problem, weights: Vector) -> Iterator[Vector]:
    loss, damping = problem.loss(weights), _FIRST_DAMPING
    while True:
        curvature, slope = problem.normal_equations(weights)
        while True:
            if damping > _MAX_DAMPING:
                return
            trial = weights - np.linalg.solve(curvature + damping * np.eye(len(weights)), slope)
            trial_loss = problem.loss(trial)
            if trial_loss < loss:
                break
            damping *= _DAMPING_FACTOR
        weights, loss, damping = trial, trial_loss, max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
        yield weights
