"""The hub: it samples whichever chips are there, sends the samples to the host, and works the cuff.

pins.json says what is wired where.

The loop makes one pass at each tick of 5 ms. A pass reads the ECG first, since that is timed by when it is read. Then
it does one job that fits into the tick: the cuff at every second pass, and the other jobs in turn between them.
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
from fifo_chips import ACCELEROMETERS, FifoChip, find_chip, find_optical
from light import Light
from paced import Paced
from ports import CHUNK_BYTES, UartPort, UsbPort

_TICK_US = 1_000_000 // wire.TICK_HZ
_LATE_US = 1000
_CUFF_HZ = 100
_CUFF_GAP_MS = 8
"""The pressure sensor needs 6.2 ms for a measurement, and the clock counts whole milliseconds."""
_BAUD = 115_200


class Hub:
    def __init__(
        self,
        bus: machine.I2C,
        usb: UsbPort,
        uart: UartPort | None,
        cuff: Cuff,
        ad8232: Ad8232 | None,
        swap_lights: bool,
    ) -> None:
        self._usb, self._cuff = usb, cuff
        self._ports: list[UartPort | UsbPort] = [usb] if uart is None else [usb, uart]
        self._channels: list[wire.Channel] = []
        optical, accelerometer = find_optical(bus, sleep_ms, swap_lights), find_chip(bus, ACCELEROMETERS, sleep_ms)
        self._pressure, self._misfit = _find_pressure_sensor(bus, accelerometer.address if accelerometer else None)
        self._light = Light(optical) if optical else None
        self._optical = self._pace(optical, self._light)
        self._ad8232 = None if optical and "ecg" in optical.signals else ad8232
        self._ecg = self._add_channel("ecg", wire.TICK_HZ) if self._ad8232 else None
        self._sensed = self._add_channel("cuff", _CUFF_HZ) if self._pressure else None
        self._accelerometer = self._pace(accelerometer, None)
        self._boot_id = os.urandom(4)
        self._tick = 0
        """The present tick, counted from the start of the present second."""
        self._tick_us = ticks_us()
        self._sensed_ms = self._listened_ms = ticks_ms()
        self._told_status = b""

    def run(self) -> None:
        jobs = (
            self._read_optical,
            self._listen,
            self._read_accelerometer,
            self._read_optical,
            self._listen,
            self._tell,
        )
        ad8232, ecg, usb = self._ad8232, self._ecg, self._usb
        turn, sensed = 0, False
        while True:
            wait_us = _TICK_US - ticks_diff(ticks_us(), self._tick_us)
            sleep_us(wait_us if wait_us > 0 else 0)
            counts = ad8232.read_counts() if ad8232 else None
            # Ticks that a pause has swallowed are not made up for. The channels fill them in.
            ticks = 1 if wait_us > 0 else 1 + -wait_us // _TICK_US
            self._tick_us = ticks_add(self._tick_us, ticks * _TICK_US)
            self._tick += ticks
            if ecg:
                ecg.put(self._tick, counts)
            sensed = not sensed and ticks_diff(ticks_ms(), self._sensed_ms) >= _CUFF_GAP_MS
            if sensed:
                self._sense()
                if len(usb.backlog) >= CHUNK_BYTES:
                    usb.flush()
            else:
                jobs[turn]()
                turn = (turn + 1) % len(jobs)

    def _add_channel(self, signal: str, rate_hz: int) -> wire.Channel:
        self._channels.append(wire.Channel(signal, rate_hz, self._send))
        return self._channels[-1]

    def _pace(self, chip: FifoChip | None, light: Light | None) -> Paced | None:
        return Paced(chip, [self._add_channel(name, chip.rate_hz) for name in chip.signals], light) if chip else None

    def _sense(self) -> None:
        sensed_mmhg = self._pressure.read_mmhg() if self._pressure else None
        before_ms, self._sensed_ms = self._sensed_ms, ticks_ms()
        if self._sensed:
            self._cuff.tick(ticks_diff(self._sensed_ms, before_ms), sensed_mmhg)
            self._sensed.put(self._tick, None if sensed_mmhg is None else round(1000 * sensed_mmhg))

    def _read_optical(self) -> None:
        self._drain(self._optical)

    def _read_accelerometer(self) -> None:
        self._drain(self._accelerometer)

    def _drain(self, paced: Paced | None) -> None:
        if paced:
            late = ticks_diff(ticks_us(), self._tick_us) > _LATE_US
            samples = paced.read()
            paced.place(samples, self._tick, late or ticks_diff(ticks_us(), self._tick_us) > _TICK_US)

    def _listen(self) -> None:
        before_ms, self._listened_ms = self._listened_ms, ticks_ms()
        for port in self._ports:
            for type_code, payload in port.poll(ticks_diff(self._listened_ms, before_ms)):
                self._obey(type_code, payload)

    def _tell(self) -> None:
        """Look after whatever is not a sample."""
        if self._ecg and self._ad8232 and self._ad8232.is_lead_off():
            self._ecg.lead_off = True
        if self._light and self._cuff.is_sweeping:
            self._light.hold()
        if self._tick >= wire.TICK_HZ:
            self._tick -= wire.TICK_HZ
            for channel in self._channels:
                channel.end_second()
            self._greet()
        elif self._light and (report := self._light.take_report()):
            self._send(wire.frame(wire.LIGHT, struct.pack("<BBHHB", *report)))
        else:
            self._tell_status()

    def _send(self, frame: bytes) -> None:
        for port in self._ports:
            port.send(frame)

    def _greet(self) -> None:
        self._send(wire.hello(self._boot_id, self._channels, self._tick))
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
            if self._light and len(payload) > 4 and payload[4] & wire.HOLD_LIGHT:
                self._light.hold()
        elif type_code == wire.RELEASE_CUFF:
            self._cuff.release()
        elif type_code == wire.START_SWEEP and len(payload) >= 4 and self._pressure is not None:
            top_mmhg, tenths_mmhg_per_s = struct.unpack_from("<HH", payload)
            self._cuff.note_host()
            self._cuff.start(top_mmhg, tenths_mmhg_per_s / 10)


def _find_pressure_sensor(bus: machine.I2C, taken: int | None) -> tuple[mprls.Mprls | None, int]:
    """Return the sensor if it is there and is the right one, and the reason if the wrong thing is there."""
    if taken == mprls.ADDRESS or mprls.ADDRESS not in bus.scan():
        return None, safety.NONE
    sensor = mprls.Mprls(bus)
    misfit = sensor.misfit()
    return None if misfit else sensor, misfit


def _open_uart(number: int | None, tx: int, rx: int) -> UartPort | None:
    try:
        if number is not None:
            return UartPort(machine.UART(number, baudrate=_BAUD, tx=machine.Pin(tx), rx=machine.Pin(rx), txbuf=1024))
    except ValueError:
        print("The UART pins in pins.json are not on this board, so the hub talks over USB alone.")
    return None


def main() -> None:
    with open("pins.json") as file:
        pins = json.load(file)
    pin = machine.Pin
    cuff = Cuff(pin(pins["pump"], pin.OUT, value=0), pin(pins["valve"], pin.OUT, value=0))
    try:
        usb, uart = UsbPort(), _open_uart(pins["uart"], pins["tx"], pins["rx"])
        bus = machine.I2C(pins["i2c"], sda=pin(pins["sda"]), scl=pin(pins["scl"]), freq=400_000)
        ad8232 = None if pins["ecg"] is None else Ad8232(pins["ecg"], pins["lead_off"])
        Hub(bus, usb, uart, cuff, ad8232, bool(pins.get("swap_lights"))).run()
    except KeyboardInterrupt:
        cuff.hand_over_to_repl()
    finally:
        # After an error, the watchdog restarts a hub that has swept. On one that has not, the error stays on the REPL.
        cuff.release()
        micropython.kbd_intr(3)
