"""A board file: the computer that runs the monitor."""

import re
from dataclasses import dataclass

from sphygmo_edge.errors import InputError


def check_baud(baud: int) -> None:
    if not 1200 <= baud <= 12_000_000:
        raise InputError("a baud rate must be 1200 to 12000000")


def _check_device(device: str | None) -> None:
    if device is not None and not re.fullmatch(r"/[\w/.:+-]+", device):
        raise InputError(f"{device!r} is not the path of a device")


@dataclass(frozen=True)
class BootSwitch:
    """What `flash --setup` must turn on, on a Raspberry Pi, before a device exists."""

    device: str
    config: tuple[str, ...] = ()
    """Lines for the firmware's config.txt."""
    modules: tuple[str, ...] = ()
    """Kernel modules to load at boot."""
    kernel_consoles: tuple[str, ...] = ()
    """The names under which cmdline.txt may put the kernel's own console on this device. They are taken out."""

    def __post_init__(self) -> None:
        _check_device(self.device)
        for line in self.config:
            if not re.fullmatch(r"\w+=[\w=,.-]+", line, re.ASCII):
                raise InputError(f"{line!r} is not a line for config.txt")
        for name in (*self.modules, *self.kernel_consoles):
            if not re.fullmatch(r"\w[\w-]*", name, re.ASCII):
                raise InputError(f"{name!r} is not the name of a module or a console")


@dataclass(frozen=True)
class Board:
    """A computer that runs the monitor."""

    name: str
    description: str
    threads: int = 1
    port: str | None = None
    """Where a serial sensor appears."""
    console: str | None = None
    """The serial line that shows the console at boot."""
    console_baud: int = 115_200
    delegate: str | None = None
    memory_budget_mb: float = 300
    latency_budget_ms: float = 250
    """How long a flashed model may take over one second of signal."""
    other_ports: tuple[str, ...] = ()
    """Where else a serial sensor may appear. They are tried in order, if `port` does not exist."""
    switches: tuple[BootSwitch, ...] = ()

    @property
    def ports(self) -> tuple[str, ...]:
        return (self.port, *self.other_ports) if self.port else self.other_ports

    def __post_init__(self) -> None:
        check_baud(self.console_baud)
        if not 1 <= self.threads <= 64:
            raise InputError("threads must be 1 to 64")
        if min(self.memory_budget_mb, self.latency_budget_ms) <= 0:
            raise InputError("the budgets must be above zero")
        for device in (*self.ports, self.console):
            _check_device(device)
