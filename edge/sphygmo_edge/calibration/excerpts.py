"""The raw signal around a cuff reading. From it any model can work out what it would have seen at the time."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.signals.activity import Gravity

LEAD_S = 30
"""An excerpt starts this long before the calibration's pulses, so that filters and recurrent models can settle."""
FULL_S = 40
"""It goes on for this long from the first of those pulses, because some models need more of them than others."""
_RECENT_S = 420
"""A calibration's pulses lie at most 360 s back."""
_SAMPLE_BYTES, _MAX_CHANNEL_BYTES = 4, 2**20


@dataclass(frozen=True)
class Excerpt:
    channels: tuple[Channel, ...]
    samples: dict[str, str]
    """For each signal, the differences between its counts as little-endian int32, compressed by zlib, in base64."""
    first_pulse_s: float
    last_pulse_s: float
    """The pulses that the calibration was paired with, in seconds from the excerpt's start."""

    def counts(self) -> dict[Signal, Samples]:
        """Raises `InputError` if the stored text is damaged."""
        try:
            return {channel.signal: _decode(self.samples[channel.signal]) for channel in self.channels}
        except (KeyError, ValueError, zlib.error) as error:
            raise InputError("the signal that was stored with a calibration is damaged") from error

    def gravity_g(self) -> Gravity | None:
        """The direction of gravity during the calibration's pulses, if an accelerometer was working."""
        axes = {channel.signal: channel for channel in self.channels if channel.signal in ACC_SIGNALS}
        if len(axes) < len(ACC_SIGNALS):
            return None
        try:
            counts = self.counts()
        except InputError:
            return None
        start, end = (round(t_s * axes[Signal.ACC_X].rate_hz) for t_s in (self.first_pulse_s, self.last_pulse_s))
        parts = [part[part > LEAD_OFF] for part in (counts[axis][start:end] for axis in ACC_SIGNALS)]
        if not all(map(len, parts)) or not any(map(np.ptp, parts)):
            return None
        x, y, z = (float(np.median(part)) / ACC_COUNTS_PER_G for part in parts)
        return x, y, z


class RecentSignal:
    """The last minutes of every channel but the cuff's, and any samples that the pipeline has yet to work on."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = tuple(channel for channel in channels if channel.signal != Signal.CUFF)
        self._bytes = {channel.signal: bytearray() for channel in self._channels}
        self._forgotten = dict.fromkeys(self._bytes, 0)
        """How many samples have been dropped from the start of each."""
        self._from_s = 0

    def add(self, blocks: Mapping[Signal, Samples]) -> None:
        for signal in blocks.keys() & self._bytes.keys():
            self._bytes[signal] += blocks[signal].astype(np.int32, copy=False).tobytes()

    def advance(self, t_s: float) -> None:
        """Forget what is too old for any excerpt, half a minute at a time."""
        if t_s - self._from_s < _RECENT_S + 30:
            return
        self._from_s = math.floor(t_s) - _RECENT_S
        for channel in self._channels:
            first = channel.samples_before(1000 * self._from_s)
            del self._bytes[channel.signal][: _SAMPLE_BYTES * (first - self._forgotten[channel.signal])]
            self._forgotten[channel.signal] = first

    def excerpt(self, span_s: tuple[float, float], until_s: float) -> Excerpt | None:
        """The signal around the pulses of `span_s`, ending by `until_s`, if it is still here."""
        first_s = max(span_s[0], span_s[1] - FULL_S)
        start_s, end_s = max(math.floor(first_s) - LEAD_S, 0), math.ceil(min(first_s + FULL_S + 2, until_s))
        if start_s < self._from_s:
            return None
        samples = {signal.value: _encode(counts) for signal, counts in self.between(start_s, end_s).items()}
        return Excerpt(self._channels, samples, first_s - start_s, span_s[1] - start_s)

    def between(self, start_s: int, end_s: int) -> dict[Signal, Samples]:
        """The counts of these seconds. One more sample covers the rounding, at a rate that is not a whole number."""
        counts = {}
        for channel in self._channels:
            signal = Signal(channel.signal)
            start, end = (
                channel.samples_before(1000 * edge_s) - self._forgotten[signal] for edge_s in (start_s, end_s)
            )
            kept = self._bytes[signal][_SAMPLE_BYTES * start : _SAMPLE_BYTES * (end + 1)]
            counts[signal] = np.frombuffer(kept, np.int32)
        return counts


def _encode(counts: Samples) -> str:
    return base64.b64encode(zlib.compress(np.diff(counts, prepend=np.int32(0)).astype("<i4").tobytes())).decode()


def _decode(text: str) -> Samples:
    data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _MAX_CHANNEL_BYTES)
    return np.cumsum(np.frombuffer(data, "<i4"), dtype=np.int32)
