"""Whether one channel can be believed, judged from the recent past alone.

The limits were set on the training people's records, against simulated faults.
"""

from collections import deque
from itertools import islice
from statistics import median_low
from typing import NamedTuple

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.beats import Recent
from sphygmo_edge.signals.front_end import Batch
from sphygmo_edge.signals.quality_indices import QualityIndices, measure_quality

_SETTLE_S = 4
"""Filters and gain need this long after the start or a break in the signal."""
_HOLD_S = 2
"""How long a passing fault is still reported."""
_REGAIN_S = 8
"""After a bad signal of this length, a jolt may be only the gain finding its level again."""
_REMEMBERED_S = 600
"""After a bad signal of this length, what the good one was like is forgotten."""
_FADED_PERCENT, _SWOLLEN_PERCENT = 10, 175
"""Of the good signal's swing."""
_SINE_PERCENT, _ROUND_PERCENT = 170, 240
"""Of sharpness."""
_OTHER_PACE_PERCENT = 6
_MAX_PAUSE = 3 * RATE_HZ
_AROUND_BEAT = np.arange(-24, 24)
_EARLIER_BEATS = 4
_UNLIKE_PERCENT = {Signal.PPG: (15, 30), Signal.ECG: (45, 60)}
"""The difference between beats under which a poor signal is good again, and over which a good one is poor."""
_TWINS, _TWIN_PERCENT = 2, 2
"""So many pulses in a row that differ this little are good at once."""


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


class _Look(NamedTuple):
    swing_counts: int
    sharpness_percent: int
    span_samples: int
    """Of the last few beats."""


class _GoodPulse:
    """What a PPG looked like in its last good seconds, and how the newest compare."""

    def __init__(self) -> None:
        self._goods: deque[_Look] = deque(maxlen=9)
        self._beats = deque([0], maxlen=5)
        self._now = _Look(0, 0, 0)
        self._last_counts = self._swollen_bits = self.sine_s = 0
        self.faded = self.swollen = False

    def compare(self, indices: QualityIndices, beats: list[int]) -> None:
        """The swing is that of two seconds, which hold a beat even at 30 a minute."""
        self._beats += beats
        swing_counts, self._last_counts = max(indices.swing_counts, self._last_counts), indices.swing_counts
        now = self._now = _Look(swing_counts, indices.sharpness_percent, self._beats[-1] - self._beats[0])
        good = _Look(*map(median_low, zip(*self._goods, strict=True))) if self._goods and swing_counts else now
        blunted = good is now or 8 * now.sharpness_percent < 7 * good.sharpness_percent
        self.sine_s = self.sine_s + 1 if blunted and now.sharpness_percent < _SINE_PERCENT else 0
        self.faded = 100 * swing_counts < _FADED_PERCENT * good.swing_counts
        swollen = (
            blunted
            and now.sharpness_percent < _ROUND_PERCENT
            and 100 * swing_counts > _SWOLLEN_PERCENT * good.swing_counts
            and 100 * abs(now.span_samples - good.span_samples) > _OTHER_PACE_PERCENT * good.span_samples
        )
        self._swollen_bits = (self._swollen_bits << 1 | swollen) & 0b1111
        self.swollen = self._swollen_bits.bit_count() >= 2

    def learn(self) -> None:
        if self._now.swing_counts:
            self._goods.append(self._now)

    def forget(self) -> None:
        self._goods.clear()


class QualityGate:
    def __init__(self, channel: Channel) -> None:
        self._is_ppg, self._inverted = channel.signal == Signal.PPG, channel.inverted
        self._comparer, self._limits_percent = _BeatComparer(), _UNLIKE_PERCENT[channel.signal]
        self._good = _GoodPulse()
        self._differences_percent: deque[int] = deque(maxlen=7)
        self._end = self._last_beat = 0
        self._alike = False
        self._flat_s = self._unbroken_s = 0
        self._clipped_bits = 0
        """One for each of the last four seconds."""
        self._bad_s = _REGAIN_S
        self._held, self._held_s = Status.WARMING_UP, _SETTLE_S

    def judge(
        self, counts: Batch, hums: list[bool], wave_q31: Samples, beats: list[list[int]], stills: list[bool]
    ) -> list[tuple[Status, int]]:
        """For each second, which is a row of `wave_q31`."""
        all_beats = [beat for second in beats for beat in second]
        differences_percent = iter(self._comparer.differences_percent(wave_q31.ravel(), all_beats))
        statuses = []
        for indices, second, still in zip(
            measure_quality(counts, self._inverted, hums, wave_q31), beats, stills, strict=True
        ):
            self._differences_percent += [one for one in islice(differences_percent, len(second)) if one is not None]
            self._weigh_beats(second, still)
            if self._is_ppg:
                self._good.compare(indices, second)
            statuses.append((self._status(indices), median_low(self._differences_percent or [200])))
        return statuses

    def _weigh_beats(self, beats: list[int], still: bool) -> None:
        self._end += RATE_HZ
        self._last_beat = beats[-1] if beats else self._last_beat
        if self._end - self._last_beat > _MAX_PAUSE or not self._differences_percent:
            self._alike = False
        elif beats:
            differences_percent = self._differences_percent
            self._alike = median_low(differences_percent) <= self._limits_percent[self._alike or still] or (
                self._is_ppg and max(islice(reversed(differences_percent), _TWINS)) <= _TWIN_PERCENT
            )

    def _status(self, indices: QualityIndices) -> Status:
        self._bad_s += 1
        self._unbroken_s += 1
        if self._bad_s > _REMEMBERED_S:
            self._good.forget()
        if broken := self._break(indices):
            self._held, self._held_s, self._unbroken_s = Status.WARMING_UP, _SETTLE_S, 0
            self._good.forget()
            return broken
        if fault := self._fault(indices):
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
        self._good.learn()
        return Status.OK

    def _break(self, indices: QualityIndices) -> Status | None:
        if indices.lead_off:
            return Status.LEAD_OFF
        if indices.gap:
            return Status.NO_SIGNAL
        self._flat_s = self._flat_s + 1 if indices.flat else 0
        self._clipped_bits = (self._clipped_bits << 1 | indices.on_rail) & 0b1111
        if self._good.faded:  # the finger has left, and its beats must not vouch for the noise that follows
            self._differences_percent.clear()
            self._alike = False
            return Status.NO_SIGNAL
        return Status.NO_SIGNAL if self._flat_s >= 2 else None

    def _fault(self, indices: QualityIndices) -> Status | None:
        if indices.hum:
            return Status.MAINS_HUM
        if not self._is_ppg:  # an ECG rests on its baseline, and a clipped R peak still marks its beat
            return None
        if self._clipped_bits.bit_count() >= 3:
            return Status.CLIPPED
        if indices.jolt:
            return Status.MOVEMENT if self._unbroken_s > _REGAIN_S else Status.WARMING_UP
        if self._good.swollen:  # a steady movement, as in walking, makes beats as alike as a pulse's
            return Status.MOVEMENT
        return Status.POOR_SIGNAL if indices.ragged or self._good.sine_s >= 3 else None
