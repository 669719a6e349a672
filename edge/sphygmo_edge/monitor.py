"""The public face of the pipeline."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.reading import Reading


class Monitor:
    """Gives one reading for each second of signal.

    The same samples give the same readings however they are cut into blocks, and no reading depends on a
    later sample.
    """

    def __init__(self, channels: Sequence[Channel], bundle: Bundle, calibrations: Iterable[Calibration] = ()) -> None:
        calibrations = list(map(_checked_calibration, calibrations))
        if not isinstance(bundle, Bundle):
            raise InputError(f"the model must be what load_bundle gives, not {bundle!r}")
        self._signals = {channel.signal for channel in channels}
        self._pipeline = Pipeline(channels, bundle, calibrations)

    def calibrate(self, calibration: Calibration) -> None:
        """It takes effect at the first reading whose `t_s` is not before its own."""
        self._pipeline.history.add(_checked_calibration(calibration))

    def push(self, blocks: Mapping[Signal, ArrayLike]) -> list[Reading]:
        """Take the next integer counts of any of the channels. A second is read once every channel has it."""
        if not isinstance(blocks, Mapping):
            raise InputError("give the samples by signal, as in {Signal.PPG: counts}")
        return list(self._pipeline.push({signal: self._checked(signal, block) for signal, block in blocks.items()}))

    def _checked(self, signal: Signal, block: ArrayLike) -> Samples:
        if signal not in self._signals:
            raise InputError(f"this monitor has no {str(signal).upper()} channel")
        try:
            counts = np.asarray(block)
        except ValueError as error:
            raise InputError(f"the {signal.upper()} has rows of different lengths; it must be flat") from error
        if counts.ndim != 1 or (counts.size and counts.dtype.kind not in "iu"):
            raise InputError(f"the {signal.upper()} must be a flat sequence of integer counts")
        if counts.dtype != np.int32:
            counts = np.clip(counts.astype(np.float64), -(2**31), 2**31 - 1).astype(np.int32)
        return counts


def _checked_calibration(calibration: Calibration) -> Calibration:
    if not isinstance(calibration, Calibration):
        raise InputError(f"{calibration!r} must be a Calibration(t_s, sbp_mmhg, dbp_mmhg)")
    return calibration
