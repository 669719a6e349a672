"""Board and sensor definitions, read from TOML. docs/boards.md describes the fields."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.channels import Channel, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import build, read_toml

FORMAT_VERSION = 2
DEFAULT_BOARD = "computer"
STRUCT_CODES = {"i16": "<h", "u16": "<H", "i32": "<i", "u32": "<I"}
T = TypeVar("T")


def _check_baud(baud: int) -> None:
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
        _check_baud(self.console_baud)
        if not 1 <= self.threads <= 64:
            raise InputError("threads must be 1 to 64")
        if min(self.memory_budget_mb, self.latency_budget_ms) <= 0:
            raise InputError("the budgets must be above zero")
        for device in (*self.ports, self.console):
            _check_device(device)


@dataclass(frozen=True)
class Field:
    """Where one channel's samples lie in a frame's payload."""

    signal: Signal
    offset: int
    format: Literal["i16", "u16", "i32", "u32"]
    rate_hz: float
    count: int = 1
    every: int = 1
    """A new sample comes in only one frame of this many."""
    inverted: bool = False
    delay_ms: int = 0
    own_clock: bool = False
    lead_off_offset: int = 0
    lead_off_mask: int = 0
    """The lead is off while the byte at `lead_off_offset` has any of these bits."""
    wraps: bool = False
    """Whether the firmware sends only the lowest 16 bits of a larger count, so that the value can wrap around."""

    @property
    def channel(self) -> Channel:
        return Channel(self.signal, self.rate_hz, self.inverted, self.delay_ms, self.own_clock)

    @property
    def end(self) -> int:
        return max(self.offset + self.count * struct.calcsize(STRUCT_CODES[self.format]), self.lead_off_offset + 1)


@dataclass(frozen=True)
class Mark:
    """A byte of the payload that only ever has one of these values. It tells frames of the same size apart."""

    offset: int
    values: tuple[int, ...]


@dataclass(frozen=True)
class FrameLayout:
    """One kind of frame from a ProtoCentral board."""

    firmware: str
    """A firmware's channels are the fields of all the frames that bear its name."""
    type: int
    length: int
    fields: tuple[Field, ...]
    marks: tuple[Mark, ...] = ()

    @property
    def frames_per_s(self) -> float:
        return self.fields[0].rate_hz * self.fields[0].every / self.fields[0].count

    def __post_init__(self) -> None:
        if not (0 <= self.type <= 255 and 1 <= self.length <= 1024 and self.fields):
            raise InputError("a frame needs a type of 0 to 255, a length of 1 to 1024, and a field")
        for field in self.fields:
            if (
                min(field.offset, field.lead_off_offset, field.count - 1, field.every - 1) < 0
                or field.end > self.length
            ):
                raise InputError(f"the {field.channel.signal.upper()} field does not lie within its frame")
            _ = field.channel  # a channel checks its own rate and delay
            if field.wraps and field.format not in ("i16", "u16"):
                raise InputError("only a 16-bit field can wrap")
        if not all(0 <= m.offset < self.length and m.values and set(m.values) <= set(range(256)) for m in self.marks):
            raise InputError("a mark needs an offset within its frame, and values of 0 to 255")


@dataclass(frozen=True)
class Traits:
    """What all sensors of one protocol have in common. Code asks for a trait, and never for a protocol's name."""

    transport: Literal["serial", "i2c", "bluetooth"] = "serial"
    encoding: Literal["messages", "lines", "frames"] | None = None
    """How its samples become bytes on a serial line. This picks the decoder, and the bench's encoder."""
    has_cuff: bool = False
    """Whether it can drive a cuff, and so takes commands."""
    numbers_samples: bool = False
    states_rate: bool = True
    """If not, the rate is measured or given by the user."""
    default_port: str | None = None
    extras: tuple[str, ...] = ()
    """The optional parts of Sphygmo that must be installed to read it."""


PROTOCOLS = {
    "hub": Traits(encoding="messages", has_cuff=True, numbers_samples=True),
    "protocentral": Traits(encoding="frames"),
    "text": Traits(encoding="lines", states_rate=False),
    "i2c": Traits("i2c", default_port="/dev/i2c-1"),
    "polar": Traits("bluetooth", extras=("bluetooth",)),
}


@dataclass(frozen=True)
class Sensor:
    """Something that delivers samples, and how to read it."""

    name: str
    description: str
    protocol: Literal["hub", "protocentral", "text", "i2c", "polar"]
    baud: int = 115_200
    frames: tuple[FrameLayout, ...] = ()
    port: str | None = None
    """Where a sensor that is not on a serial port is found, unless the user says otherwise."""
    signals: tuple[Signal, ...] = ()
    """Which signals to ask a Polar band for."""

    @property
    def traits(self) -> Traits:
        return PROTOCOLS[self.protocol]

    @property
    def is_serial(self) -> bool:
        return self.traits.transport == "serial"

    @property
    def default_port(self) -> str | None:
        """Where to look if the user names no port. `None` leaves it to the board, or to a Bluetooth scan."""
        return self.port or self.traits.default_port

    @property
    def counts_losses(self) -> bool:
        """Whether its stream shows exactly how much was lost, so that time is kept across damage on the line."""
        return self.traits.numbers_samples

    @property
    def firmwares(self) -> list[str]:
        return list(dict.fromkeys(frame.firmware for frame in self.frames))

    def __post_init__(self) -> None:
        _check_baud(self.baud)
        if bool(self.frames) != (self.traits.encoding == "frames"):
            raise InputError("the protocentral protocol, and no other, needs frames")


def load_board(name: str) -> Board:
    return _load(Board, BOARDS_FOLDER, name)


def load_sensor(name: str) -> Sensor:
    return _load(Sensor, SENSORS_FOLDER, name)


def shipped_boards() -> list[Board]:
    return list(map(load_board, _names(BOARDS_FOLDER)))


def shipped_sensors() -> list[Sensor]:
    return list(map(load_sensor, _names(SENSORS_FOLDER)))


def definition_path(folder: Path, name: str) -> Path:
    """`name` is a shipped definition's, or the path of the user's own."""
    return folder / f"{name}.toml" if name in _names(folder) else Path(name)


def _names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def _load(shape: type[T], folder: Path, name: str) -> T:
    if not (path := definition_path(folder, name)).is_file():
        known = ", ".join(_names(folder))
        raise InputError(f"{name} is neither a TOML file nor a known {shape.__name__.lower()} ({known})")
    return build(shape, read_toml(path, FORMAT_VERSION), str(path))
