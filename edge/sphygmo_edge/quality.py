"""Whether one channel can be believed, judged from the recent past alone.

The limits were set on the training people's records, against simulated faults.
"""

from collections import deque
from itertools import islice, starmap
from statistics import median_low
from typing import NamedTuple

import numpy as np

from sphygmo_edge.beats import Recent
from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Samples, Signal
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.intake import Batch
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
_AROUND_BEAT = np.arange(-24, 24)
_EARLIER_BEATS = 4
_UNLIKE_PERCENT = {Signal.PPG: (15, 30), Signal.ECG: (45, 60)}
"""The difference between beats under which a poor signal is good again, and over which a good one is poor."""


class _BeatComparer:
    """How much each beat differs from the closest of the last four, as a share of their power.

    Taking the closest lets through rhythms that alternate between shapes. Timing plays no part, so atrial
    fibrillation passes.
    """

    def __init__(self) -> None:
        self._wave = Recent(2)
        self._shapes = np.zeros((_EARLIER_BEATS, len(_AROUND_BEAT)), np.int64)
        self._count = 0

    def differences_percent(self, wave_q31: Samples, beats: list[int]) -> list[int | None]:
        """The very first beat has none."""
        self._wave.extend(wave_q31)
        if not beats:
            return []
        new = self._wave.around(beats, _AROUND_BEAT).astype(np.int64)
        new = (new - new.sum(axis=1, keepdims=True) // len(_AROUND_BEAT)) >> 8
        shapes = np.concatenate((self._shapes, new))
        earlier = np.arange(len(new))[:, None] + np.arange(_EARLIER_BEATS)
        powers, products = (shapes * shapes).sum(axis=1), (shapes[earlier] @ new[:, :, None])[:, :, 0]
        likeness = 400 * products // (powers[_EARLIER_BEATS:, None] + powers[earlier] + 1)
        likeness[earlier < _EARLIER_BEATS - self._count] = -200
        differences_percent: list[int | None] = (200 - likeness.max(axis=1)).tolist()
        if not self._count:
            differences_percent[0] = None
        self._shapes, self._count = shapes[-_EARLIER_BEATS:], self._count + len(new)
        return differences_percent


class _Signs(NamedTuple):
    """What one second shows, whatever came before it."""

    lead_off: bool
    gap: bool
    flat: bool
    on_rail: bool
    hum: bool
    jolt: bool
    ragged: bool


def _signs(counts: Batch, hums: list[bool], wave_q31: Samples) -> list[_Signs]:
    values, starts, sizes = counts.values, counts.starts, counts.sizes
    lows, highs = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    kinds = (values == LEAD_OFF, values == MISSING, values == lows.repeat(sizes), values == highs.repeat(sizes))
    off, missing, at_low, at_high = np.add.reduceat(kinds, starts, axis=1, dtype=np.int64)
    wave = wave_q31 >> 8
    swings = wave.max(axis=1) - wave.min(axis=1)
    columns = (
        off > 0,
        100 * missing > _BRIDGED_PERCENT * sizes,
        lows == highs,
        100 * np.maximum(at_low, at_high) > _CLIPPED_PERCENT * sizes,
        hums,
        swings > _JOLT_Q31 >> 8,
        np.abs(wave[:, 1:] - wave[:, :-1]).sum(axis=1) > _MAX_TRAVEL * swings,
    )
    return list(starmap(_Signs, np.array(columns).T.tolist()))


class QualityJudge:
    def __init__(self, signal: Signal) -> None:
        self._is_ppg = signal == Signal.PPG
        self._comparer, self._limits_percent = _BeatComparer(), _UNLIKE_PERCENT[signal]
        self._differences_percent: deque[int] = deque(maxlen=7)
        self._end = self._last_beat = 0
        self._alike = False
        self._flat_s = 0
        self._clipped_bits = 0
        """One for each of the last four seconds."""
        self._bad_s = _REGAIN_S
        self._held, self._held_s = Status.WARMING_UP, _SETTLE_S

    def judge(self, counts: Batch, hums: list[bool], wave_q31: Samples, beats: list[list[int]]) -> list[Status]:
        """For each second, which is a row of `wave_q31`."""
        all_beats = [beat for second in beats for beat in second]
        differences_percent = iter(self._comparer.differences_percent(wave_q31.ravel(), all_beats))
        statuses = []
        for signs, second in zip(_signs(counts, hums, wave_q31), beats, strict=True):
            self._differences_percent += [one for one in islice(differences_percent, len(second)) if one is not None]
            self._weigh_beats(second)
            statuses.append(self._status(signs))
        return statuses

    def _weigh_beats(self, beats: list[int]) -> None:
        self._end += RATE_HZ
        self._last_beat = beats[-1] if beats else self._last_beat
        if self._end - self._last_beat > _MAX_PAUSE or not self._differences_percent:
            self._alike = False
        elif beats:
            self._alike = median_low(self._differences_percent) <= self._limits_percent[self._alike]

    def _status(self, signs: _Signs) -> Status:
        self._bad_s += 1
        if broken := self._break(signs):
            self._held, self._held_s = Status.WARMING_UP, _SETTLE_S
            return broken
        if fault := self._fault(signs):
            hold_s = _HOLD_S
            if fault == Status.MOVEMENT and self._bad_s <= _REGAIN_S:
                # The gain shrinks to fit a movement that goes on, and so hides it: the beats must pass the
                # stricter limit again.
                self._alike = False
                hold_s = _SETTLE_S if self._held_s and self._held == fault else _HOLD_S
            self._held, self._held_s = fault, max(self._held_s - 1, hold_s)
            return fault
        if self._held_s:
            self._held_s -= 1
            return self._held
        if not self._alike:
            return Status.POOR_SIGNAL
        self._bad_s = 0
        return Status.OK

    def _break(self, signs: _Signs) -> Status | None:
        if signs.lead_off:
            return Status.LEAD_OFF
        if signs.gap:
            return Status.NO_SIGNAL
        self._flat_s = self._flat_s + 1 if signs.flat else 0
        self._clipped_bits = (self._clipped_bits << 1 | signs.on_rail) & 0b1111
        return Status.NO_SIGNAL if self._flat_s >= 2 else None

    def _fault(self, signs: _Signs) -> Status | None:
        if signs.hum:
            return Status.MAINS_HUM
        if not self._is_ppg:  # an ECG rests on its baseline, and a clipped R peak still marks its beat
            return None
        if self._clipped_bits.bit_count() >= 3:
            return Status.CLIPPED
        if signs.jolt:
            return Status.MOVEMENT
        return Status.POOR_SIGNAL if signs.ragged else None
