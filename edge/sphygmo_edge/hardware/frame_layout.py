"""A sensor file's `[[frames]]`: where the samples lie in each kind of frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sphygmo_edge.channels import Channel, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.framing import MAX_FRAME_BYTES, Framing, refuse_overlaps
from sphygmo_edge.hardware.numbers import ByteOrder, Number, Place

_MAX_LAYOUTS = 64
_MAX_WRAPPING_BITS = 20
_LONGEST_FRAME_S = 1.5
"""The live loop takes a longer wait between two frames for a silence."""


@dataclass(frozen=True, kw_only=True)
class Field(Number):
    """Where one channel's samples lie in a frame's payload."""

    signal: Signal
    rate_hz: float
    count: int | Literal["rest"] = 1
    """With "rest", a frame has as many samples as fit in it."""
    stride: int | None = None
    """From the start of one sample to the start of the next, if other values lie between them."""
    packed: bool = False
    """Whether the samples are `bits` wide with no padding. `stride` then counts bits, and `shift` skips bits."""
    scale: float = 1
    every: int = 1
    """A new sample comes in only one frame of this many."""
    inverted: bool = False
    delay_ms: int = 0
    own_clock: bool = False
    lead_off_offset: int = 0
    lead_off_mask: int = 0
    """The lead is off while the byte at `lead_off_offset` has any of these bits."""
    wraps: bool = False
    """Whether the firmware sends only the lowest bits of a larger count, so that the value can wrap around."""

    @property
    def channel(self) -> Channel:
        return Channel(self.signal, self.rate_hz, self.inverted, self.delay_ms, self.own_clock)

    @property
    def group(self) -> int:
        """The samples that always come together: a frame's, or a single one if frames vary."""
        return 1 if self.count == "rest" else self.count

    @property
    def groups_per_s(self) -> float:
        return self.rate_hz * self.every / self.group

    def place(self, byte_order: ByteOrder) -> Place:
        step = self.stride or (self.width if self.packed else self.size)
        count = MAX_FRAME_BYTES if self.count == "rest" else self.count
        slots: list[tuple[int, int, int]] = []
        for i in range(count):
            if self.packed:
                start, skipped = divmod(8 * self.offset + self.shift + i * step, 8)
                size = (skipped + self.width + 7) // 8
                big = (self.byte_order or byte_order) == "big"
                slots.append((start, start + size, 8 * size - skipped - self.width if big else skipped))
            else:
                slots.append((self.offset + i * step, self.offset + i * step + self.size, self.shift))
            if self.count == "rest" and slots[-1][1] > MAX_FRAME_BYTES:
                break
        return Place(self, byte_order, slots)

    def check(self, name: str) -> None:
        if not self.packed:
            super().check(name)
        elif not 8 <= (self.bits or 0) <= 8 * self.size or min(self.offset, self.shift) < 0:
            raise InputError(f"{name} is packed, so it needs bits from 8 to {8 * self.size}, and no negative offset")
        if not 1 <= self.group <= MAX_FRAME_BYTES or self.every < 1 or (self.count == "rest" and self.every > 1):
            raise InputError(f'{name} needs a count of 1 to {MAX_FRAME_BYTES} or "rest", and `every` of 1 or more')
        if self.stride is not None and not (self.width if self.packed else self.size) <= self.stride <= MAX_FRAME_BYTES:
            raise InputError(f"{name} has a stride that makes its samples overlap, or leave the frame")
        if self.wraps and self.width > _MAX_WRAPPING_BITS:
            raise InputError(f"{name} wraps, so it may have at most {_MAX_WRAPPING_BITS} bits")
        if not 1e-9 <= self.scale <= 1e6:
            raise InputError(f"{name} needs a scale of 1e-9 to 1e6; to turn it over, give inverted = true")
        if self.lead_off_offset < 0 or not 0 <= self.lead_off_mask <= 255:
            raise InputError(f"{name} needs a lead_off_offset of 0 or more, and a lead_off_mask of 0 to 255")
        _ = self.channel  # a channel checks its own rate and delay


@dataclass(frozen=True)
class Mark:
    """A byte of the payload that only ever has one of these values. It tells firmwares with like frames apart."""

    offset: int
    values: tuple[int, ...]


