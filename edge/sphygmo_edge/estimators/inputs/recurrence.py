"""The fuzzy recurrence plot of Malayeri and Khodabakhshi 2022, in integers.

The paper fixes the exponent of fuzzy c-means at 2. The rest is our choice: the segment is resampled to two
more points than the plot is wide, and embedded with dimension 3 and delay 1, into two clusters. The centres
start at the lowest and highest state, so that the host and the device find the same ones.
"""

import numpy as np
from numpy.typing import NDArray

_DIMENSION = 3
_ONE_Q15 = 2**15
_SETTLED_Q15 = 16
_MAX_ITERATIONS = 50


def fuzzy_memberships_q15(states: NDArray[np.int64]) -> NDArray[np.int64]:
    """How much each state (a row, within 16 bits) belongs to each of the two clusters."""
    totals = states.sum(axis=1)
    centres = states[[totals.argmin(), totals.argmax()]]
    memberships_q15 = np.zeros((len(states), 2), np.int64)
    for _ in range(_MAX_ITERATIONS):
        squares = ((states[:, None] - centres) ** 2).sum(axis=2) + 1
        last_q15, memberships_q15 = memberships_q15, squares[:, ::-1] * _ONE_Q15 // squares.sum(axis=1, keepdims=True)
        if np.abs(memberships_q15 - last_q15).max() <= _SETTLED_Q15:
            break
        weights = memberships_q15 * memberships_q15 + 1
        centres = weights.T @ states // weights.sum(axis=0)[:, None]
    return memberships_q15


def recurrence_plot(segment: NDArray[np.int8], size: int) -> NDArray[np.int8]:
    """Size × size similarities by max-min composition, from -127 for none to 127 on the diagonal."""
    places_q8 = np.arange(size + _DIMENSION - 1) * ((len(segment) - 1) << 8) // (size + _DIMENSION - 2)
    left, share_q8 = places_q8 >> 8, places_q8 & 255
    points = segment[left] * (256 - share_q8) + segment[np.minimum(left + 1, len(segment) - 1)] * share_q8
    states = np.column_stack([points[lag : lag + size] for lag in range(_DIMENSION)])
    low, high = (((fuzzy_memberships_q15(states) * 254 + _ONE_Q15 // 2) >> 15) - 127).astype(np.int8).T
    plot: NDArray[np.int8] = np.maximum(np.minimum.outer(low, low), np.minimum.outer(high, high))
    np.fill_diagonal(plot, 127)
    return plot
