"""What the signal path gives for each second."""

from dataclasses import dataclass, field

from sphygmo_edge.channels import Samples, Signal
from sphygmo_edge.checks import Failure, Findings
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.quality_indices import PulseIndices

OK, PPG, ECG = Status.OK, Signal.PPG, Signal.ECG
"""For the code that runs every second: in Python 3.11, a plain name is ten times as fast as an enum's member."""


@dataclass(slots=True)
class Pulse:
    """The heart's rate and rhythm, as one channel shows them."""

    rate_bpm: float
    irregular: bool | None
    """`None` until enough good beats in a row have been seen, and while the wearer moves."""
    alternates: bool = False
    """Whether short and long intervals take turns, as in bigeminy."""


@dataclass(slots=True)
class Trace:
    """One second of the PPG or of the ECG."""

    wave_q31: Samples
    """125 samples, after the band-pass and the gain."""
    beats: list[int]
    """The beats that were confirmed in this second, as sample numbers at 125 Hz from the start of the stream."""
    status: Status
    """`OK` if a pressure may be worked out from this second, and otherwise why not."""
    unfiltered_q31: Samples
    """The same samples before the band-pass and the gain."""
    pulse: Pulse | None = None
    """The pulse that this channel shows. It may be known when the status is not `OK`."""
    difference_percent: int = 0
    """How much the last few beats differ from those before them: 0 if they are the same."""
    rounded: bool = False
    """Whether a PPG has lately lacked the steep rise that most pulses have."""
    findings: Findings = field(default_factory=Findings)
    failure: Failure | None = None
    """The check that `status` comes from."""
    indices: PulseIndices | None = None
    swing_q31: int = 0
    """The swing of the last 2 s, after the band-pass and before the gain."""
    hides_beats: bool = False
    """Whether a PPG shows pulses that were too small to count."""

    def refuse(self, failure: Failure) -> None:
        self.status, self.failure = failure.status, failure

    def accept(self) -> None:
        """Overrule the checks that failed."""
        self.status, self.failure = OK, None
