"""Turns a described sensor's frames into samples, with a gap wherever frames were lost.

A counter says exactly how many were lost. Without one, that is estimated from the bytes that were skipped.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.hardware.sensor import Sensor
from sphygmo_edge.sensors.framed.counting import CounterTrack, Gap
from sphygmo_edge.sensors.framed.finder import FoundFrame, SyncFinder
from sphygmo_edge.sensors.framed.firmware import Firmware, FrameKind
from sphygmo_edge.sensors.stream import MAX_GAP_MS, Blocks, LinkHealth, Stream

_MAX_ESTIMATED_FRAMES = 250
_BLOCK_SAMPLES = 20
"""Handing on a little at a time keeps one channel from seeming to lag behind another."""


class FramedStream(Stream):
    """A sensor file may list several firmwares. The one in use is recognised from the first few frames."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__()
        assert sensor.framing is not None
        self.has_checksum, self._counter = sensor.framing.checksum is not None, sensor.framing.counter
        names = dict.fromkeys(layout.firmware for layout in sensor.frames)
        self._firmwares = [Firmware(name, sensor.framing, sensor.frames) for name in names]
        self._firmware = self._firmwares[0]
        self._finder = SyncFinder(sensor.framing, [kind.shape for each in self._firmwares for kind in each.kinds])
        self._sampled: list[FrameKind] = []
        """The firmware's kinds of frames that hold samples. The one that came longest ago is first."""
        self._tracks: dict[int | None, CounterTrack] = {}
        self._waiting: dict[Signal, list[int]] = defaultdict(list)
        self._placed: dict[Signal, int] = defaultdict(int)
        """Each channel's length after our own last samples. Any beyond that were filled in because it lagged."""
        self._frames = self._sampled_frames = self._bad_frames = self._skipped_bytes = self._restarts = 0
        self._uncounted_s, self._field_problem = 0.0, ""

    @property
    def health(self) -> LinkHealth:
        if self.channels is None:
            return LinkHealth()
        bad, skipped = self._bad_frames + self._finder.bad_frames, self._skipped_bytes + self._finder.skipped_bytes
        return LinkHealth(self._lost_samples, bad, skipped, self._restarts, self._uncounted_s)

    def signal_s_by_layout(self) -> dict[FrameLayout, float]:
        """How many seconds of signal each kind of frame has brought so far, at the rates that are taken for it."""
        return {k.layout: k.groups / k.layout.groups_per_s if k.readers else 0.0 for k in self._firmware.kinds}

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        for found in self._finder.feed(data):
            yield from self._take(found)
        yield from self._flush()

    def finish(self) -> Blocks:
        for found in self._finder.feed(b"", last=True):
            yield from self._take(found)
        for track in self._tracks.values():
            for frame, gap in track.finish():
                yield from self._place(frame, gap)
        yield from self._flush()

    def resume(self, silence_ms: int) -> Blocks:
        for track in self._tracks.values():
            track.silence_s += silence_ms / 1000
        if self._counter is None:
            yield from super().resume(silence_ms)
            self._placed.update(self.given)

    def _take(self, found: FoundFrame) -> Blocks:
        for frame in [found] if self.channels else self._identify(found):
            if self._frames:
                self._bad_frames += frame.bad_frames
                self._skipped_bytes += frame.skipped_bytes
            if self._counter is None:
                yield from self._place(frame, self._estimated_gap(frame))
            elif counted := self._firmware.counted(frame, self._frames_per_s()):
                if counted.type not in self._tracks:
                    self._tracks[counted.type] = CounterTrack(self._counter.width)
                for believed, gap in self._tracks[counted.type].add(counted):
                    yield from self._place(believed, gap)

    def _identify(self, found: FoundFrame) -> Sequence[FoundFrame]:
        """The frames so far, once they are enough to show which firmware sends them."""
        if (firmware := next((each for each in self._firmwares if each.is_shown_by(found)), None)) is None:
            return []
        self._firmware, self._sampled = firmware, [kind for kind in firmware.kinds if kind.readers]
        self._finder.shapes = [kind.shape for kind in firmware.kinds]
        self._begin([field.channel for kind in firmware.kinds for field in kind.layout.fields])
        rates = ", ".join(f"{c.signal.upper()} at {c.rate_hz:.4g} Hz" for c in self.channels or ())
        self.note = f"{firmware.name} firmware: {rates}" if firmware.name else rates
        return firmware.seen

    def _frames_per_s(self) -> float:
        """Of all types. The rate of those without samples is known only by their share so far."""
        return sum(kind.frames_per_s for kind in self._sampled) * (self._frames + 1) / (self._sampled_frames + 1)

    def _estimated_gap(self, frame: FoundFrame) -> Gap:
        """With samples in several kinds of frames, there is no telling which were lost."""
        if not frame.skipped_bytes or not self._frames or len(self._sampled) > 1:
            return Gap()
        size = len(frame.data)
        return Gap(min((frame.skipped_bytes + size // 2) // size, _MAX_ESTIMATED_FRAMES) / self._frames_per_s())

    def _place(self, frame: FoundFrame, gap: Gap) -> Blocks:
        kind = self._firmware.kind_of(frame)
        if gap.seconds:
            own = self._counter and not self._counter.is_shared
            yield from self._lose_frames([kind] if kind and own else self._sampled, gap)
        self._frames += 1
        if kind is None or not kind.readers:
            return
        self._sampled_frames += 1
        if self._sampled[-1] is not kind:
            self._sampled.remove(kind)
            self._sampled.append(kind)
        payload, kind.frame_groups = kind.payload(frame), kind.groups_in(frame)
        is_full = False
        for reader in kind.readers:
            if kind.groups % reader.field.every == 0:
                waiting = self._waiting[reader.field.signal]
                waiting += reader.counts(payload, kind.frame_groups)
                is_full |= len(waiting) >= _BLOCK_SAMPLES
        kind.groups += kind.frame_groups
        if is_full:
            yield from self._flush()

    def _lose_frames(self, kinds: Sequence[FrameKind], gap: Gap) -> Blocks:
        """Fill a gap in these kinds of frames. Of a very long one, the rest is only reported, in `uncounted_s`."""
        yield from self._flush()
        gap_s = min(gap.seconds, MAX_GAP_MS / 1000)
        # Each type's own counter sees the same gap, so only the first type's is counted.
        if next(kind for kind in self._firmware.kinds if kind.readers) in kinds:
            self._restarts += gap.restarted
            self._uncounted_s += gap.seconds - gap_s
        for kind, groups in _share_out(kinds, gap_s).items():
            for field in kind.layout.fields:
                due = -(-(kind.groups + groups) // field.every) + -kind.groups // field.every
                filled = self.given[field.signal] - self._placed[field.signal]
                yield from self._lose(field.signal, max(due * field.group - filled, 0))
                self._placed[field.signal] = self.given[field.signal]
            kind.groups += groups

    def _flush(self) -> Blocks:
        waiting, self._waiting = self._waiting, defaultdict(list)
        pieces = max(max(map(len, waiting.values()), default=0) // _BLOCK_SAMPLES, 1)
        for i in range(pieces):
            for signal, counts in reversed(waiting.items()):
                if piece := counts[len(counts) * i // pieces : len(counts) * (i + 1) // pieces]:
                    yield from self._give(signal, np.array(piece, np.int32))
                    self._placed[signal] = self.given[signal]
        problem = next((reader.problem for kind in self._sampled for reader in kind.readers if reader.problem), "")
        if problem != self._field_problem:
            self.problem = self._field_problem = problem


def _share_out(kinds: Sequence[FrameKind], gap_s: float) -> dict[FrameKind, int]:
    """How many groups of each kind a gap took.

    One counter for several kinds does not say which frames were lost. Each is taken to be of the kind that was due.
    """
    if len(kinds) == 1:
        return {kinds[0]: round(gap_s * kinds[0].layout.groups_per_s)}
    lost, order = dict.fromkeys(kinds, 0), list(kinds)
    for _ in range(round(gap_s * sum(kind.frames_per_s for kind in kinds))):
        due = min(order, key=lambda kind: (kind.groups + lost[kind] + kind.frame_groups) / kind.layout.groups_per_s)
        lost[due] += due.frame_groups
        order.remove(due)
        order.append(due)
    return lost
