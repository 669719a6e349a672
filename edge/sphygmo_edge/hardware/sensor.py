"""A sensor file, and the one table of what each protocol implies."""

from dataclasses import dataclass
from typing import Literal

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.board import check_baud
from sphygmo_edge.hardware.frame_layout import FrameLayout, check_layouts
from sphygmo_edge.hardware.framing import Framing, Length
from sphygmo_edge.hardware.numbers import Number

SENSOR_FORMAT_VERSION = 3
_FIRST_STRICT_VERSION = 3
Encoding = Literal["messages", "lines", "frames"]


@dataclass(frozen=True)
class Traits:
    """What all sensors of one protocol have in common. Code asks for a trait, and never for a protocol's name."""

    transport: Literal["serial", "i2c", "bluetooth"] = "serial"
    encoding: Encoding | None = None
    """How its samples become bytes on a serial line. This picks the decoder, and the bench's encoder."""
    framing: Framing | None = None
    """A preset, which stands for the sensor file's `[framing]`."""
    has_cuff: bool = False
    """Whether it can drive a cuff, and so takes commands."""
    numbers_samples: bool = False
    states_rate: bool = True
    """If not, the rate is measured or given by the user."""
    default_port: str | None = None
    extras: tuple[str, ...] = ()
    """The optional parts of Sphygmo that must be installed to read it."""


_PROTOCENTRAL = Framing(
    sync="0AFA",
    length=Length(offset=2, format="u16", plus=7),
    type=Number(offset=4, format="u8"),
    payload_offset=5,
    end="000B",
)
PROTOCOLS = {
    "hub": Traits(encoding="messages", has_cuff=True, numbers_samples=True),
    "text": Traits(encoding="lines", states_rate=False),
    "frames": Traits(encoding="frames"),
    "protocentral": Traits(encoding="frames", framing=_PROTOCENTRAL),
    "i2c": Traits("i2c", default_port="/dev/i2c-1"),
    "polar": Traits("bluetooth", extras=("bluetooth",)),
}


@dataclass(frozen=True)
class Sensor:
    """Something that delivers samples, and how to read it."""

    name: str
    description: str
    protocol: str
    baud: int = 115_200
    frames: tuple[FrameLayout, ...] = ()
    port: str | None = None
    """Where the sensor is found, unless the user says otherwise."""
    signals: tuple[Signal, ...] = ()
    """Which signals to ask a Polar band for."""
    framing: Framing | None = None
    format_version: int = SENSOR_FORMAT_VERSION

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
        return self.traits.numbers_samples or bool(self.framing and self.framing.counter)

    @property
    def firmwares(self) -> list[str]:
        return list(dict.fromkeys(frame.firmware for frame in self.frames if frame.firmware))

    def __post_init__(self) -> None:
        check_baud(self.baud)
        if self.protocol not in PROTOCOLS:
            raise InputError("protocol must be " + " or ".join(f'"{name}"' for name in PROTOCOLS))
        if self.traits.encoding != "frames":
            if self.frames or self.framing:
                raise InputError(f'protocol "{self.protocol}" takes no [framing] and no [[frames]]; "frames" does')
            return
        if self.traits.framing:
            if self.framing not in (None, self.traits.framing):
                raise InputError(f'protocol "{self.protocol}" has its own framing; for yours, give protocol "frames"')
            object.__setattr__(self, "framing", self.traits.framing)
        if self.framing is None or not self.frames:
            raise InputError(f'protocol "{self.protocol}" needs {"[[frames]]" if self.framing else "a [framing]"}')
        if not (strict := self.format_version >= _FIRST_STRICT_VERSION):
            # In older files, a frame that is described twice goes by its last description.
            last = {(frame.firmware, frame.type, frame.length): frame for frame in self.frames}
            object.__setattr__(self, "frames", tuple(last.values()))
        check_layouts(self.framing, self.frames, strict)
