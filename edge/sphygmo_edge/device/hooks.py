"""How other parts plug into a running instrument: the history, the phone's page and a Bluetooth cuff.

A listener hears of everything that happens. The inbox takes the few things that may be asked from outside, which do
not include starting a sweep or changing the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from sphygmo_edge.clock import Clock
from sphygmo_edge.console.view import PageLink, View
from sphygmo_edge.cuff_reading import Calibration, Role
from sphygmo_edge.device.alarms import Alarms
from sphygmo_edge.reading import Reading
from sphygmo_edge.sensors.mailbox import Mailbox


@dataclass(frozen=True)
class CuffReading:
    """A cuff reading that the instrument has taken in. Listeners hear of it before any reading that uses it."""

    time: str | None
    """When it was taken, which for a Bluetooth cuff is a while before it arrived."""
    t_s: float
    sbp_mmhg: float
    dbp_mmhg: float
    source: str
    """One of "hub", "console", "page", "bluetooth", and "given" for a flag or a file."""
    age_s: float = 0.0
    role: Role = Role.CALIBRATE


@dataclass(frozen=True)
class CuffWithdrawn:
    """A cuff reading that counts no longer. Nor do the pressures that rested on it."""

    time: str | None
    """When it was taken back."""
    sbp_mmhg: float
    dbp_mmhg: float
    age_s: float
    rested_s: float
    """For how long after it the pressure rested on it: until now, or until the next cuff reading."""
    reason: Literal["corrected", "withdrawn"]


@dataclass(frozen=True)
class AlarmChange:
    time: str | None
    name: str
    words: str
    active: bool


Event = Reading | CuffReading | CuffWithdrawn | AlarmChange | View
Listener = Callable[[Event], None]
"""It is called on the live loop, so it must hand slow work to a thread of its own."""


@dataclass(frozen=True)
class EnteredReading:
    """A cuff reading from outside, to calibrate with. Making an impossible one raises `InputError`."""

    sbp_mmhg: float
    dbp_mmhg: float
    source: str
    age_s: float = 0.0
    """How long ago the pulses that it should be paired with ended."""
    role: Role = Role.CALIBRATE

    def __post_init__(self) -> None:
        Calibration(-self.age_s, self.sbp_mmhg, self.dbp_mmhg)


@dataclass(frozen=True)
class Withdraw:
    """Take back the cuff reading with these pressures that is about this old or, without an age, the newest such."""

    sbp_mmhg: float
    dbp_mmhg: float
    age_s: float | None = None


@dataclass(frozen=True)
class Stop:
    """Let the cuff go, as the `s` key does."""


@dataclass(frozen=True)
class Notice:
    """Words to show the wearer for a while."""

    text: str


Request = EnteredReading | Withdraw | Stop | Notice
Inbox = Mailbox[Request]
"""Any thread may `put` a request, which wakes the live loop at once."""


@dataclass
class Hooks:
    """Everything that a plug-in may touch. Plug in before the runtime is made."""

    clock: Clock = field(default_factory=Clock)
    alarms: Alarms = field(default_factory=Alarms)
    inbox: Inbox = field(default_factory=Mailbox)
    listeners: list[Listener] = field(default_factory=list)
    page: PageLink | None = None
