"""The quality gate: whether one channel can be believed, judged from its recent past alone.

A second is good if the signal is there, shows no fault, and has beats that resemble each other. `checks` has the
limits.
"""

from collections import deque

from sphygmo_edge import checks
from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.checks import Failure, Findings
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.activity import Activity
from sphygmo_edge.signals.front_end import Batch
from sphygmo_edge.signals.quality_indices import PulseIndices, count_ranges, find_loss, measure_pulse
from sphygmo_edge.signals.template_match import MOST_UNLIKE_PERCENT, BeatComparer, GoodPulse, low_median
from sphygmo_edge.signals.trace import OK, Trace

_SETTLE_S = 4
"""Filters and gain need this long after the start or a break in the signal."""
_HOLD_S = 2
"""How long a passing fault is still reported."""
_REGAIN_S = 8
"""After a bad signal of this length, a jolt may be only the gain finding its level again."""
_REMEMBERED_S = 600
"""After a bad signal of this length, what the good one was like is forgotten."""
_TWIN_PERCENT = 2
"""Two pulses in a row that differ this little from earlier ones are good at once."""


class QualityGate:
    """Gives a status for each second of a PPG or an ECG."""

    def __init__(self, channel: Channel) -> None:
        self._is_ppg, self._inverted = channel.signal == Signal.PPG, channel.inverted
        self._comparer = BeatComparer()
        self._likeness = checks.BEAT_DIFFERENCE if self._is_ppg else checks.QRS_DIFFERENCE
        self._good = GoodPulse()
        self._beats = deque([0], maxlen=5)
        self._differences_percent: deque[int] = deque(maxlen=7)
        self._difference_percent = MOST_UNLIKE_PERCENT
        """Their median, or the largest of the last three if that is less, so that a recovery shows soon."""
        self._end = 0
        """The number of samples so far."""
        self._unlike: Failure | None = Failure.of(self._likeness, MOST_UNLIKE_PERCENT)
        """Why the last beats are not taken to resemble each other. It stands until the next beat."""
        self._still = False
        """Whether a working accelerometer shows no movement in this second."""
        self._flat_s = self._unbroken_s = 0
        self._clipped_bits = 0
        """One bit for each of the last four seconds."""
        self._bad_s = _REGAIN_S
        """The time since the last good second."""
        self._held: Failure | None = None
        """A fault that outlasts its cause. Without one, it is the filters that are waited for."""
        self._held_s = _SETTLE_S

    def judge(
        self,
        counts: Batch,
        hums: list[float],
        unfiltered_q31: Samples,
        wave_q31: Samples,
        beats: list[list[int]],
        activities: list[Activity],
    ) -> list[Trace]:
        """A trace for each second, which is a row of the waves. It has no pulse yet."""
        all_beats = [beat for second in beats for beat in second]
        differences_percent = iter(self._comparer.differences_percent(wave_q31.ravel(), all_beats))
        lows, highs = count_ranges(counts)
        pulses = measure_pulse(counts, self._inverted, wave_q31) if self._is_ppg else None
        traces = []
        for i, second in enumerate(beats):
            pulse, findings = pulses[i] if pulses else None, Findings()
            for beat in second:
                self._beats.append(beat)
                if (difference_percent := next(differences_percent)) is not None:
                    self._differences_percent.append(difference_percent)
            self._still = bool(activities[i].level_g) and activities[i].quiet
            self._weigh_beats(bool(second), findings)
            if pulse:
                self._good.compare(pulse, self._beats[-1] - self._beats[0])
            broken = find_loss(counts, i, findings) if lows[i] <= LEAD_OFF else None
            broken = broken or self._find_absence(lows[i] == highs[i], pulse, findings)
            failure = self._find_failure(broken, hums[i], pulse, findings)
            status, shape = failure.status if failure else OK, (self._difference_percent, self._good.rounded)
            traces.append(Trace(wave_q31[i], second, status, unfiltered_q31[i], None, *shape, findings, failure, pulse))
        return traces

    def _weigh_beats(self, has_new: bool, findings: Findings) -> None:
        """Decide whether the last beats resemble each other.

        The stricter limit holds after a poor signal, unless an accelerometer shows that the wearer is still.
        """
        self._end += RATE_HZ
        differences, likeness = self._differences_percent, self._likeness
        if pause := findings.fails(checks.PAUSE, (self._end - self._beats[-1]) / RATE_HZ):
            self._unlike = pause
        elif differences and (has_new or not self._unlike):
            median_percent, newest = low_median(differences), [*differences][-3:]
            self._difference_percent = min(median_percent, max(newest))
            limit_percent = likeness.second_limit if self._unlike and not self._still else likeness.limit
            if median_percent > _TWIN_PERCENT and self._is_ppg and max(newest[-2:]) <= _TWIN_PERCENT:
                median_percent = max(newest[-2:])
            self._unlike = findings.fails(likeness, median_percent, limit_percent)

    def _find_absence(self, flat: bool, pulse: PulseIndices | None, findings: Findings) -> Failure | None:
        """Whether the samples arrive, but there is nothing in them."""
        self._flat_s = self._flat_s + 1 if flat else 0
        faded = None
        if pulse:
            self._clipped_bits = (self._clipped_bits << 1 | pulse.clipped) & 0b1111
            if faded := findings.fails(checks.FADED, self._good.swing_percent):
                # The finger has left, and its beats must not vouch for the noise that follows.
                self._differences_percent.clear()
                self._difference_percent = MOST_UNLIKE_PERCENT
                self._unlike = Failure.of(self._likeness, MOST_UNLIKE_PERCENT)
        return findings.fails(checks.FLAT, self._flat_s) or faded

    def _find_failure(
        self, broken: Failure | None, hum: float, pulse: PulseIndices | None, findings: Findings
    ) -> Failure | None:
        self._bad_s += 1
        self._unbroken_s += 1
        if broken or self._bad_s > _REMEMBERED_S:
            self._good.forget()
        if broken:
            self._held, self._held_s, self._unbroken_s = None, _SETTLE_S, 0
            return broken
        # An ECG has no other faults: it rests on its baseline, and a clipped R peak still marks its beat.
        if fault := findings.fails(checks.HUM, hum) or (self._pulse_fault(pulse, findings) if pulse else None):
            self._hold(fault)
            return fault
        if self._held_s and self._still and self._holds_movement():  # the accelerometer shows that the jolt is over
            self._held_s = 0
        if self._held_s:
            self._held_s -= 1
            return self._held or findings.fails(checks.SETTLING, self._held_s + 1)
        if self._unlike:
            return self._unlike._replace(status=Status.POOR_SIGNAL)
        self._bad_s = 0
        self._good.learn()
        return None

    def _pulse_fault(self, pulse: PulseIndices, findings: Findings) -> Failure | None:
        if clipped := findings.fails(checks.CLIPPED, self._clipped_bits.bit_count()):
            return clipped
        if jolt := findings.fails(checks.JOLT, pulse.relative_swing):
            return jolt if self._unbroken_s > _REGAIN_S else jolt._replace(status=Status.WARMING_UP)
        # A steady movement, as in walking, makes beats as alike as a pulse's. But a pulse swells after exercise too.
        if not self._still and (swollen := findings.fails(checks.SWOLLEN, self._good.swollen_s)):
            return swollen
        return findings.fails(checks.RAGGED, pulse.travel) or findings.fails(checks.SINE, self._good.sine_s)

    def _holds_movement(self) -> bool:
        return self._held is not None and self._held.status is Status.MOVEMENT

    def _hold(self, fault: Failure) -> None:
        hold_s = _HOLD_S
        if fault.status is Status.MOVEMENT and self._bad_s <= _REGAIN_S:
            # The gain shrinks to fit a movement that goes on, and so hides it. So the beats must pass the stricter
            # limit again, and a second jolt is held for longer.
            self._unlike = fault
            hold_s = _SETTLE_S if self._held_s and self._holds_movement() else _HOLD_S
        self._held, self._held_s = fault, max(self._held_s - 1, hold_s)
