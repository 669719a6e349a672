"""The quality gate: whether one channel can be believed, judged from its recent past alone.

A second is good if the signal is there, shows no fault, and has beats that resemble each other. The limits were set
on the training people's records, against simulated faults.
"""

from collections import deque

from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.activity import Activity
from sphygmo_edge.signals.front_end import Batch
from sphygmo_edge.signals.quality_indices import PulseIndices, count_ranges, find_loss, measure_pulse
from sphygmo_edge.signals.template_match import MOST_UNLIKE_PERCENT, BeatComparer, GoodPulse, low_median
from sphygmo_edge.signals.trace import OK

_SETTLE_S = 4
"""Filters and gain need this long after the start or a break in the signal."""
_HOLD_S = 2
"""How long a passing fault is still reported."""
_REGAIN_S = 8
"""After a bad signal of this length, a jolt may be only the gain finding its level again."""
_REMEMBERED_S = 600
"""After a bad signal of this length, what the good one was like is forgotten."""
_MAX_PAUSE_SAMPLES = 3 * RATE_HZ
_UNLIKE_PERCENT = {Signal.PPG: (15, 30), Signal.ECG: (45, 60)}
"""The difference between beats under which a poor signal is good again, and over which a good one is poor.

While an accelerometer shows that the wearer is still, the second, milder limit serves for both.
"""
_TWIN_PERCENT = 2
"""Two pulses in a row that differ this little from earlier ones are good at once."""


class QualityGate:
    """Gives a status for each second of a PPG or an ECG."""

    def __init__(self, channel: Channel) -> None:
        self._is_ppg, self._inverted = channel.signal == Signal.PPG, channel.inverted
        self._comparer, self._limits_percent = BeatComparer(), _UNLIKE_PERCENT[channel.signal]
        self._good = GoodPulse()
        self._beats = deque([0], maxlen=5)
        self._differences_percent: deque[int] = deque(maxlen=7)
        self._difference_percent = MOST_UNLIKE_PERCENT
        """Their median, or the largest of the last three if that is less, so that a recovery shows soon."""
        self._end = 0
        """The number of samples so far."""
        self._alike = False
        self._still = False
        """Whether a working accelerometer shows no movement in this second."""
        self._flat_s = self._unbroken_s = 0
        self._clipped_bits = 0
        """One bit for each of the last four seconds."""
        self._bad_s = _REGAIN_S
        """The time since the last good second."""
        self._held, self._held_s = Status.WARMING_UP, _SETTLE_S
        """A status that outlasts its cause, and for how much longer."""

    def judge(
        self, counts: Batch, hums: list[bool], wave_q31: Samples, beats: list[list[int]], activities: list[Activity]
    ) -> list[tuple[Status, int, bool]]:
        """For each second, which is a row of `wave_q31`: the status, difference and roundness for its `Trace`."""
        all_beats = [beat for second in beats for beat in second]
        differences_percent = iter(self._comparer.differences_percent(wave_q31.ravel(), all_beats))
        lows, highs = count_ranges(counts)
        pulses = measure_pulse(counts, self._inverted, wave_q31) if self._is_ppg else None
        verdicts = []
        for i, second in enumerate(beats):
            pulse = pulses[i] if pulses else None
            for beat in second:
                self._beats.append(beat)
                if (difference_percent := next(differences_percent)) is not None:
                    self._differences_percent.append(difference_percent)
            self._still = bool(activities[i].level_g) and activities[i].quiet
            self._weigh_beats(bool(second))
            if pulse:
                self._good.compare(pulse, self._beats[-1] - self._beats[0])
            broken = find_loss(counts, i) if lows[i] <= LEAD_OFF else None
            status = self._status(broken or self._find_absence(lows[i] == highs[i], pulse), hums[i], pulse)
            verdicts.append((status, self._difference_percent, self._good.rounded))
        return verdicts

    def _weigh_beats(self, has_new: bool) -> None:
        """Decide whether the last beats resemble each other."""
        self._end += RATE_HZ
        differences = self._differences_percent
        if not differences or self._end - self._beats[-1] > _MAX_PAUSE_SAMPLES:
            self._alike = False
        elif has_new:
            median_percent, newest = low_median(differences), [*differences][-3:]
            self._difference_percent = min(median_percent, max(newest))
            self._alike = median_percent <= self._limits_percent[self._alike or self._still] or (
                self._is_ppg and max(newest[-2:]) <= _TWIN_PERCENT
            )

    def _find_absence(self, flat: bool, pulse: PulseIndices | None) -> Status | None:
        """`NO_SIGNAL` if the samples arrive, but there is nothing in them."""
        self._flat_s = self._flat_s + 1 if flat else 0
        if pulse:
            self._clipped_bits = (self._clipped_bits << 1 | pulse.clipped) & 0b1111
            if self._good.faded:  # the finger has left, and its beats must not vouch for the noise that follows
                self._differences_percent.clear()
                self._alike, self._difference_percent = False, MOST_UNLIKE_PERCENT
                return Status.NO_SIGNAL
        return Status.NO_SIGNAL if self._flat_s >= 2 else None

    def _status(self, broken: Status | None, hum: bool, pulse: PulseIndices | None) -> Status:
        self._bad_s += 1
        self._unbroken_s += 1
        if broken or self._bad_s > _REMEMBERED_S:
            self._good.forget()
        if broken:
            self._held, self._held_s, self._unbroken_s = Status.WARMING_UP, _SETTLE_S, 0
            return broken
        # An ECG has no other faults: it rests on its baseline, and a clipped R peak still marks its beat.
        if fault := Status.MAINS_HUM if hum else self._pulse_fault(pulse) if pulse else None:
            self._hold(fault)
            return fault
        if self._still and self._held is Status.MOVEMENT:  # the accelerometer shows that the jolt is over
            self._held_s = 0
        if self._held_s:
            self._held_s -= 1
            return self._held
        if not self._alike:
            return Status.POOR_SIGNAL
        self._bad_s = 0
        self._good.learn()
        return OK

    def _pulse_fault(self, pulse: PulseIndices) -> Status | None:
        if self._clipped_bits.bit_count() >= 3:
            return Status.CLIPPED
        if pulse.jolt:
            return Status.MOVEMENT if self._unbroken_s > _REGAIN_S else Status.WARMING_UP
        # A steady movement, as in walking, makes beats as alike as a pulse's. But a pulse swells after exercise too.
        if self._good.swollen and not self._still:
            return Status.MOVEMENT
        return Status.POOR_SIGNAL if pulse.ragged or self._good.sine_s >= 3 else None

    def _hold(self, fault: Status) -> None:
        hold_s = _HOLD_S
        if fault is Status.MOVEMENT and self._bad_s <= _REGAIN_S:
            # The gain shrinks to fit a movement that goes on, and so hides it. So the beats must pass the stricter
            # limit again, and a second jolt is held for longer.
            self._alike = False
            hold_s = _SETTLE_S if self._held_s and self._held is fault else _HOLD_S
        self._held, self._held_s = fault, max(self._held_s - 1, hold_s)
