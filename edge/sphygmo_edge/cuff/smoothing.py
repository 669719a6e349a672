"""Integer smoothing of a whole sweep, with no delay."""

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]


def centred_mean(values: Counts, length: int) -> Counts:
    """Return the moving mean. Each end is continued by its upside-down mirror image, which keeps a ramp straight."""
    padded = np.pad(values, ((length - 1) // 2, length // 2), mode="reflect", reflect_type="odd")
    sums = np.concatenate(([0], np.cumsum(padded)))
    return np.asarray((sums[length:] - sums[:-length] + length // 2) // length)


def lower_median(values: Counts) -> int:
    return int(np.sort(values)[(len(values) - 1) // 2])


def runs_of(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the start and the stop of each stretch in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
