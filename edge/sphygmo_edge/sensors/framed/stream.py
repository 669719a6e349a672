"""Turns a described sensor's frames into samples, with a gap wherever frames were lost.

A counter says exactly how many were lost. Without one, that is estimated from the bytes that were skipped.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import Signal
from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.hardware.framing import Framing
from sphygmo_edge.hardware.sensor import Sensor
from sphygmo_edge.sensors.framed.counting import Counted, CounterTrack, Gap
from sphygmo_edge.sensors.framed.fields import FieldReader
from sphygmo_edge.sensors.framed.finder import FoundFrame, Shape, SyncFinder
from sphygmo_edge.sensors.stream import MAX_GAP_MS, Blocks, LinkHealth, Stream

_FRAMES_TO_TRUST, _FRAMES_REMEMBERED = 3, 64
_MAX_ESTIMATED_FRAMES = 250
_BLOCK_SAMPLES = 20
"""Handing on a little at a time keeps one channel from seeming to lag behind another."""


class _Kind:
    """One layout's frames, and how far they have come. That is counted in groups of samples: see `Field.group`."""

    def __init__(self, framing: Framing, layout: FrameLayout) -> None:
        self.layout, self.shape = layout, Shape(framing, layout)
        self.readers = [FieldReader(field, framing.byte_order) for field in layout.fields]
        self._framing, self._varies = framing, layout.varies
        self.groups = 0
        self.frame_groups = 1
        """How many its last frame had."""

    @property
    def frames_per_s(self) -> float:
        return self.layout.groups_per_s / self.frame_groups

    def payload(self, frame: FoundFrame) -> bytes:
        return frame.data[self._framing.payload_offset : len(frame.data) - self._framing.trailer_size]

    def groups_in(self, frame: FoundFrame) -> int:
        return min(len(reader.place.read(self.payload(frame))) for reader in self.readers) if self._varies else 1


class FramedStream(Stream):
    """A sensor file may list several firmwares. The one in use is recognised from the first few frames."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__()
        assert sensor.framing is not None
        framing, layouts = sensor.framing, sensor.frames
        self.has_checksum = framing.checksum is not None
        self._framing, self._kinds = framing, [_Kind(framing, layout) for layout in layouts]
        self._shares_counter = framing.counter is not None and framing.counter.is_shared
        self._finder = SyncFinder(framing, [kind.shape for kind in self._kinds])
        self._seen = {layout.firmware: deque[FoundFrame](maxlen=_FRAMES_REMEMBERED) for layout in layouts}
        self._sampled: list[_Kind] = []
        """The firmware's kinds of frames that hold samples. The one that came longest ago is first."""
        self._tracks: dict[int | None, CounterTrack[FoundFrame]] = {}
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
        return {k.layout: k.groups / k.layout.groups_per_s if k.readers else 0.0 for k in self._kinds}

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
        if self._framing.counter is None:
            yield from super().resume(silence_ms)
            self._placed.update(self.given)

    def _kind_of(self, frame: FoundFrame, firmware: str | None = None) -> _Kind | None:
        for kind in self._kinds:
            if firmware in (None, kind.layout.firmware) and kind.shape.fits(frame.type, len(frame.data)):
                return kind
        return None

    def _take(self, found: FoundFrame) -> Blocks:
        for frame in [found] if self.channels else self._identify(found):
            if self._frames:
                self._bad_frames += frame.bad_frames
                self._skipped_bytes += frame.skipped_bytes
            if (counter := self._framing.counter) is None:
                yield from self._place(frame, self._estimated_gap(frame))
            elif counted := self._counted(frame, self._kind_of(frame), self._frames_per_s()):
                if (key := self._track_key(frame)) not in self._tracks:
                    self._tracks[key] = CounterTrack(counter.width)
                for believed, gap in self._tracks[key].add(counted):
                    yield from self._place(believed, gap)

    def _identify(self, found: FoundFrame) -> Sequence[FoundFrame]:
        """The frames so far, once they are enough to show which firmware sends them."""
        for firmware, seen in self._seen.items():
            kind = self._kind_of(found, firmware)
            if kind and not all(kind.payload(found)[mark.offset] in mark.values for mark in kind.layout.marks):
                seen.clear()
                continue
            seen.extend([found] if kind or self.has_checksum else [])
            sampled = [frame for frame in seen if (its := self._kind_of(frame, firmware)) and its.readers]
            if len(sampled) >= _FRAMES_TO_TRUST and self._counts_on(seen, firmware):
                self._kinds = [each for each in self._kinds if each.layout.firmware == firmware]
                self._sampled = [each for each in self._kinds if each.readers]
                self._finder.shapes = [each.shape for each in self._kinds]
                self._begin([field.channel for each in self._kinds for field in each.layout.fields])
                rates = ", ".join(f"{c.signal.upper()} at {c.rate_hz:.4g} Hz" for c in self.channels or ())
                self.note = f"{firmware} firmware: {rates}" if firmware else rates
                return seen
        return []

    def _counts_on(self, frames: Sequence[FoundFrame], firmware: str) -> bool:
        """Whether the counter, if there is one, ever goes up as the sensor file says. If not, it is no counter."""
        if (counter := self._framing.counter) is None:
            return True
        expected: dict[int | None, int] = {}
        for frame in frames:
            if counted := self._counted(frame, self._kind_of(frame, firmware), 1):
                if expected.get(key := self._track_key(frame)) == counted.value:
                    return True
                expected[key] = (counted.value + counted.step) % 2**counter.width
        return False

    def _track_key(self, frame: FoundFrame) -> int | None:
        return None if self._shares_counter else frame.type

    def _counted(self, frame: FoundFrame, kind: _Kind | None, frames_per_s: float) -> Counted[FoundFrame] | None:
        """`None` for a frame without samples that has a counter of its own."""
        value = self._framing.read("counter", frame.data) or 0
        if self._shares_counter:
            return Counted(frame, value, 1, frames_per_s)
        if kind is None or not kind.readers:
            return None
        if self._framing.counter and self._framing.counter.counts == "samples":
            group = kind.layout.fields[0].group
            return Counted(frame, value, kind.groups_in(frame) * group, kind.layout.groups_per_s * group)
        return Counted(frame, value, 1, kind.frames_per_s)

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
        kind = self._kind_of(frame)
        if gap.seconds:
            own = self._framing.counter and not self._shares_counter
            yield from self._lose_frames([kind] if kind and own else self._sampled, gap)
        self._frames += 1
        if kind is None or not kind.readers:
            return
        self._sampled_frames += 1
        self._sampled.remove(kind)
        self._sampled.append(kind)
        payload, kind.frame_groups = kind.payload(frame), kind.groups_in(frame)
        for reader in kind.readers:
            if kind.groups % reader.field.every == 0:
                self._waiting[reader.field.signal] += reader.counts(payload, kind.frame_groups)
        kind.groups += kind.frame_groups
        if max(map(len, self._waiting.values()), default=0) >= _BLOCK_SAMPLES:
            yield from self._flush()

    def _lose_frames(self, kinds: Sequence[_Kind], gap: Gap) -> Blocks:
        """Fill a gap in these kinds of frames. Of a very long one, the rest is only reported, in `uncounted_s`."""
        yield from self._flush()
        gap_s = min(gap.seconds, MAX_GAP_MS / 1000)
        if next(kind for kind in self._kinds if kind.readers) in kinds:  # count it once, however many counters saw it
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


def _share_out(kinds: Sequence[_Kind], gap_s: float) -> dict[_Kind, int]:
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
