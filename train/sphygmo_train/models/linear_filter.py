"""The baseline for the waveform models: a causal linear filter from the input signals to the pressure."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sphygmo_edge.channels import RATE_HZ
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.waveforms import Example

_TAPS = 2 * RATE_HZ
_RIDGES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
"""The penalties on the squared taps that are tried, as shares of the inputs' mean power."""


def fit_linear_filter(training: Example, validation: Example) -> Callable[[Example], Floats]:
    """Fit a filter over the last 2 s by least squares, with the ridge penalty that validates best.

    The result gives the pressure wave, in mmHg, for an example.
    """
    rows, targets_mmhg = _usable_rows(training)
    centre, centre_mmhg = rows.mean(axis=0), targets_mmhg.mean()
    rows -= centre
    products, moments = rows.T @ rows, rows.T @ (targets_mmhg - centre_mmhg)
    unit = np.eye(len(products)) * (products.diagonal().mean() or 1)
    candidates = [np.linalg.solve(products + ridge * unit, moments) for ridge in _RIDGES]
    rows, targets_mmhg = _usable_rows(validation)
    taps = min(candidates, key=lambda taps: float(np.sum(((rows - centre) @ taps + centre_mmhg - targets_mmhg) ** 2)))
    return lambda example: np.asarray(_rows(example) @ taps + centre_mmhg - centre @ taps)


def _rows(example: Example) -> Floats:
    """For each sample, the last 2 s of each input."""
    padded = (np.concatenate((np.zeros(_TAPS - 1), wave / 2**29)) for wave in example.waves_q31.values())
    return np.hstack([sliding_window_view(wave, _TAPS) for wave in padded])


def _usable_rows(example: Example) -> tuple[Floats, Floats]:
    usable = example.usable & (np.arange(len(example.usable)) >= _TAPS)
    return _rows(example)[usable], example.target_mmhg[usable]
