"""One firmware's kinds of frames, and the evidence that a stream is that firmware's."""

from collections import deque
from collections.abc import Sequence

from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.hardware.framing import Framing
from sphygmo_edge.sensors.framed.counting import Counted
from sphygmo_edge.sensors.framed.fields import FieldReader
from sphygmo_edge.sensors.framed.finder import FoundFrame, Shape

_FRAMES_TO_TRUST, _FRAMES_REMEMBERED = 3, 64


class FrameKind:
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


class Firmware:
    def __init__(self, name: str, framing: Framing, layouts: Sequence[FrameLayout]) -> None:
        self.name, self._framing = name, framing
        self.kinds = [FrameKind(framing, layout) for layout in layouts if layout.firmware == name]
        self.seen: deque[FoundFrame] = deque(maxlen=_FRAMES_REMEMBERED)
        """The frames that `is_shown_by` has been given, and that could be its own."""
        self._expected: dict[int | None, int] = {}
        self._sampled_frames = self._counter_steps = 0

    def kind_of(self, frame: FoundFrame) -> FrameKind | None:
        for kind in self.kinds:
            if kind.shape.fits(frame.type, len(frame.data)):
                return kind
        return None

    def is_shown_by(self, frame: FoundFrame) -> bool:
        """Whether a few frames, up to this one, had its marks, and a counter that goes up as the sensor file says."""
        kind, counter = self.kind_of(frame), self._framing.counter
        if kind and not all(kind.payload(frame)[mark.offset] in mark.values for mark in kind.layout.marks):
            self.seen.clear()
            self._sampled_frames = self._counter_steps = 0
            return False
        if kind or self._framing.checksum:
            self.seen.append(frame)
        self._sampled_frames += bool(kind and kind.readers)
        if counter and (counted := self.counted(frame, all_frames_per_s=1)):
            self._counter_steps += self._expected.get(counted.type) == counted.value
            self._expected[counted.type] = (counted.value + counted.step) % 2**counter.width
        return self._sampled_frames >= _FRAMES_TO_TRUST and (not counter or self._counter_steps >= _FRAMES_TO_TRUST - 1)

    def counted(self, frame: FoundFrame, all_frames_per_s: float) -> Counted | None:
        """The frame with its counter. `None` if there is none, or if it counts only frames without samples."""
        if (counter := self._framing.counter) is None:
            return None
        value = self._framing.read("counter", frame.data) or 0
        if counter.is_shared:
            return Counted(frame, None, value, 1, all_frames_per_s)
        if (kind := self.kind_of(frame)) is None or not kind.readers:
            return None
        if counter.counts == "samples":
            group = kind.layout.fields[0].group
            return Counted(frame, frame.type, value, kind.groups_in(frame) * group, kind.layout.groups_per_s * group)
        return Counted(frame, frame.type, value, 1, kind.frames_per_s)
