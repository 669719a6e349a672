"""The interface between a network and a trainer, and early stopping."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Problem(Protocol):
    """A sum or mean of squared errors e over the weights, with Jacobian J = de/dw."""

    def loss(self, weights: Vector) -> float: ...

    def gradient(self, weights: Vector) -> tuple[float, Vector]:
        """The loss and its gradient."""

    def normal_equations(self, weights: Vector) -> tuple[NDArray[np.float64], Vector]:
        """JᵀJ and Jᵀe, up to a common factor."""


Trainer = Callable[[Problem, Vector], Iterator[Vector]]
"""Given a problem and starting weights, it yields the weights after each iteration, until it can get no further."""


@dataclass(frozen=True)
class Fit:
    weights: Vector
    validation_losses: list[float]
    """At the start, and after each iteration that was run."""

    @property
    def iterations(self) -> int:
        return len(self.validation_losses) - 1


def fit_with_early_stopping(
    steps: Iterator[Vector],
    start: Vector,
    validation_loss: Callable[[Vector], float],
    *,
    patience: int,
    max_iterations: int,
) -> Fit:
    """Keep the weights that did best on validation data; stop after `patience` iterations without better."""
    best, best_at, losses = start, 0, [validation_loss(start)]
    for iteration, weights in enumerate(islice(steps, max_iterations), start=1):
        losses.append(validation_loss(weights))
        if losses[-1] < losses[best_at]:
            best, best_at = weights, iteration
        elif iteration - best_at >= patience:
            break
    return Fit(best, losses)
