"""The hub: samples whichever chips are there, sends them over the UART, and works the cuff.

pins.json says what is wired where. One clock of 200 ticks a second times every channel.
"""

import json
import os
import struct
from time import sleep_us, ticks_add, ticks_diff, ticks_us

import machine
import mprls
import wire
from ad8232 import Ad8232
from cuff import Cuff
from optical import find_chip
from safety import Guard

_TICK_HZ, _TICK_US = 200, 5000
_TICKS_PER_CUFF_SAMPLE, _TICKS_PER_BLOCK = 2, 40
_BAUD = 115_200


class Hub:
    def __init__(self, bus: machine.I2C, uart: machine.UART, cuff: Cuff, guard: Guard, ad8232: Ad8232 | None) -> None:
        self._uart, self._cuff, self._guard = uart, cuff, guard
        self._optical = find_chip(bus)
        self._pressure = mprls.Mprls(bus) if mprls.ADDRESS in bus.scan() else None
        optical_ecg = self._optical is not None and self._optical.has_ecg
        self._ad8232 = None if optical_ecg else ad8232
        self._ppg, self._ecg = wire.Channel(wire.PPG, _TICK_HZ, inverted=True), wire.Channel(wire.ECG, _TICK_HZ)
        self._cuff_channel = wire.Channel(wire.CUFF, _TICK_HZ // _TICKS_PER_CUFF_SAMPLE)
        fitted = (
            (self._ppg, self._optical),
            (self._ecg, optical_ecg or self._ad8232),
            (self._cuff_channel, self._pressure),
        )
        self._channels = [channel for channel, chip in fitted if chip]
        self._commands = wire.CommandReader()
        self._boot_id = os.urandom(4)
        self._ticks = 0

    def run(self) -> None:
        due_us = ticks_us()
        while True:
            sleep_us(max(ticks_diff(due_us, ticks_us()), 0))
            self._obey()
            if self._optical is not None:
                self._optical.poll()
            while ticks_diff(ticks_us(), due_us) >= 0:  # ticks that a pause made late are caught up with
                due_us = ticks_add(due_us, _TICK_US)
                self._tick()

    def _tick(self) -> None:
        if self._optical is not None:
            infrared, ecg = self._optical.take()
            self._ppg.add(infrared)
            if self._optical.has_ecg:
                self._ecg.add(ecg)
        if self._ad8232 is not None:
            self._ecg.add(self._ad8232.read_counts())
            self._ecg.lead_off |= self._ad8232.is_lead_off()
        if self._pressure is not None and self._ticks % _TICKS_PER_CUFF_SAMPLE == 0:
            pressure_mmhg = self._pressure.read_mmhg()
            self._cuff.tick(pressure_mmhg)
            self._cuff_channel.add(None if pressure_mmhg is None else round(1000 * pressure_mmhg))
        self._ticks = (self._ticks + 1) % _TICK_HZ
        if self._ticks % _TICKS_PER_BLOCK == 0:
            for channel in self._channels:
                self._uart.write(channel.take_block())
        if self._ticks == 0:
            self._greet()

    def _greet(self) -> None:
        self._uart.write(wire.hello(self._boot_id, self._channels))

    def _obey(self) -> None:
        for type_code, payload in self._commands.feed(self._uart.read(64) or b"") if self._uart.any() else ():
            if type_code == wire.ASK_HELLO:
                self._greet()
            elif type_code == wire.KEEP_ALIVE:
                self._guard.note_host()
            elif type_code == wire.RELEASE_CUFF:
                self._cuff.release()
            elif type_code == wire.START_SWEEP and len(payload) >= 4 and self._pressure is not None:
                top_mmhg, tenths_mmhg_per_s = struct.unpack_from("<HH", payload)
                self._guard.note_host()
                self._cuff.start(top_mmhg, tenths_mmhg_per_s / 10)


def main() -> None:
    with open("pins.json") as file:
        pins = json.load(file)
    pin = machine.Pin
    guard = Guard(rested=machine.reset_cause() == machine.PWRON_RESET)
    cuff = Cuff(pin(pins["pump"], pin.OUT, value=0), pin(pins["valve"], pin.OUT, value=0), guard)
    try:
        bus = machine.I2C(pins["i2c"], sda=pin(pins["sda"]), scl=pin(pins["scl"]), freq=400_000)
        uart = machine.UART(pins["uart"], baudrate=_BAUD, tx=pin(pins["tx"]), rx=pin(pins["rx"]), txbuf=1024)
        ad8232 = None if pins["ecg"] is None else Ad8232(pins["ecg"], pins["lead_off"])
        Hub(bus, uart, cuff, guard, ad8232).run()
    finally:
        # After the first sweep, the watchdog then restarts the hub. Before it, the error stays on the REPL.
        cuff.release()
