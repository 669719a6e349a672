"""Everything that a display may show, and the words for it."""

from dataclasses import dataclass, field
from typing import Protocol

from sphygmo_edge.channels import Samples
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.sensors.stream import LinkHealth

WAVEFORM_S = 5
URGENT_ALARMS = {"cuff_stuck", "cuff_unseen"}
"""These mean that the cuff may be squeezing the arm."""
SIMULATION_WORDS = "A simulation shows the instrument, not its accuracy."
STATUS_WORDS = {
    Status.OK: "good",
    Status.WARMING_UP: "warming up",
    Status.UNCALIBRATED: "good, but not calibrated: type a cuff reading",
    Status.CALIBRATING: "good; pairing the calibration with the pulse",
    Status.CALIBRATION_EXPIRED: "good, but the calibration has expired: take a cuff reading",
    Status.PULSE_CHANGED: "the pulse is not the calibrated one: take a cuff reading",
    Status.CUFF_SWEEP: "paused while the cuff squeezes this arm",
    Status.NO_SIGNAL: "no signal: flat or missing",
    Status.LEAD_OFF: "a lead is off, or the sensor is off the skin",
    Status.NO_PULSE: "no pulse is seen: check the sensor",
    Status.POOR_SIGNAL: "too poor to measure",
    Status.MAINS_HUM: "drowned in mains hum",
    Status.CLIPPED: "clipped: the sensor is saturated",
    Status.MOVEMENT: "movement: the pressure waits until you are still",
    Status.IMPLAUSIBLE_PULSE: "no heart beats at this pace: check the sampling rate",
    Status.OUT_OF_RANGE: "the estimate is impossible: calibrate again",
    Status.STALE: "nothing is arriving from the sensor",
}


@dataclass(frozen=True)
class PageLink:
    """Where a phone finds the live page."""

    url: str
    qr: tuple[tuple[bool, ...], ...] = ()
    """The link as a QR code without its quiet zone: rows of modules, in which `True` is dark."""


@dataclass(frozen=True, kw_only=True)
class View:
    model: str
    source: str
    reading: Reading | None = None
    waveforms: dict[str, tuple[Samples, ...]] = field(default_factory=dict)
    """The last seconds of "ppg", "ecg" and the model's "pressure"."""
    sweep: tuple[Samples, ...] = ()
    """The seconds of cuff pressure of a sweep that is under way."""
    has_cuff: bool = False
    cuff_state: str = "idle"
    """The cuff controller's state, such as "sweeping", "releasing" or "halted"."""
    cuff_due_in_s: int | None = None
    """The time until the next sweep. It is `None` during one, and if only the wearer's request will bring one."""
    cuff_waits_for_stillness: bool = False
    """Whether a sweep is due, and only the wearer's movement holds it up."""
    cuff_halt_reason: str = ""
    """Why the cuff will not fill until the wearer asks, if it is halted."""
    link: LinkHealth = field(default_factory=LinkHealth)
    alarms: dict[str, str] = field(default_factory=dict)
    """The words of each alarm in force, by its name."""
    advice: str = ""
    """Why a cuff reading is wanted. It stands for as long as that is so."""
    notice: str = ""
    """What has just happened. It passes after a while."""
    withdrawn_span_s: tuple[float, float] | None = None
    """The times of the pressures that rested on the cuff reading which was last taken back."""
    typing: str | None = None
    """The cuff reading that is being typed."""
    page: PageLink | None = None
    shows_page: bool = False
    """Whether the page's link takes the place of the charts."""
    true_mmhg: tuple[float, float] | None = None
    """SBP and DBP of a simulated patient. Its presence labels the whole view as simulated."""


class Display(Protocol):
    def show(self, view: View) -> None:
        """Called whenever anything has changed. `view.reading` stays the same object until there is a new reading."""


def pressure_text(sbp_mmhg: float | None, dbp_mmhg: float | None) -> str:
    return f"{number_text(sbp_mmhg)}/{number_text(dbp_mmhg)}"


def interval_words(reading: Reading) -> str:
    """The intervals with their title. A pressure that has none says so, lest it be taken for an exact one."""
    interval = interval_text(reading)
    return f"90 %: {interval}" if interval else "no interval" * (reading.sbp_mmhg is not None)


def interval_text(reading: Reading) -> str:
    """The 90 % intervals, such as "110-130 / 72-88", or "" if the reading has none."""
    if reading.sbp_low_mmhg is None:
        return ""
    bounds = (reading.sbp_low_mmhg, reading.sbp_high_mmhg, reading.dbp_low_mmhg, reading.dbp_high_mmhg)
    return "{}-{} / {}-{}".format(*map(number_text, bounds))


def number_text(value: float | None) -> str:
    return "--" if value is None else f"{value:.0f}"


def clock_text(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


def duration_text(duration_s: float) -> str:
    """With its units, such as "40 s", "2 min" or "1 h 6 min", since "2:06" could be hours or minutes."""
    if duration_s < 60:
        return f"{int(duration_s)} s"
    hours, minutes = divmod(int(duration_s // 60), 60)
    return " ".join([f"{hours} h"] * (hours > 0) + [f"{minutes} min"] * (minutes > 0))


def printable(text: str) -> str:
    """Without control characters. A model's name or a sensor's words must not be able to command the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
