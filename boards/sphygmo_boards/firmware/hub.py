"""The hub: it samples whichever chips are there, sends the samples to the host, and works the cuff.

pins.json says what is wired where. One clock of 200 ticks a second times every channel.
"""

import json
import os
import struct
from time import sleep_ms, sleep_us, ticks_add, ticks_diff, ticks_ms, ticks_us

import machine
import micropython
import mprls
import safety
import wire
from ad8232 import Ad8232
from cuff import UNFIT, Cuff
from fifo_chips import ACCELEROMETERS, OPTICAL, find_chip
from paced import Paced
from ports import UartPort, UsbPort

_TICK_HZ, _TICK_MS = 200, 5
_CUFF_HZ = 100
_TICKS_PER_BLOCK = 40
_BAUD = 115_200


class Hub:
    def __init__(self, bus: machine.I2C, ports: list[UartPort | UsbPort], cuff: Cuff, ad8232: Ad8232 | None) -> None:
        self._ports, self._cuff = ports, cuff
        self._channels: dict[str, wire.Channel] = {}
        chips = [chip for chip in (find_chip(bus, kinds, sleep_ms) for kinds in (OPTICAL, ACCELEROMETERS)) if chip]
        self._chips = [(chip, Paced(chip)) for chip in chips]
        for chip in chips:
            for signal in chip.signals:
                self._channels[signal] = wire.Channel(signal, chip.rate_hz)
        self._ad8232 = None if "ecg" in self._channels else ad8232
        if self._ad8232 is not None:
            self._channels["ecg"] = wire.Channel("ecg", _TICK_HZ)
        self._pressure, self._misfit = _find_pressure_sensor(bus, [chip.address for chip in chips])
        if self._pressure is not None:
            self._channels["cuff"] = wire.Channel("cuff", _CUFF_HZ)
        # MicroPython's dictionaries keep no order, and the host needs the same hello after a restart.
        self._in_order = [
            self._channels[name] for name in sorted(self._channels, key=lambda name: wire.SIGNAL_CODES[name])
        ]
        self._boot_id = os.urandom(4)
        self._ticks = 0
        self._sensed_ms = ticks_ms()
        self._told_status = b""

    def run(self) -> None:
        due_us = ticks_us()
        while True:
            sleep_us(max(ticks_diff(due_us, ticks_us()), 0))
            for port in self._ports:
                for type_code, payload in port.poll(_TICK_MS):
                    self._obey(type_code, payload)
            for _, paced in self._chips:
                paced.poll()
            # Ticks that a pause has made late are caught up with, but never for so long that a release goes unheard.
            for _ in range(_TICKS_PER_BLOCK):
                if ticks_diff(ticks_us(), due_us) < 0:
                    break
                due_us = ticks_add(due_us, 1000 * _TICK_MS)
                self._tick()

    def _tick(self) -> None:
        for chip, paced in self._chips:
            if self._is_due(chip.rate_hz):
                for signal, counts in zip(chip.signals, paced.take()):
                    self._channels[signal].add(counts)
        if self._ad8232 is not None:
            self._channels["ecg"].add(self._ad8232.read_counts())
            self._channels["ecg"].lead_off |= self._ad8232.is_lead_off()
        if self._pressure is not None and self._is_due(_CUFF_HZ):
            sensed_mmhg = self._pressure.read_mmhg()
            before_ms, self._sensed_ms = self._sensed_ms, ticks_ms()
            self._cuff.tick(ticks_diff(self._sensed_ms, before_ms), sensed_mmhg)
            self._channels["cuff"].add(None if sensed_mmhg is None else round(1000 * sensed_mmhg))
        self._ticks = (self._ticks + 1) % _TICK_HZ
        if self._ticks % _TICKS_PER_BLOCK == 0:
            self._tell_status()
            for channel in self._in_order:
                self._send(channel.take_block())
        if self._ticks == 0:
            self._greet()

    def _is_due(self, rate_hz: int) -> bool:
        return self._ticks % (_TICK_HZ // rate_hz) == 0

    def _send(self, frame: bytes) -> None:
        for port in self._ports:
            port.send(frame)

    def _greet(self) -> None:
        self._send(wire.hello(self._boot_id, self._in_order))
        self._told_status = b""
        self._tell_status()

    def _tell_status(self) -> None:
        """Send the cuff's status if it is news. A hub that has nothing at the sensor's address has none."""
        if self._pressure is None and not self._misfit:
            return
        status = bytes((UNFIT, self._misfit, 0, 0) if self._misfit else self._cuff.status())
        if status != self._told_status:
            self._told_status = status
            self._send(wire.frame(wire.CUFF_STATUS, status))

    def _obey(self, type_code: int, payload: bytes) -> None:
        if type_code == wire.ASK_HELLO:
            self._greet()
        elif type_code == wire.KEEP_ALIVE:
            self._cuff.note_host()
        elif type_code == wire.RELEASE_CUFF:
            self._cuff.release()
        elif type_code == wire.START_SWEEP and len(payload) >= 4 and self._pressure is not None:
            top_mmhg, tenths_mmhg_per_s = struct.unpack_from("<HH", payload)
            self._cuff.note_host()
            self._cuff.start(top_mmhg, tenths_mmhg_per_s / 10)


def _find_pressure_sensor(bus: machine.I2C, taken: list[int]) -> tuple[mprls.Mprls | None, int]:
    """Return the sensor if it is there and is the right one, and the reason if the wrong thing is there."""
    if mprls.ADDRESS in taken or mprls.ADDRESS not in bus.scan():
        return None, safety.NONE
    sensor = mprls.Mprls(bus)
    misfit = sensor.misfit()
    return None if misfit else sensor, misfit


def _open_ports(number: int | None, tx: int, rx: int) -> list[UartPort | UsbPort]:
    ports: list[UartPort | UsbPort] = [UsbPort()]
    try:
        if number is not None:
            uart = machine.UART(number, baudrate=_BAUD, tx=machine.Pin(tx), rx=machine.Pin(rx), txbuf=1024)
            ports.append(UartPort(uart))
    except ValueError:
        print("The UART pins in pins.json are not on this board, so the hub talks over USB alone.")
    return ports


def main() -> None:
    with open("pins.json") as file:
        pins = json.load(file)
    pin = machine.Pin
    cuff = Cuff(pin(pins["pump"], pin.OUT, value=0), pin(pins["valve"], pin.OUT, value=0))
    try:
        ports = _open_ports(pins["uart"], pins["tx"], pins["rx"])
        bus = machine.I2C(pins["i2c"], sda=pin(pins["sda"]), scl=pin(pins["scl"]), freq=400_000)
        ad8232 = None if pins["ecg"] is None else Ad8232(pins["ecg"], pins["lead_off"])
        Hub(bus, ports, cuff, ad8232).run()
    except KeyboardInterrupt:
        cuff.hand_over_to_repl()
    finally:
        # After an error, the watchdog restarts a hub that has swept. On one that has not, the error stays on the REPL.
        cuff.release()
        micropython.kbd_intr(3)
