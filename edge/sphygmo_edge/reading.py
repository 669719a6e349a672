"""What the instrument says, once a second."""

from dataclasses import dataclass
from enum import StrEnum

from sphygmo_edge.cuff_result import CuffResult


class Status(StrEnum):
    """Only `OK` comes with a pressure. Later releases may add members."""

    OK = "ok"
    WARMING_UP = "warming_up"
    UNCALIBRATED = "uncalibrated"
    CALIBRATING = "calibrating"
    CALIBRATION_EXPIRED = "calibration_expired"
    CUFF_SWEEP = "cuff_sweep"
    NO_SIGNAL = "no_signal"
    LEAD_OFF = "lead_off"
    POOR_SIGNAL = "poor_signal"
    MAINS_HUM = "mains_hum"
    CLIPPED = "clipped"
    MOVEMENT = "movement"
    IMPLAUSIBLE_PULSE = "implausible_pulse"
    OUT_OF_RANGE = "out_of_range"
    STALE = "stale"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """`t_s` is the time of the newest sample used. What is not known is `None`."""

    t_s: float
    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None
    pulse_bpm: float | None = None
    status: Status
    sbp_low_mmhg: float | None = None
    """This and the next three bound the 90 % intervals, for a model that has them."""
    sbp_high_mmhg: float | None = None
    dbp_low_mmhg: float | None = None
    dbp_high_mmhg: float | None = None
    irregular: bool | None = None
    calibration_age_s: float | None = None
    wants_cuff: bool = False
    """Whether the estimator has no calibration, or has lost confidence in it."""
    model: str | None = None
    cuff_mmhg: float | None = None
    cuff: CuffResult | None = None
    """The result of a sweep, in the second in which it ended."""
    activity_g: float | None = None
    """How much the wearer moved in that second: the standard deviation of the acceleration, if there is any sensed."""
    alarms: tuple[str, ...] = ()
    """The names of the alarms that are in force, such as "cuff_stuck". Only a live instrument raises any."""
    time: str | None = None
    """When the newest sample was taken, in ISO 8601 with its offset from UTC, if the clock is known."""

    @property
    def category(self) -> str | None:
        """The American Heart Association's category of the rounded pressure.

        The AHA has none for low pressure; we add one under 90 mmHg systolic, which must not read "normal".
        """
        if self.sbp_mmhg is None or self.dbp_mmhg is None:
            return None
        sbp_mmhg, dbp_mmhg = round(self.sbp_mmhg), round(self.dbp_mmhg)
        if sbp_mmhg > 180 or dbp_mmhg > 120:
            return "severe hypertension"
        if sbp_mmhg >= 140 or dbp_mmhg >= 90:
            return "hypertension stage 2"
        if sbp_mmhg >= 130 or dbp_mmhg >= 80:
            return "hypertension stage 1"
        if sbp_mmhg >= 120:
            return "elevated"
        return "normal" if sbp_mmhg >= 90 else "low"
