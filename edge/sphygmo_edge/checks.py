"""Every check that can refuse a pressure, with its name and its limit.

The code that measures a value hands it to `Findings.fails`, which both decides and keeps the result. So what
`sphygmo explain` shows is the decision itself. A check with a `second_limit` uses that one where its meaning says so.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sphygmo_edge.channels import Signal
from sphygmo_edge.reading import Status

AT_MOST, UNDER, AT_LEAST = operator.le, operator.lt, operator.ge
RULE_WORDS: dict[Callable[[float, float], bool], str] = {AT_MOST: "at most", UNDER: "under", AT_LEAST: "at least"}


@dataclass(frozen=True, slots=True, eq=False)
class Check:
    """A value passes if `rule(value, limit)` holds. Otherwise the reading gets `status`."""

    name: str
    status: Status
    rule: Callable[[float, float], bool]
    limit: float
    meaning: str
    second_limit: float = 0

    def name_on(self, signal: Signal | None) -> str:
        """The name that a reading gives it. The PPG and the ECG share many checks, so the ECG's begin with "ecg_"."""
        return f"ecg_{self.name}" if signal == Signal.ECG else self.name


class Failure(NamedTuple):
    """A check that a value did not pass. It may stand for some seconds after the one in which it was made."""

    check: Check
    status: Status
    value: float
    limit: float

    @classmethod
    def of(cls, check: Check, value: float) -> "Failure":
        return cls(check, check.status, value, check.limit)


class Findings(list[tuple[Check, float, float]]):
    """The checks that were made in one second, each with its value and its limit."""

    __slots__ = ()

    def fails(self, check: Check, value: float, limit: float | None = None) -> Failure | None:
        """Make a check, against its own limit or else the one that is given."""
        if limit is None:
            limit = check.limit
        self.append((check, value, limit))
        return None if check.rule(value, limit) else Failure(check, check.status, value, limit)


# The quality gate, on one channel. These limits were set on the training people's records, against simulated faults.
LEAD_OFF_MARKS = Check("lead_off", Status.LEAD_OFF, AT_MOST, 0, "samples that the sensor marked as off the skin")
LOST_SAMPLES = Check("lost_samples", Status.NO_SIGNAL, AT_MOST, 10, "% of this second's samples that were lost")
FLAT = Check("flat", Status.NO_SIGNAL, AT_MOST, 1, "seconds in a row with one unchanging value")
FADED = Check("faded", Status.NO_SIGNAL, AT_LEAST, 10, "raw swing, in % of the good signal's")
HUM = Check("mains_hum", Status.MAINS_HUM, AT_MOST, 0.5, "mean size of the hum, over the swing without it")
CLIPPED = Check("clipped", Status.CLIPPED, AT_MOST, 2, "seconds of the last 4 that dwell on a rail")
JOLT = Check("jolt", Status.MOVEMENT, AT_MOST, 2.5, "swing, over that of the last 9 s")
SWOLLEN = Check("swollen", Status.MOVEMENT, AT_MOST, 1, "seconds of the last 4 that are larger, rounder, at a new pace")
RAGGED = Check("ragged", Status.POOR_SIGNAL, AT_MOST, 12, "travel up and down in this second, in swings")
SINE = Check("sine", Status.POOR_SIGNAL, AT_MOST, 2, "seconds in a row that have become nearly a sine")
SETTLING = Check("settling", Status.WARMING_UP, AT_MOST, 0, "seconds that the filters still need to settle")
PAUSE = Check("pause", Status.POOR_SIGNAL, AT_MOST, 3, "seconds since the last beat")
BEAT_DIFFERENCE = Check(
    "beat_difference", Status.POOR_SIGNAL, AT_MOST, 30, "% by which beats differ; stricter after poor signal", 15
)
QRS_DIFFERENCE = Check(
    "qrs_difference", Status.POOR_SIGNAL, AT_MOST, 60, "% by which beats differ; stricter after poor signal", 45
)

