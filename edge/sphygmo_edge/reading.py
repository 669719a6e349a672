"""What the instrument says, once a second."""

from dataclasses import dataclass
from enum import StrEnum

from sphygmo_edge.category import category_of
from sphygmo_edge.cuff_result import CuffResult


class Status(StrEnum):
    """Why a reading has a pressure, or has none. Only `OK` comes with one. Later releases may add members.

    Each member is also its own text, as it appears in JSON. docs/console.md says what each means.

    Example:
        >>> Status.LEAD_OFF == "lead_off"
        True
    """

    OK = "ok"
    WARMING_UP = "warming_up"
    UNCALIBRATED = "uncalibrated"
    CALIBRATING = "calibrating"
    CALIBRATION_EXPIRED = "calibration_expired"
    PULSE_CHANGED = "pulse_changed"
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
    NO_PULSE = "no_pulse"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One second's result. Whatever is not known is `None`.

    Attributes:
        t_s: The time of the newest sample used, counted from the first sample.
        sbp_mmhg, dbp_mmhg, map_mmhg: The systolic, diastolic and mean pressure, only when `status` is `OK`.
        pulse_bpm: The pulse rate, which may be known when the pressure is not.
        status: Whether there is a pressure, and if not, why.
        sbp_low_mmhg, sbp_high_mmhg, dbp_low_mmhg, dbp_high_mmhg: The 90 % intervals, for a model that has them.
        irregular: Whether the rhythm is irregular.
        calibration_age_s: The time since the newest cuff reading in use.
        wants_cuff: Whether a cuff reading is needed, because there is none or it is in doubt.
        model: The name of the model that made the reading.
        cuff_mmhg: The pressure in the hub's cuff.
        cuff: The result of a cuff sweep, in the second in which the sweep ended.
        category: Such as "normal" or "hypertension stage 1". A monitor takes it from the last minutes' mean, and gives
            none if the interval reaches into another category. If you leave it out, it is that of this pressure.
        activity_g: How much the wearer moved: the standard deviation of the acceleration, if there is an accelerometer.
        alarms: The names of the alarms in force, such as "cuff_stuck". Only `sphygmo run` raises any.
        time: When the newest sample was taken, in ISO 8601 with its offset from UTC.
        refused_by: The name of the check that refused a pressure, such as "beat_difference".
        widened_by: Why the interval is wider than the model's own: "posture" or "exertion", whichever adds more.

    Example:
        >>> Reading(t_s=30.0, sbp_mmhg=135.0, dbp_mmhg=78.0, status=Status.OK).category
        'hypertension stage 1'
    """

    t_s: float
    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None
    pulse_bpm: float | None = None
    status: Status
    sbp_low_mmhg: float | None = None
    sbp_high_mmhg: float | None = None
    dbp_low_mmhg: float | None = None
    dbp_high_mmhg: float | None = None
    irregular: bool | None = None
    calibration_age_s: float | None = None
    wants_cuff: bool = False
    model: str | None = None
    cuff_mmhg: float | None = None
    cuff: CuffResult | None = None
    category: str | None = ""
    activity_g: float | None = None
    alarms: tuple[str, ...] = ()
    time: str | None = None
    refused_by: str | None = None
    widened_by: str | None = None

    def __post_init__(self) -> None:
        if self.sbp_mmhg is None or self.dbp_mmhg is None:
            object.__setattr__(self, "category", None)
        elif self.category == "":
            object.__setattr__(self, "category", category_of(self.sbp_mmhg, self.dbp_mmhg))
