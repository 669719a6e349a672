"""MicroPython's `machine`, wired to the simulated world. The UART is a pseudo-terminal."""

import json
import select

from chips import Optical, Pressure
from world import scenario, world

PWRON_RESET, WDT_RESET = 1, 3
_PINS = json.load(open("pins.json"))
_ROLES = {_PINS["pump"]: "pump", _PINS["valve"]: "valve"}


def reset_cause():
    return WDT_RESET if scenario.get("after_watchdog") else PWRON_RESET


class Pin:
    IN, OUT = 0, 1

    def __init__(self, number, mode=None, value=None):
        self.number = number

    def value(self, level=None):
        if level is None:
            return self.number in _PINS["lead_off"] and world.t_us >= scenario.get("lead_off_s", 9999) * 1_000_000
        world.outputs[_ROLES[self.number]] = int(level)


class ADC:
    def __init__(self, pin):
        assert pin.number == _PINS["ecg"]

    def read_u16(self):
        return 30_000 + world.ecg_counts(world.t_us / 1e6)


class WDT:
    def __init__(self, timeout):
        self.timeout_us = 1000 * timeout
        self.feed()

    def feed(self):
        world.watchdog_due_us = world.t_us + self.timeout_us


class I2C:
    def __init__(self, number, sda, scl, freq):
        self.chips = (
            {0x5E: Optical(0x1E, 0x0D, 0x04)} if scenario.get("max86150") else {0x57: Optical(0x15, 0x09, 0x03)}
        )
        self.chips[0x18] = Pressure()

    def scan(self):
        return list(self.chips)

    def writeto(self, address, data):
        self.chips[address].start(data)

    def readfrom(self, address, count):
        return self.chips[address].read()

    def writeto_mem(self, address, register, data):
        self.chips[address].write(register, data)

    def readfrom_mem(self, address, register, count):
        return self.chips[address].read(register, count)


class UART:
    """Simulated time waits for the host once a second, so that a busy computer does not look like a lost host."""

    def __init__(self, number, baudrate, tx, rx, txbuf):
        self.line = open(scenario["descriptor"], "r+b")
        self.poller = select.poll()
        self.poller.register(self.line, select.POLLIN)
        self.heard, self.seconds = b"", 0
        self.listen(60_000)
        world.each_second = self.wait_for_host

    def listen(self, timeout_ms):
        while self.poller.poll(timeout_ms):
            self.heard, timeout_ms = self.heard + self.line.read(1), 0

    def wait_for_host(self):
        self.seconds += 1
        self.listen(3000 if self.seconds > 1 and not world.is_fault("hang") else 0)

    def any(self):
        if world.is_fault("lost_host"):
            self.heard = b""
        return len(self.heard)

    def read(self, count):
        data, self.heard = self.heard[:count], self.heard[count:]
        return data

    def write(self, data):
        self.line.write(data)
