"""The registers of the optical chips and the accelerometers. Each queues its samples in a FIFO (first in, first out).

The hub runs this file in MicroPython, and `--sensor i2c` runs it on a Raspberry Pi, so it imports nothing of either.
The register values follow Linux's drivers, ST's, and public ones for the MAX86150. That chip's ECG gain and the
MPU-6500's filter are as we recall them.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no `typing`.
    from collections.abc import Callable
    from typing import Protocol

    class Bus(Protocol):
        """The part of MicroPython's `machine.I2C` that is used. A chip that does not answer raises `OSError`."""

        def readfrom_mem(self, __address: int, __register: int, __count: int) -> bytes: ...

        def writeto_mem(self, __address: int, __register: int, __data: bytes) -> None: ...


SAMPLE_BYTES = 6
"""Every chip here has samples of this size: two values of three bytes, or three of two."""


class FifoChip:
    name = ""
    signals: tuple[str, ...] = ()
    """What each value of a sample is."""
    rate_hz = depth = 0
    """The rate that is asked of the chip, whose own clock is some per cent off, and the samples that its FIFO holds."""
    addresses: tuple[int, ...] = ()
    id_register = 0
    ids: tuple[int, ...] = ()
    _reset: tuple[tuple[int, int], ...] = ()
    _settings: tuple[tuple[int, int], ...] = ()
    _sleep: tuple[tuple[int, int], ...] = ()

    def __init__(self, bus: "Bus", address: int, sleep_ms: "Callable[[int], object]") -> None:
        self._bus, self.address, self._sleep_ms = bus, address, sleep_ms

    def start(self) -> None:
        """Write every setting, and begin with an empty FIFO. This takes 5 ms, and mends a chip that has lost power."""
        self._write(self._reset)
        self._sleep_ms(5)
        self._write(self._settings)

    def stop(self) -> None:
        """Put the chip to sleep, which turns its lights off."""
        self._write(self._sleep)

    def drain(self) -> tuple[list[tuple[int, ...]], bool]:
        """Return the samples that wait, oldest first, and whether the FIFO has overflowed and lost some."""
        data, overflowed = self._read_fifo()
        return self._unpack(data, range(0, len(data), SAMPLE_BYTES)), overflowed

    def _write(self, values: tuple[tuple[int, int], ...]) -> None:
        for register, value in values:
            self._bus.writeto_mem(self.address, register, bytes([value]))

    def _read(self, register: int, count: int) -> bytes:
        return self._bus.readfrom_mem(self.address, register, count) if count else b""

    def _read_fifo(self) -> tuple[bytes, bool]:
        raise NotImplementedError

    def _unpack(self, data: bytes, starts: range) -> list[tuple[int, ...]]:
        raise NotImplementedError


class OpticalChip(FifoChip):
    rate_hz, depth, id_register = 200, 32, 0xFF
    full_counts = light_steps = 0
    """The count at which it saturates, and the current through its lights, in steps of 0.2 mA."""
    unused_counts = 0
    """The newest count of its second light, if it has one."""
    swap_lights = False
    """Whether to use the light that should be red. Many MAX30102 modules have the two the wrong way round."""
    _light_registers: tuple[int, ...] = ()

    def start(self) -> None:
        super().start()
        self.set_light(self.light_steps)

    def set_light(self, steps: int) -> None:
        self._write(tuple([(register, steps) for register in self._light_registers]))
        self.light_steps = steps

    def _read_fifo(self) -> tuple[bytes, bool]:
        # The two pointers are equal both when the FIFO is empty and when it is full. The overflow counter tells which.
        write_pointer, overflows, read_pointer = self._read(0x04, 3)
        count = self.depth if overflows else (write_pointer - read_pointer) % self.depth
        return self._read(0x07, count * SAMPLE_BYTES), overflows > 0


class Max30102(OpticalChip):
    name, signals, addresses, ids = "MAX30102", ("ppg",), (0x57,), (0x15,)
    full_counts, light_steps, _light_registers = 2**18, 36, (0x0C, 0x0D)
    _reset, _sleep = ((0x09, 0x40),), ((0x09, 0x80),)
    _settings = (
        (0x08, 0x30),  # average each 2 samples, and overwrite the oldest when the FIFO is full
        (0x0A, 0x4F),  # a range of 8192 nA, 400 samples a second, 18 bits
        (0x04, 0x00),  # these three empty the FIFO
        (0x05, 0x00),
        (0x06, 0x00),
        (0x09, 0x03),  # run, with red and then infrared in each sample
    )

    def _unpack(self, data: bytes, starts: range) -> list[tuple[int, ...]]:
        used = 0 if self.swap_lights else 3
        if data:
            self.unused_counts = int.from_bytes(data[-SAMPLE_BYTES:][3 - used : 6 - used], "big") & 0x3FFFF
        return [((data[i + used] & 3) << 16 | data[i + used + 1] << 8 | data[i + used + 2],) for i in starts]