@dataclass(frozen=True)
class FrameLayout:
    """One kind of frame. Without fields, it is one to pass over."""

    fields: tuple[Field, ...]
    firmware: str = ""
    """A firmware's channels are the fields of all the frames that bear its name."""
    type: int | None = None
    length: int | None = None
    """What the frame's length field says. If it is not given, any length that holds the fields will do."""
    marks: tuple[Mark, ...] = ()

    @property
    def groups_per_s(self) -> float:
        return self.fields[0].groups_per_s

    @property
    def varies(self) -> bool:
        """Whether its frames hold differing numbers of samples."""
        return any(field.count == "rest" for field in self.fields)

    def smallest_size(self, framing: Framing, groups: int = 1) -> int:
        """The size of a frame that is just large enough."""
        ends = [field.place(framing.byte_order).slots[: groups * field.group][-1][1] for field in self.fields]
        ends += [field.lead_off_offset + 1 for field in self.fields] + [mark.offset + 1 for mark in self.marks]
        return max(framing.header_size, framing.payload_offset + max(ends, default=0)) + framing.trailer_size


def check_layouts(framing: Framing, layouts: Sequence[FrameLayout], strict: bool) -> None:
    """Refuse, by name, whatever could not be read, or could be read in two ways.

    With `strict`, also refuse what can be read and is most likely a mistake. Older files did such things on purpose.
    """
    if len(layouts) > _MAX_LAYOUTS:
        raise InputError(f"a sensor may have at most {_MAX_LAYOUTS} kinds of frames")
    given: dict[tuple[str, Signal], str] = {}
    for i, layout in enumerate(layouts):
        names = [f"frames[{i}].fields[{j}] ({field.signal})" for j, field in enumerate(layout.fields)]
        for name, field in zip(names, layout.fields, strict=True):
            if (first := given.setdefault((layout.firmware, field.signal), name)) != name:
                raise InputError(f"{name} repeats the signal of {first}; keep one of them")
        _check_layout(framing, layout, f"frames[{i}]", names)
        if strict:
            _refuse_likely_mistakes(framing, layout, names)
        for j, other in enumerate(layouts[:i]):
            alike = None in (layout.length, other.length) or layout.length == other.length
            if alike and (layout.firmware, layout.type) == (other.firmware, other.type):
                raise InputError(f"frames[{i}] cannot be told from frames[{j}]: they need other types or lengths")
    if {layout.firmware for layout in layouts} - {firmware for firmware, _ in given}:
        raise InputError("the frames of each firmware need at least one field")


def _check_layout(framing: Framing, layout: FrameLayout, where: str, names: Sequence[str]) -> None:
    for key, value, number in (("type", layout.type, framing.type), ("length", layout.length, framing.length)):
        if value is not None and number is None:
            raise InputError(f"{where}.{key} is given, but [framing] does not say where a frame's {key} lies")
        if value is not None and number is not None and not 0 <= value < 2**number.width:
            raise InputError(f"{where}.{key} must be 0 to {2**number.width - 1}")
    if framing.type and layout.type is None:
        raise InputError(f"{where}.type is missing")
    size = MAX_FRAME_BYTES if (stated := framing.size_for(layout.length)) is None else stated
    if not framing.header_size + framing.trailer_size <= size <= MAX_FRAME_BYTES:
        raise InputError(f"{where}.length makes a frame of {size} bytes, too few for its framing or too many")
    first = framing.payload_offset
    for name, field in zip(names, layout.fields, strict=True):
        field.check(name)
        place = field.place(framing.byte_order)
        framing.check_within(name, first + place.slots[field.group - 1][1], size)
        framing.check_within(f"the lead_off_offset of {name}", first + field.lead_off_offset + 1, size)
        if (field.count == "rest") != layout.varies or (layout.varies and stated is not None):
            raise InputError(f'{name}: a count of "rest" is for all the fields of a frame whose length is not fixed')
    for j, mark in enumerate(layout.marks):
        if mark.offset < 0 or not mark.values or not set(mark.values) <= set(range(256)):
            raise InputError(f"{where}.marks[{j}] needs an offset of 0 or more, and values of 0 to 255")
        framing.check_within(f"{where}.marks[{j}]", first + mark.offset + 1, size)


def _refuse_likely_mistakes(framing: Framing, layout: FrameLayout, names: Sequence[str]) -> None:
    taken = [field.place(framing.byte_order).occupied() << 8 * framing.payload_offset for field in layout.fields]
    refuse_overlaps([*framing.occupied(), *zip(names, taken, strict=True)])
    for name, field in zip(names, layout.fields, strict=True):
        if not math.isclose(field.groups_per_s, layout.groups_per_s, rel_tol=1e-3):
            raise InputError(f"{name} and {names[0]} share a frame, so their counts must be as their rates")
        if field.groups_per_s < 1 / _LONGEST_FRAME_S:
            raise InputError(f"{name} holds more than {_LONGEST_FRAME_S} s of signal in one frame")
