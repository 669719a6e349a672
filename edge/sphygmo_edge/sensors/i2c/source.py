"""The chips as a source for the live loop. A thread of their own drains them, so a slow model costs no samples."""

import threading
import time
from contextlib import suppress
from typing import Protocol

from sphygmo_boards.firmware.fifo_chips import ACCELEROMETERS, FifoChip, Max30102, find_chip, find_optical
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.messages import Command, KeepAlive
from sphygmo_edge.sensors.i2c.reader import Drained, Reader
from sphygmo_edge.sensors.i2c.timeline import I2cTimeline
from sphygmo_edge.sensors.mailbox import Mailbox
from sphygmo_edge.sensors.stream import Blocks

DRAIN_EVERY_S = 0.025
"""An optical chip's FIFO lasts 0.16 s."""
_HAND_OVER_EVERY_S = 0.2
"""Waking the live loop for every drain would cost more than the signal processing does."""
_MAX30100_ID = 0x11


class Bus(Protocol):
    def readfrom_mem(self, address: int, register: int, count: int, /) -> bytes: ...

    def writeto_mem(self, address: int, register: int, data: bytes, /) -> None: ...

    def close(self) -> None: ...


class I2cSource:
    def __init__(self, device: str, bus: Bus, swap_lights: bool = False) -> None:
        """It takes the bus over, and closes it in the end."""
        self.device, self._bus = device, bus
        try:
            self._chips = _find_chips(device, bus, swap_lights)
        except InputError:
            bus.close()
            raise
        self.stream = I2cTimeline(self._chips)
        self._readers = [Reader(chip, time.monotonic) for chip in self._chips]
        self._mailbox = Mailbox[list[Drained] | Exception]()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._drain, name="i2c", daemon=True)
        self._thread.start()

    def descriptors(self) -> list[int]:
        return [self._mailbox.fileno()]

    def poll(self) -> Blocks:
        for batch in self._mailbox.take():
            if isinstance(batch, Exception):
                raise batch
            for drained in batch:
                yield from self.stream.take(drained)

    def send(self, command: Command) -> None:
        """There is no cuff on this bus, but there is a light."""
        if isinstance(command, KeepAlive) and command.hold_light:
            self._readers[0].hold_light()

    def restart(self) -> None:
        self.stream = I2cTimeline(self._chips)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._mailbox.close()
        self._bus.close()

    def _drain(self) -> None:
        batch: list[Drained] = []
        try:
            while not self._closing.wait(DRAIN_EVERY_S):
                batch += filter(None, (reader.read() for reader in self._readers))
                if batch and batch[-1].at_s - batch[0].at_s >= _HAND_OVER_EVERY_S:
                    self._mailbox.put(batch)
                    batch = []
        except Exception as error:  # A thread that died in silence would look like a sensor that has come off.
            self._mailbox.put(error)
        for reader in self._readers:
            reader.stop()


def _find_chips(device: str, bus: Bus, swap_lights: bool) -> list[FifoChip]:
    optical, accelerometer = find_optical(bus, _sleep_ms, swap_lights), find_chip(bus, ACCELEROMETERS, _sleep_ms)
    if optical is not None and optical.swap_lights != swap_lights:
        raise InputError(f"--swap-lights is for a MAX30102, and the chip on {device} is a {optical.name}")
    if optical is not None:
        return [optical] if accelerometer is None else [optical, accelerometer]
    with suppress(OSError):
        if bus.readfrom_mem(Max30102.addresses[0], Max30102.id_register, 1)[0] == _MAX30100_ID:
            raise InputError(f"the chip on {device} is a MAX30100, whose registers differ; a MAX30102 is needed")
    raise InputError(f"no MAX30102 or MAX86150 answers on {device}; check its four wires: 3.3 V, ground, SDA and SCL")


def _sleep_ms(duration_ms: int) -> None:
    time.sleep(duration_ms / 1000)
