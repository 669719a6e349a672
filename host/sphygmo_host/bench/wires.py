"""The bench's end of the sensor's line: a pseudo-terminal that can be unplugged, a serial port, or a pipe."""

import fcntl
import os
import select
import tempfile
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from sphygmo_edge.sensors.port import AnyPort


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

    def has_unread_bytes(self) -> bool:
        return bool(select.select(self._ends[1:], [], [], 0)[0])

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


class _Fixed:
    """A wire that cannot be pulled from here, so that being unplugged is only silence."""

    def unplug(self) -> None:
        pass

    def plug_in(self) -> None:
        pass


class Cable(_Fixed):
    """A serial port on this computer or on another."""

    def __init__(self, port: AnyPort) -> None:
        self._port, self.device = port, port.device

    def fileno(self) -> int:
        return self._port.fileno()

    def close(self) -> None:
        self._port.close()


class InputPipe(_Fixed):
    """A program's standard input. `far_end` is for the program."""

    device = "standard input"

    def __init__(self, holds_one_write: bool) -> None:
        """With `holds_one_write`, the pipe is writable only when it is empty, so the bench cannot run ahead."""
        theirs, ours = os.pipe()
        self.far_end, self._ours = os.fdopen(theirs, "rb", 0), os.fdopen(ours, "wb", 0)
        os.set_blocking(ours, False)
        if holds_one_write:
            with suppress(AttributeError, OSError):  # Only Linux can do this.
                fcntl.fcntl(ours, fcntl.F_SETPIPE_SZ, 1)

    def fileno(self) -> int:
        return self._ours.fileno()

    def close(self) -> None:
        self._ours.close()
