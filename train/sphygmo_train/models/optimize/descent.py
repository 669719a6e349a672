"""The three steepest-descent trainers of Forouzanfar et al. 2010, with its settings."""

from collections.abc import Iterator

import numpy as np

from sphygmo_train.models.optimize.problem import Problem, Vector

_FIRST_RATE, _RATE_UP, _RATE_DOWN, _TOLERATED_RISE = 0.01, 1.05, 0.7, 1.04
_FIRST_STEP, _STEP_UP, _STEP_DOWN = 0.07, 1.05, 0.8
_MAX_STEP = 50.0
"""This limit is our choice; the paper gives none."""


def variable_rate(problem: Problem, weights: Vector, momentum: float = 0.0) -> Iterator[Vector]:
    """A step that raises the loss by more than 4 % is taken back, and its momentum with it."""
    rate, change = _FIRST_RATE, np.zeros_like(weights)
    loss, gradient = problem.gradient(weights)
    while gradient.any():
        change = momentum * change - rate * gradient
        new_loss, new_gradient = problem.gradient(weights + change)
        if new_loss <= _TOLERATED_RISE * loss:
            rate *= _RATE_UP if new_loss < loss else 1
            weights, loss, gradient = weights + change, new_loss, new_gradient
        else:
            rate, change = rate * _RATE_DOWN, np.zeros_like(weights)
        yield weights


def variable_rate_with_momentum(problem: Problem, weights: Vector) -> Iterator[Vector]:
    return variable_rate(problem, weights, momentum=0.9)


def resilient(problem: Problem, weights: Vector) -> Iterator[Vector]:
    """Each weight has its own step, and takes only the sign of its gradient (Riedmiller and Braun 1993)."""
    steps, last_signs = np.full_like(weights, _FIRST_STEP), np.zeros_like(weights)
    while (signs := np.sign(problem.gradient(weights)[1])).any():
        agreement = signs * last_signs
        steps = np.minimum(steps * np.where(agreement > 0, _STEP_UP, np.where(agreement < 0, _STEP_DOWN, 1)), _MAX_STEP)
        weights, last_signs = weights - signs * steps, signs
        yield weights
