"""Notices when the sensor comes off, and checks that the pulse which returns is the one that left.

A calibration holds for one person, with the sensor in one place. After a break the pulse is compared with the pulse
before it, by its signature: the slopes of the median pulse, and the log of the time between beats.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.checks import LONG_BREAK, WEARER_DISTANCE, Failure, Findings
from sphygmo_edge.estimators.estimator import Values
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.trace import OK, Trace

_OFF_BREAK_S, _POOR_BREAK_S = 10, 20
"""It is a break when there is no signal at all for the first of these times, or no usable one for the second."""
_FORGIVEN_S = 5
"""Each second with a pulse rate makes up for this many without. A worn sensor has one often, and noise seldom."""
_SETTLED_S = 10
"""Good signal must last this long to end an interruption, since noise can pass for a pulse for a moment."""
_SIGNATURE_S, _DECIDING_S = 60, 30
"""A signature is made of at most this many good seconds, and a doubtful pulse is judged after this many."""
_SURELY_SAME_DISTANCE = 0.13
"""Two signatures that lie this near need no further waiting."""
_BRIEF_S, _BRIEF_SIGNATURE_S, _BRIEF_DISTANCE = 45, 8, 0.35
"""A break of under 45 s is seldom a change of wearer, so after it a rough likeness to the last 8 s is enough."""
_MIN_PULSES = 3
_OFFSETS = np.arange(-24, 65, 4)
"""The samples of a pulse that are compared, counted from its steepest rise: from 0.2 s before to 0.5 s after."""
_CONTEXT_S = 4
"""A beat and the samples around it lie within the second that confirmed it, the two before and the one after."""
_FOLLOWABLE = (Status.OK, Status.MOVEMENT, Status.POOR_SIGNAL)
_OFF = (Status.NO_SIGNAL, Status.LEAD_OFF, Status.NO_PULSE)


class Break:
    """The sensor has been off for long enough to have been moved, or handed to someone else."""


WearerEvent = Break | Failure
"""A failure ends the earlier cuff readings: the break was too long, or the pulse after it is not the one before."""


class WearerCheck:
    """It is given every second. For a model that follows the ECG alone, only the length of a break counts."""

    def __init__(self) -> None:
        self._context: deque[Trace] = deque(maxlen=_CONTEXT_S)
        self._good: deque[tuple[int, tuple[Trace, ...]]] = deque(maxlen=_SIGNATURE_S)
        """Recent good seconds, each as the number of the first sample of its context, and that context."""
        self._seconds = self._good_s = 0
        self._off_s = self._poor_s = self._pulseless_s = 0.0
        self._before: Values | None = None
        """The signature before a break, kept until the pulse after it has been judged."""
        self._just_before: Values | None = None
        """The signature of the last few seconds before a break, kept while the break is brief."""
        self.worn = False
        """Whether the last second showed the wearer's pulse, with no break left to judge."""

    @property
    def comparing(self) -> bool:
        return self._before is not None

    def signature(self) -> Values | None:
        """Of the latest pulses that are known to be the wearer's."""
        return self._before if self.comparing else self.latest_signature()

    def latest_signature(self) -> Values | None:
        """Of the good pulses since the last break, if there are enough."""
        return _signature(self._good)

    def resume(self, signature: Values | None, break_s: float) -> list[WearerEvent]:
        """Start in a break that has lasted `break_s`, before which the pulse had this signature."""
        self._before = signature if signature is not None and signature.shape == _OFFSETS.shape else None
        self._just_before = self._before
        return [Break(), *self.skip(break_s)]

    def skip(self, duration_s: float) -> list[WearerEvent]:
        """Count time that passed without any samples."""
        self._good_s, self.worn = 0, False
        return self._count(duration_s, duration_s, duration_s)

    def process(self, ppg: Trace | None, status: Status) -> list[WearerEvent]:
        """The sensor is still worn while it shows a pulse, even in movement, and while the cuff squeezes its arm."""
        self._seconds += 1
        if ppg is None:
            self._context.clear()
            self._good.clear()
            self._before = None
        else:
            self._context.append(ppg)
        followed = ppg is not None and ppg.pulse is not None and status in _FOLLOWABLE
        if followed and (self._poor_s or self._pulseless_s):
            self._poor_s = max(self._poor_s - _FORGIVEN_S, 0)
            self._pulseless_s = max(self._pulseless_s - _FORGIVEN_S, 0)
        if status is OK:
            events = self._see_good_second()
            self.worn = self._before is None
            return events
        self._good_s, self.worn = 0, followed and not self.comparing
        if followed or status == Status.CUFF_SWEEP:
            return []
        return self._count(status in _OFF, status != Status.WARMING_UP, 1)

    def _count(self, off_s: float, poor_s: float, pulseless_s: float) -> list[WearerEvent]:
        events: list[WearerEvent] = []
        self._off_s += off_s
        self._poor_s += poor_s
        self._pulseless_s += pulseless_s
        too_long = Findings().fails(LONG_BREAK, self._pulseless_s)
        if self._off_s >= _OFF_BREAK_S or self._poor_s >= _POOR_BREAK_S or too_long:
            if not self.comparing:
                self._before, self._just_before = (
                    _signature(self._good),
                    _signature([*self._good][-_BRIEF_SIGNATURE_S:]),
                )
            self._off_s = self._poor_s = 0
            self._good.clear()
            events.append(Break())
        if self._pulseless_s >= _BRIEF_S:
            self._just_before = None
        if too_long:
            self._before, self._pulseless_s = None, 0
            events.append(too_long)
        return events

    def _see_good_second(self) -> list[WearerEvent]:
        self._good_s += 1
        if len(self._context) == _CONTEXT_S:
            self._good.append(((self._seconds - _CONTEXT_S) * RATE_HZ, tuple(self._context)))
        if self._good_s >= _SETTLED_S:
            self._off_s = self._poor_s = self._pulseless_s = 0
        if self._before is None or (after := self.latest_signature()) is None:
            return []
        distance = float(np.linalg.norm(after - self._before))
        sure = distance <= _SURELY_SAME_DISTANCE or (
            self._just_before is not None and np.linalg.norm(after - self._just_before) <= _BRIEF_DISTANCE
        )
        if not sure and len(self._good) < _DECIDING_S:
            return []
        self._before, self._off_s, self._poor_s = None, 0, 0
        other = None if sure else Findings().fails(WEARER_DISTANCE, distance)
        return [other] if other else []


def _signature(seconds: Iterable[tuple[int, tuple[Trace, ...]]]) -> Values | None:
    beats, pulses = [], []
    for first_sample, context in seconds:
        wave_q31 = np.concatenate([trace.wave_q31 for trace in context])
        for beat in context[-2].beats:
            beats.append(beat)
            pulses.append(wave_q31.take(beat - first_sample + _OFFSETS, mode="clip"))
    if len(beats) < _MIN_PULSES:
        return None
    slopes = _unit_length(np.median(_unit_length(np.diff(np.array(pulses, np.float64))), axis=0))
    return np.append(slopes, np.log(max(np.median(np.diff(beats)), 1))).round(4)


def _unit_length(rows: Values) -> Values:
    scaled: Values = rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-9)
    return scaled