class Max86150(OpticalChip):
    name, signals, addresses, ids = "MAX86150", ("ppg", "ecg"), (0x5E,), (0x1E,)
    full_counts, light_steps, _light_registers = 2**19, 50, (0x11,)
    _reset, _sleep = ((0x0D, 0x01),), ((0x0D, 0x02),)
    _settings = (
        (0x08, 0x10),  # overwrite the oldest sample when the FIFO is full
        (0x09, 0x91),  # each sample is infrared and then ECG,
        (0x0A, 0x00),  # and nothing more
        (0x0E, 0xD5),  # a range of 32768 nA, 200 samples a second, flashes of 100 microseconds
        (0x0F, 0x00),  # no averaging
        (0x3C, 0x03),  # the ECG at 200 samples a second
        (0x3E, 0x0D),  # the ECG's gain at 76
        (0x0D, 0x04),  # empty the FIFO, and run
    )

    def _unpack(self, data: bytes, starts: range) -> list[tuple[int, ...]]:
        words = [struct.unpack_from(">BHBH", data, i) for i in starts]
        return [((a & 7) << 16 | b, ((c & 1) - (c & 2)) << 16 | d) for a, b, c, d in words]


class Lis3dh(FifoChip):
    name, signals, addresses, ids = "LIS3DH", ("acc_x", "acc_y", "acc_z"), (0x19, 0x18), (0x33,)
    rate_hz, depth, id_register = 50, 32, 0x0F
    _reset = ((0x2E, 0x00),)  # bypassing the FIFO empties it
    _sleep = ((0x20, 0x00),)
    _settings = (
        (0x20, 0x47),  # 50 samples a second, on all three axes
        (0x21, 0x00),  # no high-pass filter
        (0x23, 0x98),  # plus or minus 4 g in 12 bits, at 2 thousandths of a g a step
        (0x24, 0x40),  # use the FIFO,
        (0x2E, 0x80),  # and overwrite the oldest sample when it is full
    )

    def _read_fifo(self) -> tuple[bytes, bool]:
        source = self._read(0x2F, 1)[0]
        full = bool(source & 0x40)
        # Bit 7 of the register's number makes the read step through the six bytes, and then on to the next sample.
        return self._read(0x80 | 0x28, (self.depth if full else source & 0x1F) * SAMPLE_BYTES), full

    def _unpack(self, data: bytes, starts: range) -> list[tuple[int, ...]]:
        words = [struct.unpack_from("<hhh", data, i) for i in starts]
        return [((x >> 4) * 2, (y >> 4) * 2, (z >> 4) * 2) for x, y, z in words]


class Mpu6050(FifoChip):
    """Modules sold under this name often carry an MPU-6500, 9250 or 9255, whose FIFO may be of only 512 bytes."""

    name, signals, addresses, ids = "MPU-6050", ("acc_x", "acc_y", "acc_z"), (0x68, 0x69), (0x68, 0x70, 0x71, 0x73)
    rate_hz, depth, id_register = 50, 512 // SAMPLE_BYTES, 0x75
    _reset = ((0x6B, 0x01),)  # This only wakes it. A true reset would hold the hub's loop for 100 ms.
    _sleep = ((0x6B, 0x40),)
    _empty_fifo = ((0x6A, 0x00), (0x6A, 0x04), (0x6A, 0x40))
    _settings = (
        (0x1A, 0x04),  # a low-pass filter at 20 Hz, which also sets the base rate to 1000 a second
        (0x19, 19),  # divide that by 20
        (0x1C, 0x08),  # plus or minus 4 g, at 8192 counts for each g
        (0x23, 0x08),  # only the accelerometer goes into the FIFO
    )

    def start(self) -> None:
        super().start()
        if self._read(self.id_register, 1)[0] != 0x68:
            self._write(((0x1D, 0x04),))  # On the later chips, the accelerometer has a low-pass filter of its own.
        self._write(self._empty_fifo)

    def _read_fifo(self) -> tuple[bytes, bool]:
        # This FIFO holds bytes, not samples. After an overflow or a broken read, nothing shows where a sample starts.
        size = int.from_bytes(self._read(0x72, 2), "big")
        if size >= self.depth * SAMPLE_BYTES or size % SAMPLE_BYTES:
            self._write(self._empty_fifo)
            return b"", True
        return self._read(0x74, size), False

    def _unpack(self, data: bytes, starts: range) -> list[tuple[int, ...]]:
        words = [struct.unpack_from(">hhh", data, i) for i in starts]
        return [((x * 1000 + 4096) >> 13, (y * 1000 + 4096) >> 13, (z * 1000 + 4096) >> 13) for x, y, z in words]


OPTICAL = (Max86150, Max30102)
ACCELEROMETERS = (Lis3dh, Mpu6050)
"""Their samples are in thousandths of a g."""


def find_chip(bus: "Bus", kinds: "tuple[type[FifoChip], ...]", sleep_ms: "Callable[[int], object]") -> FifoChip | None:
    """Return the first of these kinds that names itself on the bus. Other chips at their addresses are left alone."""
    for kind in kinds:
        for address in kind.addresses:
            try:
                if bus.readfrom_mem(address, kind.id_register, 1)[0] in kind.ids:
                    return kind(bus, address, sleep_ms)
            except OSError:
                pass  # Nothing is at this address.
    return None


def find_optical(bus: "Bus", sleep_ms: "Callable[[int], object]", swap_lights: bool = False) -> OpticalChip | None:
    chip = find_chip(bus, OPTICAL, sleep_ms)
    if isinstance(chip, Max30102):
        chip.swap_lights = swap_lights
    return chip if isinstance(chip, OpticalChip) else None
