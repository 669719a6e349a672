"""The pipeline for use from Python, with its arguments checked."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sphygmo_edge.calibration.history import LONGEST_SKIP_S
from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.cuff_reading import Calibration, checked_cuff_sd, moved
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading


class Monitor:
    """Gives one reading for each second of signal.

    The same samples give the same readings however they are cut into blocks, and no reading depends on a
    later sample.

    Args:
        channels: The signals that will be pushed, with their rates. An accelerometer is optional. It is the three
            channels `ACC_X`, `ACC_Y` and `ACC_Z`, at one rate, in thousandths of a g.
        bundle: The model, as `load_bundle` gives it.
        calibrations: Cuff readings. There is no pressure before the first.
        cuff_sd_mmhg: The standard deviation of the cuff's error, systolic and diastolic; `(0, 0)` is an ideal cuff.
            By default it is the cuff that the model assumes, which for the shipped tracker is a real one: `(6, 5)`.

    Raises:
        InputError: If an argument is of the wrong kind, or the model needs a signal that is not among the channels.

    Example:
        >>> from sphygmo_edge import load_bundle
        >>> monitor = Monitor([Channel(Signal.PPG, 100)], load_bundle(), [Calibration(30, 120, 80)])
        >>> [reading.status.value for reading in monitor.push({Signal.PPG: [0] * 500})][-1]
        'no_signal'
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        bundle: Bundle,
        calibrations: Iterable[Calibration] = (),
        *,
        cuff_sd_mmhg: tuple[float, float] | None = None,
    ) -> None:
        calibrations = list(map(_checked_calibration, calibrations))
        if not isinstance(bundle, Bundle):
            raise InputError(f"the model must be what load_bundle gives, not {bundle!r}")
        self._signals = {channel.signal for channel in channels}
        options = Options(cuff_sd_mmhg=None if cuff_sd_mmhg is None else checked_cuff_sd(cuff_sd_mmhg))
        self._pipeline = Pipeline(channels, bundle, calibrations, options)
        self._skips: list[tuple[float, float]] = []
        """The time and the length of each skip, by which the cuff readings before it became older."""

    @property
    def cuff_problem(self) -> str | None:
        """Why a calibration was given up or is doubted, in words for the wearer; `None` if none was or is."""
        return self._pipeline.cuff_problem

    def calibrate(self, calibration: Calibration) -> None:
        """Add a cuff reading. It takes effect at the first reading whose `t_s` is not before its own.

        It corrects any reading within 30 s of it. Others that follow each other within 150 s are averaged.
        """
        cuff = _checked_calibration(calibration)
        self._pipeline.calibrate(CuffEntry(moved(cuff, -self._skipped_after(cuff.t_s))))

    def withdraw(self, calibration: Calibration) -> bool:
        """Take a cuff reading back, so that it counts no longer. Returns whether it was still among those kept."""
        cuff = _checked_calibration(calibration)
        # One with the very time of a skip may have been given just before it, or just after.
        t_s, *other_times_s = (cuff.t_s - self._skipped_after(from_s) for from_s in (cuff.t_s, cuff.t_s - 1e-6))
        return self._pipeline.withdraw(Withdrawal(cuff.sbp_mmhg, cuff.dbp_mmhg, t_s, tuple(other_times_s)))

    def skip(self, duration_s: float) -> None:
        """Say that this many seconds passed without samples, or `math.inf` if it is not known how many.

        The calibrations become that much older, and the pulse that follows is checked as after any break.
        """
        self._pipeline.skip(duration_s)
        self._skips.append((self._pipeline.t_s, min(duration_s, LONGEST_SKIP_S)))

    def push(self, blocks: Mapping[Signal, ArrayLike]) -> list[Reading]:
        """Take the next samples of any of the channels.

        Args:
            blocks: Integer counts by signal, of any length. A sample that was lost is `MISSING`.

        Returns:
            A reading for each second that every channel has now completed. There may be none.
        """
        if not isinstance(blocks, Mapping):
            raise InputError("give the samples by signal, as in {Signal.PPG: counts}")
        return list(self._pipeline.push({signal: self._checked(signal, block) for signal, block in blocks.items()}))

    def _skipped_after(self, t_s: float) -> float:
        return sum(duration_s for at_s, duration_s in self._skips if at_s > t_s)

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
