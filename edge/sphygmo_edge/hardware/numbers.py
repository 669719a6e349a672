"""Whole numbers within a frame: which bits they take, and how to read and write them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from sphygmo_edge.errors import InputError

ByteOrder = Literal["little", "big"]


@dataclass(frozen=True, kw_only=True)
class Number:
    """A number in a sensor file. `shift` drops its lowest bits, and `bits` keeps the lowest of the rest."""

    offset: int
    format: Literal["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32"]
    bits: int | None = None
    shift: int = 0
    byte_order: ByteOrder | None = None
    """Given only if it differs from the frame's."""

    @property
    def size(self) -> int:
        return int(self.format[1:]) // 8

    @property
    def width(self) -> int:
        """How many bits the value has."""
        return 8 * self.size - self.shift if self.bits is None else self.bits

    @property
    def signed(self) -> bool:
        return self.format.startswith("i")

    def check(self, name: str) -> None:
        if self.offset < 0:
            raise InputError(f"{name} has a negative offset")
        if self.shift < 0 or not 1 <= self.width <= 8 * self.size - self.shift:
            raise InputError(f"{name} has bits or a shift that do not fit in its format, {self.format}")

    def place(self, byte_order: ByteOrder) -> "Place":
        return Place(self, byte_order, [(self.offset, self.offset + self.size, self.shift)])


class Place:
    """Where the values of a `Number` lie. Each slot is a first byte, the byte after the last, and a shift."""

    def __init__(self, number: Number, byte_order: ByteOrder, slots: Sequence[tuple[int, int, int]]) -> None:
        self.slots = slots
        self._order = number.byte_order or byte_order
        self._mask = (1 << number.width) - 1
        self._sign = 1 << number.width - 1 if number.signed else 0

    def read(self, data: bytes) -> list[int]:
        """The values that lie wholly within `data`."""
        values = []
        for start, stop, shift in self.slots:
            if stop > len(data):
                break
            bits = int.from_bytes(data[start:stop], self._order) >> shift & self._mask
            values.append((bits ^ self._sign) - self._sign)
        return values

    def write(self, data: bytearray, values: Iterable[int]) -> None:
        """Only the lowest bits of each value are kept. Bits that belong to other numbers are left as they are."""
        for (start, stop, shift), value in zip(self.slots, values, strict=False):
            others = int.from_bytes(data[start:stop], self._order) & ~(self._mask << shift)
            data[start:stop] = (others | (value & self._mask) << shift).to_bytes(stop - start, self._order)

    def occupied(self) -> int:
        """The bits that it takes, as a mask in which byte `n` of the frame is bits `8 n` to `8 n + 7`."""
        data = bytearray(self.slots[-1][1])
        self.write(data, [-1] * len(self.slots))
        return int.from_bytes(data, "little")
