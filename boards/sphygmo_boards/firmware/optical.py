"""Maxim's MAX30102 (PPG) and MAX86150 (PPG and ECG), each at 200 samples a second through its FIFO.

The register addresses agree with public drivers. The bit fields are as we recall the datasheets.
"""

from time import sleep_ms

from machine import I2C

_WRITE_POINTER, _FIFO_DATA, _PART_ID = 0x04, 0x07, 0xFF
_FIFO_DEPTH, _SAMPLE_BYTES = 32, 6
_CLEAR_FIFO = ((0x04, 0), (0x05, 0), (0x06, 0))


class _Fifo:
    """The chip has its own clock. Taking one sample at each of the hub's ticks slips a sample now and then instead."""

    address = part_id = 0
    has_ecg = False
    _reset = (0, 0)
    _settings: tuple[tuple[int, int], ...] = ()

    def __init__(self, bus: I2C) -> None:
        self._bus = bus
        self._waiting: list[bytes] = []
        self._repeats = 0
        self._last = b""
        self.configure()

    def configure(self) -> None:
        self._bus.writeto_mem(self.address, self._reset[0], bytes([self._reset[1]]))
        sleep_ms(5)
        for register, value in _CLEAR_FIFO + self._settings:
            self._bus.writeto_mem(self.address, register, bytes([value]))

    def poll(self) -> None:
        self._waiting = self._waiting[-1:]
        try:
            written, overflows, read = self._bus.readfrom_mem(self.address, _WRITE_POINTER, 3)
            count = _FIFO_DEPTH if overflows else (written - read) % _FIFO_DEPTH
            data = self._bus.readfrom_mem(self.address, _FIFO_DATA, count * _SAMPLE_BYTES) if count else b""
            if self._repeats > 200:  # it has lost power, and with it its settings
                self._repeats = 3
                self.configure()
        except OSError:
            return
        self._waiting += [data[i : i + _SAMPLE_BYTES] for i in range(0, len(data), _SAMPLE_BYTES)]

    def take(self) -> tuple[int | None, int | None]:
        """Infrared, and the ECG if it has one. `None` once the chip has stopped."""
        self._repeats = 0 if self._waiting else self._repeats + 1
        self._last = self._waiting.pop(0) if self._waiting else self._last
        if self._repeats > 2 or not self._last:
            return None, None
        return self._unpack(int.from_bytes(self._last[:3], "big"), int.from_bytes(self._last[3:], "big"))

    def _unpack(self, first: int, second: int) -> tuple[int | None, int | None]:
        raise NotImplementedError


class Max30102(_Fifo):
    address, part_id = 0x57, 0x15
    _reset = (0x09, 0x40)
    _settings = (
        (0x08, 0x30),  # mean of 2, and the FIFO rolls over
        (0x0A, 0x4F),  # 8192 nA, 400 a second, 18 bits
        (0x0C, 0x24),  # red, 7 mA
        (0x0D, 0x24),  # infrared, 7 mA
        (0x09, 0x03),  # run with both
    )

    def _unpack(self, first: int, second: int) -> tuple[int | None, int | None]:
        return second & 0x3FFFF, None


class Max86150(_Fifo):
    address, part_id = 0x5E, 0x1E
    has_ecg = True
    _reset = (0x0D, 0x01)
    _settings = (
        (0x08, 0x10),  # the FIFO rolls over
        (0x09, 0x91),  # its slots: infrared, then ECG
        (0x0A, 0x00),
        (0x0E, 0xD5),  # 32768 nA, 200 a second, 100 us
        (0x0F, 0x00),  # no averaging
        (0x11, 0x32),  # infrared, 10 mA
        (0x3C, 0x03),  # ECG at 200 a second
        (0x3E, 0x0D),  # its gain
        (0x0D, 0x04),  # run
    )

    def _unpack(self, first: int, second: int) -> tuple[int | None, int | None]:
        return first & 0x7FFFF, (second & 0x1FFFF) - (second & 0x20000)


def find_chip(bus: I2C) -> Max30102 | Max86150 | None:
    present = bus.scan()
    for chip in (Max86150, Max30102):
        if chip.address in present and bus.readfrom_mem(chip.address, _PART_ID, 1)[0] == chip.part_id:
            return chip(bus)
    return None
