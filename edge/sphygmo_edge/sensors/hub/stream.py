"""Turns the bytes from our own hub into samples, with a gap wherever the hub's counters show that some were lost."""

from sphygmo_edge.channels import Channel, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.cuff_status import REASON_WORDS, CuffStatus, Reason
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.messages import COUNTER_MODULUS, Block, Goodbye, Hello, LightReport, decode
from sphygmo_edge.sensors.stream import MAX_GAP_MS, Blocks, LinkHealth, Stream

RESTART_GAP_MS = 1000
"""A restart with no noticeable silence counts as this, which is enough to restart the quality checks."""
_BACKWARD_MS = 10_000
"""Counters that go back by more than this are no repeat. They have wrapped, or the hub has lost count."""
_UNKNOWN_GAP_S = 1e6
"""Stands for a gap whose length cannot be known. It is longer than a calibration lasts."""


class HubStream(Stream):
    """Time zero is the first hello. Samples before it cannot be placed, and are dropped."""

    takes_commands = has_checksum = True

    def __init__(self) -> None:
        super().__init__()
        self._finder = FrameFinder()
        self._counter_at_zero: dict[Signal, int] = {}
        self._boot_id = self._restarts = self._silence_ms = 0
        self._uncounted_s = 0.0

    @property
    def health(self) -> LinkHealth:
        finder = self._finder
        return LinkHealth(
            self._lost_samples, finder.bad_frames, finder.skipped_bytes, self._restarts, self._uncounted_s
        )

    def resume(self, silence_ms: int) -> Blocks:
        """Note that bytes are coming again after a silence.

        The counters tell how long the gap was, unless the hub has restarted, and only a hello shows that. So blocks
        whose counters have jumped are dropped until the next hello.
        """
        self._silence_ms += silence_ms
        yield from ()

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        for frame in self._finder.feed(data):
            match decode(frame):
                case Hello() as hello if hello.channels:
                    yield from self._greet(hello)
                case Block() as block if block.signal in self.given:
                    yield from self._place(block)
                case CuffStatus() as status:
                    self.cuff_status = status
                    if status.reason in (Reason.WRONG_SENSOR, Reason.ADDRESS_CLASH):
                        self.note = f"the hub has no cuff: {REASON_WORDS[status.reason]}"
                case LightReport() as report:
                    self.lights.append(report)
                case Goodbye() if self.channels is not None:
                    self.ended = True

    def _greet(self, hello: Hello) -> Blocks:
        silence_ms, self._silence_ms = self._silence_ms, 0
        if self.channels is None:
            self._begin(hello.channels)
        elif hello.channels != self.channels:
            raise InputError("the hub changed its channels or rates; start again")
        elif hello.boot_id != self._boot_id:
            self._restarts += 1
            self.cuff_status = None
            yield from self._skip(max(silence_ms, RESTART_GAP_MS))
        elif (jump_ms := max(map(self._ahead_ms, hello.channels, hello.counters))) > MAX_GAP_MS:
            yield from self._skip(jump_ms)
        elif jump_ms < -_BACKWARD_MS:
            self._uncounted_s += _UNKNOWN_GAP_S
            yield from self._skip(RESTART_GAP_MS)
        else:
            return
        self._boot_id = hello.boot_id
        self._counter_at_zero = {
            c.signal: n - self.given[c.signal] for c, n in zip(hello.channels, hello.counters, strict=True)
        }

    def _ahead(self, signal: Signal, counter: int) -> int:
        """How many samples `counter` lies beyond the one that is expected next. It is negative for a repeat."""
        half = COUNTER_MODULUS // 2
        return (counter - self._counter_at_zero[signal] - self.given[signal] + half) % COUNTER_MODULUS - half

    def _ahead_ms(self, channel: Channel, counter: int) -> int:
        return self._ahead(channel.signal, counter) * 1_000_000 // channel.rate_millihz

    def _skip(self, gap_ms: int) -> Blocks:
        """Fill a gap with missing samples. Of a very long one, the rest is only reported, in `uncounted_s`."""
        self._uncounted_s += max(gap_ms - MAX_GAP_MS, 0) / 1000
        yield from self._fill_until(self._lead_ms() + min(gap_ms, MAX_GAP_MS))

    def _place(self, block: Block) -> Blocks:
        ahead = self._ahead(block.signal, block.counter)
        if self._silence_ms and ahead:
            return
        self._silence_ms = 0
        channel = next(channel for channel in self.channels or () if channel.signal == block.signal)
        if -ahead >= len(block.counts) or self._ahead_ms(channel, block.counter) > MAX_GAP_MS:
            return  # a repeat, or a hub that restarted and whose hello is still to come
        yield from self._lose(block.signal, max(ahead, 0))
        yield from self._give(block.signal, block.counts[max(-ahead, 0) :])
