"""The public face of the pipeline."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sphygmo_edge.bundle import Bundle
from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.reading import Reading


class Monitor:
    """Gives one reading for each second of signal.

    The same samples give the same readings however they are cut into blocks, and no reading depends on a
    later sample.
    """

    def __init__(self, channels: Sequence[Channel], bundle: Bundle, calibrations: Iterable[Calibration] = ()) -> None:
        self._signals = {channel.signal for channel in channels}
        self._pipeline = Pipeline(channels, bundle, calibrations)

    def calibrate(self, calibration: Calibration) -> None:
        """It takes effect at the first reading whose `t_s` is not before its own."""
        self._pipeline.book.add(calibration)

    def push(self, blocks: Mapping[Signal, ArrayLike]) -> list[Reading]:
        """Take the next integer counts of any of the channels. A second is read once every channel has it."""
        return list(self._pipeline.push({signal: self._checked(signal, block) for signal, block in blocks.items()}))

    def _checked(self, signal: Signal, block: ArrayLike) -> Samples:
        counts = np.asarray(block)
        if signal not in self._signals:
            raise InputError(f"this monitor has no {signal.upper()} channel")
        if counts.ndim != 1 or (counts.size and counts.dtype.kind not in "iu"):
            raise InputError(f"the {signal.upper()} must be a flat sequence of integer counts")
        if counts.dtype != np.int32:
            counts = np.clip(counts.astype(np.float64), -(2**31), 2**31 - 1).astype(np.int32)
        return counts