# The rate and the rhythm.
SLOW_PULSE = Check("slow_pulse", Status.IMPLAUSIBLE_PULSE, AT_LEAST, 30, "beats counted in a minute")
FAST_PULSE = Check("fast_pulse", Status.IMPLAUSIBLE_PULSE, AT_MOST, 220, "beats counted in a minute")
COUNTED = Check("counted", Status.POOR_SIGNAL, AT_LEAST, 1, "1 if there are enough beats in a row for a rate")
SKIPPED_BEATS = Check(
    "skipped_beats", Status.IMPLAUSIBLE_PULSE, AT_MOST, 10, "power above 205 a minute, over that at any slower rate"
)
RIVAL_RHYTHM = Check("rival_rhythm", Status.MOVEMENT, AT_MOST, 0.14, "share of the power in another rhythm, as steps")
RUNNING_PACE = Check("running_pace", Status.MOVEMENT, UNDER, 140, "rate of beats that are not clean, and may be steps")
OWN_POWER = Check(
    "own_power", Status.MOVEMENT, AT_LEAST, 0.3, "share of the power at the rate, after steps; stricter in doubt", 0.45
)
HARMONIC_POWER = Check(
    "harmonic_power", Status.POOR_SIGNAL, AT_LEAST, 0.45, "share at the rate and its harmonics; stricter in doubt", 0.6
)
PROOF = Check("proof", Status.POOR_SIGNAL, AT_LEAST, 3, "seconds in a row that a rounded wave has passed")
TRACKED_RATE = Check("tracked_rate", Status.POOR_SIGNAL, UNDER, 0.1, "share by which tracked and counted rates differ")
BIGEMINY = Check("bigeminy", Status.POOR_SIGNAL, AT_MOST, 0, "1 if short and long intervals take turns")
FALSE_BEATS = Check("false_beats", Status.IMPLAUSIBLE_PULSE, AT_LEAST, 40, "every second slow beat, in % of the others")
HIDDEN_BEATS = Check("hidden_beats", Status.POOR_SIGNAL, AT_MOST, 33, "bump between slow beats, in % of their rise")

# The accelerometer.
ACTIVITY = Check("activity", Status.MOVEMENT, UNDER, 0.05, "standard deviation of this second's acceleration, in g")
RECENT_ACTIVITY = Check("recent_activity", Status.MOVEMENT, UNDER, ACTIVITY.limit, "the same over the last 8 s")

# The contact with the skin.
LIGHT_LEVEL = Check(
    "light_level", Status.LEAD_OFF, AT_MOST, 2, "factor between the light and the skin's; milder if upright", 20
)
PULSE_SIZE = Check("pulse_size", Status.NO_PULSE, AT_LEAST, 25, "filtered swing in a poor signal, in % of the pulse's")
LEVEL_SHIFT = Check("level_shift", Status.LEAD_OFF, AT_MOST, 12, "swings by which the level moved as the pulse went")

# The cuff, its readings and the model.
CUFF_SQUEEZE = Check("cuff_squeeze", Status.CUFF_SWEEP, AT_MOST, 0, "1 if the cuff squeezes this arm, or just did")
CUFF_WAITING = Check("cuff_waiting", Status.CALIBRATING, AT_MOST, 0, "1 if a cuff reading waits for good pulses")
CUFF_READINGS = Check("cuff_readings", Status.UNCALIBRATED, AT_LEAST, 1, "cuff readings that the model can use")
CALIBRATION_AGE = Check(
    "calibration_age", Status.CALIBRATION_EXPIRED, AT_MOST, 12 * 3600, "seconds since the last cuff reading"
)
LONG_BREAK = Check("long_break", Status.CALIBRATION_EXPIRED, UNDER, 30 * 60, "seconds that went by without a pulse")
WEARER_IN_DOUBT = Check("wearer_in_doubt", Status.WARMING_UP, AT_MOST, 0, "1 while the pulse after a break is compared")
WEARER_DISTANCE = Check(
    "wearer_distance", Status.PULSE_CHANGED, AT_MOST, 0.225, "distance between the pulses before and after a break"
)
OBSERVATIONS = Check("observations", Status.POOR_SIGNAL, AT_LEAST, 3, "beats or windows of the last 8 s for the model")
POSSIBLE_PRESSURE = Check("possible_pressure", Status.OUT_OF_RANGE, AT_LEAST, 1, "1 if a person can have the estimate")
SENSOR_SILENT = Check("sensor_silent", Status.STALE, AT_MOST, 0, "1 if nothing is arriving from a live sensor")
