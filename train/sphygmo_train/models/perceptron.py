"""One hidden layer of tanh units and a linear output, with its weights in one flat vector."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sphygmo_train.models.optimize.problem import Vector

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Perceptron:
    hidden_weights: Matrix
    """Inputs × units."""
    hidden_bias: Vector
    output_weights: Vector
    output_bias: float

    @classmethod
    def from_vector(cls, weights: Vector, inputs: int) -> "Perceptron":
        units = (len(weights) - 1) // (inputs + 2)
        rows = weights[:-1].reshape(inputs + 2, units)
        return cls(rows[:inputs], rows[inputs], rows[inputs + 1], float(weights[-1]))

    def hidden(self, inputs: Matrix) -> Matrix:
        return np.tanh(inputs @ self.hidden_weights + self.hidden_bias)

    def output(self, hidden: Matrix) -> Vector:
        return hidden @ self.output_weights + self.output_bias

    def derivatives(self, inputs: Matrix, hidden: Matrix, dtype: DTypeLike = np.float64) -> tuple[NDArray[Any], Matrix]:
        """The derivatives of each row's output: by the flat weights, as `dtype`, and by that row's inputs."""
        by_sum, ones = (1 - hidden**2) * self.output_weights, np.ones((len(inputs), 1))
        by_hidden_weights = np.einsum("ri,ru->riu", inputs.astype(dtype), by_sum.astype(dtype)).reshape(len(inputs), -1)
        return np.hstack((by_hidden_weights, by_sum, hidden, ones), dtype=dtype), by_sum @ self.hidden_weights.T


@dataclass(frozen=True)
class RegressionProblem:
    """The mean squared error of a perceptron over a batch."""

    inputs: Matrix
    targets: Vector

    def _forward(self, weights: Vector) -> tuple[Perceptron, Matrix, Vector]:
        network = Perceptron.from_vector(weights, self.inputs.shape[1])
        hidden = network.hidden(self.inputs)
        return network, hidden, network.output(hidden) - self.targets

    def loss(self, weights: Vector) -> float:
        errors = self._forward(weights)[2]
        return float(errors @ errors) / len(errors)

    def gradient(self, weights: Vector) -> tuple[float, Vector]:
        network, hidden, errors = self._forward(weights)
        by_sum = (1 - hidden**2) * network.output_weights * errors[:, None]
        parts = ((self.inputs.T @ by_sum).ravel(), by_sum.sum(axis=0), errors @ hidden, [errors.sum()])
        return float(errors @ errors) / len(errors), np.concatenate(parts) * (2 / len(errors))

    def normal_equations(self, weights: Vector) -> tuple[Matrix, Vector]:
        network, hidden, errors = self._forward(weights)
        jacobian = network.derivatives(self.inputs, hidden)[0]
        return jacobian.T @ jacobian, errors @ jacobian


def random_weights(inputs: int, units: int, rng: np.random.Generator) -> Vector:
    """Hidden units spread over the input range, and an output near zero, which makes a fed-back loop stable."""
    hidden = rng.normal(0, 1.5 / np.sqrt(inputs), inputs * units)
    return np.concatenate((hidden, rng.uniform(-0.7, 0.7, units), rng.normal(0, 0.01, units), [0.0]))
