"""Runs the hub's firmware in this process, on the simulated board of hub_sim, which is many times faster."""

import __future__

import builtins
import io
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

import sphygmo_boards
from sphygmo_edge.sensors.hub.cuff_status import CuffStatus
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.messages import KeepAlive, decode, encode

FIRMWARE = Path(sphygmo_boards.__file__).parent / "firmware"
SIMULATOR = Path(__file__).parent / "hub_sim"


def compile_source(source, path):
    """MicroPython does not evaluate annotations."""
    return compile(source, path, "exec", __future__.annotations.compiler_flag)


@cache
def compiled(path):
    return compile_source(path.read_text(), path)


def importer(folder, modules, **more_builtins):
    """An `import` that looks in `modules` and then in `folder`, and leaves `sys.modules` alone."""

    def load(name, *arguments):
        if name not in modules and (folder / f"{name}.py").exists():
            modules[name] = ModuleType(name)
            modules[name].__builtins__ = vars(builtins) | more_builtins | {"__import__": load}
            exec(compiled(folder / f"{name}.py"), vars(modules[name]))
        return modules[name] if name in modules else __import__(name, *arguments)

    return load


simulator = importer(SIMULATOR, {})


class Trace:
    def __init__(self, rows):
        self.t_s, self.mmhg, self.pump, self.shut = np.array(rows).T

    def first_s(self, rows):
        assert rows.any()
        return self.t_s[rows.argmax()]

    @property
    def released_s(self):
        """When the pump last ran or the valve was last shut."""
        return self.t_s[(self.shut > 0) | (self.pump > 0)].max()


class SimulatedHub:
    """A board with the firmware on it. `scenario` is as hub_sim's files read it."""

    def __init__(self, port="uart", pins="pico", firmware=FIRMWARE, rewired=None, **scenario):
        wiring = json.loads((firmware / "pins" / f"{pins}.json").read_text()) | (rewired or {})
        self.world = simulator("world").World(scenario | {"port": port})
        self.board = simulator("board").Board(self.world, wiring)
        self.line = getattr(self.board, port)
        self.load = importer(firmware, self.board.modules(), open=lambda name: io.StringIO(json.dumps(wiring)))
        self.heard = b""

    @property
    def t_s(self):
        return round(self.world.t_us / 1e6, 1)

    def send(self, command):
        self.line.to_hub += command if isinstance(command, bytes) else encode(command)

    def receive(self):
        data, self.line.from_hub = self.line.from_hub, b""
        self.heard += data
        return data

    def run(self, host):
        """Boot, and call `host` ten times a second until the scenario ends."""
        self.world.host = host
        with suppress(simulator("world").Ended, ZeroDivisionError):
            self.load("main")
        self.stopped_s = self.t_s
        self.world.settle()
        self.trace = Trace(self.world.trace)
        return self

    def play(self, script=None, alive_until_s=1e6):
        """Be a host that sends a keep-alive each second, and the commands of `script` at their times."""

        def host():
            if self.t_s in (script or {}):
                self.send(script[self.t_s])
            if self.t_s % 1 == 0.5 and self.t_s < alive_until_s and not self.world.is_fault("lost_host"):
                self.send(KeepAlive(3))
            if self.line.reading:
                self.receive()

        return self.run(host)

    @property
    def messages(self):
        return [decode(frame) for frame in FrameFinder().feed(self.heard)]

    @property
    def statuses(self):
        return [message for message in self.messages if isinstance(message, CuffStatus)]
