"""Whether one channel can be believed, judged from the recent past alone.

The limits were set on the training people's records, against simulated faults.
"""

from collections import deque
from statistics import median_low

import numpy as np

from sphygmo_edge.beats import Recent
from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Samples, Signal, extremes
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.reading import Status

_SETTLE_S = 4
"""Filters and gain need this long after the start or a break in the signal."""
_HOLD_S = 2
"""How long a passing fault is still reported."""
_REGAIN_S = 8
"""After a bad signal of this length, a jolt may be only the gain finding its level again."""
_BRIDGED_PERCENT = 10
"""A second that lost no more of its samples than this is bridged; the held value stands in."""
_CLIPPED_PERCENT = 20
_JOLT_Q31 = SWING_Q31 * 5 // 2
_MAX_TRAVEL = 12
"""How many times its own swing a PPG may travel in a second. A pulse of 200 a minute travels about 8."""
_MAX_PAUSE = 3 * RATE_HZ
_AROUND_BEAT = 24
_ONES = np.ones(2 * _AROUND_BEAT, np.int64)
_UNLIKE_PERCENT = {Signal.PPG: (15, 30), Signal.ECG: (45, 60)}
"""The difference between beats under which a poor signal is good again, and over which a good one is poor."""


class _BeatComparer:
    """How much each beat differs from the closest of the last four, as a share of their power.

    Taking the closest lets through rhythms that alternate between shapes. Timing plays no part, so atrial
    fibrillation passes.
    """

    def __init__(self, signal: Signal) -> None:
        self._limits_percent = _UNLIKE_PERCENT[signal]
        self._wave = Recent(2)
        self._shapes, self._powers = np.zeros((5, 2 * _AROUND_BEAT), np.int64), [0] * 5
        """A ring of the newest beat and the four before it."""
        self._count = 0
        self._differences_percent: deque[int] = deque(maxlen=7)
        self._last_beat = 0
        self._alike = False

    def doubt(self) -> None:
        """The beats must pass the stricter limit again."""
        self._alike = False

    def are_alike(self, wave_q31: Samples, beats: list[int]) -> bool:
        self._wave.extend(wave_q31)
        for beat in beats:
            part = self._wave.between(beat - _AROUND_BEAT, beat + _AROUND_BEAT)
            place = self._count % len(self._powers)
            self._shapes[place] = part
            shape = self._shapes[place]
            shape -= int(shape @ _ONES) // len(shape)
            shape >>= 8
            products = (self._shapes @ shape).tolist()
            power = self._powers[place] = products[place]
            earlier = [i for i in range(min(self._count, len(products))) if i != place]
            if earlier:
                self._differences_percent.append(
                    200 - max([400 * products[i] // (power + self._powers[i] + 1) for i in earlier])
                )
            self._count += 1
            self._last_beat = beat
        if self._wave.end - self._last_beat > _MAX_PAUSE or not self._differences_percent:
            self._alike = False
        elif beats:
            self._alike = median_low(self._differences_percent) <= self._limits_percent[self._alike]
        return self._alike


class QualityJudge:
    def __init__(self, signal: Signal) -> None:
        self._is_ppg = signal == Signal.PPG
        self._comparer = _BeatComparer(signal)
        self._flat_s = 0
        self._clipped_bits = 0
        """One for each of the last four seconds."""
        self._bad_s = _REGAIN_S
        self._held, self._held_s = Status.WARMING_UP, _SETTLE_S

    def judge(self, counts: Samples, hum_dominates: bool, wave_q31: Samples, beats: list[int]) -> Status:
        alike = self._comparer.are_alike(wave_q31, beats)
        self._bad_s += 1
        if broken := self._break(counts):
            self._held, self._held_s = Status.WARMING_UP, _SETTLE_S
            return broken
        if fault := self._fault(hum_dominates, wave_q31):
            hold_s = _HOLD_S
            if fault == Status.MOVEMENT and self._bad_s <= _REGAIN_S:
                # The gain shrinks to fit a movement that goes on, and so hides it.
                self._comparer.doubt()
                hold_s = _SETTLE_S if self._held_s and self._held == fault else _HOLD_S
            self._held, self._held_s = fault, max(self._held_s - 1, hold_s)
            return fault
        if self._held_s:
            self._held_s -= 1
            return self._held
        if not alike:
            return Status.POOR_SIGNAL
        self._bad_s = 0
        return Status.OK

    def _break(self, counts: Samples) -> Status | None:
        low, high = extremes(counts)
        if low <= LEAD_OFF:
            if (counts == LEAD_OFF).any():
                return Status.LEAD_OFF
            if 100 * np.count_nonzero(counts == MISSING) > _BRIDGED_PERCENT * len(counts):
                return Status.NO_SIGNAL
        self._flat_s = self._flat_s + 1 if low == high else 0
        if self._is_ppg:  # an ECG rests on its baseline, and a clipped R peak still marks its beat
            on_rail = max(np.count_nonzero(counts == low), np.count_nonzero(counts == high))
            self._clipped_bits = (
                self._clipped_bits << 1 | int(100 * on_rail > _CLIPPED_PERCENT * len(counts))
            ) & 0b1111
        return Status.NO_SIGNAL if self._flat_s >= 2 else None

    def _fault(self, hum_dominates: bool, wave_q31: Samples) -> Status | None:
        if hum_dominates:
            return Status.MAINS_HUM
        if not self._is_ppg:
            return None
        if self._clipped_bits.bit_count() >= 3:
            return Status.CLIPPED
        wave = wave_q31 >> 8
        low, high = extremes(wave)
        swing = high - low
        if swing << 8 > _JOLT_Q31:
            return Status.MOVEMENT
        return Status.POOR_SIGNAL if int(np.add.reduce(np.abs(wave[1:] - wave[:-1]))) > _MAX_TRAVEL * swing else None
