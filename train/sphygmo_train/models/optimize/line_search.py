"""The two line searches of Forouzanfar et al. 2010. The paper only names them; the constants are our choice."""

import math
from dataclasses import dataclass

from sphygmo_train.models.optimize.problem import Problem, Vector

_SUFFICIENT_FALL = 1e-3
_FLAT_ENOUGH = 0.1
_MAX_TRIALS = 40


@dataclass(frozen=True)
class Point:
    """A place `step` along a direction, with the loss, its gradient and its slope along that direction."""

    step: float
    weights: Vector
    loss: float
    gradient: Vector
    slope: float


def point_along(problem: Problem, weights: Vector, direction: Vector, step: float) -> Point:
    moved = weights + step * direction
    loss, gradient = problem.gradient(moved)
    return Point(step, moved, loss, gradient, float(gradient @ direction))


def origin(reached: Point, direction: Vector) -> Point:
    """The end of one search as the start of the next."""
    return Point(0.0, reached.weights, reached.loss, reached.gradient, float(reached.gradient @ direction))


def _falls_enough(start: Point, trial: Point) -> bool:
    return trial.loss < start.loss and trial.loss <= start.loss + _SUFFICIENT_FALL * trial.step * start.slope


def _cubic_minimum(a: Point, b: Point) -> float:
    """The step at the minimum of the cubic through two points with their slopes, or NaN if it has no minimum."""
    mix = a.slope + b.slope - 3 * (a.loss - b.loss) / (a.step - b.step)
    square = mix * mix - a.slope * b.slope
    if not square >= 0:
        return math.nan
    root = math.copysign(math.sqrt(square), b.step - a.step)
    divisor = b.slope - a.slope + 2 * root
    return b.step - (b.step - a.step) * (b.slope + root - mix) / divisor if divisor else math.nan


def _within(step: float, low: float, high: float) -> float:
    return (low + high) / 2 if math.isnan(step) else min(max(step, low), high)


def backtrack(problem: Problem, start: Point, direction: Vector) -> Point | None:
    """Try the whole step, then shorten it by interpolation until the loss falls enough (Dennis and Schnabel 1983)."""
    step = 1.0
    for _ in range(_MAX_TRIALS):
        trial = point_along(problem, start.weights, direction, step)
        if _falls_enough(start, trial):
            return trial
        step = _within(_cubic_minimum(start, trial), 0.1 * step, 0.5 * step)
    return None


def charalambous(problem: Problem, start: Point, direction: Vector, step: float) -> Point | None:
    """Stretch the step until a minimum is bracketed, then close in by cubics and sectioning (Charalambous 1992)."""
    best: Point = start
    other: Point | None = None
    for _ in range(_MAX_TRIALS):
        trial = point_along(problem, start.weights, direction, step)
        if not _falls_enough(start, trial) or trial.loss >= best.loss:
            other = trial
        elif abs(trial.slope) <= -_FLAT_ENOUGH * start.slope:
            return trial
        else:
            if trial.slope * (trial.step - best.step) > 0:
                other = best
            best = trial
        if other is None:
            step = _within(_cubic_minimum(start, best), 2 * step, 10 * step)
            continue
        low, high = sorted((best.step, other.step))
        if high - low <= 1e-10 * high:
            break
        step = _within(_cubic_minimum(best, other), low + 0.1 * (high - low), high - 0.1 * (high - low))
    return None if best is start else best
