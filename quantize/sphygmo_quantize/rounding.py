"""Weights moved onto the int8 grid so that the network's answers change least.

The converter rounds each weight by itself. Here each rounding error is made up by the weights not yet
rounded and by the bias, which stays 32-bit (the optimal brain surgeon update). The converter then finds
every weight on its grid already. This matters most in a fed-back loop, which sums a steady error.
"""

import numpy as np

from sphygmo_train.models.optimize.problem import Vector
from sphygmo_train.models.perceptron import Matrix, Perceptron

_DAMPING = 1e-5


def round_perceptron(network: Perceptron, inputs: Matrix, per_channel: bool) -> Perceptron:
    shared_step = None if per_channel else float(np.abs(network.hidden_weights).max() / 127)
    units = [
        _round_unit(weights, bias, inputs, shared_step)
        for weights, bias in zip(network.hidden_weights.T, network.hidden_bias.tolist(), strict=True)
    ]
    hidden_weights, hidden_bias = np.column_stack([w for w, _ in units]), np.array([b for _, b in units])
    hidden = np.tanh(inputs @ hidden_weights + hidden_bias)
    return Perceptron(hidden_weights, hidden_bias, *_round_unit(network.output_weights, network.output_bias, hidden))


def _round_unit(weights: Vector, bias: float, inputs: Matrix, step: float | None = None) -> tuple[Vector, float]:
    """Round one unit's weights. As in the converter, the largest sets the step size, so it goes first."""
    columns = np.column_stack((inputs, np.ones(len(inputs))))
    inverse = np.linalg.inv(columns.T @ columns / len(columns) + _DAMPING * np.eye(columns.shape[1]))
    step = step or np.abs(weights).max() / 127 or 1.0
    values = np.append(weights, bias)
    for i in np.argsort(-np.abs(weights)):
        error = values[i] - step * np.clip(np.rint(values[i] / step), -127, 127)
        values -= error * inverse[i] / inverse[i, i]
        inverse -= np.outer(inverse[i], inverse[i]) / inverse[i, i]
    return values[:-1], float(values[-1])
