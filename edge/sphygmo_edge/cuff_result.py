"""What a sweep comes to: a measurement, or the cause of its refusal."""

from dataclasses import dataclass
from enum import StrEnum

from sphygmo_edge.errors import Refusal


class Cause(StrEnum):
    """Why a sweep was refused. Later releases may add members."""

    NO_SWEEP = "no_sweep"
    STEADY_HOLD = "steady_hold"
    BELOW_SYSTOLE = "below_systole"
    BELOW_RANGE = "below_range"
    TOO_FAST = "too_fast"
    LEAK = "leak"
    MOVEMENT = "movement"
    NO_PULSE = "no_pulse"
    INCOMPLETE = "incomplete"
    OFFSET = "offset"


class SweepRefused(Refusal):
    def __init__(self, cause: Cause, words: str) -> None:
        super().__init__(words)
        self.cause = cause


@dataclass(frozen=True, kw_only=True)
class CuffResult:
    """The result of one sweep of the cuff.

    `status` is "ok", and then the systolic, diastolic and mean pressures and the pulse rate are given. Otherwise it
    is the value of a `Cause`, the numbers are `None`, and `reason` puts the cause in words.

    >>> CuffResult(sbp_mmhg=121.0, dbp_mmhg=78.0, status="ok").reason is None
    True
    """

    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None
    pulse_bpm: float | None = None
    status: str
    reason: str | None = None

    @classmethod
    def refused(cls, refusal: SweepRefused) -> "CuffResult":
        return cls(status=refusal.cause.value, reason=str(refusal))
