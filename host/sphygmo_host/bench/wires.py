"""The bench's end of the sensor's line: a pseudo-terminal that can be unplugged, or a real serial port."""

import os
import tempfile
import tty
from pathlib import Path
from typing import Protocol

from sphygmo_edge.sensors.port import Port


class Wire(Protocol):
    @property
    def device(self) -> str: ...

    def fileno(self) -> int: ...

    def unplug(self) -> None: ...

    def plug_in(self) -> None: ...

    def close(self) -> None: ...


class PseudoTerminal:
    """A port that can be unplugged. It comes back under a new number, so `device` is a link, like /dev/serial/by-id."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.device = str(Path(self._folder.name) / "sensor")
        self._ends: tuple[int, ...] = ()
        self.plug_in()

    def fileno(self) -> int:
        return self._ends[0]

    def plug_in(self) -> None:
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        Path(self.device).symlink_to(os.ttyname(theirs))

    def unplug(self) -> None:
        Path(self.device).unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()


class SerialWire(Port):
    """A real adapter cannot be pulled from here, so being unplugged is only silence."""

    def unplug(self) -> None:
        pass

    def plug_in(self) -> None:
        pass
