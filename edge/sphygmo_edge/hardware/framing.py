"""A sensor file's `[framing]`: what all of a board's binary frames have around their samples.

A frame is its sync bytes, a body, perhaps a checksum, and perhaps fixed end bytes. Its length, its type and its
counter are numbers in the body.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.checksums import Algorithm, find_algorithm
from sphygmo_edge.hardware.numbers import ByteOrder, Number, Place

MAX_FRAME_BYTES = 2048


@dataclass(frozen=True, kw_only=True)
class Length(Number):
    plus: int = 0
    """What must be added to its value to give the size of the whole frame."""


@dataclass(frozen=True, kw_only=True)
class Counter(Number):
    counts: Literal["frames", "samples"] = "frames"
    """With "samples", it is the number of the frame's first sample, and each type of frame has its own."""
    per_type: bool = False

    @property
    def is_shared(self) -> bool:
        """Whether one counter runs through the frames of all types."""
        return self.counts == "frames" and not self.per_type


@dataclass(frozen=True)
class Checksum:
    """It covers the bytes from offset `from` up to itself."""

    kind: str
    from_: int = 0
    byte_order: ByteOrder | None = None

    @cached_property
    def algorithm(self) -> Algorithm:
        return find_algorithm(self.kind)


@dataclass(frozen=True)
class Framing:
    sync: str
    size: int | None = None
    length: Length | None = None
    type: Number | None = None
    counter: Counter | None = None
    checksum: Checksum | None = None
    end: str = ""
    byte_order: ByteOrder = "little"
    payload_offset: int = 0
    """The byte from which the offsets in `[[frames]]` count."""

    @cached_property
    def sync_bytes(self) -> bytes:
        return _hex_bytes(self.sync, "framing.sync")

    @cached_property
    def end_bytes(self) -> bytes:
        return _hex_bytes(self.end, "framing.end") if self.end else b""

    @cached_property
    def places(self) -> dict[str, Place]:
        """Where the length, the type and the counter lie, as far as there are any."""
        return {name: number.place(self.byte_order) for name, number in self._numbers().items()}

    @cached_property
    def header_size(self) -> int:
        return max([len(self.sync_bytes), *(number.offset + number.size for number in self._numbers().values())])

    @cached_property
    def trailer_size(self) -> int:
        """The checksum and the end bytes."""
        return len(self.end_bytes) + (self.checksum.algorithm.size if self.checksum else 0)

    def read(self, name: str, frame: bytes) -> int | None:
        """The frame's "length", "type" or "counter"."""
        return self.places[name].read(frame)[0] if name in self.places else None

    def size_for(self, length: int | None) -> int | None:
        """The size of a whole frame whose length field says `length`. `None` if that may be any."""
        return self.size if self.length is None or length is None else length + self.length.plus

    def trailer(self, body: bytes) -> bytes:
        """The bytes that must follow `body`, which is a frame from its sync up to its checksum."""
        if (checksum := self.checksum) is None:
            return self.end_bytes
        value = checksum.algorithm.compute(body[checksum.from_ :])
        return value.to_bytes(checksum.algorithm.size, checksum.byte_order or self.byte_order) + self.end_bytes

    def occupied(self) -> list[tuple[str, int]]:
        """The name and the bits of each part of the header."""
        sync = ("framing.sync", 256 ** len(self.sync_bytes) - 1)
        return [sync, *((f"framing.{name}", place.occupied()) for name, place in self.places.items())]

    def _numbers(self) -> dict[str, Number]:
        numbers = {"length": self.length, "type": self.type, "counter": self.counter}
        return {name: number for name, number in numbers.items() if number is not None}

    def __post_init__(self) -> None:
        if (self.size is None) == (self.length is None):
            raise InputError("framing needs either a size or a length, and not both")
        size = MAX_FRAME_BYTES if self.size is None else self.size
        body_size = size - self.trailer_size
        if not len(self.sync_bytes) < body_size <= size <= MAX_FRAME_BYTES:
            raise InputError(f"framing.size must leave room for samples, and be at most {MAX_FRAME_BYTES}")
        for name, number in self._numbers().items():
            number.check(f"framing.{name}")
            if number.signed:
                raise InputError(f"framing.{name} must have an unsigned format, such as u{8 * number.size}")
            self.check_within(f"framing.{name}", number.offset + number.size, size)
        if self.counter and self.counter.width < 2:
            raise InputError("framing.counter needs at least 2 bits")
        if not 0 <= self.payload_offset < body_size:
            raise InputError("framing.payload_offset lies outside the frame")
        if self.checksum and not 0 <= self.checksum.from_ < body_size:
            raise InputError("framing.checksum.from lies outside the bytes before the checksum")
        refuse_overlaps(self.occupied())

    def check_within(self, name: str, stop: int, size: int) -> None:
        """Refuse a part that ends before byte `stop`, unless a frame of `size` bytes has room for it."""
        if stop > size:
            raise InputError(f"{name} reaches byte {stop - 1}, past the end of a frame of {size} bytes")
        if stop > size - self.trailer_size:
            last = "checksum" if self.checksum else "end"
            raise InputError(f"{name} overlaps framing.{last}, which begins at byte {size - self.trailer_size}")


def refuse_overlaps(parts: Iterable[tuple[str, int]]) -> None:
    """Each part is a name, and a mask as `Place.occupied` gives it."""
    for (first, first_bits), (second, second_bits) in combinations(parts, 2):
        if shared := first_bits & second_bits:
            raise InputError(f"{second} overlaps {first} at byte {((shared & -shared).bit_length() - 1) // 8}")


def _hex_bytes(text: str, name: str) -> bytes:
    digits = re.sub(r"0[xX]|[\s,]", "", text)
    if not re.fullmatch(r"([0-9A-Fa-f]{2}){1,8}", digits):
        raise InputError(f'{name} must be 1 to 8 bytes in hexadecimal, such as "AA55"')
    return bytes.fromhex(digits)
