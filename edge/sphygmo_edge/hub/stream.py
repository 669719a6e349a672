"""A hub's bytes as unbroken channels: what was lost is counted, and stands as `MISSING`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import MISSING, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hub.frames import FrameFinder
from sphygmo_edge.hub.messages import COUNTER_MODULUS, Block, Goodbye, Hello, decode

_MAX_LAG_MS = 2000
"""A channel this far behind the others is taken to be silent, so that it does not hold them up."""
_MAX_GAP_MS = 3_600_000
_RESTART_GAP_MS = 1000
"""A restart takes an unknown time. It counts as this, which is enough to restart the quality checks."""


@dataclass(frozen=True)
class LinkHealth:
    lost_samples: int = 0
    bad_frames: int = 0
    skipped_bytes: int = 0
    restarts: int = 0


@dataclass
class _Position:
    channel: Channel
    counter: int
    """The hub's number for the next sample."""
    given: int = 0

    @property
    def t_ms(self) -> int:
        return self.given * 1_000_000 // self.channel.rate_millihz


class HubStream:
    """Time zero is the first hello. Samples before it cannot be placed, and are dropped."""

    def __init__(self) -> None:
        self._finder = FrameFinder()
        self._positions: dict[Signal, _Position] = {}
        self._boot_id = self._lost_samples = self._restarts = 0
        self.channels: tuple[Channel, ...] | None = None
        self.ended = False

    @property
    def health(self) -> LinkHealth:
        return LinkHealth(self._lost_samples, self._finder.bad_frames, self._finder.skipped_bytes, self._restarts)

    def feed(self, data: bytes) -> Iterator[tuple[Signal, Samples]]:
        for frame in self._finder.feed(data):
            match decode(frame):
                case Hello() as hello:
                    yield from self._greet(hello)
                case Block() as block if block.signal in self._positions:
                    yield from self._place(block)
                case Goodbye() if self.channels is not None:
                    self.ended = True

    def _greet(self, hello: Hello) -> Iterator[tuple[Signal, Samples]]:
        if self.channels is None:
            self._positions = {c.signal: _Position(c, 0) for c in hello.channels}
        elif hello.channels != self.channels:
            raise InputError("the hub changed its channels or rates; start again")
        elif hello.boot_id == self._boot_id:
            return
        else:
            self._restarts += 1
            yield from self._fill_until(max(p.t_ms for p in self._positions.values()) + _RESTART_GAP_MS)
        self.channels, self._boot_id = hello.channels, hello.boot_id
        for channel, counter in zip(hello.channels, hello.counters, strict=True):
            self._positions[channel.signal].counter = counter

    def _place(self, block: Block) -> Iterator[tuple[Signal, Samples]]:
        position = self._positions[block.signal]
        ahead = (block.counter - position.counter + COUNTER_MODULUS // 2) % COUNTER_MODULUS - COUNTER_MODULUS // 2
        if ahead > position.channel.samples_before(_MAX_GAP_MS) or -ahead >= len(block.counts):
            return  # a repeat, or a hub that restarted and whose hello is still to come
        if ahead > 0:
            yield self._lose(position, ahead)
        yield self._give(position, block.counts[max(-ahead, 0) :])
        yield from self._fill_until(position.t_ms - _MAX_LAG_MS)

    def _fill_until(self, t_ms: int) -> Iterator[tuple[Signal, Samples]]:
        for position in self._positions.values():
            if (short := position.channel.samples_before(t_ms) - position.given) > 0:
                yield self._lose(position, short)

    def _lose(self, position: _Position, count: int) -> tuple[Signal, Samples]:
        self._lost_samples += count
        return self._give(position, np.full(count, MISSING, np.int32))

    @staticmethod
    def _give(position: _Position, counts: Samples) -> tuple[Signal, Samples]:
        position.counter += len(counts)
        position.given += len(counts)
        return position.channel.signal, counts
