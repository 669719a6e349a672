"""How other parts plug into a running instrument: the history, the phone's page and a Bluetooth cuff.

A listener hears of everything that happens. The inbox takes the few things that may be asked from outside, which do
not include starting a sweep or changing the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from sphygmo_edge.clock import Clock
from sphygmo_edge.console.view import PageLink, View
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.device.alarms import Alarms
from sphygmo_edge.reading import Reading
from sphygmo_edge.sensors.mailbox import Mailbox


@dataclass(frozen=True)
class CuffReading:
    """A cuff reading that the instrument has taken in. Listeners hear of it before any reading that uses it."""

    time: str | None
    t_s: float
    sbp_mmhg: float
    dbp_mmhg: float
    source: str
    """One of "hub", "console", "page", "bluetooth", and "given" for a flag or a file."""


@dataclass(frozen=True)
class AlarmChange:
    time: str | None
    name: str
    words: str
    active: bool


Event = Reading | CuffReading | AlarmChange | View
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

    def __post_init__(self) -> None:
        Calibration(-self.age_s, self.sbp_mmhg, self.dbp_mmhg)


@dataclass(frozen=True)
class Stop:
    """Let the cuff go, as the `s` key does."""


@dataclass(frozen=True)
class Notice:
    """Words to show the wearer for a while."""

    text: str


Request = EnteredReading | Stop | Notice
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
