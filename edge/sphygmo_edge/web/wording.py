"""What the page says of the signal and of the cuff. Every sentence follows from the device's newest state."""

from sphygmo_edge.console.view import STATUS_WORDS, View, duration_text
from sphygmo_edge.cuff.zero import SLACK_MMHG
from sphygmo_edge.device.cuff_controller import CuffState
from sphygmo_edge.reading import Status

MEASURING = (CuffState.ASKED, CuffState.SWEEPING)
_WEARER_WORDS = {
    Status.OK: "Good signal",
    Status.WARMING_UP: "Starting up",
    Status.UNCALIBRATED: "Needs a cuff reading to begin",
    Status.CALIBRATING: "Calibrating: keep still",
    Status.CALIBRATION_EXPIRED: "Needs a new cuff reading: the last is too old",
    Status.PULSE_CHANGED: "Needs a new cuff reading: the pulse has changed",
    Status.OUT_OF_RANGE: "Needs a new cuff reading: the estimate is out of range",
    Status.CUFF_SWEEP: "Paused while the arm recovers from the cuff",
    Status.MOVEMENT: "Moving: no pressure until you are still",
    Status.NO_SIGNAL: "No pulse: is the sensor on your skin?",
    Status.NO_PULSE: "No pulse is seen: check the sensor",
    Status.POOR_SIGNAL: "Poor signal: keep still, and check the sensor",
    Status.STALE: "Nothing is arriving from the sensor",
}
"""The console's words describe the signal, and these say what it means for the wearer. Rarer states keep those."""
_HALT_ADVICE = (
    "It stays off until you press m on the device's console. Until then, use another cuff and enter its reading below."
)


def status_words(status: Status) -> str:
    return _WEARER_WORDS.get(status, f"Signal: {STATUS_WORDS[status]}")


def squeeze_words(view: View, cuff_mmhg: float | None, stop_is_waiting: bool) -> str:
    """For as long as the cuff may be tight, which is until it is seen slack."""
    measuring = view.cuff_state in MEASURING
    if view.cuff_state == CuffState.STUCK:
        return "Take the cuff off" if cuff_mmhg is None else f"Cuff at {cuff_mmhg:.0f} mmHg: take it off"
    if view.cuff_state == CuffState.RELEASING or (measuring and stop_is_waiting):
        return "Stopping: cuff pressure unknown" if cuff_mmhg is None else f"Stopping: cuff at {cuff_mmhg:z.0f} mmHg"
    if measuring:
        return "Measuring: cuff pressure unknown" if cuff_mmhg is None else f"Cuff at {cuff_mmhg:z.0f} mmHg: keep still"
    return ""


def rest_words(view: View, cuff_mmhg: float | None) -> str:
    """Between sweeps."""
    if cuff_mmhg is None or cuff_mmhg > SLACK_MMHG:
        return ""
    if view.cuff_state == CuffState.HALTED:
        return "The cuff is halted, and will not measure."
    if view.cuff_waits_for_stillness:
        return "The cuff will measure once you are still."
    if view.cuff_due_in_s is None:
        return "The cuff is slack."
    when = f"in {duration_text(view.cuff_due_in_s)}" if view.cuff_due_in_s else "soon"
    return f"The cuff is slack, and measures {when}."


def halt_words(view: View) -> str:
    if not view.cuff_halt_reason or view.cuff_state != CuffState.HALTED:
        return ""
    is_told = any(view.cuff_halt_reason in words for words in view.alarms.values())
    return f"The cuff is halted{'' if is_told else f': {view.cuff_halt_reason}'}. {_HALT_ADVICE}"
