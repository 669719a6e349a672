"""The raw signal around a cuff reading. From it any model can work out what it would have seen at the time."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import Channel, Samples, Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Options, Pipeline

LEAD_S = 30
"""An excerpt starts this long before the calibration's pulses, so that filters and recurrent models can settle."""
FULL_S = 40
"""It goes on for this long from the first of those pulses, because some models need more of them than others."""
_RECENT_S = 420
"""A calibration's pulses lie at most 360 s back."""
_MAX_CHANNEL_BYTES = 2**20


@dataclass(frozen=True)
class Excerpt:
    channels: tuple[Channel, ...]
    samples: dict[str, str]
    """For each signal, the differences between its counts as little-endian int32, compressed by zlib, in base64."""
    first_pulse_s: float
    last_pulse_s: float
    """The pulses that the calibration was paired with, in seconds from the excerpt's start."""

    def anchor_for(self, bundle: Bundle) -> Values | None:
        """What this model makes of those pulses. It is `None` if it needs another signal, or more of this one."""
        try:
            blocks = {channel.signal: _decode(self.samples[channel.signal]) for channel in self.channels}
            pipeline = Pipeline(self.channels, bundle, options=Options(check_wearer=False))
        except (InputError, KeyError, ValueError, zlib.error):
            return None
        # An anchor depends on the pulses alone, so any possible pressure serves here.
        pipeline.history.add(Calibration(self.last_pulse_s, 120, 80), pulses_from_s=self.first_pulse_s - 0.5)
        for _ in pipeline.push(blocks):
            pass
        return pipeline.history.points[-1].anchor if pipeline.history.points else None


class RecentSignal:
    """The last minutes of every channel but the cuff's."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = tuple(channel for channel in channels if channel.signal != Signal.CUFF)
        self._rings = {c.signal: np.zeros(c.samples_before(_RECENT_S * 1000), np.int32) for c in self._channels}
        self._counts = dict.fromkeys(self._rings, 0)

    def add(self, blocks: Mapping[Signal, Samples]) -> None:
        for signal in blocks.keys() & self._rings.keys():
            start, counts = self._counts[signal], blocks[signal]
            self._rings[signal].put(np.arange(len(counts)) + start % len(self._rings[signal]), counts, mode="wrap")
            self._counts[signal] += len(counts)

    def excerpt(self, span_s: tuple[float, float], until_s: float) -> Excerpt | None:
        """The signal around the pulses of `span_s`, ending by `until_s`, if it is still here."""
        first_s = max(span_s[0], span_s[1] - FULL_S)
        start_s, end_s = max(math.floor(first_s) - LEAD_S, 0), math.ceil(min(first_s + FULL_S + 2, until_s))
        samples = {}
        for channel in self._channels:
            ring, count = self._rings[channel.signal], self._counts[channel.signal]
            start, end = (channel.samples_before(1000 * edge_s) for edge_s in (start_s, end_s))
            if start < count - len(ring):
                return None
            # One more sample covers the rounding, at a rate that is not a whole number.
            samples[channel.signal.value] = _encode(ring[np.arange(start, min(end + 1, count)) % len(ring)])
        return Excerpt(self._channels, samples, first_s - start_s, span_s[1] - start_s)


def _encode(counts: Samples) -> str:
    return base64.b64encode(zlib.compress(np.diff(counts, prepend=np.int32(0)).astype("<i4").tobytes())).decode()


def _decode(text: str) -> Samples:
    data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _MAX_CHANNEL_BYTES)
    return np.cumsum(np.frombuffer(data, "<i4"), dtype=np.int32)
