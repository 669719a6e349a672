"""The modules of a MicroPython board that the firmware imports, wired to the simulated world."""

from chips import Bus

_TICKS_PERIOD = 2**30
_USB_BUFFER_BYTES = 256


class Line:
    """The bytes under way on one port. A host that is not `reading` leaves a USB port's small buffer to fill."""

    def __init__(self):
        self.to_hub = self.from_hub = b""
        self.reading = True

    def take(self, count):
        data, self.to_hub = self.to_hub[:count], self.to_hub[count:]
        return data


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


class Board:
    def __init__(self, world, pins):
        self.world, self.pins = world, pins
        self.uart, self.usb = Line(), Line()
        self.bus = Bus(world, world.scenario.get("chips", ["mprls"]))
        self.interrupt_byte = 3
        self.watchdog_ms = None

    def modules(self):
        return {"machine": self._machine(), "time": self._time()} | self._usb()

    def _time(self):
        """Both kinds of ticks wrap around 33 s in, during a first sweep, as real ones do sooner or later."""
        world, half = self.world, _TICKS_PERIOD // 2
        return Module(
            ticks_ms=lambda: (world.t_us // 1000 - 33_000) % _TICKS_PERIOD,
            ticks_us=lambda: (world.t_us - 33_000_000) % _TICKS_PERIOD,
            ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
            ticks_diff=lambda later, earlier: (later - earlier + half) % _TICKS_PERIOD - half,
            sleep_us=world.advance,
            sleep_ms=lambda duration_ms: world.advance(1000 * duration_ms),
        )

    def _machine(self):
        board, world, pins, scenario = self, self.world, self.pins, self.world.scenario
        outputs = {pins["pump"]: "pump", pins["valve"]: "valve_shut"}

        class Pin:
            IN, OUT = 0, 1

            def __init__(self, number, mode=None, value=None):
                if number in scenario.get("lacks_pins", ()):
                    raise ValueError("invalid pin")
                self.number = number
                assert number not in outputs or value == 0, "the pump and the valve must start off"

            def value(self, level=None):
                if level is None:
                    return self.number in pins["lead_off"] and world.t_us >= scenario.get("lead_off_s", 1e6) * 1e6
                setattr(world, outputs[self.number], int(level))

        class Watchdog:
            def __init__(self, timeout):
                if timeout > scenario.get("longest_watchdog_ms", 8388):
                    raise ValueError("timeout exceeds 8388")
                board.watchdog_ms = timeout
                self.feed()

            def feed(self):
                world.watchdog_due_us = world.t_us + 1000 * board.watchdog_ms

        def adc(pin):
            assert pin.number == pins["ecg"]
            return Module(read_u16=lambda: 30_000 + world.ecg_counts(world.t_us / 1e6))

        def i2c(number, sda, scl, freq):
            assert freq <= 400_000, "no chip here is faster"
            return self.bus

        def write(data):
            if scenario["port"] == "uart":  # Otherwise nothing is on its pins.
                self.uart.from_hub += data

        uart = Module(any=lambda: len(self.uart.to_hub), read=self.uart.take, write=write)
        return Module(
            Pin=Pin,
            WDT=Watchdog,
            ADC=adc,
            I2C=i2c,
            UART=lambda number, **settings: uart,
            # An ESP32 reports a brown-out as a power-on.
            PWRON_RESET=1,
            reset_cause=lambda: scenario.get("reset_cause", 1),
        )

    def _usb(self):
        """As MicroPython's USB serial port: Ctrl-C never reaches the program, and a write waits 500 ms for room."""
        usb, world = self.usb, self.world

        def kbd_intr(byte):
            self.interrupt_byte = byte

        def room():
            return _USB_BUFFER_BYTES - (0 if usb.reading else len(usb.from_hub))

        def write(data):
            for _ in range(100 if len(data) > room() else 0):
                world.advance(5000)
            usb.from_hub += data[: max(room(), 0)]

        def read(count):
            assert len(usb.to_hub) >= count, "this would wait for ever"
            return usb.take(count)

        def is_readable():
            if self.interrupt_byte == 3 and b"\x03" in usb.to_hub:
                usb.to_hub = b""
                raise KeyboardInterrupt
            return bool(usb.to_hub)

        class Poll:
            def register(self, stream, event):
                assert event == stream.event
                self.stream = stream

            def poll(self, timeout_ms):
                assert timeout_ms == 0
                return [(self.stream, self.stream.event)] if self.stream.is_ready() else []

        stdin = Module(buffer=Module(read=read), event=1, is_ready=is_readable)
        stdout = Module(buffer=Module(write=write), event=4, is_ready=lambda: room() > 0)
        return {
            "sys": Module(stdin=stdin, stdout=stdout),
            "select": Module(poll=Poll, POLLIN=1, POLLOUT=4),
            "micropython": Module(kbd_intr=kbd_intr),
        }
