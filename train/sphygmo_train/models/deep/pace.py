"""Stretches a CNN's training segments in time, so that it does not know a person by their exact pulse rate."""

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.estimators.inputs.windows import SEGMENT_PAST_UPSTROKE
from sphygmo_edge.inference.presets import PLOT
from sphygmo_train.models.deep.adam import Batch, Sampler

Inputs = NDArray[np.float32]


def at_other_paces(draw: Sampler, spread: float, segment_samples: int) -> Sampler:
    """The same batches, with a random pace for each example. Its newest upstroke stays where it is."""
    still_share = 1 - SEGMENT_PAST_UPSTROKE / (segment_samples - 1)

    def draw_stretched(rng: np.random.Generator) -> Batch:
        inputs, targets = draw(rng)
        paces = np.exp(rng.uniform(-spread, spread, (len(targets), 1)))
        stretched = {}
        for kind, values in inputs.items():
            last = values.shape[1] - 1
            places = np.clip(still_share * last + (np.arange(last + 1) - still_share * last) * paces, 0, last)
            stretched[kind] = _plots_at(values, places) if kind == PLOT else _segments_at(values, places)
        return stretched, targets

    return draw_stretched


def _segments_at(segments: Inputs, places: NDArray[np.float64]) -> Inputs:
    """Interpolates each segment at its own row of places."""
    count, samples, channels = segments.shape
    before = np.minimum(places.astype(np.intp), samples - 2)
    rows, flat = before + samples * np.arange(count)[:, None], segments.reshape(-1, channels)
    shares = (places - before).astype(np.float32)[..., None]
    stretched: Inputs = flat.take(rows, 0) * (1 - shares) + flat.take(rows + 1, 0) * shares
    return stretched


def _plots_at(plots: Inputs, places: NDArray[np.float64]) -> Inputs:
    """Takes the nearest rows and columns of each plot, since both of its axes are time."""
    nearest = np.rint(places).astype(np.intp)
    return np.stack([plot.take(chosen, 0).take(chosen, 1) for plot, chosen in zip(plots, nearest, strict=True)])
