"""BFGS and the one-step secant method, both with the backtracking search."""

from collections.abc import Iterator

import numpy as np

from sphygmo_train.models.optimize.line_search import backtrack, origin, point_along
from sphygmo_train.models.optimize.problem import Problem, Vector


def _quasi_newton(problem: Problem, weights: Vector, remember: bool) -> Iterator[Vector]:
    here = point_along(problem, weights, weights, 0.0)
    inverse_hessian = np.eye(len(weights)) if remember else None
    direction = -here.gradient
    while here.gradient.any():
        start = origin(here, direction)
        reached = backtrack(problem, start, direction) if start.slope < 0 else None
        if reached is None:
            if np.array_equal(direction, -here.gradient):
                return
            inverse_hessian, direction = np.eye(len(weights)) if remember else None, -here.gradient
            continue
        moved, bent, here = reached.weights - here.weights, reached.gradient - here.gradient, reached
        # Without positive curvature along the step the update would point uphill, so it is left out.
        curvature = float(moved @ bent)
        if inverse_hessian is not None:
            if curvature > 0:
                image = inverse_hessian @ bent
                half = ((1 + bent @ image / curvature) / 2 * moved - image) / curvature
                inverse_hessian += np.outer(moved, half) + np.outer(half, moved)
            direction = -(inverse_hessian @ here.gradient)
        else:
            direction = -here.gradient
            if curvature > 0:
                along = moved @ here.gradient / curvature
                direction += (
                    along * bent + (bent @ here.gradient / curvature - (1 + bent @ bent / curvature) * along) * moved
                )
        yield here.weights


def bfgs(problem: Problem, weights: Vector) -> Iterator[Vector]:
    return _quasi_newton(problem, weights, remember=True)


def one_step_secant(problem: Problem, weights: Vector) -> Iterator[Vector]:
    """BFGS with the last inverse Hessian taken as the identity, so that no matrix is stored (Battiti 1992)."""
    return _quasi_newton(problem, weights, remember=False)
