"""What the hub says about its cuff: what it is doing, and why it last refused or ended a sweep."""

from dataclasses import dataclass
from enum import IntEnum


class CuffActivity(IntEnum):
    """The numbers are those on the wire."""

    READY = 0
    RESTING = 1
    PUMPING = 2
    MEASURING = 3
    UNFIT = 4
    """It cannot start a sweep, and waiting will not help. The reason says why."""


class Reason(IntEnum):
    """The numbers are those on the wire."""

    NONE = 0
    FINISHED = 1
    ASKED = 2
    NOT_RESTED = 3
    HOST_LOST = 4
    NO_RISE = 5
    OVER_PRESSURE = 6
    TIME_LIMIT = 7
    SENSOR_SILENT = 8
    SENSOR_STUCK = 9
    NOT_SLACK = 10
    OFFSET = 11
    NO_FALL = 12
    WRONG_SENSOR = 13
    ADDRESS_CLASH = 14
    UNKNOWN = 255
    """Stands for any number that a later firmware adds."""


REASON_WORDS = {
    Reason.NONE: "it gave no reason",
    Reason.FINISHED: "the sweep was finished",
    Reason.ASKED: "it was told to",
    Reason.NOT_RESTED: "the arm must rest for 30 s after a sweep or a reset",
    Reason.HOST_LOST: "it heard nothing from this computer for 5 s",
    Reason.NO_RISE: "the pump ran and the pressure did not rise; is there a leak, or a loose hose?",
    Reason.OVER_PRESSURE: "the pressure passed its limit",
    Reason.TIME_LIMIT: "the sweep passed its time limit",
    Reason.SENSOR_SILENT: "its pressure sensor does not answer",
    Reason.SENSOR_STUCK: "its pressure sensor gives one value again and again",
    Reason.NOT_SLACK: "its pressure sensor reads over 15 mmHg with the valve open",
    Reason.OFFSET: "its pressure sensor reads far below zero with the valve open",
    Reason.NO_FALL: "the valve opened and the pressure did not fall; is the hose kinked?",
    Reason.WRONG_SENSOR: "its pressure sensor reads like the 25 psi MPRLS0025PA, which is too coarse for a cuff; "
    "fit the MPRLS0300YG",
    Reason.ADDRESS_CLASH: "what answers at address 0x18 is not its pressure sensor alone; "
    "if a LIS3DH is fitted, tie its SDO pin to 3.3 V",
    Reason.UNKNOWN: "it gave a reason that this version does not know",
}
"""Each completes a sentence about the hub, such as "the hub let the cuff go: ..."."""


@dataclass(frozen=True)
class CuffStatus:
    """The hub sends this every second and at each change. The firmware of version 0.1.0 never does."""

    activity: CuffActivity
    reason: Reason = Reason.NONE
    answers: int = 0
    """Counts the refused and the ended sweeps, modulo 256, so that a new reason can be told from an old one."""
    rest_s: int = 0
    """The whole seconds of rest that are left."""
