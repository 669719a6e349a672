from itertools import islice

import numpy as np
import pytest

from sphygmo_train.models.optimize import descent
from sphygmo_train.models.optimize.line_search import backtrack, charalambous, point_along
from sphygmo_train.models.optimize.problem import fit_with_early_stopping
from sphygmo_train.models.optimize.trainers import TRAINERS
from sphygmo_train.models.perceptron import RegressionProblem, random_weights


class Squares:
    def __init__(self, errors, jacobian):
        self.errors, self.jacobian = errors, jacobian

    def loss(self, weights):
        return float(self.errors(weights) @ self.errors(weights))

    def gradient(self, weights):
        return self.loss(weights), 2 * self.normal_equations(weights)[1]

    def normal_equations(self, weights):
        jacobian = self.jacobian(weights)
        return jacobian.T @ jacobian, self.errors(weights) @ jacobian


MATRIX, MINIMUM = np.random.default_rng(0).normal(size=(12, 5)), np.arange(5.0)
BOWL = Squares(lambda w: MATRIX @ (w - MINIMUM), lambda w: MATRIX)
ROSENBROCK = Squares(
    lambda w: np.array([10 * (w[1] - w[0] ** 2), 1 - w[0]]), lambda w: np.array([[-20 * w[0], 10], [-1, 0]])
)


def last(steps, most):
    return list(islice(steps, most))[-1]


def test_there_are_ten():
    assert len(set(TRAINERS.values())) == 10


@pytest.mark.parametrize("name", TRAINERS)
def test_a_bowl(name):
    assert last(TRAINERS[name](BOWL, np.zeros(5)), 2000) == pytest.approx(MINIMUM, abs=1e-5)


@pytest.mark.parametrize("name", TRAINERS)
def test_rosenbrocks_valley(name):
    most = 40_000 if name in ("sd-vlr", "sd-vlrm", "resilient") else 500
    assert last(TRAINERS[name](ROSENBROCK, np.array([-1.2, 1.0])), most) == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("name", ["fletcher-reeves", "polak-ribiere", "powell-beale", "scaled-conjugate", "bfgs"])
def test_conjugate_directions_end_a_bowl_in_few_steps(name):
    assert BOWL.loss(last(TRAINERS[name](BOWL, np.zeros(5)), 15)) < 1e-6


@pytest.mark.parametrize("name", TRAINERS)
def test_a_trainer_stops_at_a_minimum(name):
    assert list(islice(TRAINERS[name](BOWL, MINIMUM), 5)) == []


def test_the_first_steps_use_the_papers_settings():
    line = Squares(lambda w: w, lambda w: np.eye(1))

    def first_two(trainer):
        return [weights.item() for weights in islice(trainer(line, np.ones(1)), 2)]

    assert first_two(descent.resilient) == pytest.approx([1 - 0.07, 1 - 0.07 - 0.07 * 1.05])
    assert first_two(descent.variable_rate) == pytest.approx([0.98, 0.98 * (1 - 0.021)])
    assert first_two(descent.variable_rate_with_momentum)[1] == pytest.approx(0.98 * (1 - 0.021) - 0.9 * 0.02)


def test_line_searches():
    weights = np.array([-1.2, 1.0])
    direction = -ROSENBROCK.gradient(weights)[1]
    start = point_along(ROSENBROCK, weights, direction, 0.0)
    assert backtrack(ROSENBROCK, start, direction).loss < start.loss
    for first_step in (1e-8, 10.0):
        assert abs(charalambous(ROSENBROCK, start, direction, first_step).slope) <= 0.1 * abs(start.slope)


def test_the_perceptrons_gradient_and_jacobian_match_finite_differences():
    rng = np.random.default_rng(0)
    problem = RegressionProblem(rng.uniform(-1, 1, (30, 41)), rng.normal(size=30))
    weights = random_weights(41, 5, rng) + rng.normal(0, 0.2, 216)
    numeric = [(problem.loss(weights + step) - problem.loss(weights - step)) / 2e-6 for step in 1e-6 * np.eye(216)]
    assert problem.gradient(weights)[1] == pytest.approx(numeric, abs=1e-7)
    assert problem.normal_equations(weights)[1] * 2 / 30 == pytest.approx(numeric, abs=1e-7)


def test_early_stopping_keeps_the_best_and_waits_its_patience():
    steps = (np.array([float(i)]) for i in range(1, 1000))
    fit = fit_with_early_stopping(steps, np.zeros(1), lambda w: abs(w[0] - 7), patience=100, max_iterations=999)
    assert (fit.weights[0], fit.iterations) == (7, 107)
