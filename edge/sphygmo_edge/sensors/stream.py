"""What all sensors share: channels without holes, in which every lost sample is counted and stands as `MISSING`."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import MISSING, Channel, Samples, Signal
from sphygmo_edge.sensors.despike import Despiker
from sphygmo_edge.sensors.hub.cuff_status import CuffStatus
from sphygmo_edge.sensors.hub.messages import LightReport

Blocks = Iterator[tuple[Signal, Samples]]
MAX_GAP_MS = 3_600_000


@dataclass(frozen=True)
class LinkHealth:
    lost_samples: int = 0
    bad_frames: int = 0
    skipped_bytes: int = 0
    restarts: int = 0
    uncounted_s: float = 0.0
    """Time that is known to have passed, and that was too long to fill with `MISSING` samples."""


class Timeline:
    """Keeps a sensor's channels in step, by counting the samples given out on each.

    A subclass calls `_begin` once it knows the channels, then `_give` for samples that arrived, and `_lose` or
    `_fill_until` for those that did not.
    """

    takes_commands = False
    has_checksum = False
    """Without one, wild PPG samples are taken for damage on the line, and dropped."""
    max_lag_ms = 2000
    """A channel this far behind the others is taken to be silent, so that it does not hold them up."""
    cuff_status: CuffStatus | None = None
    """What the hub last said of its cuff."""

    def __init__(self) -> None:
        self.channels: tuple[Channel, ...] | None = None
        self.ended = False
        self.note = ""
        """What was worked out about the sensor, to be shown to the user once."""
        self.problem = ""
        """Why the sensor gives no usable samples, to be shown to the user for as long as it is not empty."""
        self.lights: deque[LightReport] = deque(maxlen=5)
        """The newest reports of our own optical chip."""
        self.given: dict[Signal, int] = {}
        self._lost_samples = 0
        self._despiker = Despiker()

    @property
    def health(self) -> LinkHealth:
        return LinkHealth(self._lost_samples)

    @property
    def signal_s(self) -> float:
        """The seconds of signal given out so far, on the channel that is furthest ahead."""
        return self._lead_ms() / 1000

    def resume(self, silence_ms: int) -> Blocks:
        """Bytes are coming again. Without sample counters, the silence is all there is to tell the gap by."""
        yield from self._fill_until(self._lead_ms() + min(silence_ms, MAX_GAP_MS))

    def _begin(self, channels: Sequence[Channel]) -> None:
        self.channels, self.given = tuple(channels), {channel.signal: 0 for channel in channels}

    def _give(self, signal: Signal, counts: Samples) -> Blocks:
        self.given[signal] += len(counts)
        yield signal, counts if self.has_checksum or signal != Signal.PPG else self._despiker.process(counts)
        yield from self._fill_until(self._lead_ms() - self.max_lag_ms)

    def _lose(self, signal: Signal, count: int) -> Blocks:
        self._lost_samples += count
        self.given[signal] += count
        for start in range(0, count, 2**16):
            yield signal, np.full(min(count - start, 2**16), MISSING, np.int32)

    def _lead_ms(self) -> int:
        return max((self.given[c.signal] * 1_000_000 // c.rate_millihz for c in self.channels or ()), default=0)

    def _fill_until(self, t_ms: int) -> Blocks:
        for channel in self.channels or ():
            if (short := channel.samples_before(t_ms) - self.given[channel.signal]) > 0:
                yield from self._lose(channel.signal, short)


class Stream(Timeline, ABC):
    """A decoder: the timeline of a sensor that sends bytes."""

    @abstractmethod
    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        """The samples that these bytes complete. `now_s` is when they arrived, on any steady clock."""

    def finish(self) -> Blocks:
        """The input has ended. Give any samples that were held back, or say in `problem` why there are none."""
        yield from ()
