"""A record that is read from its file as it is played, so that memory does not grow with its length."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Samples, Signal
from sphygmo_train.data.reference import Floats
from sphygmo_train.readers.signal_file import SignalFile


class _Backlog:
    """The samples of one signal that have been read, from the oldest that may still be asked for."""

    def __init__(self, dtype: type) -> None:
        self.first = 0
        self.values: NDArray[Any] = np.zeros(0, dtype)

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    def forget_before(self, sample: int) -> None:
        dropped = min(max(sample - self.first, 0), len(self.values))
        self.first, self.values = self.first + dropped, self.values[dropped:]


class Playback:
    """One pass through a record. Spans must be asked for in order."""

    def __init__(self, file: SignalFile, duration_s: int) -> None:
        self.channels, self.duration_s = file.channels, duration_s
        self._pieces, self._arterial_rate_hz = file.pieces(), file.arterial_rate_hz or 1
        self._counts = {channel.signal: _Backlog(np.int32) for channel in file.channels}
        self._arterial = _Backlog(np.float64)

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        counts = {}
        self._arterial.forget_before(int(start_ms / 1000 * self._arterial_rate_hz))
        for channel in self.channels:
            backlog, end = self._counts[channel.signal], channel.samples_before(stop_ms)
            self._read_until(backlog, end)
            backlog.forget_before(channel.samples_before(start_ms))
            counts[channel.signal] = backlog.values[: end - backlog.first]
        return counts

    def arterial_mmhg(self, t_s: Floats) -> Floats:
        """The arterial pressure at times within the last span, or zero where the line has none."""
        places = t_s * self._arterial_rate_hz
        self._read_until(self._arterial, end := int(places.max(initial=0)) + 2)
        known_mmhg = np.nan_to_num(self._arterial.values[: end - self._arterial.first])
        if not len(known_mmhg):
            return np.zeros_like(t_s)
        return np.asarray(np.interp(places - self._arterial.first, np.arange(len(known_mmhg)), known_mmhg))

    def _read_until(self, backlog: _Backlog, end: int) -> None:
        while backlog.end < end and (piece := next(self._pieces, None)) is not None:
            for signal, counts in piece.counts.items():
                self._counts[signal].values = np.concatenate((self._counts[signal].values, counts))
            if piece.arterial_mmhg is not None:
                self._arterial.values = np.concatenate((self._arterial.values, piece.arterial_mmhg))
