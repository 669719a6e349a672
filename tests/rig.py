"""The live loop with a simulated wearer, hub, keyboard and clock. Nothing waits, so hours pass in moments."""

import os
from types import SimpleNamespace

from patient import SimulatedPatient, arterial_mmhg
from sphygmo_edge import Channel, Reading, Signal
from sphygmo_edge.clock import Clock
from sphygmo_edge.console.keyboard import Keyboard
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.console.lines import LineDisplay
from sphygmo_edge.console.terminal import Terminal
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.device.instrument import Setup
from sphygmo_edge.device.runtime import Runtime
from sphygmo_edge.sensors.hub.messages import KeepAlive, StartSweep
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.sources import CuffedSource

START_UNIX_S = 1_800_000_000.0
PPG_ALONE = (Channel(Signal.PPG, 100, inverted=True),)


class FakeClock(Clock):
    def __init__(self):
        self.steady, self.unix, self.set, self.boot_id = 500.0, START_UNIX_S, True, "boot 0"

    def steady_s(self):
        return self.steady

    def unix_s(self):
        return self.unix

    def is_set(self):
        return self.set

    def advance(self, duration_s):
        self.steady += duration_s
        self.unix += duration_s

    def reboot(self, off_s, has_battery):
        self.steady, self.set, self.boot_id = 20.0, has_battery, self.boot_id + "'"
        self.unix += off_s if has_battery else 0


class Writer:
    """Stands in for a `BackgroundWriter` on a terminal."""

    is_behind, dropped, stream = False, 0, SimpleNamespace(isatty=lambda: True)

    def __init__(self):
        self.text = ""

    def write(self, text):
        self.text += text

    def raise_if_failed(self):
        pass


class Rig:
    """It is also the runtime's source: the hub's real bytes go through the real decoder."""

    device = "rig"

    def __init__(self, cuff=False, channels=PPG_ALONE, wearer=None):
        self.clock, wearer = FakeClock(), wearer or SimulatedPatient(10**6, channels)
        self.wearer = CuffedSource(wearer, arterial_mmhg) if cuff else wearer
        self.encoder = HubEncoder(self.wearer.channels)
        self.t_s = self.counter_s = 0
        """The wearer's time, and the hub's count of it."""
        self.commands, self.valve_works, self.pump_works = [], True, True
        self._keys, self._typist = os.pipe()
        self.runtime = self.hooks = None

    def start(self, bundle, flashable=None, **setup):
        """Start the program, after ending it if it runs."""
        self.end()
        self.events, self.out, self.errors = [], Writer(), Writer()
        self.hooks = Hooks(clock=self.clock, listeners=[self.events.append])
        self.restart()
        display = LineDisplay(self.out.write, self.errors.write, json_line)
        terminal = Terminal(self.out, self.errors, Keyboard(self._keys), display)
        self.setup = Setup(bundle=bundle, hooks=self.hooks, **setup)
        self.runtime = Runtime(self.setup, self, terminal, flashable)
        return self

    def end(self, cleanly=True):
        if self.runtime is not None:
            if cleanly:
                self.runtime.instrument.close()
            if self.setup.recorder is not None:
                self.setup.recorder.close()
            self.hooks.inbox.close()
        self.runtime = None

    @property
    def view(self):
        return self.runtime.instrument.presenter.view

    @property
    def sweeps(self):
        """The time and the top of each sweep that was asked for."""
        return [(t_s, command.top_mmhg) for t_s, command in self.commands if isinstance(command, StartSweep)]

    def play(self, seconds, speed=1):
        """Wear the sensor, and return the readings."""
        before = len(self.events)
        for _ in range(seconds):
            self.clock.advance(1 / speed)
            counts = self.wearer.between(1000 * self.t_s, 1000 * self.t_s + 1000)
            self._bytes = self.encoder.encode(1000 * self.counter_s, counts)
            self.t_s, self.counter_s = self.t_s + 1, self.counter_s + 1
            self.runtime.step(0)
        return [event for event in self.events[before:] if isinstance(event, Reading)]

    def unplug(self, seconds, counted=False):
        """No bytes come. A hub that goes on counting shows the gap by its counters; any other starts again."""
        for part_s in [1] * min(seconds, 8) + [seconds - 8] * (seconds > 8):
            self.clock.advance(part_s)
            self.runtime.step(0)
        self.t_s, self.counter_s = self.t_s + seconds, self.counter_s + seconds
        list(self.stream.resume(1000 * seconds))
        if not counted:
            self.reset_hub()

    def reset_hub(self):
        self.encoder.restart(1000 * self.counter_s)

    def press(self, keys):
        os.write(self._typist, keys.encode())
        self.runtime.step(0)

    def descriptors(self):
        return []

    def poll(self):
        data, self._bytes = self._bytes, b""
        return self.stream.feed(data)

    def send(self, command):
        if not isinstance(command, KeepAlive):
            self.commands.append((self.t_s, command))
            works = self.pump_works if isinstance(command, StartSweep) else self.valve_works
            if works and isinstance(self.wearer, CuffedSource):
                self.wearer.obey(command)

    def restart(self):
        self.stream, self._bytes = HubStream(), b""

    def close(self):
        self.end()
        os.close(self._keys)
        os.close(self._typist)
