"""The four conjugate-gradient trainers of Forouzanfar et al. 2010.

Each goes back to steepest descent after as many iterations as there are weights.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from sphygmo_train.models.optimize.line_search import charalambous, origin, point_along
from sphygmo_train.models.optimize.problem import Problem, Vector

_RESTART_OVERLAP = 0.2
_PROBE, _FIRST_DAMPING, _MAX_DAMPING = 5e-5, 5e-7, 1e30
"""Møller's sigma and lambda, which the paper does not give."""


def _conjugate(problem: Problem, weights: Vector, beta: Callable[[Vector, Vector], float]) -> Iterator[Vector]:
    here = point_along(problem, weights, weights, 0.0)
    direction, last_fall, since_restart = -here.gradient, -0.01 * float(np.linalg.norm(here.gradient)), 0
    while here.gradient.any():
        start = origin(here, direction)
        reached = charalambous(problem, start, direction, last_fall / start.slope) if start.slope < 0 else None
        if reached is None:
            if since_restart == 0:
                return
            direction, since_restart = -here.gradient, 0
            continue
        since_restart = (since_restart + 1) % len(weights)
        share = beta(reached.gradient, here.gradient) if since_restart else 0.0
        since_restart = since_restart if share else 0
        here, direction, last_fall = reached, share * direction - reached.gradient, reached.step * start.slope
        yield here.weights


def _polak_ribiere_beta(gradient: Vector, last: Vector) -> float:
    return float((gradient - last) @ gradient / (last @ last))


def fletcher_reeves(problem: Problem, weights: Vector) -> Iterator[Vector]:
    return _conjugate(problem, weights, lambda gradient, last: float(gradient @ gradient / (last @ last)))


def polak_ribiere(problem: Problem, weights: Vector) -> Iterator[Vector]:
    return _conjugate(problem, weights, _polak_ribiere_beta)


def powell_beale(problem: Problem, weights: Vector) -> Iterator[Vector]:
    """Also restarts whenever two gradients in a row are far from orthogonal.

    The paper's inequality (8) has the last gradient twice; its text, and we, compare it with the new one.
    """

    def beta(gradient: Vector, last: Vector) -> float:
        overlapping = abs(last @ gradient) >= _RESTART_OVERLAP * (gradient @ gradient)
        return 0.0 if overlapping else _polak_ribiere_beta(gradient, last)

    return _conjugate(problem, weights, beta)


def scaled_conjugate(problem: Problem, weights: Vector) -> Iterator[Vector]:
    """Møller 1993: no line search, but a step from a probed curvature that is damped as in Levenberg–Marquardt."""
    loss, gradient = problem.gradient(weights)
    direction, damping = -gradient, _FIRST_DAMPING
    curvature: float | None = None
    for iteration in count(1):
        length2, fall = float(direction @ direction), -float(direction @ gradient)
        if not fall * fall > 0 or damping > _MAX_DAMPING:
            return
        if curvature is None:
            probe = _PROBE / length2**0.5
            curvature = float(direction @ (problem.gradient(weights + probe * direction)[1] - gradient)) / probe
        if curvature + damping * length2 <= 0:
            damping = -2 * curvature / length2
        damped = curvature + damping * length2
        trial = weights + fall / damped * direction
        new_loss, new_gradient = problem.gradient(trial)
        agreement = 2 * damped * (loss - new_loss) / (fall * fall)
        if agreement > 0:
            share = float((new_gradient - gradient) @ new_gradient) / fall if iteration % len(weights) else 0.0
            weights, loss, gradient, curvature = trial, new_loss, new_gradient, None
            direction = share * direction - gradient
        if agreement >= 0.75:
            damping = max(damping / 4, 1e-15)
        elif agreement < 0.25:
            damping += damped * (1 - agreement) / length2
        yield weights
