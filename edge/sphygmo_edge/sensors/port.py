"""A serial port, opened for us alone, with errors that say what to do."""

import errno
import os
import termios
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import serial

from sphygmo_edge.errors import InputError

COMMON_BAUDS = (115_200, 57_600, 9600, 38_400, 230_400, 460_800, 921_600)
_BLOCK_BYTES = 4096
_BY_ID = Path("/dev/serial/by-id")
_CAUSES = {
    errno.ENOENT: "does not exist; is the sensor plugged in?",
    errno.EACCES: "may not be opened by this user; join the dialout group",
    errno.EAGAIN: "is busy: another program has it open",
    errno.EBUSY: "is busy: another program has it open",
}


def lasting_name(device: str) -> str:
    """A USB adapter may come back under another number, but keeps its name under /dev/serial/by-id."""
    links = (link for link in sorted(_BY_ID.glob("*")) if link.resolve() == Path(device).resolve())
    return str(next(links, device))


class AnyPort(Protocol):
    """A port on this computer or on another. Nothing waits, and its descriptor can be read and written directly."""

    device: str

    def fileno(self) -> int: ...

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def set_baud(self, baud: int) -> None: ...

    def close(self) -> None: ...


def open_port(device: str, baud: int) -> AnyPort:
    """`device` is a path, or a URL such as rfc2217://HOST:PORT or socket://HOST:PORT."""
    if "://" not in device:
        return Port(device, baud)
    from sphygmo_edge.sensors.remote_port import RemotePort

    return RemotePort(device, baud)


def has_baud(device: str) -> bool:
    """Whether we set the port's speed. Behind a plain socket, the server does."""
    return not device.lower().startswith("socket://")


class Port:
    """A port on this computer. Opening sets DTR, without which a HealthyPi 5 stays silent."""

    def __init__(self, device: str, baud: int) -> None:
        self.device = device
        try:
            self._serial = serial.Serial(device, baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            cause = _CAUSES.get(getattr(error, "errno", None) or 0, f"is not a usable serial port ({error})")
            raise InputError(f"port {device} {cause}") from error

    def fileno(self) -> int:
        return self._serial.fileno()

    def read(self) -> bytes:
        try:
            data = os.read(self.fileno(), _BLOCK_BYTES)
            if not data:
                # An idle port and an unplugged one both give no bytes. Only the idle one still has its settings.
                termios.tcgetattr(self.fileno())
        except BlockingIOError:
            return b""
        except (OSError, termios.error) as error:
            raise InputError(f"port {self.device} went away; was the sensor unplugged?") from error
        return data

    def set_baud(self, baud: int) -> None:
        """Unlike opening the port again, this does not reset an Arduino."""
        with suppress(OSError, ValueError, termios.error):
            self._serial.baudrate = baud
            self._serial.reset_input_buffer()

    def write(self, data: bytes) -> None:
        """A command that the hub does not take is dropped; a port that is gone shows at the next read."""
        with suppress(OSError):
            os.write(self.fileno(), data)

    def close(self) -> None:
        self._serial.close()
