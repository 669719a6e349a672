"""Integer smoothing of a whole sweep, with no delay."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Counts = NDArray[np.int64]


def centred_mean(values: Counts, length: int) -> Counts:
    """Return the moving mean. Each end is continued by its upside-down mirror image, which keeps a ramp straight."""
    padded = np.pad(values, ((length - 1) // 2, length // 2), mode="reflect", reflect_type="odd")
    sums = np.concatenate(([0], np.cumsum(padded)))
    return np.asarray((sums[length:] - sums[:-length] + length // 2) // length)


def lower_median(values: Counts) -> int:
    return int(np.sort(values)[(len(values) - 1) // 2])


def local_maxima(values: Counts, reach: int) -> NDArray[np.intp]:
    """Return the samples that are the largest within `reach` on either side."""
    windows = sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)
    return np.flatnonzero(windows.argmax(axis=1) == reach)


def runs_of(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the start and the stop of each stretch in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
