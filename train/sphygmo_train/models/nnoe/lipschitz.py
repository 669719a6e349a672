"""The order of a system from its data, by the Lipschitz quotients of He and Asada 1993."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from sphygmo_train.models.optimize.problem import Vector

MAX_ORDER = 10
_LARGEST_SHARE = 0.02
_FLAT_DROP = 0.02


def lipschitz_indices(inputs: Sequence[Vector], output: Vector) -> Vector:
    """The index for orders 1 to 10. It is large while a regressor that the output depends on is missing.

    A quotient is the distance between two outputs over the distance between their regressors. The index is
    the geometric mean of the largest quotients (as many as 2 % of the samples), times √(regressors).
    """
    series = [(values - values.mean()) / (values.std() or 1) for values in (output, *inputs)]
    output_distances = pdist(series[0][MAX_ORDER:, None])
    squares = np.zeros_like(output_distances)
    largest = max(int(_LARGEST_SHARE * len(output)), 1)
    indices = []
    for order in range(1, MAX_ORDER + 1):
        added = np.column_stack([values[MAX_ORDER - order : len(values) - order] for values in series])
        squares += pdist(added, "sqeuclidean")
        quotients = output_distances / np.sqrt(np.where(squares > 0, squares, np.inf))
        top = np.maximum(np.partition(quotients, -largest)[-largest:], 1e-12)
        indices.append(np.sqrt(order * len(series)) * np.exp(np.log(top).mean()))
    return np.array(indices)


def choose_order(indices: Vector) -> int:
    """The knee: the first order after which one more lowers the index by less than 2 %."""
    flat = np.flatnonzero(indices[1:] > indices[:-1] * (1 - _FLAT_DROP))
    return int(flat[0]) + 1 if len(flat) else len(indices)
